"""Columns of numbers: their decimal mark, their bounds and their censoring."""

import math
from collections.abc import Iterable, Iterator, Sequence

from calib.data.cells import Cell, show
from calib.data.quantities import (
    MISSING,
    Number,
    Quantity,
    decimal_marks,
    is_ambiguous,
    is_missing,
    lacks_value,
    parse_quantity,
)
from calib.data.table import Column, RawTable
from calib.data.words import quote, rows_named
from calib.findings import Finding, finding

_WORDS = {".": "point", ",": "comma"}
_SEARCHED_CELLS = 200_000


class Numbers:
    """Reads cells under one decimal mark for each column, taken from the nearest cells that show it."""

    def __init__(self, whole: RawTable, decimal: str | None, notes: list[str]) -> None:
        self.whole = whole
        self.decimal = decimal
        self.notes = notes
        self.marks: dict[Column, str] = {}
        self.doubts: dict[Column, tuple[str, str]] = {}
        """With their remedies, for columns whose points are likely to mark thousands."""

    def column(self, table: RawTable, column: Column) -> list[Quantity]:
        known: dict[Cell, Quantity] = {}
        cells = table.cells(column)
        for index, cell in enumerate(cells):
            if cell not in known:
                known[cell] = self.parse(table, index, column)
        return [known[cell] for cell in cells]

    def parse(self, table: RawTable, index: int, column: Column) -> Quantity:
        if column not in self.marks:
            self.marks[column] = self.decimal or self._mark(table, column)
        cell, mark = table.rows[index][column.index], self.marks[column]
        quantity = MISSING if lacks_value(cell) else parse_quantity(cell, mark)
        if quantity:
            return quantity
        written = f"{quote(show(cell))} in {quote(column.name)} is not a number"
        if decimal_marks(cell):
            cause = "as `decimal` says" if self.decimal else "as other rows show; correct the cell or set `decimal`"
            raise table.error(index, f"{written} if the decimal mark is a {_WORDS[mark]}, {cause}")
        raise table.error(index, f"{written}; correct the cell, or empty it if the value is missing")

    def with_intervals(self, table: RawTable, value: Column, interval: Column) -> list[Quantity]:
        """Values whose bounds are in the next cell, as in `5.2`, `4.1-6.3`."""
        quantities = self.column(table, value)
        for index, cell in enumerate(table.cells(interval)):
            if is_missing(cell):
                continue
            written = f"0 [{show(cell).strip('()[] ')}]"
            marks = self.marks[value] + ("" if self.decimal else ",")
            bounds = next(filter(None, (parse_quantity(written, mark) for mark in marks)), None)
            if bounds is None or bounds.spread or (is_ambiguous(written) and not self.decimal):
                raise table.error(
                    index,
                    f"{quote(show(cell))} in {quote(interval.name)} is no clear pair of bounds; write it "
                    "as 4.1-6.3, or set `decimal`",
                )
            quantities[index] = bounds._replace(number=quantities[index].number)
        return quantities

    def _mark(self, table: RawTable, column: Column) -> str:
        cells = table.cells(column)
        texts = [cell for cell in dict.fromkeys(cells) if isinstance(cell, str) and ("." in cell or "," in cell)]
        shown = next((marks for cell in texts if len(marks := decimal_marks(cell)) == 1), None)
        if shown == ",":
            self.notes.append(f"{quote(column.name)} has a decimal comma.")
        unclear = None if shown else next(filter(is_ambiguous, texts), None)
        if unclear is None:
            return shown or "."
        mark = _shown_by(self._near(table, column)) or _shown_by(self._anywhere())
        if not mark and table.separator in (",", " ", "|") and not any("," in text for text in texts):
            self._doubt_point(column, unclear, cells, texts)
            return "."  # programs that separate with commas write decimal points
        readings = {m: show(quantity.number.value) for m in ".," if (quantity := parse_quantity(unclear, m))}
        if not mark:
            raise table.error(
                cells.index(unclear),
                f"{quote(unclear)} in {quote(column.name)} is ambiguous, and no other cell shows the decimal "
                f'mark; set `decimal` to "." (it is {readings["."]}) or "," (it is {readings[","]})',
            )
        if mark == "," or "," in unclear:
            self.notes.append(
                f"Other cells have a decimal {_WORDS[mark]}, so {quote(unclear)} is {readings[mark]}; "
                "`decimal` overrides this."
            )
        return mark

    def _doubt_point(self, column: Column, unclear: str, cells: Sequence[Cell], texts: Sequence[str]) -> None:
        """Every point has three digits after it. Beside 980, 1.250 is then more likely to be 1250."""
        cause = f"{quote(unclear)} in {quote(column.name)} was read with a decimal point."
        remedy = 'If the point marks thousands, set `decimal` to ",".'
        self.notes.append(f"{cause} {remedy}")
        wholes = [int(cell) for cell in cells if isinstance(cell, str) and cell.isdecimal() and len(cell) < 4]
        pointed = [quantity.number.value for text in texts if (quantity := parse_quantity(text, "."))]
        if max(wholes, default=0) > 10 * min(pointed):
            self.doubts[column] = cause, remedy

    def _near(self, table: RawTable, column: Column) -> Iterator[Cell]:
        if not self.whole.across:
            yield from self.whole.cells(column)[:_SEARCHED_CELLS]
        else:
            yield from (cell for row in table.rows for cell in row[self.whole.label_count + 1 :])

    def _anywhere(self) -> Iterator[Cell]:
        whole = self.whole
        places: Sequence[int] = [column.index for column in whole.labels if column.kind == "number"]
        if whole.across:
            places = range(whole.label_count, len(whole.rows[0]))
        for row in whole.rows[: _SEARCHED_CELLS // max(len(places), 1) + 1]:
            yield from (row[place] for place in places)


def _shown_by(cells: Iterable[Cell]) -> str:
    """The decimal mark that these cells agree on, if any shows one."""
    marks = {decimal_marks(cell) for cell in set(cells) if isinstance(cell, str)} & {".", ","}
    return marks.pop() if len(marks) == 1 else ""


def bound_value(number: Number | None, side: str) -> float:
    """An upper bound of `<1000` can be widened to 1000. A lower bound of `<500` could be anything."""
    if number is None or number.censored == ("below" if side == "lower" else "above"):
        return math.nan
    return number.value


def has_fraction(cell: Cell, people: float) -> bool:
    """Whether a number of people was read with decimals. Those of `12.000` are likely to be a thousands' mark too."""
    return people % 1 > 0 or (people < 1000 and is_ambiguous(cell))


def about_fractions(origin: str, rows: Iterable[int]) -> Finding:
    return finding(
        "doubtful_figures",
        f"{origin}, {rows_named(rows)}: a sample size or a count of people has decimals. A number such as 12.500 is "
        "read there as twelve and a half.",
        "Write thousands without a mark, as 12500. Round an effective sample size to a whole number.",
    )
