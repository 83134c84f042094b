"""A line list, in which each row is one case or a stated number of them, becomes counts."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calib import limits
from calib.data import vocabulary
from calib.data.cells import show
from calib.data.measures import find_measures, is_serial
from calib.data.periods import when
from calib.data.plan import ReadingPlan
from calib.data.quantities import is_missing
from calib.data.rates import refuse_rates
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
from calib.findings import Finding, finding
from calib.words import counted

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_FEWEST_WEEKS = 5  # so many dates on one weekday are no chance
_LONG_SILENCE = 60  # periods
_SAYS_COUNT = re.compile(
    r"^(n|nb|num|number|total|value|wt|weight)$"
    r"|\b(counts?|cases|casos|casi|cas|falle|faelle|\w*anzahl\w*|fallzahl|aantal|nombre de|freq\w*|deaths)\b"
)


def count_cases(
    whole: RawTable, plan: ReadingPlan, settings: Settings, notes: list[str], warnings: list[Finding]
) -> pd.DataFrame:
    """Every site gets a row for every period from the first case of all to the last."""
    time, table = plan.jobs["time"], whole.take(plan.rows)
    parts = time_parts(table, time, None if settings.weeks else settings.time)
    by = [column for job, column in plan.jobs.items() if job.startswith("site")]
    table = _complete(table, [*parts.values()] or [time], by, notes)
    _note_repeated_cases(table, notes)
    numbers, value = Numbers(whole, settings.decimal, notes), plan.jobs.get("value")
    weights = _weights(table, value, numbers, notes) if value else None
    if not value:
        _note_unused_numbers(table, {*plan.jobs.values(), *parts.values()}, notes, warnings)
    times = times_of(table, plan.jobs, parts, settings, numbers, notes)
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
    counts = np.bincount(cells, weights, minlength=(len(edges) - 1) * len(sites))
    rows = pd.Series(table.numbers).groupby(cells).first().reindex(range(len(counts))).ffill().bfill()
    series = pd.DataFrame({"time": edges[:-1].repeat(len(sites)), "end": edges[1:].repeat(len(sites))})
    series = series.assign(value=counts.astype(float), lower=np.nan, upper=np.nan, censored="", row=rows.astype(int))
    if by:
        series["site"] = [label[0] if settings.also_by is None else label for label in sites] * (len(edges) - 1)
    unit = {"date": "day", "number": "unit of time"}.get(times.kind, times.kind)
    how_many = counted(len(labels), "row")
    notes.append(
        f"Columns: time {quote(time.name)}, "
        + (
            f"value {quote(value.name)}. Added up {how_many}"
            if value
            else f"and no values. Counted {how_many} as cases"
        )
        + f", by {listing(column.name for column in by)}" * bool(by)
        + f", for each {unit} from {when(series['time'].iloc[0])} to {when(series['time'].iloc[-1])}; "
        "one without a row is 0. The latest counts are too low if cases are still to be reported."
    )
    if not value and counts.max() == 1 and len(labels) > 2 and counts.mean() > 0.9:
        notes.append("No period has more than one row. If a column already holds the counts, leave `count` out.")
    return series if times.end is not None else series.drop(columns="end")


def _weights(table: RawTable, column: Column, numbers: Numbers, notes: list[str]) -> np.ndarray:
    """The number of cases in each row. One that is not known exactly leaves its period's count unknown."""
    if vocabulary.describes_a_case(column.name):
        raise InputError(
            f"{table.origin}: with `count`, `value` is the number of cases in each row, which {quote(column.name)} "
            "is not; leave `value` out to count each row once"
        )
    given = [quantity.number for quantity in numbers.column(table, column)]
    weights = np.array([np.nan if number.censored else number.value for number in given])
    if np.isnan(weights).all():
        raise MissingSeries(f"{table.origin}: {quote(column.name)} has no values")
    refuse_rates(weights, column.name + " (%)" * any(number.percent for number in given), "count", table.origin, notes)
    if rows := [table.numbers[index] for index in np.flatnonzero(np.isnan(weights))]:
        notes.append(f"{quote(column.name)} has no exact number in {rows_named(rows)}, so those periods are missing.")
    return weights


def _note_unused_numbers(table: RawTable, taken: Collection[Column], notes: list[str], warnings: list[Finding]) -> None:
    """Many line lists give one row to all the cases that are alike, with their number."""
    columns = [
        column
        for column in find_measures(table, taken)
        if not (vocabulary.describes_a_case(column.name) or vocabulary.is_identifier(column.name))
        and not (column.is_called(vocabulary.TIME) or is_serial(table, column))
        and any(show(cell) != "1" and not is_missing(cell) for cell in set(table.cells(column)))
    ]
    named = [column for column in columns if _SAYS_COUNT.search(vocabulary.plain(column.name))]
    if columns:
        cause = (
            f"Each row was counted as one case, whatever it has in {listing((c.name for c in named or columns), 6)}."
        )
        remedy = "If a column gives the number of cases in each row, name it in `value` and keep `count`."
        notes.append(f"{cause} {remedy}")
        warnings += [finding("doubtful_figures", f"{table.origin}: {cause}", remedy)] * bool(named)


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
