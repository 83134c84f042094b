"""A study's time: its unit, where the model starts, where the data end and how far it is projected."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from calib.errors import ErrorCollector, InputError
from calib.model import Model
from calib.study.clock import Clock, as_time
from calib.study.entries import ProjectSettings, SeriesSpec, Time
from calib.study.grid import continuation_of, edges_of, step_length
from calib.study.rows import Rows, rows_of
from calib.study.spec import StudySpec
from calib.study.unknowns import Span

_INSTANT = 1e-6


def clock_and_start(spec: StudySpec, unit: str) -> tuple[Clock, float]:
    """Without a `start`, the study starts with the first value that is used, or with a site that starts earlier.

    Checks have a say only if nothing else has.
    """
    start = spec.start
    if start is None:
        own = [site.start for site in spec.sites.values() if site.start is not None]
        fitted = [one for one in spec.series if one.fitted]
        if fitted or not own:
            own.insert(0, _first_time(fitted or spec.series, spec.model, unit))
        # Beside dates, a number counts from the study's start, and so cannot decide it.
        dates = [time for time in own if not isinstance(time, float)]
        start = min(own, key=Clock(unit).number) if unit == "year" else min(dates or own)
    clock = Clock(unit, None if isinstance(start, float) else start)
    return clock, clock.number(start)


def site_start(given: Time | None, clock: Clock, start: float) -> float:
    own = start if given is None else clock.number(given)
    if own < start:
        raise InputError(f"{clock.text(own)} is before the study's start, {clock.text(start)}; move that back")
    return own


def _first_time(entries: Sequence[SeriesSpec], model: Model, unit: str) -> float | pd.Timestamp:
    times = [entry.reading.table["time"] for entry in entries]
    dates = [as_time(one.min()) for one in times if one.dtype.kind == "M"]
    clock = Clock(unit, min(dates, default=None))
    firsts = []
    for entry in entries:
        with suppress(InputError):  # it is reported when the rows are made for good
            rows = rows_of(entry, model, clock)
            firsts.append(min(rows.first_time, float(rows.observations.times[0])))
    if not firsts:
        return clock.epoch or 0.0
    if not clock.shows_dates:
        return min(firsts)
    # Numbers count from the start, so beside dates they pin it to the first date.
    is_mixed = len(dates) < len(times) or any(isinstance(one.begins, float) for one in entries)
    return clock.epoch if is_mixed else as_time(clock.labels([min(firsts)])[0])


def check_start(rows: Rows, clock: Clock, start: float) -> None:
    if rows.first_time < start - 1e-9:
        raise InputError(
            f"{rows.entry.reading.origin}, row {rows.observations.rows[0]}: {clock.text(rows.first_time)} is before "
            f"the start, {clock.text(start)}; move `start` back, or leave the early rows out with `from`"
        )


def span_and_until(
    every: Sequence[Rows],
    used: Sequence[Rows],
    is_whole: bool,
    clock: Clock,
    start: float,
    settings: ProjectSettings,
    errors: ErrorCollector,
) -> tuple[Span, float]:
    """By default the projection goes on for half as long again as the data. Only the `used` rows are fitted.

    Unless the data and the `settings` were read whole, the result is only one that brings no further mistakes.
    """
    given = settings.until
    data_end = max([start, *(rows.last_time for rows in used)])
    last_row = max([start, *(rows.last_time for rows in every)])
    with errors.at("start" if given is None and every else "[project] until"):
        if given is None and settings.ahead is None and is_whole and not every:
            raise InputError("is needed in a study that has no data")
        until = _past_data(every, clock, start, last_row, settings.ahead) if given is None else clock.number(given)
        if until < start:
            raise InputError(f"{clock.text(until)} is before the start, {clock.text(start)}")
        clock.edges(start, last_row)
        last_edges = clock.edges(start, until)[-1], edges_of(clock, start, until, settings.step)[-1]
        is_ahead, step = given is None and settings.ahead is not None, step_length(settings.step, clock)
        closing = until + _INSTANT / 2 if is_ahead else last_edges[0]
        horizon = max(*last_edges, last_row, *(continuation_of(rows, clock, closing).last_time for rows in used))
        if is_whole:
            return Span(clock, start, data_end, horizon, closing, step), until
        if data_end == start:
            data_end = (start + horizon) / 2
        return Span(clock, start, data_end, horizon, step=step), np.inf if given is None else until
    return Span(clock, start, start + 1, start + 1), np.inf


def _past_data(every: Sequence[Rows], clock: Clock, start: float, last_row: float, ahead: float | None) -> float:
    if ahead is None:
        return start + 1.5 * (last_row - start)
    # A period that begins just then would lie wholly beyond it.
    is_period = any(rows.ends is not None and rows.last_time == last_row for rows in every)
    return float(clock.later([last_row], ahead)[0]) - _INSTANT * is_period
