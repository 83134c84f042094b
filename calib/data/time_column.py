"""Which column, or which columns together, give the time."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from calib.data import vocabulary
from calib.data.cells import show
from calib.data.kinds import counted, is_figure, is_year, kind_of, year_of, years_in
from calib.data.own_periods import names_years
from calib.data.quantities import parse_quantity
from calib.data.settings import Settings
from calib.data.spans import month_number, parse_span
from calib.data.table import Column, NoTable, RawTable, matching_columns
from calib.data.times import compact_span, part_number
from calib.data.words import listing, quote
from calib.errors import InputError

PARTS = {"month": vocabulary.MONTH, "week": vocabulary.WEEK, "quarter": vocabulary.QUARTER}
_PERIODS = vocabulary.SEASON.union(*PARTS.values())


def find_time(table: RawTable, settings: Settings, taken: Collection[Column]) -> Column:
    """The column of times. `taken` are the columns that the user gave another job."""
    if table.across:
        return table.columns[table.label_count]
    if settings.time:
        return table.find(settings.time, "time")
    filled = [column for column in table.columns if column.kind != "empty"]
    free = [column for column in filled if column not in taken and _could_be_time(table, column)]
    if not any(column.is_called(vocabulary.TIME) or _is_calendar(table, column) for column in free):
        labelled = [c for c in filled if c.kind == "text" and c not in taken and names_years(table.sample(c))]
        if labelled := [column for column in labelled if len(set(table.sample(column))) > 1 or len(table.rows) == 1]:
            return _one_of(table, labelled)
    if not free:
        names = listing(column.name for column in filled)
        raise NoTable(f"{table.origin}: no column holds times; the columns are {names}")
    for column in matching_columns(free, "time"):
        if not any(other.kind == "date" and other.is_called(vocabulary.DATE) for other in free):
            return column
    for column in (column for column in free if column.is_called(vocabulary.WEEK | vocabulary.MONTH)):
        if _season(table) and time_parts(table, column, None) and not _has_days(table, free):
            return column
    dated = [column for column in free if _is_calendar(table, column)]
    named = [column for column in free if column.is_called(vocabulary.TIME)]
    dates = [column for column in dated if column.kind == "date"]
    # Dates beside a year either say more than the year, or are about something else, such as the download.
    for year in [column for column in named if column in dated and column.kind == "number"][:1]:
        finer = [column for column in dates if _refines(table, column, year)]
        named = [c for c in finer if c in named] or finer or [c for c in named if c not in dates]
    hinted = [c for c in dated if not vocabulary.TIME.isdisjoint(vocabulary.plain(c.name).split())]
    for candidates in (named, hinted, dates):
        if candidates:
            return _one_of(table, candidates)
    # Months without a year, say. Reading the column names the cause, where a guess would take the counts.
    unreadable = [c for c in filled if c not in taken and c not in free and c.is_called(vocabulary.TIME)]
    if unreadable and not dated:
        return unreadable[0]
    if len(filled) == 2:
        return _of_two(table, free[0], free[-1], dated)
    even = [column for column in free if _step(table, column) and column.parts]
    if dated:
        return _one_of(table, [column for column in dated if column in even] or dated)
    if len(free) == 1 or (even and even[0] is free[0]):
        return free[0]
    raise _ask(table, free)


def find_time_of_cases(table: RawTable, settings: Settings, taken: Collection[Column]) -> Column:
    """Counts by onset, report and death are different series, so a line list's dates are not guessed among."""
    if settings.time:
        return table.find(settings.time, "time")
    taken = {*taken, *(column for column in table.columns if _is_personal(column))}
    dates = [c for c in table.columns if c.kind == "date" and c not in taken and not c.is_called(_PERIODS)]
    if len(dates) > 1:
        raise _ask(table, dates)
    return dates[0] if dates else find_time(table, settings, taken)


def _is_personal(column: Column) -> bool:
    return vocabulary.describes_a_case(column.name.casefold().replace("date", " "))


def _season(table: RawTable) -> Column | None:
    """A column of seasons such as 2015/16, which stands for the year of a week or a month."""
    for column in table.columns:
        if column.is_called(vocabulary.SEASON | vocabulary.YEAR | {"period"}) and column.kind in ("text", "date"):
            spans = [years_in(cell) for cell in table.sample(column)]
            if all(span and span[1] == span[0] + 1 for span in spans):
                return column
    return None


def _has_days(table: RawTable, columns: Sequence[Column]) -> bool:
    return any(column.kind == "date" and column is not _season(table) for column in columns)


def _of_two(table: RawTable, first: Column, second: Column, dated: Sequence[Column]) -> Column:
    """The first, unless only the second looks like years."""
    if first in dated or second not in dated:
        return first
    numbers = _numbers(table, first)
    runs_on = bool(_step(table, first)) or (len(numbers) > 2 and numbers == sorted(set(numbers)))
    return first if runs_on and _step(table, second) != 1 else second


def _refines(table: RawTable, dates: Column, year: Column) -> bool:
    near = []
    for row in table.rows[:: len(table.rows) // 100 + 1]:
        span = parse_span(row[dates.index]) or parse_span(row[dates.index], "mdy")
        if span and (number := year_of(row[year.index])):
            near.append(abs(span.start.year - number) <= 1)  # an ISO or fiscal year may differ by one
    return all(near) and len(set(table.cells(dates))) > len(set(table.cells(year)))


def _ask(table: RawTable, columns: Sequence[Column]) -> InputError:
    names = listing(column.name for column in columns)
    return InputError(f"{table.origin}: several columns could be the time; set `time` to one of {names}")


def _could_be_time(table: RawTable, column: Column) -> bool:
    if column.kind != "text":
        return column.kind in ("number", "date")
    cells = table.sample(column)
    return 2 * sum(counted(cell) is not None for cell in cells) > len(cells)


def _is_calendar(table: RawTable, column: Column) -> bool:
    if column.kind != "number":
        return column.kind == "date"
    cells = [cell for cell in table.sample(column) if is_figure(cell)]
    return all(is_year(cell) or compact_span(cell) for cell in cells)


def _numbers(table: RawTable, column: Column) -> list[float]:
    cells = [row[column.index] for row in table.rows[:1000]]
    quantities = [parse_quantity(cell, ".") for cell in cells if kind_of(cell) == "number"]
    return [quantity.number.value for quantity in quantities if quantity]


def _step(table: RawTable, column: Column) -> float:
    """The spacing of a column's numbers, or 0 if it is uneven. `Day 1`, `Day 2` count as even."""
    if column.kind == "text":
        return 1
    steps = np.diff(np.sort(_numbers(table, column)))
    return float(steps[0]) if len(steps) > 1 and np.allclose(steps, steps[0]) else 0


def _varying(table: RawTable, columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if len(set(table.sample(column))) > 1] or list(columns)


def _one_of(table: RawTable, candidates: list[Column]) -> Column:
    candidates = _varying(table, candidates) if any(c.kind == "date" for c in candidates) else candidates
    dates = [column for column in candidates if column.kind == "date"]
    years = [column for column in candidates if column.is_called(vocabulary.YEAR)]
    if dates:
        # Of a date and the week or month that it falls in, the date says more.
        days = [c for c in dates if any((s := parse_span(x)) and not s.end for x in table.sample(c)[:5])]
        candidates = days or dates
    elif len(years) == 1:
        parts = vocabulary.DAY.union(*PARTS.values())
        if all(column in years or column.is_called(parts) for column in candidates):
            rest = [column for column in candidates if column not in years]
            # A day or week that counts on past the end of the year needs no year.
            if not rest or time_parts(table, years[0], None):
                return years[0]
            return _counting_on(table, _one_of(table, rest), years[0])
    # DHIS2 and DataBank give one time under several names.
    if len(candidates) == 1 or all(c.is_called(vocabulary.PERIOD | vocabulary.CLOCK) for c in candidates):
        spellings = {len(set(map(show, table.cells(column)))) for column in candidates[1:]}
        if not spellings or spellings == {len(set(map(show, table.cells(candidates[0]))))}:
            return candidates[0]
    raise _ask(table, candidates)


def _counting_on(table: RawTable, column: Column, year: Column) -> Column:
    """The column, unless its numbers start again with the year, as weeks numbered from 0 do."""
    numbers: dict[int, list[float]] = {}
    for row in table.rows:
        if (own := year_of(row[year.index])) and (quantity := parse_quantity(row[column.index], ".")):
            numbers.setdefault(own, []).append(quantity.number.value)
    if any(min(numbers[later]) < max(numbers[one]) for one, later in pairwise(sorted(numbers))):
        raise InputError(
            f"{table.origin}: {quote(column.name)} starts again each year, but its numbers and {quote(year.name)} "
            "make no calendar, in which weeks run from 1 to 53 and months to 12; correct them, or give dates"
        )
    return column


def time_parts(table: RawTable, column: Column, chosen: str | None) -> dict[str, Column]:
    """The columns of a time that is written in pieces, such as `year` and `month`; else nothing."""
    # Of iso_year, iso_week, mmwr_year and mmwr_week, those of one calendar go together.
    own_words = set(vocabulary.plain(column.name).split())
    candidates = sorted(table.columns, key=lambda other: -len(own_words & set(vocabulary.plain(other.name).split())))

    def holding(part: str, names: frozenset[str], table: RawTable) -> Column | None:
        for candidate in candidates:
            if not candidate.is_called(names) and not (part == "month" and candidate.kind == "text"):
                continue
            cells = table.sample(candidate)
            if part == "year":
                good = sum(map(is_year, cells))
            elif candidate.is_called(names):
                good = sum(part_number(cell, part) is not None for cell in cells)
            elif len(set(cells)) > 1:
                good = sum(month_number(cell) is not None for cell in cells)
            else:  # one word throughout is a label, though it may spell a month: AGO is Angola, MAR Morocco
                continue
            wrong_figure = sum(map(is_figure, cells)) > good
            if 2 * good > len(cells) and not wrong_figure:
                return candidate
        return None

    if (year := holding("year", vocabulary.YEAR, table) or _season(table)) is None:
        return {}
    dated = replace(table, rows=[row for row in table.rows if is_figure(row[year.index])] or table.rows)  # no totals
    if not (found := {part: other for part, names in PARTS.items() if (other := holding(part, names, dated))}):
        return {}
    day = holding("day", vocabulary.DAY, dated) if "month" in found else None
    own = next((part for part, other in found.items() if other is column), None)
    part = own or ("month" if day else next(part for part in ("week", "month", "quarter") if part in found))
    parts = {"year": year, part: found[part]} | ({"day": day} if day and part == "month" else {})
    if column not in parts.values():
        return {}
    # The user's own choice stands while the other pieces add nothing to it.
    rest = [other for other in parts.values() if other is not column]
    if chosen and column.kind == "number" and all(len(set(table.sample(other))) == 1 for other in rest):
        return {}
    return parts
