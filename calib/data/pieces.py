"""A time that is written in pieces: a year or a season, with a month, a quarter or a week."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

from calib.data import vocabulary
from calib.data.cells import Cell, show
from calib.data.kinds import year_of, years_in
from calib.data.settings import Settings
from calib.data.spans import Period, months, numbered_week, quarter
from calib.data.table import Column, RawTable
from calib.data.time_column import time_parts
from calib.data.times import LARGEST, Times, as_times, part_number
from calib.data.weeks import in_calendar
from calib.data.words import listing, quote
from calib.data.wrapping import season_start


def with_years_filled(table: RawTable, notes: list[str]) -> RawTable:
    """A year that is written once, as merged cells leave it, also holds for the later weeks or months below it."""
    year = next((column for column in table.columns if column.is_called(vocabulary.YEAR | vocabulary.SEASON)), None)
    if year is None or "" not in (cells := table.cells(year)) or any(a == b != "" for a, b in pairwise(cells)):
        return table
    parts = time_parts(table, year, None) or next(
        (own for column in table.columns if (own := time_parts(table, column, None))), {}
    )
    if parts.get("year") is not year:
        return table
    unit = next(part for part in parts if part != "year")
    rows, last = list(table.rows), 0
    above: Cell = ""
    for index, row in enumerate(rows):
        if (number := part_number(row[parts[unit].index], unit)) is None:
            continue
        if row[year.index] != "":
            above = row[year.index]
        elif number < last and year_of(above):  # a new year that is not written is not guessed
            above = ""
        rows[index], last = (*row[: year.index], above, *row[year.index + 1 :]), number
    if rows != table.rows:
        notes.append(f"Where {quote(year.name)} is empty, the year above it was taken.")
    return replace(table, rows=rows)


def read_parts(table: RawTable, parts: Mapping[str, Column], settings: Settings, notes: list[str]) -> Times:
    spans = []
    unit = next(part for part in parts if part != "year")
    years = _years(table, parts["year"], parts[unit], unit)
    for index, row in enumerate(table.rows):
        cells = {part: row[column.index] for part, column in parts.items()}
        number, *day = (part_number(cell, part) or 0 for part, cell in cells.items() if part != "year")
        try:
            if day:
                spans.append(Period(datetime(years[index], number, day[0])))
            else:
                make = numbered_week if unit == "week" else quarter if unit == "quarter" else None
                spans.append(make(years[index], number) if make else months(years[index], number))
        except ValueError:
            written = ", ".join(f"{part} {quote(show(cell))}" for part, cell in cells.items())
            calendar = "ISO or the MMWR calendar" if unit == "week" else "calendar"
            raise table.error(index, f"{written} is not in the {calendar}") from None
    notes.append(f"The time is put together from the columns {listing(c.name for c in parts.values())}.")
    if all(map(year_of, table.sample(parts["year"]))):
        _refuse_early_wrap(table, spans)
    return as_times(table, in_calendar(table, [*parts.values()], spans, settings.weeks, notes), notes, find_months=True)


def _years(table: RawTable, year: Column, part: Column, unit: str) -> list[int]:
    """In a season such as 2015/16, the weeks or months before the one that begins it are in its second year."""
    spans = [years_in(cell) or (0, 0) for cell in table.cells(year)]
    if all(first == last for first, last in spans):
        return [first for first, _ in spans]
    numbers = [part_number(cell, unit) or 0 for cell in table.cells(part)]
    cycle = 52 if unit == "week" else LARGEST[unit]
    seasons: dict[tuple[int, int], dict[int, None]] = {}
    for span, number in zip(spans, numbers, strict=True):
        seasons.setdefault(span, {})[number] = None
    starts = [start for own in seasons.values() if (start := season_start(list(own), cycle))]
    if not starts and {cycle // 2, cycle // 2 + 1} <= set(numbers):
        raise table.error(
            0,
            f"the file does not show with which {unit} each season in {quote(year.name)} begins; put the rows in "
            "order of time, or add a column of years",
        )
    start = min(starts, default=cycle // 2 + 1)
    return [span[number < start] for span, number in zip(spans, numbers, strict=True)]


def _refuse_early_wrap(table: RawTable, spans: list[Period]) -> None:
    """A season's year, or a day's, beside the week's number would put some weeks a year out."""
    weeks = [span.week for span in spans if span.week]
    if len(set(weeks)) < len(weeks) or len(weeks) < 3:
        return
    order = sorted(range(len(weeks)), key=lambda index: weeks[index][0])
    pairs = [(weeks[one], weeks[later], later) for one, later in pairwise(order) if weeks[one][0] == weeks[later][0]]
    if sum((later[1] - one[1]) % 52 <= 1 for one, later, _ in pairs) <= 0.8 * len(pairs):
        return  # the rows are in no order
    for (year, number), (_, following), index in pairs:
        if number >= 52 and following == 1:
            raise table.error(
                index,
                f"week 1 follows week {number}, but the year is still {year}; give each week the year in which "
                f"most of its days lie, or write a season as {year}/{year + 1}",
            )
