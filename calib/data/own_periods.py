"""Rows that say when they end: by a second column, by a date that is the period's last, or as `2008-09 DHS`."""

import re
from collections.abc import Collection, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from calib.data import vocabulary
from calib.data.cells import Cell, show
from calib.data.kinds import is_year, years_in
from calib.data.quantities import is_missing
from calib.data.spans import Period
from calib.data.table import Column, RawTable
from calib.data.words import quote

_JOINED = re.compile(r"\b(week|year|period|date)(?=end|start|begin)|(?<=ending)(?=date)")
_ARE_VAGUE = {"to", "last", "through", "until", "stop", "fine"}  # alone, they do not say that a date ends a period
_LONGEST_DAYS = 28


def _words(column: Column) -> list[str]:
    name = _JOINED.sub(r"\1 ", vocabulary.plain(column.name))
    return re.sub(r"^w e\b", "week ending", name).split()


def start_and_end(table: RawTable, taken: Collection[Column]) -> tuple[Column, Column] | None:
    """Two columns of times whose names differ only in saying start and end."""
    sides: dict[tuple[str, ...], dict[bool, Column]] = {}
    for column in table.columns:
        words = _words(column)
        rest = {word for word in words if word not in vocabulary.START | vocabulary.END}
        is_named = rest <= vocabulary.TIME or not rest.isdisjoint(vocabulary.DATE)
        is_time = column.kind == "date" or (
            column.kind == "number" and (is_named or all(map(is_year, table.sample(column))))
        )
        if is_time and len(rest) == len(set(words)) - 1 and column not in taken:
            stem = (column.kind, *sorted(rest - vocabulary.DATE - {"de", "of"}))
            sides.setdefault(stem, {}).setdefault(vocabulary.START.isdisjoint(words), column)
    pairs = [(own[False], own[True]) for own in sides.values() if len(own) == 2]
    return pairs[0] if len(pairs) == 1 else None


def end_beside(table: RawTable, time: Column, taken: Collection[Column]) -> Column | None:
    """An `end date` beside a plain `date`, with a value of its own for each."""
    for column in table.columns:
        says_end = set(_words(column)) - vocabulary.DATE == {"end"}
        if says_end and time.is_called(vocabulary.DATE) and column.kind == time.kind == "date" and column not in taken:
            pairs = {(row[time.index], row[column.index]) for row in table.rows}
            if len({end for _, end in pairs}) == len(pairs) > 1 and not any(is_missing(end) for _, end in pairs):
                return column
    return None


def exclusive_ends(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, bool]:
    """The first instant after each period, and whether the ends as written were the periods' last days or years."""
    step: Any = 1
    if is_dated := starts.dtype.kind == "M":
        step, days = np.timedelta64(1, "D"), ends.astype("datetime64[D]")
        if (ends - days >= np.timedelta64(86_340, "s")).all():  # 23:59
            return (days + step).astype(ends.dtype), False
        are_whole = (ends == days).all()
    else:
        are_whole = (np.append(starts, ends) % 1 == 0).all()
    meets, abuts = np.isin(ends, starts).sum(), np.isin(ends + step, starts).sum()
    if not are_whole or (meets >= max(abuts, 1) and not (ends == starts).any()):
        return ends, False
    is_calendar = is_dated or bool(starts.min() > 1600 and ends.max() < 2200)
    return (ends + step, True) if is_calendar or abuts or (ends == starts).any() else (ends, False)


def dated_by_end(column: Column, spans: list[Period], notes: list[str]) -> list[Period]:
    """Dates in a column such as `week ending` or `target_end_date`, as the periods that they end."""
    words = set(_words(column))
    if words.isdisjoint(vocabulary.END - _ARE_VAGUE) or any(span.end for span in spans):
        return spans
    days = sorted({span.start for span in spans})
    gaps = [(later - day).days for day, later in pairwise(days)]
    length = 7 if not words.isdisjoint(vocabulary.WEEK) else min(gaps, default=0)
    if length != 7 and not (1 < length <= _LONGEST_DAYS and all(gap % length == 0 for gap in gaps)):
        if length > 1 and not all((day + timedelta(days=1)).day == 1 for day in days):
            notes.append(
                f"The dates in {quote(column.name)} seem to end periods of uneven length, but were taken as they "
                "stand. For counts over those periods, add a column of their first days."
            )
        return spans
    kind, noun = ("week", "week") if length == 7 else ("period", f"{length}-day period")
    notes.append(f"The dates in {quote(column.name)} end their {noun}s; each time is the {noun}'s first day.")
    return [Period(span.start - timedelta(days=length - 1), span.start + timedelta(days=1), kind) for span in spans]


def names_years(cells: Sequence[Cell]) -> bool:
    """Whether a column of text is one of labels such as `2003 DHS`."""
    cells = [cell for cell in cells if not is_missing(cell)]
    years = [years_in(cell) for cell in cells]
    return 2 * sum(map(bool, years)) > len(cells)


def spans_of_years(table: RawTable, column: Column, notes: list[str]) -> tuple[np.ndarray, np.ndarray | None] | None:
    """The times of a column of years with words or spans among them, and their ends if there are spans."""
    cells = table.cells(column)
    if not years_in(cells[0]):
        return None
    years = {cell: years_in(cell) for cell in cells}
    spans = sorted({span for span in years.values() if span})
    if not spans or None in years.values() or all(map(is_year, years)):
        return None
    may_be_months = all(re.fullmatch(r"\d{4}[-/]\d\d", show(cell)) for cell in years)
    if may_be_months and (
        len(years) == 1 or column.is_called(vocabulary.MONTH) or any(last != first + 1 for first, last in spans)
    ):
        return None
    is_chain = len(spans) > 1 and all(one[0] < one[1] == other[0] < other[1] for one, other in pairwise(spans))
    if is_chain and all(last == first + 1 for first, last in spans):
        raise table.error(
            0,
            f"{quote(show(cells[0]))} in {quote(column.name)} spans two years, and so does each row after it, as "
            "seasons do; give the time at which each period begins, such as 2010.5 or 2010-07-01",
        )
    first, last = np.array([years[cell] for cell in cells], float).T
    if (first == last).all():
        notes.append(f"The years were taken from the labels in {quote(column.name)}.")
        return first, None
    ends, row = last + (not is_chain), int(np.argmax(last > first))
    notes.append(
        f"Rows cover whole years: {quote(show(cells[row]))} runs from the start of {first[row]:.0f} to the end of "
        f"{ends[row] - 1:.0f}."
    )
    return first, ends
