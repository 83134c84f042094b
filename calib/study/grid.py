"""The times of a projection's rows, and of the rows that continue a series past its data."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib import limits
from calib.data.periods import SLACK
from calib.errors import InputError
from calib.model.schema import DAYS_IN
from calib.study.clock import Clock
from calib.study.cutoff import SAME_TIME
from calib.study.entries import PERIODS
from calib.study.rows import Rows

MOST_FORECAST_ROWS = 2000
_RECENT = 15  # the rows whose spacing a forecast keeps: reports may have gone from daily to weekly
_WEEKS_TO_TELL = 2  # before a day of the week without a row is taken to have no reports
_MONTH = DAYS_IN["month"]
_DAY = pd.Timedelta(days=1)


def step_length(step: float | str | None, clock: Clock) -> float:
    """A projection's `step` in the model's unit."""
    if not isinstance(step, str):
        return step or 1.0
    if clock.unit not in DAYS_IN:
        raise InputError(f"step: '{step}' needs a model with a time_unit; give a number")
    return PERIODS[step] / DAYS_IN[clock.unit]


def edges_of(clock: Clock, start: float, until: float, step: float | str | None) -> np.ndarray:
    """Every row from `start` to `until`, and the time that closes the last. With dates, months follow the calendar."""
    if (length := step_length(step, clock)) == 1:
        return clock.edges(start, until)
    if (count := max(math.floor((until - start) / length + SAME_TIME), 0) + 1) >= limits.OUTPUT_TIMES:
        raise InputError(
            f"step: from {clock.text(start)} to {clock.text(until)} there are {count:,} steps, "
            f"more than the limit of {limits.OUTPUT_TIMES:,}; make them longer"
        )
    edges = start + length * np.arange(count + 1)
    clock.labels(edges[-1:])
    months = length * DAYS_IN.get(clock.unit, 0) / _MONTH
    if not (clock.shows_dates and months > 0.5 and math.isclose(months, round(months))):
        return edges
    dates = [clock.epoch + pd.DateOffset(months=round(months) * place) for place in range(count + 3)]
    edges = clock.numbers(pd.Series(dates))
    return edges[: max(2, int(np.searchsorted(edges, until + SAME_TIME)) + 1)]


@dataclass(frozen=True)
class Continuation:
    """The rows that would follow a series' own."""

    times: np.ndarray
    ends: np.ndarray | None
    last_time: float
    """The latest time that they say anything about."""
    share_of_days: float = 1.0
    """Of a daily series: the share of the week's days on which it has rows."""


def continuation_of(rows: Rows, clock: Clock, closing: float) -> Continuation:
    """The rows that begin before `closing`, at the spacing and with the period of the latest ones."""
    times, firsts = np.unique(rows.observations.times, return_index=True)
    times, ends = times[-_RECENT:], None if rows.ends is None else rows.ends[firsts][-_RECENT:]
    axis = _Axis(clock, rows.entry.reading.table["time"].dtype.kind == "M", times, ends)
    begins = axis.forward(times)
    spacing = _usual(np.diff(begins)) if len(begins) > 1 else axis.unit
    first, length = begins[-1] + spacing, 0.0
    if ends is not None:
        stops = axis.forward(ends)
        length = _usual(stops - begins)
        if len(begins) == 1 or np.isclose(stops[:-1], begins[1:], rtol=0, atol=SLACK * length).mean() >= 0.5:
            first, spacing = stops[-1], length  # each period follows the one before
    count = math.ceil((axis.forward(np.array([closing]))[0] - first) / spacing) + 1
    places = first + spacing * np.arange(np.clip(count, 0, MOST_FORECAST_ROWS))
    places = places[axis.back(places) < closing - SAME_TIME]
    days = days_with_rows(rows, clock)
    if days is not None:
        places = places[days[_weekdays(axis.back(places), rows, clock)]]
    later, closes = axis.back(places), None if ends is None else axis.back(places + length)
    read = later + rows.entry.offset
    last_time = float(np.max(read if closes is None else [read, closes], initial=-np.inf))
    return Continuation(later, closes, last_time, 1.0 if days is None else float(days.mean()))


def days_with_rows(rows: Rows, clock: Clock) -> np.ndarray | None:
    """For a daily series that never has a row on some days of the week: which it has, counting from its first row's."""
    if clock.unit not in DAYS_IN or clock.unit == "year":
        return None
    times, day = np.unique(rows.observations.times), 1 / DAYS_IN[clock.unit]
    lengths = np.append(
        np.diff(times).min(initial=np.inf), [] if rows.ends is None else rows.ends - rows.observations.times
    )
    if np.ptp(times) < _WEEKS_TO_TELL * 7 * day or not np.allclose(lengths, day):
        return None
    seen = np.isin(range(7), _weekdays(times, rows, clock))
    return None if seen.all() else seen


def _weekdays(times: np.ndarray, rows: Rows, clock: Clock) -> np.ndarray:
    return np.round((times - rows.observations.times[0]) * DAYS_IN[clock.unit]).astype(int) % 7


def _usual(lengths: np.ndarray) -> float:
    """The median. Lengths that differ only by rounding, as months in decimal years do, are averaged."""
    middle = np.sort(lengths)[(len(lengths) - 1) // 2]
    alike = lengths[np.abs(lengths / middle - 1) <= SLACK]
    return float(middle if (alike % 1 == 0).all() else alike.mean())


class _Axis:
    """The scale on which a series is evenly spaced: the model's time, days, or calendar months."""

    def __init__(self, clock: Clock, is_dated: bool, times: np.ndarray, ends: np.ndarray | None) -> None:
        self.clock, self.origin, self.in_months, self.unit = clock, None, False, 1.0
        if is_dated:
            moments = moments_of(clock, np.append(times, [] if ends is None else ends))
            self.in_months = len(moments) > 1 and moments.day.nunique() == 1
            self.origin, self.unit = moments[0], 1.0 if self.in_months else DAYS_IN[clock.unit]

    def forward(self, times: np.ndarray) -> np.ndarray:
        if self.origin is None:
            return times
        moments = moments_of(self.clock, times)
        if self.in_months:
            return (12 * (moments.year - self.origin.year) + moments.month - self.origin.month).to_numpy(float)
        return ((moments - self.origin) / _DAY).to_numpy(float)

    def back(self, places: np.ndarray) -> np.ndarray:
        if self.origin is None or not len(places):
            return places
        steps = [pd.DateOffset(months=round(one)) if self.in_months else (one * _DAY).round("s") for one in places]
        return self.clock.numbers(pd.Series([self.origin + step for step in steps]))


def moments_of(clock: Clock, times: np.ndarray) -> pd.DatetimeIndex:
    """The dates of times on a clock that shows dates or counts calendar years, to the second."""
    if clock.shows_dates:
        return pd.DatetimeIndex(clock.labels(times))
    years = np.floor(times + SAME_TIME).astype(int)
    firsts, nexts = ((years + later - 1970).astype("datetime64[Y]").astype("datetime64[s]") for later in (0, 1))
    seconds = np.round((times - years) * (nexts - firsts).astype(float))
    return pd.DatetimeIndex(firsts + seconds.astype("timedelta64[s]"))
