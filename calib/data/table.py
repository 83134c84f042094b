"""A grid with its header understood."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from calib.data.cells import Cell, Row
from calib.data.kinds import Kind
from calib.data.vocabulary import bound_of, plain
from calib.data.words import fold, listing, quote
from calib.errors import InputError, unknown

_SAMPLE = 200


class NotHere(InputError):
    """This table lacks what was asked for, so another sheet may have it."""


class NoTable(NotHere):
    """This grid holds no series at all."""


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    name: str
    parts: tuple[str, ...]  # its cell in each row of the header; none if it has no name
    kind: Kind

    @cached_property
    def keys(self) -> frozenset[str]:
        """The folded names that it answers to."""
        names = (self.name, *self.parts)
        return frozenset((*map(fold, names), *map(plain, names))) - {""}

    def is_called(self, names: Iterable[str]) -> bool:
        return not self.keys.isdisjoint(names)


@dataclass(frozen=True)
class RawTable:
    """Rows under named columns.

    When times run across the page, `columns` describes the long table that `take` makes: the
    `label_count` columns of labels, then the time, then one column for each measure. `across` then holds
    each time with the places of its measures in a row.
    """

    origin: str
    columns: list[Column]
    rows: list[Row]
    numbers: list[int]
    separator: str = ""
    title: str = ""
    label_count: int = 0
    across: tuple[tuple[Cell, tuple[int | None, ...]], ...] = ()

    @property
    def labels(self) -> list[Column]:
        """The columns by which rows can be chosen."""
        return self.columns[: self.label_count] if self.across else self.columns

    def cells(self, column: Column) -> list[Cell]:
        return [row[column.index] for row in self.rows]

    def sample(self, column: Column) -> list[Cell]:
        return sample(self.rows, column.index)

    def take(self, indices: Sequence[int]) -> "RawTable":
        """These rows, with one time in each."""
        rows, numbers = [self.rows[i] for i in indices], [self.numbers[i] for i in indices]
        if self.across:
            numbers = [number for number in numbers for _ in self.across]
            rows = [
                (*row[: self.label_count], time, *("" if place is None else row[place] for place in places))
                for row in rows
                for time, places in self.across
            ]
        return replace(self, rows=rows, numbers=numbers, across=())

    def error(self, index: int, cause: str) -> InputError:
        return InputError(f"{self.origin}, row {self.numbers[index]}: {cause}")

    def find(self, name: str, setting: str, among: Sequence[Column] | None = None) -> Column:
        """The column that the user means by `name`. IHME's `sex_name` also answers to `sex`."""
        columns = self.columns if among is None else among
        found = matching_columns(columns, name) or [c for c in columns if f"{fold(name)} name" in c.keys]
        if not found:
            cause = unknown("column", name, (column.name for column in columns))
            raise NotHere(f"{self.origin}: `{setting}`: {cause}")
        # The name over "Estimate, Low, High" means the estimate.
        found = [column for column in found if not bound_of(column.parts[-1] if column.parts else "")[0]] or found
        if len(found) > 1:
            names = [c.name for c in found]
            choices = names if len(set(names)) == len(names) else [f"column {c.index + 1}" for c in found]
            raise InputError(
                f"{self.origin}: {len(found)} columns are called {quote(name)}; "
                f"set `{setting}` to one of {listing(choices)}"
            )
        return found[0]


def matching_columns(columns: Sequence[Column], name: str) -> list[Column]:
    key = fold(name)
    return (
        [column for column in columns if column.name == name]
        or [column for column in columns if column.name.casefold() == name.casefold()]
        or [column for column in columns if key and fold(column.name) == key]
        or [column for column in columns if key in column.keys or key == f"column {column.index + 1}"]
    )


def sample(rows: Sequence[Row], index: int) -> list[Cell]:
    """Filled cells from all over a column."""
    cells = [row[index] for row in rows[:: len(rows) // _SAMPLE + 1] if row[index] != ""]
    return cells or [row[index] for row in rows if row[index] != ""][:_SAMPLE]
