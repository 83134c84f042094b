"""PEtab's tab-separated tables, as rows of text."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import TypeVar

from calib.errors import ErrorCollector, InputError, located, nearest
from calib.model.sbml.document import decoded, read_bounded
from calib.model.sbml.terms import is_number
from calib.words import listed

MOST_BYTES = 50_000_000
MOST_ROWS = 200_000
MOST_CELLS = 5_000_000

T = TypeVar("T")
_IDENTIFIER = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)
_EMPTY = re.compile("|NA|(?i:nan)")
_ALIKE = 0.93  # a slip of one letter in a column's name


@dataclass(frozen=True)
class Row:
    """`cells` leaves out those that are empty, NaN or NA."""

    file: str
    line: int
    cells: dict[str, str]

    @property
    def place(self) -> str:
        return f"{self.file}, row {self.line}"

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    def required(self, column: str) -> str:
        if column not in self.cells:
            raise InputError(f"{column} is empty")
        return self.cells[column]

    def identifier(self, column: str) -> str:
        text = self.required(column)
        with located(column):
            return identifier_in(text)

    def number(self, column: str, *infinities: float) -> float:
        text = self.required(column)
        with located(column):
            return number_in(text, *infinities)

    def choice(self, column: str, choices: Sequence[str]) -> str:
        """By default the first."""
        if (text := self[column] or choices[0]) not in choices:
            raise InputError(f"{column}: {text!r:.60} has no equivalent in calib, which knows {listed(choices, 20)}")
        return text

    def parts(self, column: str) -> list[str]:
        return [part.strip() for part in self[column].split(";")] if self[column] else []


def identifier_in(text: str) -> str:
    if not _IDENTIFIER.fullmatch(text):
        raise InputError(f"{text!r:.60} is no identifier: letters, digits and _, with no digit first")
    return text


def number_in(text: str, *infinities: float) -> float:
    """A finite number, or one of the `infinities`."""
    if not (is_number(text) or _INFINITY.fullmatch(text)):
        hint = "; write it with a decimal point and no commas" * ("," in text)
        raise InputError(f"{text!r:.60} is not a number{hint}")
    if not (math.isfinite(value := float(text)) or value in infinities):
        raise InputError(f"{text!r:.60} is not a finite number")
    return value


def read_rows(paths: Sequence[Path], required: Sequence[str], optional: Sequence[str] = ()) -> list[Row]:
    """Of all these files. Other columns are allowed, unless they look like a slip for one of those named."""
    rows: list[Row] = []
    size = 0
    for path in paths:
        with located(path.name):
            size += len(raw := read_bounded(path, MOST_BYTES))
            if size > MOST_BYTES:
                raise InputError(f"the tables of this kind are larger than the limit of {MOST_BYTES:,} bytes")
            lines = _lines(decoded(raw))
            header = next(lines, (0, []))[1]
            _check_header(header, required, optional)
            for line, cells in lines:
                # R and pandas may write row numbers first, under no name.
                if any(cell for column, cell in zip_longest(header[1:], cells[1:], fillvalue="") if not column):
                    raise InputError(f"row {line} has a value under no column's name")
                named = zip(header, cells, strict=False)
                rows.append(
                    Row(path.name, line, {key: cell for key, cell in named if key and not _EMPTY.fullmatch(cell)})
                )
                if len(rows) > MOST_ROWS:
                    raise InputError(f"there are more than the limit of {MOST_ROWS:,} rows")
    return rows


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    if text.count("\t") + max(text.count("\n"), text.count("\r")) > MOST_CELLS:
        raise InputError(f"it has more than the limit of {MOST_CELLS:,} cells")
    reader = csv.reader(io.StringIO(text, newline=None), delimiter="\t", strict=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"row {reader.line_num} cannot be read ({error}); look for a stray quote") from None


def _check_header(header: list[str], required: Sequence[str], optional: Sequence[str]) -> None:
    if twice := [name for name, count in Counter(header).items() if name and count > 1]:
        raise InputError(f"the column '{twice[0][:80]}' appears twice")
    absent = [name for name in (*required, *optional) if name not in header]
    for name in {*header[:1000]} - {*required, *optional}:
        if meant := nearest(re.sub(r"[\s_-]", "", name), absent, _ALIKE):
            raise InputError(f"unknown column '{name[:80]}'; did you mean '{meant}'?")
    if lacking := [name for name in required if name in absent]:
        hint = "; the first line must name the columns, with tabs between them" * (len(lacking) == len(required))
        raise InputError(f"it has no column {listed(lacking, word='or')}{hint}")


def each(rows: Sequence[Row], read: Callable[[Row], T]) -> list[T]:
    """What `read` makes of every row. The mistakes in all of them are reported together."""
    errors, found = ErrorCollector(), []
    for row in rows:
        with errors.at(row.place):
            found.append(read(row))
        if len(errors.problems) > 20:
            raise InputError(*errors.problems[:20], "... and perhaps more")
    errors.raise_if_any()
    return found


def by_identifier(rows: Sequence[Row], column: str) -> dict[str, Row]:
    found: dict[str, Row] = {}

    def add(row: Row) -> None:
        if found.setdefault(name := row.identifier(column), row) is not row:
            raise InputError(f"'{name}' is defined twice")

    each(rows, add)
    return found


def refuse_columns(row: Row, columns: Sequence[str], version: int) -> None:
    """Those of the other version would change the problem, and must not pass for a remark."""
    for column in columns:
        if row[column] not in ("", "lin"):
            raise InputError(
                f"the column {column} belongs to PEtab {3 - version}, and this problem is in PEtab {version}"
            )
