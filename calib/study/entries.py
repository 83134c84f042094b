"""The entries of a study's specification. Each checks its own values, whichever format they came from."""

import datetime
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, InstanceOf, PlainValidator, WrapValidator

from calib import limits
from calib.data import Reading
from calib.errors import InputError
from calib.keys import Key
from calib.model.dates import date_in
from calib.model.schema import DAYS_IN, EventEntry
from calib.schema import Limit, Names, Number, Positive, Schema, Whole, checked
from calib.study.clock import as_time

PERIODS = dict(sorted({**DAYS_IN, "fortnight": 14.0}.items(), key=lambda item: item[1]))
"""The days in each period that a projection's `step` may name."""


def formula_from(given: Any) -> float | str:
    if isinstance(given, bool) or not isinstance(given, int | float | str):
        raise InputError(f"should be a number or a formula in quotes, not {given!r:.60}")
    return given


def value_from(given: Any) -> float | str | pd.Timestamp:
    """A number or a formula; or a date, for a parameter that is a time."""
    is_text = isinstance(given, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", given.strip())
    return as_time(given) if is_text or isinstance(given, datetime.date | np.datetime64) else formula_from(given)


def _or_date(given: Any, as_number: Callable[[Any], float]) -> float | pd.Timestamp:
    return as_time(given) if date_in(given) else as_number(given)


def _or_period(given: Any, as_number: Callable[[Any], float]) -> float | str:
    if not isinstance(given, str):
        return as_number(given)
    if given not in PERIODS:
        raise InputError(f"should be a length of time in the model's unit, or one of {', '.join(PERIODS)}")
    return given


def _or_range(given: Any, as_number: Callable[[Any], float]) -> float | list[float]:
    if not isinstance(given, list | tuple):
        return as_number(given)
    if len(given) != 2 or as_number(given[0]) > as_number(given[1]):
        raise InputError("should be a number, or a range with the lower end first")
    return [as_number(one) for one in given]


def _events(given: Any) -> Any:
    entries = [given] if isinstance(given, Mapping) else given
    if not isinstance(entries, list):
        return entries
    if len(entries) > limits.EVENTS:
        raise InputError(f"{len(entries):,} are more than the limit of {limits.EVENTS:,}")
    return [checked(EventEntry, entry) for entry in entries]


def _truth_or_formula(given: Any) -> bool | float | str:
    return given if isinstance(given, bool) else formula_from(given)


def _sample_size(given: Any) -> float | str:
    if isinstance(given, bool) or not isinstance(given, int | float | str):
        raise InputError(f"should be the name of a column, or a number, not {given!r:.60}")
    return given


def _change(given: Any) -> float | str | pd.Timestamp:
    if isinstance(given, Mapping):
        raise InputError("should be a number or a formula; for a table, name it in [parameters] and use that")
    return value_from(given)


def _spread(given: Any) -> float | str:
    if not isinstance(given := formula_from(given), str) and not 0 < given < np.inf:
        raise InputError(f"should be a number above 0, or the name of an estimated parameter, not {given!r:.60}")
    return given


def _by_stratum(given: Any) -> Any:
    """The model checks a list or a table against its strata."""
    return given if isinstance(given, list | Mapping) else value_from(given)


Label = Annotated[str, BeforeValidator(lambda given: str(given) if type(given) is int else given)]
Time = Annotated[float | pd.Timestamp, PlainValidator(as_time)]
Formula = Annotated[float | str, PlainValidator(formula_from)]
Changes = dict[str, Annotated[float | str | pd.Timestamp, PlainValidator(_change)]]
Memory = Annotated[Number, Field(ge=0, lt=1)]


class ValueEntry(Schema):
    """The long form of a value. With only a description or a unit, it keeps the model's own."""

    by: Names | None = None
    value: Annotated[Any, PlainValidator(_by_stratum)] = None
    times: list[Time] | None = None
    values: list[Formula] | None = None
    interpolation: Literal["linear", "step"] = "linear"
    description: str = ""
    unit: str = ""


class Conversion(Schema):
    """How data are put into the model's units and time."""

    scale: Positive = 1.0
    offset: Number = 0.0


class DataValueSettings(Conversion):
    interpolation: Literal["linear", "step"] = "linear"
    beyond: Literal["constant", "trend"] = "constant"
    description: str = ""
    unit: str = ""


class DataValue(DataValueSettings):
    """A value that follows a series of data."""

    reading: InstanceOf[Reading]


Value: TypeAlias = float | str | pd.Timestamp | ValueEntry | DataValue


class SeriesSettings(Conversion):
    name: str | None = None
    observes: str | None = None
    stratum: dict[str, Label] = Field(default_factory=dict)
    begins: Time | None = Field(default=None, alias="from")
    until: Time | None = None
    noise: str = "normal"
    degrees_of_freedom: Annotated[Number, Field(ge=1, le=1000)] | None = None
    autocorrelation: Annotated[bool | float | str, PlainValidator(_truth_or_formula)] = False
    clusters: Annotated[Label, Field(min_length=1)] | None = None
    cluster_sd: Formula | None = None
    design_effect: Annotated[Number, Field(ge=1)] | None = None
    rounding: bool | None = None
    weekday: bool = False
    period: Positive | None = None
    shift: Number = 0.0
    sample_size: Annotated[float | str, PlainValidator(_sample_size)] | None = None
    standard_error: Annotated[Label, Field(min_length=1)] | None = None
    cumulative: bool = False
    falls: Literal["merge", "omit"] | None = None
    unit: str | None = None
    modelled: bool | None = None
    fitted: bool = True
    limit: Literal["lower", "upper"] | None = None
    remedy: str = ""


class SeriesSpec(SeriesSettings):
    """A series to fit, or to check the model against."""

    name: str
    observes: str
    reading: InstanceOf[Reading]

    @property
    def key(self) -> Key:
        return Key(self.name, strata=tuple(self.stratum.values()))


_Bound = Annotated[Limit, WrapValidator(_or_date)]


class Uncertain(Schema):
    """Until `in_model_time` has been through it, its bounds and its start may be dates."""

    bounds: tuple[_Bound, _Bound] | None = None
    prior: str | None = None
    start: Annotated[Number, WrapValidator(_or_date)] | None = None
    nominal: Number | None = None
    by: Names | None = None
    shared: bool = False
    description: str = ""
    source: str = ""


class EstimateEntry(Uncertain):
    per_site: bool = False
    optional: bool = False


class CurveEntry(EstimateEntry):
    curve: str
    scale: Literal["log", "logit", "linear"] | None = None
    every: Positive | None = None
    future_sd: Annotated[Number, Field(ge=0)] | None = None
    future_memory: Memory | None = None


class WalkEntry(CurveEntry):
    begins: Time | None = Field(default=None, alias="from")
    until: Time | None = None
    sd: Annotated[float | str, PlainValidator(_spread)] | None = None
    memory: Memory = 0.5
    trend: Number = 0.0
    settles_at: Number | None = None
    settling: Annotated[Positive, WrapValidator(_or_range)] | None = None


class StepsEntry(CurveEntry):
    at: Annotated[list[Time], Field(min_length=1)]


class LogisticEntry(CurveEntry):
    midpoint: tuple[Time, Time] | None = None
    width: tuple[Positive, Positive] | None = None


CURVES: dict[str, type[CurveEntry]] = {"random_walk": WalkEntry, "logistic": LogisticEntry, "steps": StepsEntry}


class FitSettings(Schema):
    starts: Annotated[Whole, Field(ge=1, le=10_000)] | None = None


class ConvergenceCriteria(Schema):
    """Sampling stops when both targets are met, or when each walker has taken `max_steps`."""

    r_hat: Annotated[Number, Field(gt=1)] = 1.01
    ess: Annotated[Positive, Field(le=100_000)] = 1000
    max_steps: Annotated[Whole, Field(ge=10)] = 30_000


class ProjectSettings(Schema):
    until: Time | None = None
    ahead: Positive | None = None
    step: Annotated[Positive, WrapValidator(_or_period)] | None = None
    draws: Annotated[Whole, Field(ge=1, le=1_000_000)] = 2000
    outputs: Names = Field(default_factory=list)
    discount: Annotated[Number, Field(ge=0)] = 0.0


class ScenarioEntry(Schema):
    description: str = ""
    begins: Time | None = Field(default=None, alias="from")
    delay: Annotated[Number, Field(ge=0)] | None = None
    until: Time | None = None
    duration: Positive | None = None
    ramp: Annotated[Number, Field(ge=0)] = 0.0
    set: Changes = Field(default_factory=dict)
    scale: Changes = Field(default_factory=dict)
    events: Annotated[list[EventEntry], BeforeValidator(_events)] = Field(default_factory=list)
    cost: Formula = 0
    combine: Names = Field(default_factory=list)


class Decisions(Schema):
    outcome: str | None = None
    strategies: Names = Field(default_factory=list)
    budget: Positive | None = None
    budget_for: Names | None = None


class TargetEntry(Schema):
    scenario: Annotated[Names, Field(min_length=1)]
    output: str
    at: Time
    below: Number | None = None
    reduction: Annotated[Number, Field(ge=0, le=1)] | None = None
    since: Time | None = None
    probability: Annotated[Number, Field(gt=0, le=1)] = 0.8
