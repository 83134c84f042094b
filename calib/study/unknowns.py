"""From [estimate] and [assume] entries to parameters, and to the model values that go with them."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from calib.errors import InputError, located
from calib.keys import Key
from calib.model import Model, fresh_name
from calib.problem import Parameter, Prior, RandomWalkPrior, parse_prior
from calib.problem.pooling import parse_pooling
from calib.study.clock import Clock
from calib.study.entries import CurveEntry, EstimateEntry, Uncertain


@dataclass(frozen=True)
class Span:
    clock: Clock
    start: float
    data_end: float
    horizon: float
    """The latest time that anything will be solved to."""
    closing: float = -np.inf
    """The end of the projection's last period."""
    step: float = 1.0
    """The time between the projection's rows."""


@dataclass(frozen=True)
class Curve:
    """A parameter that is estimated over time. `walk` is the prior of its knots, if it has any, and of its future."""

    key: Key
    walk: RandomWalkPrior | None
    name: str
    """In the model."""

    @property
    def knots(self) -> tuple[Key, ...]:
        return self.walk.keys if self.walk else ()


@dataclass
class Unknown:
    """What one entry becomes. Names are those of the model, before any site is added to them."""

    name: str
    parameters: list[Parameter] = field(default_factory=list)
    walk: RandomWalkPrior | None = None
    new: dict[str, Any] = field(default_factory=dict)
    """Parameters to add to the model, or to put in place of its own."""
    initial: dict[str, str] = field(default_factory=dict)
    per_site: bool = False
    is_curve: bool = False


U = TypeVar("U", bound=Uncertain)


def in_model_time(entry: U, clock: Clock) -> U:
    """With a number for each date among its bounds and its start."""

    def placed(value: Any) -> Any:
        return clock.number(value) if isinstance(value, pd.Timestamp) else value

    with located("bounds"):
        bounds = entry.bounds and tuple(map(placed, entry.bounds))
    with located("start"):
        start = placed(entry.start)
    if (bounds, start) == (entry.bounds, entry.start):
        return entry
    lower, upper = bounds or (-np.inf, np.inf)
    if not lower < upper:
        raise InputError(f"bounds: the first, {clock.text(lower)}, must be before the second, {clock.text(upper)}")
    if start is not None and not lower <= start <= upper:
        raise InputError(f"start: {clock.text(start)} is outside the bounds")
    return entry.model_copy(update={"bounds": bounds, "start": start})


def parameter_from(name: str, entry: Uncertain, model: Model, about: str | None = None) -> Parameter:
    lower, upper = entry.bounds or (-np.inf, np.inf)
    if not lower < upper:
        hint = "to fix a value, put it in [set]" if lower == upper else f"write [{upper:g}, {lower:g}]"
        raise InputError(f"bounds: the lower, {lower:g}, must be below the upper, {upper:g}; {hint}")
    with located("prior"):
        pooling = parse_pooling(model.layout.key(name).name, entry.prior)
        if pooling and not (lower := max(lower, pooling.least)) < upper:
            raise InputError(f"{pooling} gives no probability to values below 0")
        prior = parse_prior(None if pooling else entry.prior, lower, upper)
    if prior:
        lower, upper = prior.lower, prior.upper
    if entry.nominal is not None and (entry.start is not None or isinstance(entry, CurveEntry)):
        raise InputError("nominal: goes with neither 'start' nor a curve; keep one of them")
    if entry.start is not None and not lower <= entry.start <= upper:
        raise InputError(f"start: {entry.start:g} is outside the bounds, {lower:g} to {upper:g}")
    about = about or name
    initial = model.compartments.get(about)
    own = float(initial) if initial is not None and initial.is_number else model.parameters.get(about)
    start = next(
        value
        for value in (entry.start, entry.nominal, own, _middle(prior, lower, upper))
        if value is not None and lower <= value <= upper
    )
    if start in (lower, upper):  # the unconstrained scale has no point on a bound
        start += 1e-3 * (_middle(prior, lower, upper) - start)
    note = model.note(about)
    description = entry.description or (f"Initial value of {about}" if initial is not None else note.description)
    parameter = Parameter(
        Key(name),
        lower,
        upper,
        start,
        prior,
        description=description,
        unit=note.unit,
        source=entry.source,
        nominal=entry.nominal,
    )
    return replace(parameter, prior=None, pooling=pooling) if pooling else parameter


def _middle(prior: Prior | None, lower: float, upper: float) -> float:
    if prior:
        return math.sqrt(lower * upper) if prior.family == "uniform" and lower > 0 else prior.middle
    return lower + (abs(lower) or 1) if np.isfinite(lower) else upper - (abs(upper) or 1) if np.isfinite(upper) else 0.0


def assumed(name: str, entry: Uncertain, model: Model) -> Unknown:
    parameter = parameter_from(name, entry, model)
    if entry.nominal is not None:
        raise InputError("nominal: an assumption is held at its prior's median; remove the key")
    if parameter.pooling:
        raise InputError("prior: its arguments must be numbers; only in [estimate] can they name other parameters")
    if parameter.prior is None:
        raise InputError("an assumption needs a prior or two bounds to be drawn from")
    return _constant(replace(parameter, start=float(parameter.prior.quantile(0.5))), model)


def estimated(name: str, entry: EstimateEntry, model: Model) -> Unknown:
    return replace(_constant(parameter_from(name, entry, model), model), per_site=entry.per_site)


def _constant(parameter: Parameter, model: Model) -> Unknown:
    name = parameter.name
    if name not in model.compartments:
        return Unknown(name, [parameter], new={name: parameter.start})
    initial = fresh_name(f"{model.layout.plain(name)}_0", [*model.names, *model.flow_rates])
    return Unknown(
        name, [replace(parameter, key=Key(initial))], new={initial: parameter.start}, initial={name: initial}
    )
