"""The least effort that reaches a target with a stated probability."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import sympy

from calib.projection.simulator import ScenarioSimulator
from calib.solve import Readout
from calib.study.interventions import Scenario

_GRID_STEPS = 10
_EFFORT_TOLERANCE = 5e-4  # half of the 0.1% to which an effort is shown


@dataclass(frozen=True, eq=False)
class LeastEffort:
    """How much of a scenario it takes to reach a target. Printed, it says so in a sentence.

    Attributes
    ----------
    scenario : str
        The scenario's name, or several joined by " + ".
    effort : float or None
        The share of the scenario's change that is needed, or None if all of it is not enough.
    probability : float
        That of reaching the target at that effort, or at full effort if it is not enough.
    settings : tuple of str
        What the effort means for each value that the scenario changes.
    curve : pandas.DataFrame
        The `probability` at every `effort` that was tried.
    failed_share : float
        The share of draws that could not be solved at that effort, and count as missing the target.

    Examples
    --------
    >>> import calib
    >>> scenarios = {"distancing": {"from": 0, "scale": {"beta": 0.5}}}
    >>> study = calib.build_study(model="sir", start=0, project={"until": 60}, scenarios=scenarios)
    >>> calib.project(study).least_effort("distancing", "R", 60, below=600).settings
    ('beta times 0.654',)
    """

    scenario: str
    effort: float | None
    probability: float
    settings: tuple[str, ...]
    curve: pd.DataFrame
    failed_share: float = 0.0

    def __str__(self) -> str:
        caveat = f" {100 * self.failed_share:.3g}% of the draws could not be solved, and count as missing the target."
        return self._answer() + caveat * (self.failed_share > 0)

    def _answer(self) -> str:
        if self.effort is None:
            return (
                f"'{self.scenario}' is not enough: at full effort it reaches the target with probability "
                f"{self.probability:.0%}. Strengthen it, or combine it with another scenario."
            )
        if self.effort == 0:
            return f"The target is reached with no intervention, with probability {self.probability:.0%}."
        return (
            f"{self.effort:.1%} of '{self.scenario}' reaches the target with probability {self.probability:.0%}: "
            f"{'; '.join(self.settings)}."
        )


def value_at(simulator: ScenarioSimulator, efforts: dict[str, float], formula: sympy.Expr, time: float) -> np.ndarray:
    """For each draw. A flow is its total over the unit of time that begins then."""
    times = np.array([time])
    return simulator.read(efforts, Readout((formula,), times, times, times + 1))[0, 0]


def least_effort(
    simulator: ScenarioSimulator,
    scenario: Scenario,
    formula: sympy.Expr,
    time: float,
    ceiling: float | np.ndarray,
    probability: float,
) -> LeastEffort:
    """The least share of `scenario` under which `formula` at `time` is at most `ceiling`. A failed draw misses.

    That is the least e in [0, 1] at which the share of draws with formula <= ceiling is at least `probability`.
    It is found on a grid, and then by bisection below the first point that is enough.
    """
    chances: dict[float, float] = {}
    failed: dict[float, float] = {}

    def is_enough(effort: float) -> bool:
        efforts = {name: effort * full for name, full in scenario.efforts.items()}
        values = value_at(simulator, efforts, formula, time)
        chances[effort] = float(np.mean(values <= ceiling))
        failed[effort] = float(np.mean(np.isnan(values) | np.isnan(ceiling)))
        return chances[effort] >= probability

    # A grid first: more effort need not always help.
    enough = [step / _GRID_STEPS for step in range(_GRID_STEPS + 1) if is_enough(step / _GRID_STEPS)]
    effort = enough[0] if enough else None
    if effort:
        too_little = effort - 1 / _GRID_STEPS
        while effort - too_little > _EFFORT_TOLERANCE:
            middle = (effort + too_little) / 2
            too_little, effort = (too_little, middle) if is_enough(middle) else (middle, effort)
    curve = pd.DataFrame(sorted(chances.items()), columns=["effort", "probability"])
    used = 1.0 if effort is None else effort
    return LeastEffort(scenario.name, effort, chances[used], _settings(simulator, scenario, used), curve, failed[used])


def _settings(simulator: ScenarioSimulator, scenario: Scenario, effort: float) -> tuple[str, ...]:
    settings = []
    for intervention, full in scenario.efforts.items():
        share, one = effort * full, simulator.interventions[intervention]
        settings += [
            f"{name} times {sympy.N(1 + share * (value - 1), 3)}"
            for name, value in (*one.scales.items(), *one.event_scales.items())
        ]
        settings += [f"{event.label} at {share:.1%} of its amount" for event in one.events]
        for name, value in one.sets.items():
            if value.is_number and name in simulator.model.parameters and name not in simulator.populations[0].draws:
                settings.append(f"{name} = {(1 - share) * simulator.model.parameters[name] + share * float(value):.3g}")
            else:
                settings.append(f"{name} {share:.1%} of the way to {value}")
    return tuple(settings)
