"""The times and spans that `exclude` leaves out."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from calib import limits
from calib.data.cells import Cell, as_cell, show
from calib.data.kinds import is_year, years_in
from calib.data.periods import calendar_of, ends_at_instants, reported_at, when
from calib.data.reading import Reading
from calib.data.spans import calendar_week, months, needs_order, parse_span
from calib.data.words import quote
from calib.errors import InputError
from calib.words import counted, listed

_FORMS = 'a time such as 2020-12-25, or a span such as "2020-12-24..2021-01-03"'
_TICK = timedelta(microseconds=1)


def with_exclusions(reading: Reading, exclude: Any, is_cumulative: bool, *, keeps_rows: bool = False) -> Reading:
    """A row goes if its time, or any of its own period, is excluded. With `keeps_rows` only its value goes."""
    table, origin = reading.table, f"{reading.origin}: `exclude`"
    if not (spans := _spans(exclude, origin)):
        return reading
    calendar = calendar_of(table)
    has_spans = calendar is None and "end" in table and table["time"].between(1600, 2200).all()
    is_out, notes = np.zeros(len(table), bool), []
    for first, last in spans:
        begins, ends = _edges(first, calendar, has_spans, origin)[0], _edges(last, calendar, has_spans, origin)[1]
        written = show(first) if first == last else f"{show(first)}..{show(last)}"
        if begins is not None and ends is not None and ends < begins:
            raise InputError(f"{origin}: {written} ends before it begins")
        is_within = _touches(table, begins, ends, is_cumulative)
        if not is_within.any():
            notes.append(f"`exclude` has {written}, where there is no row.")
        is_out |= is_within
    if table["value"][~is_out].isna().all():
        raise InputError(f"{origin} leaves no values")
    if len(gone := reported_at(table, is_cumulative)[is_out & table["value"].notna()]):
        what = counted(len(gone), "increase" if is_cumulative else "value")
        notes.insert(0, f"`exclude` leaves out {what} of {quote(reading.name)}, at {listed(map(when, gone), 12)}.")
    table = table.assign(value=table["value"].mask(is_out)) if keeps_rows else table[~is_out].reset_index(drop=True)
    return replace(reading, table=table, notes=(*reading.notes, *notes))


def _touches(table: pd.DataFrame, first: Any, last: Any, is_cumulative: bool) -> np.ndarray:
    """`first` and `last` are both inside the span; None leaves that side open."""
    times = table["time"]
    if is_cumulative and "end" in table and ends_at_instants(table):
        times = table["end"]
    elif "end" in table:
        return np.asarray((first is None or table["end"] > first) & (last is None or times <= last))
    return np.asarray((first is None or times >= first) & (last is None or times <= last))


def _spans(given: Any, origin: str) -> list[tuple[Cell, Cell]]:
    items = [] if given is None else list(given) if _is_list(given) else [given]
    items = [part for item in items for part in (_parts(item) if isinstance(item, str) else [item])]
    if len(items) > limits.EXCLUSIONS:
        raise InputError(f"{origin} has more than the limit of {limits.EXCLUSIONS:,} entries; use spans")
    spans = []
    for item in items:
        if isinstance(item, Mapping):
            ends = [item.get("from"), item.get("until")] if item.keys() <= {"from", "until"} else []
        elif isinstance(item, str):
            ends = re.split(r"\.\.+| to |(?<=-\d\d)/(?=\d{4}-)|(?<=-\d\d):(?=\d{4}-)", item)
        else:
            ends = list(item) if _is_list(item) else [item]
        cells = [as_cell(end) for end in ends]
        if not 1 <= len(cells) <= 2 or all(cell == "" for cell in cells):
            raise InputError(f"{origin}: each entry is {_FORMS}, not {quote(item)}")
        spans.append((cells[0], cells[-1]))
    return spans


def _parts(text: str) -> list[str]:
    """A list in one flag. `1,5` may be one and a half, so numbers are parted only by a comma with a space."""
    return re.split(r", |(?<=\d-\d\d),", text) if not parse_span(text) else [text]


def _is_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)


def _edges(cell: Cell, calendar: str | None, has_spans: bool, origin: str) -> tuple[Any, Any]:
    """The first and the last instant of what a cell names: a day, a week, a month or a year lasts to its end.

    Where rows are spans of years (`has_spans`), 2007-08 is two years and no month.
    """
    if cell == "":
        return None, None
    text = show(cell)
    if has_spans and (years := years_in(cell)):
        return float(years[0]), years[1] + 1 - 1e-9
    if calendar is None:
        if not re.fullmatch(r"-?\d+(\.\d+)?(e-?\d+)?", text):
            raise InputError(f'{origin}: the times are numbers, so write 14 or "14..20", not {quote(text)}')
        return float(text), float(text) + (1 - 1e-9) * is_year(text)
    span = months(int(text), 1, 12) if text.isdecimal() and is_year(text) else parse_span(cell)
    if span is None or needs_order(cell):
        raise InputError(f"{origin}: the times are dates, so write {_FORMS}, not {quote(text)}")
    span = (span.week and calendar_week(*span.week, calendar)) or span
    is_day = span.start == datetime.combine(span.start, time())
    return span.start, (span.end or span.start + (timedelta(days=1) if is_day else _TICK)) - _TICK
