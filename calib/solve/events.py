"""Integration from event to event. The engines know nothing of them.

An event takes the state x to x + g(x, t, p), in NumPy. With complex steps that carries the derivatives of g. A
time that moves is the end of a paced segment, so the derivative with respect to it is exact as well. At one time,
resets come first, then the reading, and then the events.
"""

from collections.abc import Sequence

import numpy as np
import sympy

from calib.model import Event, Formulas, Model, stacked
from calib.model.events import may_be_negative
from calib.model.numeric import Values
from calib.solve.occurrences import Timetable, slack, snapped
from calib.solve.past import Integrate
from calib.solve.schedule import Run, Schedule
from calib.solve.settling import Settling
from calib.solve.watch import Assignment, Watch

# An event may overdraw by round-off: these shares of what the compartment holds, and of the largest one.
_OF_OWN, _OF_LARGEST = 1e-9, 1e-13


class Events:
    """A model's events and timed resets, acting on `states`: its compartments, and then the totals that are kept.

    `engine` finds steady states, and `baseline` is the model of which this one is a scenario.
    """

    def __init__(self, model: Model, states: Sequence[str], engine: str, baseline: Model | None) -> None:
        together: dict[object, list[Event]] = {}
        for event in sorted(model.events, key=lambda event: event.turn):
            if event.source or event.target or event.name in states or event.counted_in in states:
                together.setdefault((event.turn, event.at, event.every, event.until, event.window), []).append(event)
        timed = [one for one in model.resets if one.at]
        timings = [Event(one.name, None, None, sympy.S.Zero, one.at) for one in timed]
        self.timetable = Timetable(model, [*timings, *(events[0] for events in together.values())], len(timed))
        self._resets = [
            Settling(model, one, engine, baseline) if one.settles else Assignment(model, one) for one in timed
        ]
        self._moves = [_Move(model, events, states) for events in together.values()]
        self._stocks = len(model.compartments)

    def integrate(
        self,
        integrate: Integrate,
        initial: np.ndarray,
        schedule: Schedule,
        values: Values,
        reasons: list[str],
        watch: Watch | None,
    ) -> np.ndarray:
        """The rows of the whole schedule. A row at an event's time is from before it, and the next has its gain.

        A lane in which an event cannot happen is NaN, and the first such cause is put in `reasons`. The `watch`
        is for the resets that have a condition, if there are any.
        """
        parts, state, early = [initial[None]], initial, len(self._resets)
        for run in schedule.runs or [Run((), slice(0, len(schedule.stops)), schedule.stops)]:
            if early or watch:
                state = self._reset(state, run, schedule, values, reasons, watch)
                parts[-1:] = [parts[-1][:-1], state[None]]
            state = state.copy()
            state[self._stocks :] = 0
            for owner, time, is_due in run.events:
                if owner >= early:
                    state = np.where(is_due, self._moves[owner - early](state, time, values, is_due, reasons), state)
            gains = state[self._stocks :].copy()
            state[self._stocks :] = 0
            if watch:
                state = watch.fired(state, schedule.begins[run.segments.start])
                rows = watch.through(state, schedule, run.segments, run.stops)
            else:
                rows = integrate(state, run.segments, run.stops)[1:]
            rows = rows.astype(np.result_type(rows, gains), copy=False)
            rows[0, self._stocks :] += gains
            parts.append(rows)
            state = rows[-1]
            if np.isnan(state[0]).all():
                return np.full((1 + sum(map(len, schedule.stops)), *state.shape), np.nan, state.dtype)
        result = np.concatenate(parts)
        result[:, :, np.isnan(state[0])] = np.nan
        return result

    def _reset(
        self, state: np.ndarray, run: Run, schedule: Schedule, values: Values, reasons: list[str], watch: Watch | None
    ) -> np.ndarray:
        """After the resets with which a run begins, and those whose conditions then hold."""
        for owner, time, is_due in run.events:
            if owner >= len(self._resets):
                continue
            if isinstance(reset := self._resets[owner], Assignment):
                state = np.where(is_due, reset(state, state, time, values, reasons), state)
                continue
            held = watch.held.copy() if watch else None
            state = np.where(is_due, reset(state, time, schedule.begins[:1], values, held, reasons), state)
            if watch and held is not None:
                np.copyto(watch.held, held, where=is_due)
        return watch.fired(state, schedule.begins[run.segments.start]) if watch else state


class _Move:
    """Events that happen together: every amount is computed before anyone moves."""

    def __init__(self, model: Model, events: Sequence[Event], states: Sequence[str]) -> None:
        self._events, self._names = events, list(model.compartments)
        self._amounts = Formulas(model, [event.amount for event in events])
        self._knots = np.unique([time for name in self._amounts.tables for time in model.tables[name].times])
        self._is_signed = np.array([[may_be_negative(event, model)] for event in events])
        self._is_counted = np.array([[name not in model.equations] for name in self._names])
        row_of = {name: row for row, name in enumerate(states)}
        self._takes, self._gives = np.zeros((2, len(states), len(events)))
        for column, event in enumerate(events):
            gaining = (event.target, event.name, event.counted_in)
            for table, name in ((self._takes, event.source), *((self._gives, one) for one in gaining)):
                if name in row_of:
                    table[row_of[name], column] = 1

    def __call__(
        self, state: np.ndarray, time: np.ndarray, values: Values, is_due: np.ndarray, reasons: list[str]
    ) -> np.ndarray:
        held = state[: len(self._names)]
        held = np.where(self._is_counted & (held.real < 0), held - held.real, held)  # the rows keep the evidence
        if len(self._knots):  # an event on the day that a scenario begins has the scenario's values
            time = snapped(time, self._knots, slack(self._knots[0], self._knots[-1]))
        known = {**values, **dict(zip(self._names, held, strict=True))}
        amounts = stacked(self._amounts(known, time), (1, state.shape[1]))[:, 0]
        taken = self._takes @ amounts
        margin = _OF_LARGEST * np.abs(held.real).max(axis=0)
        is_wrong = ~np.isfinite(amounts) | ((amounts.real < -margin) & ~self._is_signed)
        is_short = taken.real[: len(held)] > np.maximum(held.real, 0) * (1 + _OF_OWN) + margin
        failed = (is_wrong.any(axis=0) | is_short.any(axis=0)) & is_due & ~np.isnan(state[0])
        if failed.any() and not reasons:
            lane = int(failed.argmax())
            when = float(np.broadcast_to(time.real, (1, len(failed)))[0, lane])
            reasons.append(self._why(when, *(part[:, lane].real for part in (held, amounts, is_wrong, is_short))))
        left = np.concatenate([held, state[len(held) :]]) - taken
        left = np.where((taken.real > 0) & (left.real < 0), left - left.real, left)
        return np.where(failed, np.nan, left + self._gives @ amounts)

    def _why(
        self, time: float, held: np.ndarray, amounts: np.ndarray, is_wrong: np.ndarray, is_short: np.ndarray
    ) -> str:
        if is_wrong.any():
            event, amount = self._events[int(is_wrong.argmax())], amounts[is_wrong.argmax()]
            if np.isfinite(amount):
                return f"at t = {time:.10g} {event.label} has the negative amount {amount:.6g}; use max(0, ...)"
            return f"at t = {time:.10g} the amount of {event.label} is undefined; look for a division by zero"
        row = int(is_short.argmax())
        event, name = self._events[self._takes[row].argmax()], self._names[row]
        return (
            f"at t = {time:.10g} {event.label} takes {self._takes[row] @ amounts:.6g} from {name}, which holds only "
            f"{held[row]:.6g}; make the amount a share of {name}, or cap it with min(..., {name})"
        )
