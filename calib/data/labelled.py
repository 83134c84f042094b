"""A file of values by stratum, such as a population or a contact matrix. Values are matched by label alone."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calib import limits
from calib.data.cells import Cell, Grid, Row, show
from calib.data.quantities import decimal_marks, is_ambiguous, parse_quantity
from calib.data.settings import check_settings
from calib.data.sheets import one_sheet
from calib.data.sources import file_grids
from calib.data.words import fold, listing, quote
from calib.errors import InputError, unknown

_MOST_TITLE_ROWS = 10
_TOTALS = {"total", "all", "sum", "all ages"}


@dataclass(frozen=True)
class Dimension:
    name: str
    labels: Sequence[str]
    find: Callable[[str], str | None]
    """The label that a cell's text stands for, if any."""


_Found = tuple[tuple[str, ...], Cell, int]
"""A stratum's labels, its cell, and the row that it is in."""


def read_labelled(
    path: Path, dimensions: Sequence[Dimension], name: str, column: str | None = None, **keys: Any
) -> dict[str, Any]:
    """The values as nested tables, in the order of `dimensions`.

    A file has a column of labels for each dimension and a column of values: `column`, or the one called `name`,
    or the only one. Or else one dimension's labels run across its header, as in a matrix. `keys` are the
    reader's `sheet`, `decimal` and `encoding`.
    """
    settings = check_settings(path.name, **keys)
    grid = one_sheet(file_grids(path, settings), path.name, settings)
    if sum(map(len, grid.rows)) > limits.STRATA_CELLS:
        raise InputError(f"{path.name}: the table has more than the limit of {limits.STRATA_CELLS:,} cells")
    found = list(_Sheet(grid, dimensions).cells(name, column))
    mark = settings.decimal or _decimal_mark(grid, [cell for _, cell, _ in found])
    values: dict[tuple[str, ...], float] = {}
    for labels, cell, row in found:
        quantity, place = parse_quantity(cell, mark), f"{grid.origin}, row {row}"
        is_plain = quantity and not (quantity.number.censored or quantity.number.percent or quantity.spread)
        if not quantity or not is_plain or math.isnan(quantity.number.value):
            what = f"{quote(show(cell))} is not a plain number" if cell != "" else "the cell is empty"
            raise InputError(f"{place}: for {', '.join(labels)}, {what}")
        if labels in values:
            raise InputError(f"{place}: a second value for {', '.join(labels)}")
        values[labels] = quantity.number.value
    return _nested(values, dimensions, grid.origin)


def _nested(
    values: Mapping[tuple[str, ...], float], dimensions: Sequence[Dimension], origin: str, above: tuple[str, ...] = ()
) -> Any:
    if dimensions:
        return {label: _nested(values, dimensions[1:], origin, (*above, label)) for label in dimensions[0].labels}
    if above not in values:
        raise InputError(f"{origin}: there is no value for {', '.join(above)}")
    return values[above]


def _decimal_mark(grid: Grid, cells: Sequence[Cell]) -> str:
    texts = [cell for cell in cells if isinstance(cell, str)]
    if len(shown := set(map(decimal_marks, texts)) & {".", ","}) == 1:
        return shown.pop()
    unclear = next(filter(is_ambiguous, texts), None)
    if unclear is None or (grid.separator in (",", " ", "|") and not any("," in text for text in texts)):
        return "."
    raise InputError(f'{grid.origin}: {quote(unclear)} is ambiguous; set `decimal` to "." or ","')


def _trimmed(row: Row) -> Row:
    return row[: max((at + 1 for at, cell in enumerate(row) if cell != ""), default=0)]


class _Sheet:
    def __init__(self, grid: Grid, dimensions: Sequence[Dimension]) -> None:
        self.origin, self.dimensions = grid.origin, dimensions
        rows = [(number, _trimmed(row)) for number, row in zip(grid.numbers, grid.rows, strict=True)]
        # A title or a footnote fills one cell of its row.
        wide = [(number, row) for number, row in rows if len(row) - row.count("") > 1] or rows
        first, last = (rows.index(wide[0]), rows.index(wide[-1])) if rows else (0, 0)
        if not rows or first > _MOST_TITLE_ROWS:
            raise InputError(f"{self.origin}: found no table of labels and values")
        (_, self.header), *self.body = rows[first : last + 1]
        self.first_row = rows[first]

    def cells(self, name: str, column: str | None) -> Iterator[_Found]:
        headings = [self.across(one) for one in self.dimensions]
        most = max(map(len, headings))
        is_wide = (
            column is None
            and most > 1
            and (most >= len(self.dimensions) or most in (len(one.labels) for one in self.dimensions))
        )
        if not is_wide and most:  # the first row is already one of values
            self.header, self.body = ("",) * len(self.header), [self.first_row, *self.body]
        width = max((len(row) for _, row in self.body), default=0)
        if is_wide and len(self.dimensions) > 1 and width > len(self.header) == most:  # R leaves out the corner's cell
            self.header = ("", *self.header)
        width = max(width, len(self.header))
        self.header = _padded(self.header, width)
        self.body = [(at, _padded(row, width)) for at, row in self.body if not self.is_total(row[0])]
        return self.wide() if is_wide else self.long(name, column)

    def across(self, dimension: Dimension) -> list[int]:
        return [at for at, cell in enumerate(self.header) if dimension.find(show(cell))]

    def is_total(self, cell: Cell) -> bool:
        return fold(show(cell)) in _TOTALS and not any(one.find(show(cell)) for one in self.dimensions)

    def titled(self, dimension: Dimension) -> list[int]:
        return [at for at, cell in enumerate(self.header) if fold(show(cell)) == fold(dimension.name)]

    def has_numbers(self, at: int) -> bool:
        return any(row[at] != "" and decimal_marks(row[at]) for _, row in self.body)

    def wide(self) -> Iterator[_Found]:
        """The dimension that runs across has most labels in the header, and no column of its own."""
        ranks = [(len(self.across(one)), not self.titled(one)) for one in self.dimensions]
        tied = [at for at, rank in enumerate(ranks) if rank == max(ranks)]
        self.require_apart([self.dimensions[at] for at in tied])
        last, others = self.dimensions[tied[-1]], [*self.dimensions[: tied[-1]], *self.dimensions[tied[-1] + 1 :]]
        across = self.across(last)
        places = self.label_columns(others, [at for at in range(len(self.header)) if at not in across])
        # Any other column of numbers among them is a stratum that the model lacks.
        numbers = [at for at in range(across[0], len(self.header)) if at not in places and self.has_numbers(at)]
        wanted = [at for at in sorted({*across, *numbers}) if not self.is_total(self.header[at])]
        columns = {at: self.label(last, self.header[at], self.first_row[0]) for at in wanted}
        for number, row in self.body:
            own = [self.label(one, row[at], number) for one, at in zip(others, places, strict=True)]
            for at, label in columns.items():
                yield (*own[: tied[-1]], label, *own[tied[-1] :]), row[at], number

    def long(self, name: str, column: str | None) -> Iterator[_Found]:
        titles = [show(cell) for cell in self.header]
        named = [at for at, title in enumerate(titles) if fold(title) == fold(column or name)]
        if column and not named:
            raise InputError(f"{self.origin}: {unknown('column', column, filter(None, titles))}")
        places = self.label_columns(self.dimensions, [at for at in range(len(titles)) if at not in named])
        spare = [at for at in range(len(titles)) if at not in places]
        spare = [
            at for at in spare if self.has_numbers(at) or (titles[at] and all(row[at] == "" for _, row in self.body))
        ]
        chosen = named or self.without_row_numbers(spare)
        if len(chosen) != 1:
            choices = [titles[at] for at in chosen if titles[at]]
            advice = f"set `column` to one of {listing(choices)}" if choices else "give the table one row of titles"
            raise InputError(f"{self.origin}: no one column holds the values; {advice}")
        for number, row in self.body:
            labels = tuple(self.label(one, row[at], number) for one, at in zip(self.dimensions, places, strict=True))
            yield labels, row[chosen[0]], number

    def without_row_numbers(self, places: list[int]) -> list[int]:
        """pandas and R write them first, under no title."""
        return [at for at in places if at or self.header[at] != "" or not any(self.header)] or places

    def label_columns(self, dimensions: Sequence[Dimension], among: Sequence[int]) -> list[int]:
        """For each dimension the column of its name, or else the one that holds most of its labels.

        Of a matrix's two, the first is its row.
        """
        places: dict[int, int] = {}
        for position, one in sorted(enumerate(dimensions), key=lambda pair: not self.titled(pair[1])):
            free = [at for at in among if at not in places.values()]
            held = {at: len({one.find(show(row[at])) for _, row in self.body} - {None}) for at in free}
            best = [at for at in free if held[at] == max(held.values()) > 0]
            waiting = [other for at, other in enumerate(dimensions) if at not in places and other.name == one.name]
            named = [at for at in self.titled(one) if at in free]
            if not (named or best):
                raise InputError(
                    f"{self.origin}: no column holds the {one.name} labels ({listing(one.labels, 6)}). Values are "
                    "matched by label, so a matrix needs them in its first column and across its header"
                )
            best = self.without_row_numbers(best) if len(best) > len(waiting) else best
            if len(waiting) > 1 and len(best) == len(waiting):
                named = best
            if not named and len(best) > len(waiting):
                raise InputError(
                    f"{self.origin}: several columns could hold the {one.name}; call one {quote(one.name)}"
                )
            places[position] = (named or best)[0]
        return [places[position] for position in range(len(dimensions))]

    def require_apart(self, dimensions: Sequence[Dimension]) -> None:
        if len(names := dict.fromkeys(one.name for one in dimensions)) > 1:
            raise InputError(
                f"{self.origin}: {listing(names)} have the same labels, so say which is which: "
                "title the column of labels with its dimension's name"
            )

    def label(self, dimension: Dimension, cell: Cell, row: int) -> str:
        if label := dimension.find(show(cell)):
            return label
        hint = " (each value must be for one stratum)"
        if not isinstance(cell, str | float):
            hint = " (a spreadsheet may have turned a label into a date)"
        message = unknown(f"{dimension.name} label", show(cell), dimension.labels)
        raise InputError(f"{self.origin}, row {row}: {message}{hint}")


def _padded(row: Row, width: int) -> Row:
    return row + ("",) * (width - len(row))
