"""One series of data joined to the formula that it observes, and the site whose model gives it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from calib.data import SeriesInfo
from calib.keys import Key
from calib.model import Formulas, Model, stacked
from calib.model.numeric import Values
from calib.problem.noise import Noise, Observations
from calib.problem.weekdays import Weekdays
from calib.solve import Readout, Solver


@dataclass(frozen=True, eq=False)
class Series:
    """Compartments are read at each row's time plus `offset`. A flow is its total from that time to `ends`."""

    key: Key
    formula: sympy.Expr
    noise: Noise
    arguments: tuple[sympy.Expr, ...]
    """The noise's scale, and then the sd of its clusters or its autocorrelation at its `lag`: those that it has."""
    ends: np.ndarray | None = None
    offset: float = 0.0
    origin: str = ""
    info: SeriesInfo = field(default_factory=SeriesInfo)
    weekdays: Weekdays | None = None
    has_varying_scale: bool = False
    """Whether the noise's one argument changes from row to row, and so is read along with the formula."""

    @property
    def name(self) -> str:
        return str(self.key)

    @property
    def observations(self) -> Observations:
        return self.noise.observations

    @property
    def is_autocorrelated(self) -> bool:
        return self.noise.allows_autocorrelation and len(self.arguments) > 1

    @property
    def factors(self) -> tuple[sympy.Expr, ...]:
        """Of the days of the week, if its reports depend on them."""
        return self.weekdays.factors if self.weekdays else ()

    @cached_property
    def _day_shares(self) -> np.ndarray | None:
        return self.weekdays.shares(self.observations.times, self.ends) if self.weekdays else None

    def mean(self, reading: np.ndarray, factors: Sequence[Any], rows: Readout | None = None) -> np.ndarray:
        """(rows, lanes), from what a solver read and the values of `factors`. By default for the fitted rows."""
        if self.weekdays is None:
            return reading[0]
        shares = self._day_shares if rows is None else self.weekdays.shares(rows.times - self.offset, rows.ends)
        return reading[0] * (shares @ stacked(factors))

    @property
    def fixed_arguments(self) -> tuple[sympy.Expr, ...]:
        return () if self.has_varying_scale else self.arguments

    def arguments_in(self, reading: np.ndarray, fixed: list[Any]) -> list[Any]:
        """The noise's arguments, from what a solver read and the values of `fixed_arguments`."""
        return [reading[1]] if self.has_varying_scale else fixed

    @property
    def readout(self) -> Readout:
        return self.readout_at(self.observations.times, self.ends)

    def readout_at(self, times: np.ndarray, ends: np.ndarray | None) -> Readout:
        """For any rows, so that a forecast reads the model just as the fit does."""
        formulas = (self.formula, *self.arguments) if self.has_varying_scale else (self.formula,)
        return Readout(formulas, times + self.offset, None if ends is None else times, ends)

    def with_values(self, values: np.ndarray) -> "Series":
        """The same series with other values, censored at the same limits."""
        old = self.observations
        stays = old.censored * (values - old.values) > 0
        new = replace(old, values=np.where(stays, old.values, values), censored=old.censored * stays)
        return replace(self, noise=self.noise.refitted(new))


class Site:
    """A population with its own copy of the model. A study without sites has one, whose name is empty.

    `estimated` maps the model's parameters to their keys in the problem.
    """

    def __init__(
        self, name: str, model: Model, start: float, series: Sequence[Series], estimated: Mapping[str, Key], engine: str
    ) -> None:
        self.name, self.model, self.start, self.engine = name, model, start, engine
        self.series = tuple(series)
        self.estimated = dict(estimated)
        self.solver = Solver(model, start, [one.readout for one in series], engine)
        self._arguments = [Formulas(model, one.fixed_arguments) for one in series]
        self._factors = [Formulas(model, one.factors) for one in series]

    def values(self, keyed: Mapping[Key, Any]) -> dict[str, Any]:
        """This site's parameters, out of values under the problem's keys."""
        return {local: keyed[key] for local, key in self.estimated.items()}

    def evaluate(
        self, values: Values, readings: Sequence[np.ndarray] | None = None
    ) -> list[tuple[Series, np.ndarray, list[Any]]]:
        """Each series with its mean (rows, lanes) and its noise's arguments: the one path from model to data.

        `readings` are what the solver gives for these values, if that is known.
        """
        readings = self.solver(values) if readings is None else readings
        parts = zip(self.series, readings, self._factors, self._arguments, strict=True)
        return [
            (series, series.mean(reading, factors(values)), series.arguments_in(reading, arguments(values)))
            for series, reading, factors, arguments in parts
        ]

    def log_likelihood(self, values: Values, readings: Sequence[np.ndarray]) -> np.ndarray:
        """Of all series, (lanes,), given what some solver read for these values."""
        evaluated = self.evaluate(values, readings)
        return np.sum([one.noise.log_likelihood(mean, arguments) for one, mean, arguments in evaluated], 0)

    def with_values(self, observed: Mapping[str, np.ndarray]) -> "Site":
        site = copy.copy(self)
        site.series = tuple(one.with_values(observed[one.name]) if one.name in observed else one for one in self.series)
        return site
