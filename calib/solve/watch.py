"""Integration that watches for the conditions of resets, such as S >= 14, to become true.

The engines know nothing of them. Each stretch is looked at many times. A stretch between two looks in which a
condition became true is split again and again, and the solution goes on from just after the crossing. The derivative
of that time is -(dg/dp) / (dg/dt), by the implicit function theorem, for the test g that crossed zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy

from calib.model import Formulas, Model, stacked
from calib.model.functions import Choose
from calib.model.model import Reset
from calib.model.numeric import Values
from calib.solve.approach import FIRST_LEG, fastest_rates
from calib.solve.integration import Integration
from calib.solve.lowering import PROBE, Lowered
from calib.solve.schedule import STEP, Schedule

_LOOKS = 1024  # in a whole solve, or a leg towards a steady state. What is true for less time may be missed
_SPLIT, _SPLITTINGS = 32, 8  # together they narrow a crossing to 1e-12 of the time between two looks
_MOST_IN_STRETCH, _MOST_AT_ONCE = 500, 100
_SMOOTH = 1e-6  # of a test's change between two looks: a larger step at the crossing is a jump
_MOST_LEGS, _AT_REST, _OF_PEAK = 30, 1e-8, 1e-12


@cache
def _evenly(count: int) -> tuple[np.ndarray]:
    """The same object each time, because an engine keeps its plans by identity."""
    return (np.arange(1, count + 1) / count,)


class Assignment:
    """The new values that a reset gives."""

    def __init__(self, model: Model, reset: Reset) -> None:
        self._names, self._label = list(model.compartments), reset.label
        self._rows = [self._names.index(name) for name, _ in reset.values]
        self._formulas = Formulas(model, [value for _, value in reset.values])

    def __call__(
        self, state: np.ndarray, source: np.ndarray, time: np.ndarray, values: Values, reasons: list[str]
    ) -> np.ndarray:
        """`state`, with values that are computed from the state `source`. A lane where one is undefined is NaN."""
        known = {**values, **dict(zip(self._names, source, strict=False))}
        new = stacked(self._formulas(known, time), (1, state.shape[1]))[:, 0]
        state = state.astype(np.result_type(state, new))
        state[self._rows] = new
        if (failed := ~np.isfinite(new).all(axis=0)).any() and not (reasons or np.isnan(source[0]).all()):
            reasons.append(f"a value of {self._label} is undefined; look for a division by zero")
        return np.where(failed, np.nan, state)


class Conditions:
    """Those of a model's resets, and the equations that they are watched on."""

    def __init__(self, model: Model, lowered: Lowered) -> None:
        self.lowered, self.names = lowered, list(model.compartments)
        self.resets = [one for one in model.resets if one.when is not None]
        self.assignments = [Assignment(model, one) for one in self.resets]
        conditions = [one.when for one in model.resets if one.when is not None]
        needed = model.needs(*conditions)
        self.follow_state = not needed.isdisjoint(self.names)
        formulas = [*conditions, *(formula for name, formula in model.definitions.items() if name in needed)]
        tests = sorted({node.args[0] for one in formulas for node in one.atoms(Choose)}, key=sympy.default_sort_key)
        self.truths, self.tests = Formulas(model, conditions), Formulas(model, tests or [sympy.S.One])

    def before_start(self, lanes: int) -> np.ndarray:
        """(conditions, lanes): which are taken to have been true already."""
        return np.tile([[not one.at_start] for one in self.resets], lanes)


@dataclass
class Watch:
    """One solve. `held` (conditions, lanes) says which were true when last looked at, and is changed in place.

    With `frozen`, whatever varies with time is kept as it is then. Times are (lanes,) or (1,).
    """

    conditions: Conditions
    integration: Integration
    values: Values
    held: np.ndarray
    reasons: list[str]
    frozen: np.ndarray | None = None

    def through(
        self, state: np.ndarray, schedule: Schedule, segments: slice, stops: Sequence[np.ndarray]
    ) -> np.ndarray:
        """The rows at the stops of these segments. What becomes true at their very end is left for `fired`."""
        rows, stocks = [], len(self.conditions.names)
        span = np.abs(schedule.lengths.real).sum(axis=0).max()
        backs = np.broadcast_to(schedule.set_back, schedule.lengths.shape)
        for segment, own in enumerate(stops, start=segments.start):
            begin, length = schedule.begins[segment], schedule.lengths[segment]
            edges = begin + np.append(0, own)[:, None] * (length if schedule.is_paced else 1)
            for stop in range(len(own)):
                state = np.concatenate([state[:stocks], np.zeros_like(state[stocks:])])
                share = (edges[stop + 1] - edges[stop]).real.max() / span
                looks = 2 ** int(np.ceil(np.log2(max(_LOOKS * share, 2))))  # a window may be open at both ends
                is_last = segment + 1 == segments.stop and stop + 1 == len(own)
                state = self._advanced(state, edges[stop], edges[stop + 1], looks, backs[segment], is_last)
                rows.append(state)
        return np.array(rows)

    def at_rest(self, state: np.ndarray) -> np.ndarray:
        """The state in which it stays, by legs that double in length. Newton's method could jump past a condition."""
        assert self.frozen is not None
        lowered, lanes = self.conditions.lowered, state.shape[1]
        state = self.fired(state, self.frozen)
        coefficients = lowered.held(self.values, self.frozen[None], lanes).real
        lengths = FIRST_LEG / fastest_rates(lowered.system, state.real, coefficients)
        peaks, still = np.abs(state.real), np.zeros(lanes, int)
        for _ in range(_MOST_LEGS):
            before, state = state.real, self._advanced(state, np.zeros(lanes), lengths * (still < 2), _LOOKS)
            peaks = np.fmax(peaks, np.abs(state.real))
            is_moving = (np.abs(state.real - before) > _AT_REST * np.abs(before) + _OF_PEAK * peaks).any(axis=0)
            if (still := np.where(is_moving, 0, still + 1)).min() >= 2:  # the second leg is for the derivatives
                return state
            lengths = 2 * lengths
        return self._failed(state, still < 2, "it has no steady state: it never comes to rest")

    def fired(self, state: np.ndarray, time: np.ndarray, lanes: np.ndarray | bool = True) -> np.ndarray:
        """After every reset whose condition has become true in these `lanes`, and any that those set off.

        The first that is due happens, and then the conditions are looked at again.
        """
        time, resets = self._clock(time)[None], self.conditions.resets
        is_due, sources = np.zeros_like(self.held), [state] * len(resets)
        for _ in range(_MOST_AT_ONCE * len(resets)):
            truths = self._truths(state[None], time)[:, 0]
            rises = truths & ~self.held & lanes
            np.copyto(self.held, truths, where=lanes)
            is_due = (is_due | rises) & (truths | np.array([[one.persistent] for one in resets]))
            if not is_due.any():
                return state
            for index in np.flatnonzero(rises.any(axis=1)).tolist():
                sources[index] = np.where(rises[index], state, sources[index])
            index, is_busy = int(is_due.any(axis=1).argmax()), is_due.any(axis=0)
            source = state if resets[index].in_turn else sources[index]
            new = self.conditions.assignments[index](state, source, time, self.values, self.reasons)
            state, is_due[index] = np.where(is_due[index], new, state), False
        return self._failed(state, is_busy, "its resets set each other off without end")

    def _advanced(
        self,
        state: np.ndarray,
        now: np.ndarray,
        end: np.ndarray,
        looks: int,
        back: np.ndarray | float = 0.0,
        leaves_last: bool = False,
    ) -> np.ndarray:
        """The state at `end`, with totals that go on from those of `state`."""
        is_open = np.ones(state.shape[1], bool)
        now, end = (np.broadcast_to(time, is_open.shape) for time in (now, end))
        for _ in range(_MOST_IN_STRETCH):
            times = _between(now, end, looks)
            rows = self._rows(self.values, state, now, end, looks, back)
            truths, rises = self._rises(rows, times, self.held)
            crosses = rises.any(axis=0) & is_open
            np.copyto(self.held, truths[:, -1], where=is_open & ~crosses)
            if not crosses.any():
                return rows[-1]
            look = rises.argmax(axis=0)
            np.copyto(self.held, _at(truths.swapaxes(0, 1), look), where=crosses)
            ends = [(_at(rows, one), _at(times, one)) for one in (look, look + crosses)]
            state, now = self._crossing(*ends[0], *ends[1], back)
            is_open = crosses & ~(leaves_last & (now.real == end.real))
            state = np.where(is_open, self.fired(state, now, is_open), rows[-1])
            now = np.where(is_open, now, end)
        return self._failed(state, is_open, f"its resets happen more than {_MOST_IN_STRETCH} times between two rows")

    def _crossing(
        self, early: np.ndarray, begin: np.ndarray, late: np.ndarray, end: np.ndarray, back: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The state and the time at which a condition has just become true, between two looks."""
        conditions, real = self.conditions, {name: np.real(value) for name, value in self.values.items()}
        before, low, after, high = early.real, begin.real, late.real, end.real
        for _ in range(_SPLITTINGS):
            times = _between(low, high, _SPLIT)
            if conditions.follow_state:
                rows = self._rows(real, before, low, high, _SPLIT, back)
                rows[-1] = after  # round-off must not undo the crossing
            else:
                rows = np.broadcast_to(before, (_SPLIT + 1, *before.shape))
            look = self._rises(rows, times, self.held)[1].argmax(axis=0)
            before, low, after, high = (_at(part, one) for one in (look, look + 1) for part in (rows, times))
        state = self._rows(self.values, early, begin, high, 1, back)[-1]
        if conditions.follow_state:
            stocks = len(conditions.names)
            state.real[:stocks] = after[:stocks]
        if not any(np.iscomplexobj(one) for one in (state, *self.values.values())):
            return state, high
        system = conditions.lowered.system
        held = conditions.lowered.held(real, self._clock(low)[None] - back, len(low))
        rates = stacked(system.rates_at(list(state.real), 0.0, held), low.shape)
        first, below, above, last = (
            self._tests(real, *one) for one in ((early.real, begin.real), (before, low), (after, high), (late, end))
        )
        has_crossed = (np.sign(below) != np.sign(above)) & (np.abs(above - below) < _SMOOTH * np.abs(last - first))
        slopes = self._tests(real, state.real + 1j * STEP * rates, high + 1j * STEP).imag / STEP
        shifts = np.where(has_crossed, -self._tests(self.values, state, high).imag / slopes, 0)
        shift = 1j * np.nan_to_num(_at(shifts, has_crossed.argmax(axis=0)), posinf=0, neginf=0)
        return state + shift * rates, high + shift

    def _rows(
        self,
        values: Values,
        state: np.ndarray,
        begin: np.ndarray,
        end: np.ndarray,
        looks: int,
        back: np.ndarray | float,
    ) -> np.ndarray:
        """At `begin`, and at each look up to `end`."""
        lowered, stocks, lengths = self.conditions.lowered, len(self.conditions.names), (end - begin)[None]
        if self.frozen is None:
            coefficients = lowered.coefficients(values, begin + PROBE * lengths - back, lengths, len(begin))
        else:
            coefficients = lowered.held(values, self.frozen.real[None], len(begin))[:, None]
        fresh = np.concatenate([state[:stocks], np.zeros_like(state[stocks:])])
        paced = np.concatenate([coefficients, lengths[None]])
        rows = self.integration(lowered.system.paced, fresh, paced, _evenly(looks))
        rows[:, stocks:] = state[stocks:] + np.cumsum(rows[:, stocks:], axis=0)
        return rows

    def _rises(self, rows: np.ndarray, times: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each condition at each row, of which the first is as `held`; and after which rows any becomes true."""
        truths = self._truths(rows, self._clock(times))
        truths[:, 0] = held
        return truths, (truths[:, 1:] & ~truths[:, :-1]).any(axis=0)

    def _truths(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        known = {**self.values, **dict(zip(self.conditions.names, rows.swapaxes(0, 1), strict=False))}
        return stacked(self.conditions.truths(known, np.atleast_2d(times)), (len(rows), rows.shape[2])).real > 0

    def _tests(self, values: Values, state: np.ndarray, time: np.ndarray) -> np.ndarray:
        known = {**values, **dict(zip(self.conditions.names, state, strict=False))}
        return stacked(self.conditions.tests(known, self._clock(time)[None]), (1, state.shape[1]))[:, 0]

    def _clock(self, times: np.ndarray) -> np.ndarray:
        return times if self.frozen is None else self.frozen.real

    def _failed(self, state: np.ndarray, lanes: np.ndarray, why: str) -> np.ndarray:
        if lanes.any():
            self.reasons.append(why)
        return np.where(lanes, np.nan, state)


def _between(begin: np.ndarray, end: np.ndarray, looks: int) -> np.ndarray:
    """(looks + 1, lanes), with both ends exact."""
    return np.concatenate([begin + np.arange(looks)[:, None] / looks * (end - begin), end[None]])


def _at(rows: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Each lane's own row."""
    return np.take_along_axis(rows, chosen.reshape((1,) * (rows.ndim - 1) + (-1,)), axis=0)[0]
