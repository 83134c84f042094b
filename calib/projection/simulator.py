"""The futures of a set of parameter draws, under any efforts."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy

from calib.errors import InputError
from calib.model import Model
from calib.solve import Readout, Solver
from calib.solve.checks import SolutionChecks, check_solutions
from calib.solve.past import Past
from calib.study.interventions import Efforts, Intervention, Prices, effort_name, unchanged_name, with_interventions
from calib.study.study import Population, Study

_CELLS_AT_ONCE = 2_000_000  # values read from one solve, which bounds memory
_MOST_KEPT_CELLS = 12_000_000  # of the solution before any scenario begins, which all of them share


@dataclass(frozen=True, eq=False)
class ScenarioSimulator:
    """Every scenario runs on the same draws, so differences between them are paired.

    `edges` are the times of the rows. The last one closes the last period and has no row of its own.
    """

    populations: tuple[Population, ...]
    count: int
    start: float
    edges: np.ndarray
    interventions: Mapping[str, Intervention]
    prices: Prices = field(default_factory=Prices)
    engine: str = "auto"
    closing: float | None = None
    """Where totals and costs stop, if that is not the last edge. It does not depend on the step."""
    seed: int = 0
    """Of the noise in forecasts."""
    _solvers: dict[Any, Solver] = field(default_factory=dict, repr=False)
    _pasts: dict[tuple[Solver, int], Past] = field(default_factory=dict, repr=False, init=False)  # no copy shares it

    @classmethod
    def of(cls, study: Study, points: np.ndarray, seed: int | None) -> "ScenarioSimulator":
        """For estimated `points` (n, k). See `Study.completed` for the `seed`."""
        start, populations = study.span.start, study.populations(points, seed)
        settings = study.interventions, study.prices, study.spec.engine, study.closing, seed or 0
        return cls(populations, len(points), start, study.edges, *settings)

    @property
    def model(self) -> Model:
        return self.populations[0].model

    @property
    def outcomes(self) -> list[str]:
        """The flows worth averting: infections and deaths or, where none is marked so, every named flow."""
        marked = [flow.name for flow in self.model.transfers if flow.name and (flow.infection or flow.death)]
        return list(dict.fromkeys(marked or (self.model.written or self.model).flow_rates))

    def flows_of(self, outcome: str | None) -> list[str]:
        """The flows that add up to an outcome. `new_infections` and `deaths` also mean all flows so marked."""
        flows = self.model.transfers
        marked = {
            "new_infections": [flow.name for flow in flows if flow.name and flow.infection],
            "deaths": [flow.name for flow in flows if flow.name and flow.death],
        }
        if outcome in self.model.flow_rates:
            return [str(outcome)]
        if names := (marked["new_infections"] or self.outcomes[:1]) if outcome is None else marked.get(outcome):
            return list(dict.fromkeys(names))
        if not self.model.flow_rates:
            raise InputError("nothing can be averted: the model has no flow with a name")
        return self.model.flows_in(str(outcome))

    @property
    def every_outcome(self) -> list[str]:
        """`outcomes`, after the total of each kind that has several flows, and then their strata."""
        model, outcomes = self.model, self.outcomes
        kinds = {"new_infections": "infection", "deaths": "death"}
        names = {
            total: {flow.name for flow in model.transfers if getattr(flow, mark)} - {None}
            for total, mark in kinds.items()
        }
        totals = [total for total in kinds if len(names[total]) > 1 and total not in model.flow_rates]
        return list(
            dict.fromkeys([*totals, *outcomes, *(one for name in outcomes for one in model.layout.members(name))])
        )

    def with_fewer_draws(self, count: int) -> "ScenarioSimulator":
        rows = np.linspace(0, self.count - 1, min(count, self.count)).astype(int)
        populations = tuple(
            replace(one, draws={name: row[rows] for name, row in one.draws.items()}) for one in self.populations
        )
        return replace(self, populations=populations, count=len(rows))

    def blocks(
        self, population: Population, efforts: Efforts, readouts: Sequence[Readout], since: float | None = None
    ) -> Iterator[list[np.ndarray]]:
        """The readouts, for a bounded number of draws at a time. Costs are discounted to `since`."""
        solver = self._solver(population, efforts, readouts, since)
        cells = sum(len(one.times) * (len(one.formulas) + len(solver.model.compartments)) for one in readouts)
        size = max(16, _CELLS_AT_ONCE // cells // 16 * 16)
        alone = self.only(efforts)
        for first in range(0, self.count, size):
            draws = np.arange(first, min(first + size, self.count))
            readings = solver(self.values(population, efforts, draws), self._past(solver, efforts, first))
            failed = np.isnan(readings[0]).all(axis=(0, 1))
            # A draw fails only if it does so in a model that holds nothing of any other scenario.
            if failed.any() and (own := alone._solver(population, efforts, readouts, since)) is not solver:
                again = own(alone.values(population, efforts, draws[failed]))
                for reading, second in zip(readings, again, strict=True):
                    reading[:, :, failed] = second
            yield readings

    def only(self, efforts: Efforts) -> "ScenarioSimulator":
        """Without the interventions of other scenarios."""
        return replace(self, interventions={name: one for name, one in self.interventions.items() if name in efforts})

    def explain_failure(self, efforts: Efforts, draw: int) -> str:
        """Why one draw cannot be projected, in words."""
        alone, times = self.only(efforts), self.edges
        for population in self.populations:
            formulas = tuple(map(sympy.Symbol, [*population.model.compartments, *population.model.flow_rates]))
            solver = alone._solver(population, efforts, [Readout(formulas, times, times, times)])
            values = alone.values(population, efforts, np.array([draw]))
            if not np.isfinite(solver(values)[0]).all():
                return solver.explain_failure(values) + (f" (in {population.name})" if population.name else "")
        return "a rate or a cost is undefined; look for a division by zero or the logarithm of zero"

    def check(self, population: Population, efforts: Efforts, draws: np.ndarray, case: str) -> SolutionChecks:
        """Solve some draws, all of which have a solution, again by an independent method."""
        formulas = tuple(map(sympy.Symbol, [*population.model.compartments, *population.model.flow_rates]))
        readouts = [Readout(formulas, self.edges[:-1], self.edges[:-1], self.edges[1:])]
        for simulator in (self, self.only(efforts)):  # as in `blocks`
            solver, values = (
                simulator._solver(population, efforts, readouts),
                simulator.values(population, efforts, draws),
            )
            if not np.isnan(solver(values)[0]).any():
                break
        return check_solutions(solver, values, case)

    def readings(
        self, population: Population, efforts: Efforts, readouts: Sequence[Readout], since: float | None = None
    ) -> list[np.ndarray]:
        """(formulas, times, draws) for each readout: the `blocks`, joined."""
        blocks = self.blocks(population, efforts, readouts, since)
        return [np.concatenate(parts, axis=2) for parts in zip(*blocks, strict=True)]

    def read(self, efforts: Efforts, readout: Readout, since: float | None = None) -> np.ndarray:
        """(formulas, times, draws), added up over the populations."""
        return np.sum([self.readings(one, efforts, [readout], since)[0] for one in self.populations], axis=0)

    def first_change(self, interventions: Iterable[str]) -> float:
        """When the first of these begins. A scenario's totals, percentages and discounting count from its own."""
        return min((self.interventions[name].begins for name in interventions), default=self.start)

    def spans(self, flows: Sequence[str], beginnings: Sequence[float]) -> Readout:
        """Each flow's total from each of the beginnings to the end of the last period."""
        ends = np.full(len(beginnings), self.edges[-1] if self.closing is None else self.closing)
        return Readout(tuple(map(sympy.Symbol, flows)), ends, np.array(beginnings, float), ends)

    def totals(self, efforts: Efforts, flows: Sequence[str], since: float) -> np.ndarray:
        """Of each flow, from `since` to the end of the last period: (flows, draws)."""
        return self.read(efforts, self.spans(flows, [since]), since)[:, 0]

    def _past(self, solver: Solver, efforts: Efforts, first: int) -> Past:
        """For the draws from `first` on. One that is not kept gives the same numbers, only later."""
        if (key := (solver, first)) in self._pasts:
            return self._pasts[key]
        past = Past(self.first_change(one.name for one in self._included(efforts)))
        if sum(one.rows.size for one in self._pasts.values() if one.rows is not None) > _MOST_KEPT_CELLS:
            for stale in [other for other in self._pasts if other[0] is not solver]:
                del self._pasts[stale]
            return past
        return self._pasts.setdefault(key, past)

    def _included(self, efforts: Efforts) -> list[Intervention]:
        """Those that the model for these efforts holds."""
        return [one for name, one in self.interventions.items() if name in efforts or one.is_plain]

    def changed_model(self, population: Population, efforts: Efforts, since: float | None = None) -> Model:
        included = self._included(efforts)
        return with_interventions(population.model, included, self.prices, self.start if since is None else since)

    def values(self, population: Population, efforts: Efforts, draws: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters of `changed_model` in some of the draws."""
        values = {name: row[draws] for name, row in population.draws.items()}
        values |= {unchanged_name(name): row for name, row in values.items()}
        values |= {effort_name(name): np.full(len(draws), efforts.get(name, 0.0)) for name in self.interventions}
        return values or {"": np.zeros(len(draws))}

    def _solver(
        self, population: Population, efforts: Efforts, readouts: Sequence[Readout], since: float | None = None
    ) -> Solver:
        model, since = population.model, self.start if since is None else since
        included = self._included(efforts)
        key = (
            population.name,
            since,
            *(one.name for one in included),
            *(one.formulas for one in readouts),
            *(part.tobytes() for one in readouts for part in (one.times, one.begins, one.ends) if part is not None),
        )
        if key not in self._solvers:
            changed = self.changed_model(population, efforts, since)
            start = self.start if population.start is None else population.start
            self._solvers[key] = Solver(changed, start, readouts, self.engine, model, population.start is not None)
        return self._solvers[key]
