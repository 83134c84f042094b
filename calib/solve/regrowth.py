"""Whether a solution depends on growth from far below one person, where a real epidemic would have died out."""

from dataclasses import dataclass

import numpy as np
import sympy

from calib.model.numeric import Values
from calib.solve.solver import Readout, Solver

_LOOKS = 1000
_FAR_BELOW = 0.01  # people
_FEWEST_COUNTED = 500  # a model with fewer in all is taken to count shares or millions, of at most...
_LARGEST_POPULATION = 1e9
_MOST_TROUGHS = 3


@dataclass(frozen=True)
class Regrowth:
    """`compartment` is `lowest` at `time`, and later reaches `peak`, which it would not from zero."""

    compartment: str
    lowest: float
    time: float
    peak: float
    case: str


def looks(solver: Solver) -> np.ndarray:
    """Times spread evenly over the span, and more near its start, where a first wave may be over in a moment."""
    early = [digits * 10.0**power for power in (-6, -5, -4) for digits in range(10, 100, 5)]  # round, for messages
    shares = np.unique(np.append(np.linspace(0, 1, _LOOKS + 1), early).round(12))
    return solver.times[0] + shares * np.ptp(solver.times)


def regrowth(solver: Solver, values: Values, case: str) -> Regrowth | None:
    """In the first lane that has any. The test is to empty what is tiny at a trough, and solve on from there.

    So a compartment that imported cases or a campaign fill again is not counted. `case` says whose values these are.
    """
    solver = solver.in_use(values)
    model, times = solver.model, looks(solver)
    if model.resets:  # a solution cannot be taken up midway without knowing which have happened
        return None
    names = list(model.compartments)
    formulas = tuple(map(sympy.Symbol, names))
    is_counted = np.array(
        [name in model.infected or name not in model.equations or not model.infected for name in names]
    )
    for lane, states in enumerate(np.moveaxis(solver.variant([Readout(formulas, times)])(values)[0], 2, 0)):
        population = np.abs(states).sum(axis=0).max()
        person = 1.0 if population >= _FEWEST_COUNTED else population / _LARGEST_POPULATION
        peaks = np.maximum.accumulate(states[:, ::-1], axis=1)[:, ::-1]
        is_tiny = (states > 0) & (states < _FAR_BELOW * person) & (is_counted & (states >= 0).all(axis=1))[:, None]
        # A compartment that is still filling from nothing has not been tested by chance yet.
        has_fallen = (states < np.maximum.accumulate(states, axis=1)) | (times == times[0])
        depths = np.where(is_tiny & has_fallen & (peaks > 10 * person), states, np.inf)
        rows = sorted(
            np.flatnonzero(depths.min(axis=1) < np.inf), key=lambda row: (names[row] not in model.infected, row)
        )
        one = {name: value[lane : lane + 1] if np.size(value) > 1 else value for name, value in values.items()}
        for row in rows[:_MOST_TROUGHS]:
            at = int(depths[row].argmin())
            emptied = np.where(is_counted & (np.abs(states[:, at]) < _FAR_BELOW * person * 10), 0, states[:, at])
            without = solver.variant([Readout(formulas, times[at:])], restart=(times[at], emptied))(one)[0][row, :, 0]
            if np.abs(without - states[row, at:]).max() > 0.1 * peaks[row, at]:
                return Regrowth(names[row], float(states[row, at]), float(times[at]), float(peaks[row, at]), case)
    return None
