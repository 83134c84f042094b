"""Following a system with constant coefficients until it is clear where it settles, or that it never will.

A root finder alone could give an unstable equilibrium, or the wrong one of two stable ones. So the system is
integrated, in legs that double in length, and Newton's method only finishes the last hundredth of the way.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calib.solve.integration import Integration
from calib.solve.newton import NOTHING, Field, Linearised, root_near
from calib.solve.system import System

_STOPS = (np.arange(1, 33) / 32,)
FIRST_LEG = 50  # times the fastest time scale
_MOST_LEGS = 26  # enough for rates a hundred million times slower than the fastest
_MOST_LEGS_IF_WHOLE = 38  # published problems give each rate a range of up to twelve powers of ten
_NEAR = 0.01  # of each state's value at the equilibrium
_STRAIGHT = 0.1  # the most that one Newton step may leave of a state that vanishes
_ARRIVED = 1e-9  # of each state's peak, where the way decides the equilibrium
_TROUGH = 1e-14  # of a state's peak. Below it an infection would underflow, and could never return
_UNBOUNDED = 1e50
_FAR = 2.0**60  # a factor that adds no round-off
# A leg is a swing if it turns this often, and is no narrower than this share of the leg before.
_FEWEST_TURNS, _UNDAMPED = 4, 0.9
# Swings in a row that make a cycle: around an unstable focus, where no stable one should have won, and anywhere.
_AROUND_FOCUS, _WITHOUT_FOCUS, _MOST_SWINGS = 2, 5, 9
_DECAYS = 20  # e-folds, in which a stable focus would have shown itself


class Arrival(NamedTuple):
    """`roots` are NaN in a lane that has a reason. `ends` are where the integration stopped."""

    roots: np.ndarray
    ends: np.ndarray
    peaks: np.ndarray
    is_on_switch: np.ndarray
    """The lanes that rest on a threshold, where Newton's method cannot help."""
    reasons: dict[int, str]


class Approach:
    """`is_counted` (states, 1) marks those that cannot be negative. See `Equilibrium` for `is_whole`."""

    def __init__(
        self, system: System, names: Sequence[str], is_counted: np.ndarray, engine: str, is_whole: bool = False
    ) -> None:
        self.system, self._names, self._is_counted, self._is_whole = system, names, is_counted, is_whole
        self._integration = Integration(system, engine)

    def __call__(self, initial: np.ndarray, coefficients: np.ndarray) -> Arrival:
        """With complex input it goes all the way, so that `ends` has the derivatives at the equilibrium."""
        lanes, state, peaks = initial.shape[1], initial.copy(), np.abs(initial.real)
        arrival = Arrival(np.full(initial.shape, np.nan), state, peaks, np.zeros(lanes, bool), {})
        lengths = FIRST_LEG / fastest_rates(self.system, initial.real, coefficients.real)
        left, swings, widths = np.arange(lanes), np.zeros(lanes, int), np.full(lanes, np.inf)
        for leg in range(legs := _MOST_LEGS_IF_WHOLE if self._is_whole else _MOST_LEGS):
            paced = np.concatenate([coefficients[:, left], lengths[None, left]])[:, None]
            rows = self._integration(self.system.paced, self._lifted(state[:, left], peaks[:, left]), paced, _STOPS)
            state[:, left], rows = rows[-1], rows.real
            peaks[:, left] = np.fmax(peaks[:, left], np.abs(rows).max(axis=0))
            field = Field(self.system, coefficients.real[:, left], peaks[:, left])
            roots = self._reached(field, rows[-1], must_arrive=np.iscomplexobj(state))
            if leg >= _MOST_LEGS:  # by now, steady growth is too slow beside its own result for Newton's method to see
                roots[:, (np.abs(rows[-1]) - np.abs(rows[0]) > _NEAR * field.peaks).any(axis=0)] = np.nan
            if self.system.jumps_on_state and leg > 1:
                arrival.is_on_switch[left] = is_held = np.isnan(roots[0]) & _is_still(rows, field.peaks)
                roots = np.where(is_held, rows[-1] * (np.abs(rows[-1]) > NOTHING * field.peaks), roots)
            width, is_turning = _swing(rows, field.scales)
            swings[left], widths[left] = (swings[left] + 1) * (is_turning & (width > _UNDAMPED * widths[left])), width
            reasons = self._cycles(field, rows, swings[left], lengths[left]) | self._failures(field, rows)
            if leg == legs - 1:
                reasons = {lane: self._unsettled(rows[..., lane]) for lane in range(len(left))} | reasons
            is_empty = (roots == 0).all(axis=0) & field.peaks.any(axis=0) & (not self._is_whole)
            reasons = {lane: why for lane, why in reasons.items() if np.isnan(roots[0, lane])}
            reasons |= dict.fromkeys(np.flatnonzero(is_empty).tolist(), "every compartment empties")
            arrival.roots[:, left] = np.where(is_empty, np.nan, roots)
            arrival.reasons.update({int(left[lane]): why for lane, why in reasons.items()})
            if not len(left := left[np.isnan(roots[0]) & ~np.isin(np.arange(len(left)), list(reasons))]):
                break
            lengths *= 2
        return arrival

    def _lifted(self, state: np.ndarray, peaks: np.ndarray) -> np.ndarray:
        floor = _TROUGH * peaks
        return np.where((state.real < floor) & (self._is_counted | (state.real > -floor)) & (peaks > 0), floor, state)

    def _reached(self, field: Field, states: np.ndarray, must_arrive: bool) -> np.ndarray:
        """The stable equilibrium that each lane has all but reached, or NaN."""
        roots, sizes = np.full(states.shape, np.nan), np.abs(states)
        steps = Linearised(field, states).step(field.rates(states), np.zeros_like(states))
        is_vanishing = np.abs(states + steps) <= _STRAIGHT * sizes + NOTHING * field.peaks
        if not len(lanes := np.flatnonzero((is_vanishing | (np.abs(steps) <= _NEAR * sizes)).all(axis=0))):
            return roots
        field, states = field[lanes], states[:, lanes]
        found = root_near(field, states, self._is_counted)
        gaps = np.abs(found.states - states)
        has_arrived = gaps <= _ARRIVED * field.peaks
        is_near = has_arrived | (gaps <= 2 * _NEAR * sizes[:, lanes]) | (is_vanishing[:, lanes] & (found.states == 0))
        is_close = has_arrived.all(axis=0) | (is_near.all(axis=0) & found.is_conserving(field) & (not must_arrive))
        roots[:, lanes] = np.where(is_close & found.is_stable, found.states, np.nan)
        return roots

    def _cycles(self, field: Field, rows: np.ndarray, swings: np.ndarray, lengths: np.ndarray) -> dict[int, str]:
        if not len(lanes := np.flatnonzero(swings >= _AROUND_FOCUS)):
            return {}
        centre = root_near(field[lanes], rows.mean(axis=0)[:, lanes], self._is_counted)
        is_cycle = (~centre.is_stable & (np.abs(centre.slowest.imag) > 0)) | (swings[lanes] >= _MOST_SWINGS)
        may_settle = centre.is_stable & (-centre.slowest.real * lengths[lanes] < _DECAYS)
        is_cycle |= (swings[lanes] >= _WITHOUT_FOCUS) & ~may_settle
        return dict.fromkeys(lanes[is_cycle].tolist(), "it goes round in cycles")

    def _failures(self, field: Field, rows: np.ndarray) -> dict[int, str]:
        states, reasons = rows[-1], {}
        # If twice the people have twice every rate, a steady composition keeps its growth rate for ever.
        rates = field.rates(states)
        growth = rates.sum(axis=0) / states.sum(axis=0)
        excess = rates - growth * states
        is_faded = (np.abs(states) < _ARRIVED * np.abs(states).max(axis=0)) & (excess <= 0)
        is_steady = ((np.abs(excess) < _NEAR * np.abs(growth * states)) | is_faded).all(axis=0)
        far = _FAR ** np.sign(growth)
        is_steady &= np.isclose(field.rates(states * far) / far, rates, rtol=NOTHING, atol=0).all(axis=0)
        for lane in np.flatnonzero(is_steady).tolist():
            change = f"{'grows' if growth[lane] > 0 else 'shrinks'} by {100 * abs(growth[lane]):.2g}% per unit of time"
            reasons[lane] = f"the population {change}, without end"
        for lane in np.flatnonzero((np.abs(states) > _UNBOUNDED).any(axis=0)).tolist():
            reasons[lane] = self._unsettled(rows[..., lane])
        is_negative = self._is_counted & (rows.min(axis=0) < -_ARRIVED * field.peaks.max(axis=0))
        for lane in np.flatnonzero(is_negative.any(axis=0)).tolist():
            reasons[lane] = f"{self._names[is_negative[:, lane].argmax()]} falls below zero on the way"
        for lane in np.flatnonzero(np.isnan(states[0])).tolist():
            reasons[lane] = "it grows without bound, or a rate is undefined"
        return reasons

    def _unsettled(self, rows: np.ndarray) -> str:
        gains = np.abs(rows[-1]) - np.abs(rows[0])
        if gains.max() > _NEAR * np.abs(rows[-1, gains.argmax()]):
            return f"{self._names[gains.argmax()]} keeps growing"
        return "it never comes to rest at a stable state"


def fastest_rates(system: System, states: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """In each lane, the fastest rate at which any compartment's own content changes, or else one."""
    sizes = np.where(states != 0, np.abs(states), 1)
    own = np.abs(np.diagonal(Field(system, coefficients, sizes).jacobian(states), axis1=1, axis2=2))
    fastest = np.where(own < 1 / NOTHING, own, 0).max(axis=1)
    return np.where(fastest > 0, fastest, 1)


def _swing(rows: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The range of the state that varies most in a leg, as a share of its peak, and whether that goes up and down."""
    shares = rows / scales
    widest = np.take_along_axis(shares, np.nan_to_num(np.ptp(shares, axis=0)).argmax(axis=0)[None, None], axis=1)[:, 0]
    turns = (np.diff(np.sign(np.diff(widest, axis=0)), axis=0) != 0).sum(axis=0)
    return np.ptp(widest, axis=0), (turns >= _FEWEST_TURNS) & (np.ptp(widest, axis=0) > 1e3 * _ARRIVED)


def _is_still(rows: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    has_faded = (np.abs(rows[-1]) <= NOTHING * peaks) & (rows[-1] <= rows[0])
    return ((np.ptp(rows, axis=0) <= _ARRIVED * np.abs(rows[-1])) | has_faded).all(axis=0)
