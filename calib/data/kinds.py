"""What a cell looks like, before anything is known about its column."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from calib.data.cells import Cell, show
from calib.data.quantities import decimal_marks, is_missing, lacks_value
from calib.data.spans import ORDERS, month_number, needs_order, parse_span

Kind = Literal["empty", "missing", "number", "date", "text"]

_YEAR = r"(?:1[6-9]|2[01])\d\d"
_DRESSED_YEAR = re.compile(
    rf"(?:yr|y|x|cy|year )?({_YEAR})"
    rf"(?:\.0+| ?\[yr{_YEAR}\]| ?[年년]| ?г\.?| ?\*+| ?\((?:[ep]|est\.?|prov\.?|provisional|preliminary)\))?"
)
_YEARS = re.compile(rf"(?:[^\W\d][^\d]*)?({_YEAR})(?: ?[-/] ?({_YEAR}|\d\d))?(?:[ _]\D*|[A-Z]{{3,}}|\)|\*+)?")
_LONGEST_SPAN = 10
_COUNTED = re.compile(r"(?:day|week|month|year|jour|semaine|d[ií]a|semana|tag|woche|wk|[dwt]) ?(\d{1,4})")


def year_of(cell: Cell) -> int | None:
    """The year in `2010`, `2010 [YR2010]`, `X2010` or `2010年`."""
    match = _DRESSED_YEAR.fullmatch(show(cell).casefold())
    return int(match[1]) if match else None


def years_in(cell: Cell) -> tuple[int, int] | None:
    """The first and the last year of `2008-09`, `2003 DHS` or `Survey 2008/2009`."""
    if year := year_of(cell):
        return year, year
    match = _YEARS.fullmatch(cell) if isinstance(cell, str) and len(cell) < 80 else None
    if not match or any(map(month_number, re.findall(r"[^\W\d]+", show(cell)))):
        return None
    first = int(match[1])
    last = int(match[2] or first)
    last = last if last > 99 else first + (last - first) % 100
    return (first, last) if first <= last <= first + _LONGEST_SPAN else None


def is_year(cell: Cell) -> bool:
    return year_of(cell) is not None


def counted(cell: Cell) -> int | None:
    """The number in `Day 3` or `Week 12`."""
    match = _COUNTED.fullmatch(cell.casefold()) if isinstance(cell, str) else None
    return int(match[1]) if match else None


@lru_cache(maxsize=50_000)
def kind_of(cell: Cell) -> Kind:
    if cell == "":
        return "empty"
    if is_missing(cell):
        return "missing"
    if isinstance(cell, float) or decimal_marks(cell):
        return "number"
    if isinstance(cell, str) and not any(map(str.isdecimal, cell[:60])):
        return "text"
    if needs_order(cell) or any(parse_span(cell, order) for order in ORDERS):
        return "date"
    # Impossible dates and spans of years are times too, so that the error is about them.
    if re.fullmatch(rf"{_YEAR}(?:[-/]\d\d?[-/]\d\d?|[-/]\d\d|-?[WwQq]\d\d?)|[1-5]\d[-/]{_YEAR}", show(cell)):
        return "date"
    return "number" if is_year(cell) else "text"


def is_figure(cell: Cell) -> bool:
    return kind_of(cell) in ("number", "date")


def common_kind(cells: Iterable[Cell]) -> Kind:
    """A column's kind. A few stray words do not make a column text: they are errors in it."""
    cells = list(cells)
    kinds = Counter(map(kind_of, cells))
    figures = kinds["number"] + kinds["date"]
    if figures and 2 * figures >= sum(kind_of(cell) == "text" and not lacks_value(cell) for cell in cells):
        return "date" if kinds["date"] >= kinds["number"] else "number"
    return "text" if kinds["text"] else "missing" if kinds["missing"] else "empty"
