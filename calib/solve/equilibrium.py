"""A start at the equilibrium that a model tends to from its written initial values."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from calib.model import Model
from calib.model.numeric import Values
from calib.solve.approach import Approach, Arrival
from calib.solve.engines import candidates
from calib.solve.lowering import Lowered
from calib.solve.newton import Field, Linearised
from calib.solve.schedule import STEP
from calib.solve.system import System

_CELLS_AT_ONCE = 4_000_000  # of the Jacobians, which bounds memory


def settling(model: Model) -> list[str]:
    """The compartments that have an equilibrium. The others only accumulate: none of these depends on them."""
    names = list(model.compartments)
    while True:
        needed = model.needs(*(model.derivatives[name] for name in names))
        if needed.issuperset(names):
            return names
        names = [name for name in names if name in needed]


def _only(model: Model, names: list[str]) -> Model:
    flows = [
        replace(
            one, source=one.source if one.source in names else None, target=one.target if one.target in names else None
        )
        for one in model.flows
    ]
    return replace(
        model,
        compartments={name: model.compartments[name] for name in names},
        equations={name: rate for name, rate in model.equations.items() if name in names},
        flows=tuple(flows),
        events=(),
    )


class _Search:
    """An `Approach` that remembers its last arrival."""

    def __init__(
        self, system: System, names: tuple[str, ...], is_counted: tuple[bool, ...], engine: str, is_whole: bool
    ) -> None:
        self.approach = Approach(system, names, np.array(is_counted)[:, None], engine, is_whole)
        self._last: tuple[bytes, Arrival] | None = None

    def __call__(self, given: np.ndarray, states: int) -> Arrival:
        """`given` has the initial states, and then the coefficients."""
        last, key = self._last, given.tobytes()
        if last is None or last[0] != key:
            last = self._last = key, self.approach(given[:states], given[states:])
        return last[1]


_shared_search = lru_cache(maxsize=16)(_Search)  # many experiments begin from one steady state


class Equilibrium:
    """For a model in which some compartment is `settling`. Whatever varies with time is held as it is at the start.

    If it `is_whole`, it is a steady state of every compartment, even of those that only accumulate, and may be zero.
    """

    def __init__(self, model: Model, engine: str, is_whole: bool = False) -> None:
        names, self._is_whole = list(model.compartments) if is_whole else settling(model), is_whole
        self._rows = [row for row, name in enumerate(model.compartments) if name in names]
        self._lowered = Lowered(_only(model, names), [])
        system, is_counted = self._lowered.system, tuple(name not in model.equations for name in names)
        search = _shared_search if is_whole else _Search
        self._search = search(system, tuple(names), is_counted, candidates(engine, system)[0], is_whole)

    def __call__(self, written: np.ndarray, values: Values, start: np.ndarray, reasons: list[str]) -> np.ndarray:
        """The `written` state (states, lanes), settled. A lane that has no equilibrium is NaN, and has a reason."""
        coefficients = self._lowered.held(values, start, written.shape[1])
        settled = written.astype(np.result_type(written, coefficients))
        size = max(1, _CELLS_AT_ONCE // len(self._rows) ** 2)
        for first in range(0, written.shape[1], size):
            lanes = slice(first, first + size)
            settled[self._rows, lanes] = self._settled(settled[self._rows, lanes], coefficients[:, lanes], reasons)
        return settled

    def _settled(self, initial: np.ndarray, coefficients: np.ndarray, reasons: list[str]) -> np.ndarray:
        # Lanes that differ only in a direction, or in a parameter that matters later, share one search.
        given, owners = np.unique(np.concatenate([initial.real, coefficients.real]), axis=1, return_inverse=True)
        owners, arrival = owners.ravel(), self._search(given, len(initial))
        for why in list(arrival.reasons.values())[:1]:
            reasons.append(
                f"it has no steady state to settle in: {why}"
                if self._is_whole
                else f"it has no equilibrium to start from: with its rates held as they are at the start, {why}. "
                "Unless that is a slip, remove start_at_equilibrium and give it initial values"
            )
        roots = arrival.roots[:, owners]
        if not np.iscomplexobj(initial):
            return roots
        field = Field(self._lowered.system, coefficients, arrival.peaks[:, owners])
        return roots + 1j * STEP * self._changes(field, roots, initial, arrival.is_on_switch[owners])

    def _changes(self, field: Field, roots: np.ndarray, initial: np.ndarray, is_on_switch: np.ndarray) -> np.ndarray:
        """The derivatives of the roots, by the implicit function theorem: J dx = -df, with the totals' own change."""
        forcing, changes = field.rates(roots).imag / STEP, initial.imag / STEP
        is_touched = (forcing != 0) | (changes != 0)
        # A parameter that is exactly zero may be about to fill compartments that are empty so far.
        is_opened = (is_touched & (field.peaks == 0)).any(axis=0)
        field = replace(field, peaks=np.where(is_opened & (field.peaks == 0), field.scales.max(axis=0), field.peaks))
        here = Linearised(replace(field, coefficients=field.coefficients.real), roots)
        if len(lanes := np.flatnonzero((is_on_switch | ~here.is_conserving(field)) & np.isfinite(roots[0]))):
            followed = self._search.approach(initial[:, lanes], field.coefficients[:, lanes])
            changes[:, lanes] = np.where(np.isnan(followed.roots), np.nan, followed.ends.imag / STEP)
        changes = np.where(is_on_switch, changes, here.step(forcing, changes))
        return np.where((roots == 0) & ~is_opened & (forcing == 0), 0, changes)
