"""The keys of a model file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from calib import limits
from calib.errors import nearest
from calib.schema import Names, Number, Schema, Whole

FORMAT = 1
SECTIONS = ("parameters", "compartments", "define")
"""The tables that give names a value."""
NO_TIME_UNIT = "time unit"
DAYS_IN = {
    "second": 1 / 86400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 365.25 / 12,
    "quarter": 365.25 / 4,
    "year": 365.25,
}


_SHORT = {
    "s": "second",
    "min": "minute",
    "h": "hour",
    "hr": "hour",
    "d": "day",
    "wk": "week",
    "y": "year",
    "yr": "year",
}


def _time_unit(unit: Any) -> Any:
    """Any other word is a label, such as "generation", and cannot go with dates."""
    if not isinstance(unit, str):
        return unit
    word = unit.strip().lower()
    for form in (word, word.removesuffix("s")):
        if form in DAYS_IN or form in _SHORT:
            return _SHORT.get(form, form)
    if meant := nearest(word, DAYS_IN, cutoff=0.74):
        raise ValueError(f"did you mean '{meant}'?")
    return unit


class ModelFile(Schema):
    format: Whole = FORMAT
    title: str = "Untitled model"
    description: str = ""
    citation: str = ""
    time_unit: Annotated[str, BeforeValidator(_time_unit)] = NO_TIME_UNIT
    infected: Names = Field(default_factory=list)
    strata: dict[str, Any] = Field(default_factory=dict)
    groups: dict[str, Any] = Field(default_factory=dict)
    stratify: Names = Field(default_factory=list)
    ageing: dict[str, Any] = Field(default_factory=dict)
    start_at_equilibrium: bool = False
    parameters: dict[str, Any] = Field(default_factory=dict)
    compartments: dict[str, Any] = Field(default_factory=dict)
    define: dict[str, Any] = Field(default_factory=dict)
    flows: list[Any] = Field(default_factory=list)
    events: list[Any] = Field(default_factory=list)
    resets: list[Any] = Field(default_factory=list)
    equations: dict[str, Any] = Field(default_factory=dict)
    presets: dict[str, dict[str, Any]] = Field(default_factory=dict)
    base: str | None = None
    remove: Names = Field(default_factory=list)


class Entry(Schema):
    """The long form of a parameter, a compartment or a definition."""

    by: Names | None = None
    value: Any = None
    times: list[Number] | None = None
    values: list[Any] | None = None
    interpolation: Literal["linear", "step"] = "linear"
    description: str = ""
    unit: str = ""


class ValueFile(Schema):
    """The keys of an entry whose values by stratum are in a file."""

    file: str
    by: Names | None = None
    column: str | None = None
    sheet: Any = None
    decimal: str | None = None
    encoding: str | None = None


class AgeingEntry(Schema):
    by: str = "age"
    widths: Any
    but: Names = Field(default_factory=list, alias="except")


class DelayEntry(Schema):
    mean: Any
    stages: Annotated[Whole, Field(ge=1, le=limits.STAGES)] = 1


class FlowEntry(Schema):
    name: str | None = None
    source: str | None = Field(default=None, alias="from")
    target: str | None = Field(default=None, alias="to")
    rate: Any
    delay: Any = None
    infection: bool = False
    death: bool = False
    description: str = ""
    unit: str = ""


def _truth_or_table(given: Any) -> bool | dict[str, Any]:
    if not isinstance(given, bool | dict):
        raise ValueError("should be true, or a table of the values that hold while it settles")
    return given


class ResetEntry(Schema):
    name: str = ""
    at: Any = None
    when: str | None = None
    set: dict[str, Any] = Field(default_factory=dict)
    settle: Annotated[bool | dict[str, Any], PlainValidator(_truth_or_table)] = False
    at_start: bool = True
    in_turn: bool = False
    persistent: bool = True


class EventEntry(Schema):
    name: str | None = None
    at: Any = None
    every: Any = None
    until: Any = None
    source: str | None = Field(default=None, alias="from")
    target: str | None = Field(default=None, alias="to")
    amount: Any
    infection: bool = False
    death: bool = False
    description: str = ""
    unit: str = ""
