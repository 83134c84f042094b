"""A study, checked and ready to fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from calib.findings import Finding
from calib.keys import Key
from calib.model import Model
from calib.problem import Parameter, Problem
from calib.randomness import stream
from calib.study.checks import Check
from calib.study.clock import Clock
from calib.study.grid import Continuation, edges_of
from calib.study.interventions import Intervention, Prices, Scenario
from calib.study.rows import Rows
from calib.study.spec import StudySpec
from calib.study.unknowns import Curve, Span


@dataclass(frozen=True)
class Population:
    """One site's model, and the draws (count,) of its uncertain parameters."""

    name: str
    model: Model
    draws: Mapping[str, np.ndarray]
    start: float | None = None
    """If it is later than the study's."""


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A model, its data, what to estimate and what to project. Get one from `load_study` or `build_study`.

    Attributes
    ----------
    title : str
        The heading of its report.
    description : str
        What the study is about, in its author's words.
    assumptions : tuple of str
        What its author says that it takes for granted.
    problem : Problem
        The likelihood and the priors, as functions of the estimated parameters.
    scenarios : mapping of str to Scenario
        By name, with the baseline.
    notes : tuple of str
        How the data were understood.
    warnings : tuple of Finding
        The doubts that arise before any fit.
    spec : StudySpec
        Internal: the study's keys, checked.
    span : Span
        Internal: the clock, and the times that the model is solved over.
    until : float
        Internal: the last time to project, in the model's time.
    interventions : mapping of str to Intervention
        Internal: the changes that the scenarios are made of.
    assumed : tuple of Parameter
        Internal: the parameters that are drawn from their priors and not fitted.
    curves : tuple of Curve
        Internal: the estimated values that vary with time.
    drawn : mapping
        Internal: for each site, the key of every parameter of its model that differs from draw to draw.
    held_out : mapping of str to Rows
        Internal: in a back-test, the rows after the origin.
    continuations : mapping of str to Continuation
        Internal: for each fitted series, the rows that its forecast has.
    checks : tuple of Check
        Internal: the series with `fitted = false`.
    second_hand : mapping of str to int
        Internal: how many of each series' rows in use are second-hand, if its source says.

    Examples
    --------
    >>> import calib
    >>> list(calib.load_study("uganda-education").scenarios)
    ['baseline', 'I', 'II', 'III', 'IV', 'universal']
    """

    title: str
    description: str
    assumptions: tuple[str, ...]
    problem: Problem
    scenarios: Mapping[str, Scenario]
    notes: tuple[str, ...]
    warnings: tuple[Finding, ...]

    spec: StudySpec
    span: Span
    until: float
    interventions: Mapping[str, Intervention]
    assumed: tuple[Parameter, ...]
    curves: tuple[Curve, ...]
    drawn: Mapping[str, Mapping[str, Key]]
    held_out: Mapping[str, Rows]
    continuations: Mapping[str, Continuation]
    checks: tuple[Check, ...]
    second_hand: Mapping[str, int]

    def __repr__(self) -> str:
        names = ", ".join(self.problem.names) or "nothing"
        return f"<Study {self.title!r}: {len(self.problem.series)} series, estimating {names}>"

    @property
    def model(self) -> Model:
        """The model, with the study's preset and values applied. With several sites, the first one's."""
        return self.problem.sites[0].model

    @property
    def prices(self) -> Prices:
        prices: dict[str, float] = {}
        for name, price in self.spec.costs.items():
            for one in [name] if name in self.model.outputs else self.model.layout.members(name):
                prices[one] = prices.get(one, 0.0) + price
        return Prices(prices, self.spec.project.discount)

    @property
    def clock(self) -> Clock:
        return self.span.clock

    @property
    def edges(self) -> np.ndarray:
        """Internal: the times of the projection's rows, and the one that closes the last."""
        return edges_of(self.clock, self.span.start, self.until, self.spec.project.step)

    @property
    def closing(self) -> float:
        """Internal: the end of the unit of time in which the projection ends. Totals and costs run to it."""
        return float(self.clock.edges(self.span.start, self.until)[-1])

    @cached_property
    def dated(self) -> tuple[Key, ...]:
        """Internal: the estimated times that can be shown as dates. They time an event, or have dates for bounds."""
        if not (self.clock.shows_dates or self.clock.unit == "year"):
            return ()
        times = {str(time) for event in self.model.events for time in (*event.at, event.until)}
        names = times if self.clock.shows_dates else set()
        for name, entry in self.spec.estimate.items():
            if any(isinstance(one, pd.Timestamp) for one in (*(entry.bounds or ()), entry.start)):
                names.add(name)
        return tuple(key for key in self.problem.keys if key.name in names)

    def completed(self, points: np.ndarray, seed: int | None) -> dict[Key, np.ndarray]:
        """Estimated points (n, k) with what no data inform: the assumptions, and each curve's future.

        With no seed, these take their central values.
        """
        values = dict(zip(self.problem.keys, np.ascontiguousarray(points.T), strict=True))

        def noise(*purpose: Any) -> np.ndarray:
            return np.zeros(len(points)) if seed is None else stream(seed, *purpose).standard_normal(len(points))

        for parameter in self.assumed:
            assert parameter.prior is not None
            values[parameter.key] = parameter.prior.quantile(special.ndtr(noise("assumed", parameter.name)))
        for walk in filter(None, (curve.walk for curve in self.curves)):
            shocks = np.array([noise("future", str(key)) for key in walk.future_keys]).reshape(-1, len(points))
            if walk.scale and walk.scales_future:
                shocks = shocks * walk.scale(values)
            knots = np.array([values[key] for key in walk.keys])
            future = walk.continued(knots, shocks, noise("settling", *map(str, walk.future_keys[:1])))
            values |= dict(zip(walk.future_keys, future, strict=True))
        return values

    def populations(self, points: np.ndarray, seed: int | None) -> tuple[Population, ...]:
        values = self.completed(points, seed)
        return tuple(
            Population(
                site.name,
                site.model,
                {local: values[key] for local, key in self.drawn[site.name].items()},
                site.start if site.start > self.span.start else None,
            )
            for site in self.problem.sites
        )
