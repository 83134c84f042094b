"""Columns of weeks that are easily taken for something else: `SE`, `1/2021`, `2020.53`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from calib.data import vocabulary
from calib.data.cells import Cell, show
from calib.data.kinds import is_year
from calib.data.settings import Settings
from calib.data.spans import Period, numbered_week
from calib.data.table import Column, RawTable, matching_columns

_SHORT_NAMES = ("se", "mw", "sem", "ew", "cw", "sem not", "sem pri")
_YEAR_FIRST = re.compile(r"(?P<year>(?:19|20)\d\d)(?:[-/._ ]|(?=\d\d$))(?P<week>\d\d?)")
_WEEK_FIRST = re.compile(r"(?P<week>\d\d?)[-/._ ](?P<year>(?:19|20)\d\d)")


def with_weeks_named(table: RawTable, settings: Settings) -> RawTable:
    """Columns also answer to "week" if their cells bear out a short name, or `time` and `weeks` say so."""
    chosen = matching_columns(table.columns, settings.time) if settings.time and settings.weeks else []
    columns = list(table.columns)
    for column in table.columns:
        if column.is_called(vocabulary.TIME) or not (column in chosen or column.is_called(_SHORT_NAMES)):
            continue
        cells = [cell for cell in table.sample(column) if re.match(r"\d", show(cell))]
        is_dated = bool(cells) and all((year_weeks(cells) or {"": None}).values())
        # A standard error of 2015.3 is no week.
        if (is_dated and (column in chosen or "." not in show(cells[0]) or column.index == 0)) or _counts_weeks(
            table, column, column in chosen
        ):
            columns[column.index] = replace(column, parts=(*column.parts, "week"))
    return replace(table, columns=columns)


def _counts_weeks(table: RawTable, column: Column, is_chosen: bool) -> bool:
    """Whether its numbers run on within the years of another column, and follow no values, as standard errors would."""
    for year in (other for other in table.columns if other.is_called(vocabulary.YEAR)):
        pairs = {(show(row[year.index]), show(row[column.index])) for row in table.rows}
        pairs = {(own, week) for own, week in pairs if is_year(own) and re.match(r"\d", week)}
        if pairs and all(re.fullmatch(r"\d\d?", week) and 1 <= int(week) <= 53 for _, week in pairs):
            ordered = sorted((own, int(week)) for own, week in pairs)
            steps = [later - week for (own, week), (same, later) in pairwise(ordered) if own == same]
            before = [other for other in table.columns[: column.index] if other.kind == "number"]
            is_placed = not before or before[-1].is_called(vocabulary.TIME) or year.index == column.index + 1
            return is_chosen or (is_placed and 2 * steps.count(1) > len(steps))
    return False


def year_weeks(cells: Sequence[Cell]) -> dict[Cell, Period | None] | None:
    """Each cell as a week, if all are a year and a number. The week is None if there is no such week."""
    texts = {cell: show(cell).removesuffix(".0") for cell in cells}
    found = {cell: _YEAR_FIRST.fullmatch(text) or _WEEK_FIRST.fullmatch(text) for cell, text in texts.items()}
    weeks = {cell: (int(match["year"]), int(match["week"])) for cell, match in found.items() if match}
    if len(weeks) < len(found):
        return None
    # As a number, 2020.10 loses its 0. Of the two readings, the right one keeps the weeks apart and in a run.
    tens = {c: (year, week * 10) for c, (year, week) in weeks.items() if re.fullmatch(r"\d{4}\.[1-5]", texts[c])}
    if tens:
        weeks = min(weeks, weeks | tens, key=lambda one: _disorder(list(one.values())))
    return {cell: _week(*week) for cell, week in weeks.items()}


def _disorder(weeks: list[tuple[int, int]]) -> tuple[int, int]:
    places = sorted(53 * year + week for year, week in weeks)
    return -len(set(places)), sum(later - one > 2 for one, later in pairwise(places))


def _week(year: int, number: int) -> Period | None:
    try:
        return numbered_week(year, number)
    except ValueError:
        return None
