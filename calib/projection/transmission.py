"""R_t along each projected draw."""

import numpy as np

from calib.dynamics import NotApplicable
from calib.dynamics.effective import EffectiveNumber
from calib.projection.simulator import ScenarioSimulator
from calib.study.interventions import Efforts
from calib.study.study import Population

_FEWEST_DRAWS = 400  # however large the model is: ten lie beyond each 95% limit
_MOST_WORK = 100_000_000  # array operations times their length, for one scenario: a second or so
_CELLS_AT_ONCE = 30_000  # times by draws, which keeps the arrays in the processor's cache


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
        number, found = self._of(population, efforts), np.empty_like(states[0])
        simulator, size = self._simulator.only(efforts), max(1, _CELLS_AT_ONCE // max(len(times), 1))
        for first in range(0, found.shape[1] if len(times) else 0, size):
            draws = np.arange(first, min(first + size, found.shape[1]))
            found[:, draws] = number(
                states[:, :, draws], simulator.values(population, efforts, first_draw + draws), times
            )
        return found

    def _of(self, population: Population, efforts: Efforts) -> EffectiveNumber:
        simulator = self._simulator.only(efforts)
        if (key := (population.name, *simulator.interventions)) not in self._numbers:
            self._numbers[key] = EffectiveNumber(simulator.changed_model(population, efforts), simulator.start)
        return self._numbers[key]
