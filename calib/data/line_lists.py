"""A line list, in which each row is one case, becomes counts."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calib import limits
from calib.data import vocabulary
from calib.data.cells import show
from calib.data.periods import when
from calib.data.plan import ReadingPlan
from calib.data.quantities import is_missing
from calib.data.reading import MissingSeries
from calib.data.settings import Settings
from calib.data.spans import week_of
from calib.data.table import Column, RawTable
from calib.data.time_column import time_parts
from calib.data.times import Times
from calib.data.timing import times_of
from calib.data.values import Numbers
from calib.data.words import fold, listing, quote, rows_named
from calib.errors import InputError
from calib.files import restore_text
from calib.words import counted

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_FEWEST_WEEKS = 5  # so many dates on one weekday are no chance
_LONG_SILENCE = 60  # periods


def count_cases(whole: RawTable, plan: ReadingPlan, settings: Settings, notes: list[str]) -> pd.DataFrame:
    """Every site gets a row for every period from the first case of all to the last."""
    time, table = plan.jobs["time"], whole.take(plan.rows)
    parts = time_parts(table, time, None if settings.weeks else settings.time)
    by = [column for job, column in plan.jobs.items() if job.startswith("site")]
    table = _complete(table, [*parts.values()] or [time], by, notes)
    _note_repeated_cases(table, notes)
    times = times_of(table, plan.jobs, parts, settings, Numbers(whole, settings.decimal, notes), notes)
    times = _in_periods(times, settings.weeks, notes)
    edges = _edges(table, times, notes)
    labels = [tuple(restore_text(show(row[column.index])) for column in by) for row in table.rows]
    sites = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    if (len(edges) - 1) * len(sites) > limits.COUNTED_ROWS:
        raise InputError(
            f"{table.origin}: {len(edges) - 1:,} periods for each of {len(sites):,} groups are more than the limit of "
            f"{limits.COUNTED_ROWS:,} rows; choose fewer with `where`, or count by week with `weeks`"
        )
    cells = np.searchsorted(edges, times.start) * len(sites) + np.array([sites[label] for label in labels])
    counts = np.bincount(cells, minlength=(len(edges) - 1) * len(sites))
    rows = pd.Series(table.numbers).groupby(cells).first().reindex(range(len(counts))).ffill().bfill()
    series = pd.DataFrame({"time": edges[:-1].repeat(len(sites)), "end": edges[1:].repeat(len(sites))})
    series = series.assign(value=counts.astype(float), lower=np.nan, upper=np.nan, censored="", row=rows.astype(int))
    if by:
        series["site"] = [label[0] if settings.also_by is None else label for label in sites] * (len(edges) - 1)
    unit = {"date": "day", "number": "unit of time"}.get(times.kind, times.kind)
    notes.append(
        f"Columns: time {quote(time.name)}, and no values. Counted {counted(len(labels), 'row')} as cases"
        + f", by {listing(column.name for column in by)}" * bool(by)
        + f", for each {unit} from {when(series['time'].iloc[0])} to {when(series['time'].iloc[-1])}; "
        "one without a row is 0. The latest counts are too low if cases are still to be reported."
    )
    if counts.max() == 1 and len(labels) > 2 and counts.mean() > 0.9:
        notes.append("No period has more than one row. If a column already holds the counts, leave `count` out.")
    return series if times.end is not None else series.drop(columns="end")


def _complete(table: RawTable, timing: Collection[Column], by: Collection[Column], notes: list[str]) -> RawTable:
    """Without the cases that cannot be placed, and without repeats of the header and rows of totals."""
    for column in (*timing, *by):
        cells = table.cells(column)
        lacks = {cell: is_missing(cell) if column in timing else cell == "" for cell in set(cells)}
        asides = {c for c in lacks if column in timing and fold(show(c)) in column.keys | vocabulary.TOTAL}
        for gone, what in (
            ([cell in asides for cell in cells], "totals or headings"),
            ([lacks[cell] for cell in cells], f"no {quote(column.name)}, so the counts are too low by as many"),
        ):
            if rows := [number for number, is_gone in zip(table.numbers, gone, strict=True) if is_gone]:
                notes.append(f"Left out {len(rows):,} of {counted(len(cells), 'row')} ({rows_named(rows)}): {what}.")
        table = table.take([index for index, cell in enumerate(cells) if not (lacks[cell] or cell in asides)])
        if not table.rows:
            raise MissingSeries(f"{table.origin}: no row has a {quote(column.name)}")
    return table


def _note_repeated_cases(table: RawTable, notes: list[str]) -> None:
    for column in (column for column in table.columns if vocabulary.is_identifier(column.name)):
        seen = Counter(cell for cell in table.cells(column) if not is_missing(cell))
        twice = [show(cell) for cell, times in seen.items() if times > 1]
        if twice and len(seen) > 0.8 * len(table.rows):
            notes.append(f"{quote(column.name)} has {listing(twice, 4)} more than once; every row was counted.")


def _in_periods(times: Times, calendar: str | None, notes: list[str]) -> Times:
    if times.end is not None:
        return times
    if times.kind == "number":
        return replace(times, start=np.floor(times.start))
    days = times.start.astype("datetime64[D]").astype(times.start.dtype)
    distinct, week = np.unique(days), np.timedelta64(7, "D")
    if calendar:
        weeks = [week_of(day, calendar) for day in distinct.tolist()]
        starts = np.array([one.start for one in weeks], days.dtype)[np.searchsorted(distinct, days)]
        if distinct[-1] < starts.max() + week - np.timedelta64(1, "D"):
            notes.append(
                f"The last case is on {when(pd.Timestamp(distinct[-1]))}, before its week is over. If the list ends "
                "there, leave that week out with `exclude`."
            )
        return Times(starts, starts + week, weeks[0].kind)
    if len(distinct) >= _FEWEST_WEEKS and not (np.diff(distinct) % week).any():
        notes.append("The dates are whole weeks apart, so each was taken as the first day of a week.")
        return Times(days, days + week, "week")
    return replace(times, start=days)


def _edges(table: RawTable, times: Times, notes: list[str]) -> np.ndarray:
    """The start of every period, and the end of the last."""
    starts = times.start
    step: Any
    if times.kind in _MONTHS:
        starts, step = starts.astype("datetime64[M]"), np.timedelta64(_MONTHS[times.kind], "M")
    elif times.end is not None:
        step = (times.end - starts).max()
    else:
        step = 1 if times.kind == "number" else np.timedelta64(1, "D")
    places = (starts - starts.min()) / step
    first, last = (table.numbers[int(row)] for row in (places.argmin(), places.argmax()))
    if (places % 1).any():
        raise InputError(f"{table.origin}: `count` needs days, or periods of one length that do not overlap")
    if places.max() > limits.COUNTED_ROWS:
        raise InputError(
            f"{table.origin}: the times in rows {first} and {last} are more than the limit of "
            f"{limits.COUNTED_ROWS:,} periods apart; correct the one that is wrong"
        )
    silence = np.diff(np.unique(places)).max(initial=0)
    if silence > max(_LONG_SILENCE, places.max() / 2):
        notes.append(f"{silence - 1:,.0f} periods in a row have no case. Check the times in rows {first} and {last}.")
    return (starts.min() + step * np.arange(int(places.max()) + 2)).astype(times.start.dtype)
