"""A column of cells becomes numbers, dates or calendar periods."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta

import numpy as np

from calib.data import vocabulary
from calib.data.cells import Cell, show
from calib.data.kinds import counted, kind_of, year_of
from calib.data.own_periods import dated_by_end, spans_of_years
from calib.data.quantities import is_missing
from calib.data.settings import Settings
from calib.data.spans import Period, month_number, months, needs_order, parse_span
from calib.data.table import Column, RawTable
from calib.data.values import Numbers
from calib.data.week_columns import year_weeks
from calib.data.weeks import dated_weeks, in_calendar
from calib.data.words import quote
from calib.data.wrapping import unwrapped

_EXCEL_EPOCH = datetime(1899, 12, 30)
_EXCEL_DAYS = (10_000, 80_000)  # 1927 to 2119
LARGEST = {"month": 12, "week": 53, "quarter": 4, "day": 31}
_ORDER_WORDS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


@dataclass(frozen=True)
class Times:
    start: np.ndarray
    end: np.ndarray | None
    kind: str  # "number", "date", or the name of a period
    instant: np.ndarray | None = None  # at which a value applies that is no total over its period, if not the start


def part_number(cell: Cell, part: str) -> int | None:
    """The number of a month, week, quarter or day in a column of its own."""
    if part == "month" and (month := month_number(cell)):
        return month
    match = re.fullmatch(r"(?:[^\W\d]{1,8} ?)?(\d\d?)(?:\.0)?[月日]?", show(cell))
    return int(match[1]) if match and 1 <= int(match[1]) <= LARGEST[part] else None


def compact_span(cell: Cell) -> Period | None:
    """20200304, and 202003 as a month."""
    match = re.fullmatch(r"((?:18|19|20|21)\d\d)(\d\d)(\d\d)?", show(cell).removesuffix(".0"))
    if not match:
        return None
    year, number = int(match[1]), int(match[2])
    try:
        if match[3]:
            return Period(datetime(year, number, int(match[3])))
        return months(year, number)
    except ValueError:
        return None


def read_times(
    table: RawTable,
    column: Column,
    context: Sequence[Cell],
    settings: Settings,
    numbers: Numbers,
    notes: list[str],
    *,
    is_alone: bool = True,
) -> Times:
    """`context` is the whole column, as rows that were not chosen may show the order of day and month.

    Unless the column `is_alone`, another gives the other end of each period, and its own dates imply none.
    """
    cells = table.cells(column)
    distinct = list(dict.fromkeys(cells))
    spans = _numeric_dates(table, column, distinct, settings, notes)
    if spans is None:
        if years := spans_of_years(table, column, notes):
            first, ends = years
            return (
                Times(first, None, "number") if ends is None else Times(first, ends, "period", (first + ends - 1) / 2)
            )
        if sum(kind_of(cell) == "date" for cell in distinct) * 2 < len(distinct):
            plain = _plain(table, column, numbers)
            may_repeat = settings.repeats or settings.count or bool(settings.sample_size)
            return Times(unwrapped(table, column, plain, may_repeat, notes) if is_alone else plain, None, "number")
        _refuse_lookalikes(table, column, distinct, settings)
        order = _order(table, column, context, settings, notes)
        spans = {cell: parse_span(cell, order) for cell in distinct}
    for index, cell in enumerate(cells):
        if spans[cell] is None:
            advice = "write it as 2020-03-04, 2020-03, 2020-Q1 or 2020-W10"
            if needs_order(cell):
                advice = "check it, and `date_order`"
            elif all((year_weeks(distinct) or {"": None}).values()):
                advice = 'if these are weeks, set `weeks` to "iso" or "mmwr"'
            raise table.error(index, f"{quote(show(cell))} in {quote(column.name)} is not a date; {advice}")
    if any(span and span.short_year for span in spans.values()):
        notes.append("Two-digit years were read as 1950 to 2049.")
    found = [span for cell in cells if (span := spans[cell])]
    found = in_calendar(table, [column], found, settings.weeks, notes)
    if is_alone and not settings.count:
        periods = dated_by_end(column, found, notes)
        if periods is not found and not {"week", "ending"} <= set(vocabulary.plain(column.name).split()):
            dates = np.array([span.start for span in found], dtype="datetime64[us]")
            return replace(as_times(table, periods, notes, False), instant=dates)
        if periods is not found:
            notes.append(
                f"Under {quote(column.name)}, a study compares what is no flow, such as beds in use, with the model on "
                "the week's first day. For the date in the file, set `offset` to six days in the model's unit of time."
            )
        found = dated_weeks(column, periods, settings.weeks, notes)
    elif is_alone and not vocabulary.WEEK.isdisjoint(vocabulary.plain(column.name).split()):
        found = dated_by_end(column, found, notes)
    return as_times(table, found, notes, is_alone)


def _plain(table: RawTable, column: Column, numbers: Numbers) -> np.ndarray:
    known: dict[Cell, float] = {}
    cells = table.cells(column)
    for index, cell in enumerate(cells):
        if cell in known:
            continue
        whole = year_of(cell) or counted(cell)
        quantity = numbers.parse(table, index, column) if whole is None and kind_of(cell) == "number" else None
        if whole is not None:
            known[cell] = whole
        elif quantity and not (
            quantity.lower or quantity.spread or quantity.number.censored or quantity.number.percent
        ):
            known[cell] = quantity.number.value
        else:
            cause = "is a date among plain numbers" if kind_of(cell) == "date" else "is not a time"
            raise table.error(
                index,
                f"{quote(show(cell))} in {quote(column.name)} {cause}; use numbers, years or dates "
                "throughout, or name another column in `time`",
            )
    return np.array([known[cell] for cell in cells], dtype=float)


def _numeric_dates(
    table: RawTable, column: Column, distinct: list[Cell], settings: Settings, notes: list[str]
) -> dict[Cell, Period | None] | None:
    """Dates that look like numbers: 20200304, 202003, 03.2020 and Excel's count of days."""
    words = set(vocabulary.plain(column.name).split())
    texts = [show(cell).removesuffix(".0") for cell in distinct]
    says_weeks = not vocabulary.WEEK.isdisjoint(words | column.keys)
    is_asked = bool(settings.weeks) and (vocabulary.MONTH | vocabulary.YEAR | vocabulary.QUARTER).isdisjoint(words)
    if (says_weeks or is_asked) and (weeks := year_weeks(distinct)) and (says_weeks or all(weeks.values())):
        notes.append(f"{quote(show(distinct[0]))} in {quote(column.name)} was read as a week of a year.")
        return weeks
    if all(re.fullmatch(r"(18|19|20|21)\d\d[0-5]\d(\d\d)?", text) for text in texts):
        spans = {cell: compact_span(cell) for cell in distinct}
        if any(spans.values()):
            return spans
    if all(re.fullmatch(r"(0[1-9]|1[0-2])\.(19|20)\d\d", text) for text in texts):
        return {cell: parse_span(show(cell).replace(".", "/")) for cell in distinct}
    serials = {
        cell: float(text.replace(",", "."))
        for cell, text in zip(distinct, texts, strict=True)
        if re.fullmatch(r"\d{5}([.,]\d+)?", text) and _EXCEL_DAYS[0] <= int(text[:5]) <= _EXCEL_DAYS[1]
    }
    if not serials or not all(cell in serials or isinstance(cell, datetime) for cell in distinct):
        return None
    if len(serials) == len(distinct) and column.is_called(vocabulary.CLOCK) and not settings.date_order:
        notes.append(f"{quote(column.name)} was read as plain numbers; if they are Excel dates, set `date_order`.")
        return None
    spans = {
        cell: Period(_EXCEL_EPOCH + timedelta(seconds=round(serials[cell] * 86400)))
        if cell in serials
        else parse_span(cell)
        for cell in distinct
    }
    example = next(iter(serials))
    day = show(_EXCEL_EPOCH + timedelta(days=int(serials[example])))
    notes.append(f"{quote(column.name)} holds Excel dates: {show(example)} is {day}.")
    return spans


def _refuse_lookalikes(table: RawTable, column: Column, distinct: list[Cell], settings: Settings) -> None:
    texts = [show(cell) for cell in distinct]
    short = [m for text in texts if (m := re.fullmatch(r"([^\W\d]+)\.?-(\d\d)", text))]
    if short and len({m[2] for m in short}) > len({m[1] for m in short}) and not settings.date_order:
        raise table.error(
            0,
            f"{quote(short[0][0])} in {quote(column.name)} may be a month of a year or a day of a month; "
            'write the year in full, or set `date_order` = "dmy" if the number is the year',
        )


def _order(table: RawTable, column: Column, context: Sequence[Cell], settings: Settings, notes: list[str]) -> str:
    if settings.date_order:
        return settings.date_order
    own = {cell: index for index, cell in reversed(list(enumerate(table.cells(column)))) if needs_order(cell)}
    if not own:
        return "dmy"
    written = {cell: match for cell in dict.fromkeys((*own, *context)) if (match := needs_order(cell))}
    orders = ["dmy", "mdy"]
    # With two-digit years the year may come first; it would then vary less than the day.
    if len({m[1] for m in written.values()}) < len({m[4] for m in written.values() if len(m[4]) == 2}):
        orders.append("ymd")
    failures = {order: [cell for cell in written if not parse_span(cell, order)] for order in orders}
    fewest = min(map(len, failures.values()))
    possible = [order for order in orders if len(failures[order]) == fewest]
    if set(failures["dmy"]) - set(failures["mdy"]) and set(failures["mdy"]) - set(failures["dmy"]) and fewest:
        month_first = next(cell for cell in failures["dmy"] if cell not in failures["mdy"])
        day_first = next(cell for cell in failures["mdy"] if cell not in failures["dmy"])
        raise table.error(
            own.get(month_first, own.get(day_first, 0)),
            f"{quote(column.name)} has the month first in {quote(month_first)} and the day first in "
            f"{quote(day_first)}; correct the file, or set `date_order` to see which rows disagree",
        )
    if possible == ["dmy", "mdy"] and all(match[2] == "." for match in written.values()):
        possible = ["dmy"]  # no country writes the month first with points
    for cell in sorted(own, key=own.__getitem__):
        readings = {order: span.start for order in possible if (span := parse_span(cell, order))}
        if len(set(readings.values())) > 1:
            choices = " or ".join(f'"{order}" ({day:%Y-%m-%d})' for order, day in readings.items())
            raise table.error(
                own[cell],
                f"the date {quote(cell)} is ambiguous, and no other row shows whether the day or the month "
                f"comes first; set `date_order` to {choices}",
            )
    notes.append(f"Dates were read as {_ORDER_WORDS[possible[0]]}; `date_order` overrides this.")
    return possible[0]


def as_times(table: RawTable, spans: list[Period], notes: list[str], find_months: bool) -> Times:
    kind = spans[0].kind
    for index, span in enumerate(spans):
        if span.kind != kind:
            raise table.error(
                index,
                f"this row's time is of another kind ({span.kind}) than that of row {table.numbers[0]} "
                f"({kind}); keep one kind, for instance with `where`",
            )
    if kind == "date" and find_months:
        spans = _as_months(spans, notes)
    start = np.array([span.start for span in spans], dtype="datetime64[us]")
    end = np.array([span.end for span in spans], dtype="datetime64[us]") if spans[0].end else None
    return Times(start, end, spans[0].kind)


def _as_months(spans: list[Period], notes: list[str]) -> list[Period]:
    """Spreadsheets turn "March 2020" into its first day, and some publishers use the last."""
    days = {span.start for span in spans}
    firsts = all(day.day == 1 for day in days)
    if len(days) < 2 or any(day.time() != time() for day in days):
        return spans
    if not firsts and not all((day + timedelta(days=1)).day == 1 for day in days):
        return spans
    counts = [day.year * 12 + day.month - 1 for day in days]
    step = math.gcd(*(count - counts[0] for count in counts))
    length = 1
    if step % 3 == 0:
        # Never a month apart: whole quarters or years if they begin as those do, else plain dates.
        length = 12 if step % 12 == 0 else 3
        if not firsts or counts[0] % length or (length == 3 and step != 3):
            return spans
    periods = {day: months(day.year, day.month, length) for day in days}
    kind = periods[spans[0].start].kind
    notes.append(f"Every date is the {'first' if firsts else 'last'} day of a {kind}, so rows are {kind}s.")
    return [periods[span.start] for span in spans]


def has_time(cell: Cell) -> bool:
    """Whether a cell is meant as a time, even a mistyped one."""
    return not is_missing(cell) and (kind_of(cell) != "text" or counted(cell) is not None)
