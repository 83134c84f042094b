"""R_t along each projected draw, and how fast the epidemic is growing when the data end."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calib.dynamics import NotApplicable
from calib.dynamics.effective import EffectiveNumber
from calib.projection.simulator import ScenarioSimulator
from calib.study.interventions import Efforts
from calib.study.study import Population

_FEWEST_DRAWS = 400  # however large the model is: ten lie beyond each 95% limit
_MOST_WORK = 100_000_000  # array operations times their length, for one scenario: a second or so
_CELLS_AT_ONCE = 30_000  # times by draws, which keeps the arrays in the processor's cache


@dataclass(frozen=True, eq=False)
class Trend:
    """In each draw that could be solved: R_t, and the growth rate per unit of time that goes with it."""

    numbers: np.ndarray
    growth_rates: np.ndarray

    @property
    def probability_growing(self) -> float:
        return float((self.numbers > 1).mean())


class Transmission:
    """Of one simulator's draws. `reason` says why a model has no R_t."""

    def __init__(self, simulator: ScenarioSimulator) -> None:
        self._simulator, self.reason = simulator, ""
        self._numbers: dict[object, EffectiveNumber] = {}
        try:
            work = sum(self._of(population, {}).work for population in simulator.populations)
        except NotApplicable as reason:
            self.reason, work = str(reason), 1
        self.draws = min(simulator.count, max(_FEWEST_DRAWS, _MOST_WORK // (work * len(simulator.edges))))
        """How many of the first draws a curve of R_t has. It does not depend on the scenarios."""

    def numbers(
        self, population: Population, efforts: Efforts, states: np.ndarray, times: np.ndarray, first_draw: int = 0
    ) -> np.ndarray:
        """(times, draws), from the compartments (compartments, times, draws) of the draws from `first_draw` on."""
        number, found = self._of(population, efforts), np.empty(states.shape[1:])
        for part, values in self._parts(population, efforts, states, first_draw, _CELLS_AT_ONCE):
            found[:, part] = number(states[:, :, part], values, times)
        return found

    def trend(self, population: Population, states: np.ndarray, time: float) -> Trend:
        """Of the baseline, from its compartments (compartments, draws) at one time."""
        number, times = self._of(population, {}), np.array([time])
        states = states[:, None, : max(_FEWEST_DRAWS, _MOST_WORK // len(states) ** 3)]
        parts = self._parts(population, {}, states, 0, _MOST_WORK // 100 // len(states) ** 2)
        rates = np.concatenate([number.growth_rates(states[:, :, part], values, times)[0] for part, values in parts])
        numbers = self.numbers(population, {}, states, times)[0]
        is_known = np.isfinite(numbers + rates)
        return Trend(numbers[is_known], rates[is_known])

    def _parts(
        self, population: Population, efforts: Efforts, states: np.ndarray, first_draw: int, cells: int
    ) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
        _, times, count = states.shape
        size = max(1, cells // max(times, 1))
        for first in range(0, count if times else 0, size):
            draws = first_draw + np.arange(first, min(first + size, count))
            yield slice(first, first + size), self._simulator.only(efforts).values(population, efforts, draws)

    def _of(self, population: Population, efforts: Efforts) -> EffectiveNumber:
        simulator = self._simulator.only(efforts)
        if (key := (population.name, *simulator.interventions)) not in self._numbers:
            self._numbers[key] = EffectiveNumber(simulator.changed_model(population, efforts), simulator.start)
        return self._numbers[key]
