"""When a model's events happen, for a batch of parameter sets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calib import limits
from calib.errors import InputError
from calib.model import Event, Formulas, Model, stacked
from calib.model.dates import Date
from calib.model.numeric import Values

_SAME_TIME = 1e-13  # of the span's furthest time from zero: the round-off in at + k * every


class Occurrences(NamedTuple):
    """`times` is (count, 1 or lanes), with NaN where a lane has fewer. Equal times happen in the order of the rows."""

    times: np.ndarray
    owners: np.ndarray
    """For each row, the position of its event."""
    is_impossible: np.ndarray
    """The lanes whose times are undefined or too many. They have none."""
    reason: str = ""
    early: int = 0
    """The events at the positions below this one happen before a reading at the same time, and not after it."""

    @property
    def is_shared(self) -> bool:
        """Whether all lanes have the same times, and no derivative moves them."""
        times = np.nan_to_num(self.times, nan=np.inf)
        return bool((times == times.real[:, :1]).all())


def slack(first: float, last: float) -> float:
    """Within this of each other, two times in the span are the same time."""
    return _SAME_TIME * max(abs(first), abs(last))


def snapped(times: np.ndarray, marks: np.ndarray, tolerance: float) -> np.ndarray:
    """Each time that is one of the sorted `marks` but for round-off, moved onto it. Derivatives are kept."""
    if not len(marks):
        return times
    nearest = marks[np.minimum(np.searchsorted(marks, times.real - tolerance), len(marks) - 1)]
    return np.where(np.abs(nearest - times.real) <= tolerance, times - times.real + nearest, times)


class Timetable:
    """The times of some of a model's events. See `Occurrences` for `early`."""

    def __init__(self, model: Model, events: Sequence[Event], early: int = 0) -> None:
        self.events, self._early = tuple(events), early
        for event in events:
            if dates := [time for time in event.timing if isinstance(time, Date)]:
                raise InputError(
                    f"{event.label} has the date {dates[0]}, but the model has no calendar by itself. Use it in a "
                    "study whose `start` is a date, or give the time as a number"
                )
        self.depends_on = frozenset(model.needs(*(formula for event in events for formula in event.timing)))
        self._formulas = [Formulas(model, event.timing) for event in events]

    def __call__(self, values: Values, first: float, last: float) -> Occurrences:
        """Those from `first` up to, but not including, `last`."""
        parts = [self._terms(index, values, first, last) for index in range(len(self.events))]
        lanes = max((counts.shape[1] for *_, counts in parts), default=1)
        total, reason = np.zeros(lanes), ""
        for event, (*_, counts) in zip(self.events, parts, strict=True):
            total += counts.sum(axis=0)
            if np.isnan(counts).any() and not reason:
                reason = f"{event.label} has a time that is not a finite number, or an 'every' that is not above 0"
        is_impossible = ~(total <= limits.EVENT_TIMES)
        if is_impossible.any() and not reason:
            reason = f"events happen more than the limit of {limits.EVENT_TIMES:,} times"
        rows, owners = [np.empty((0, lanes))], []
        for index, (at, every, skipped, counts) in enumerate(parts):
            counts = np.where(is_impossible, 0, counts)
            most = counts.max(axis=1, initial=0).astype(int)
            which = np.repeat(np.arange(len(at)), most)
            steps = (np.arange(most.sum()) - np.repeat(np.cumsum(most) - most, most))[:, None]
            with np.errstate(all="ignore"):
                rows.append(np.where(steps < counts[which], at[which] + (skipped[which] + steps) * every, np.nan))
            owners += [index] * len(which)
        return Occurrences(np.concatenate(rows), np.array(owners, int), is_impossible, reason, self._early)

    def _terms(self, index: int, values: Values, first: float, last: float) -> tuple[np.ndarray, ...]:
        """For each listed time: itself, the interval, how many repeats precede the span, and how many lie in it."""
        event, tolerance = self.events[index], slack(first, last)
        first, last = max(first, event.window[0]), min(last, event.window[1])
        # A scenario's values are constant within the window.
        given = stacked([np.ravel(part) for part in self._formulas[index](values, np.array([[first]]))])
        at, rest = given[: len(event.at)], given[len(event.at) :]
        early, late = first - tolerance - at.real, last - tolerance - at.real
        is_defined = np.isfinite(given).all(axis=0)
        if event.every is None:
            return at, np.zeros(1), np.zeros(at.shape), np.where(is_defined, (early <= 0) & (late > 0), np.nan)
        every = rest[0]
        with np.errstate(all="ignore"):
            skipped, ends = np.maximum(np.ceil(early / every.real), 0), np.ceil(late / every.real)
            if event.until is not None:
                ends = np.minimum(ends, np.floor((rest[1].real + tolerance - at.real) / every.real) + 1)
            return at, every, skipped, np.where(is_defined & (every.real > 0), np.maximum(ends - skipped, 0), np.nan)
