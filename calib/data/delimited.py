"""Text with commas, semicolons, tabs, bars or spaces between its cells becomes a grid."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from calib import limits
from calib.data.cells import Cleaned, Grid, Row, clean
from calib.data.decoding import decode
from calib.data.kinds import is_figure, kind_of
from calib.data.settings import Settings
from calib.errors import InputError

_END = "\uffff"  # a last line of our own: an unclosed quote swallows it
_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 200_000


def read_text(content: bytes, origin: str, settings: Settings, sheet: str = "") -> Grid:
    text, notes = decode(content, origin, settings.encoding, settings.names)
    if re.match(r'\s*(<[!?a-zA-Z][^,;\t\n]*>|\{\s*"|\[\s*[\[{]|%PDF)', text[:2000]):
        raise InputError(f"{origin}: this is a web page, XML, JSON or PDF; save the table as CSV or xlsx")
    declared = re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', text, re.IGNORECASE)
    separator = declared[1] if declared and declared[1] not in '"\r' else _separator(text, settings.count)
    if text.count(separator) > limits.TABLE_CELLS and separator != " ":
        raise InputError(f"{origin}: more than {limits.TABLE_CELLS:,} cells; download a smaller selection")
    lines = chain(io.StringIO(text, newline=None), [_END])
    del text
    reader = csv.reader(_trimmed(lines, separator), delimiter=separator, skipinitialspace=True)
    cleaned = Cleaned().__getitem__
    rows: list[Row] = []
    numbers: list[int] = []
    number = 1
    try:
        for fields in reader:
            if reader.line_num > number:
                _check_quotes(fields, separator, f"{origin}, row {number}")
            row = tuple(map(cleaned, fields))
            if any(row) and row != (_END,) and not (declared and number == 1):
                rows.append(row)
                numbers.append(number)
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{origin}, row {number}: a cell is too long to be data; look for a quote that is never closed"
        ) from None
    return Grid(origin, rows, numbers, sheet=sheet, separator=separator, notes=tuple(notes))


def _trimmed(lines: Iterable[str], separator: str) -> Iterator[str]:
    return map(str.strip, lines) if separator == " " else iter(lines)


def _check_quotes(fields: list[str], separator: str, place: str) -> None:
    """A stray quote turns the rows after it into one cell, and they would vanish without a word."""
    for field in fields:
        inner = [line.split(separator) for line in field.split("\n")[1:]]
        if field.endswith(_END) or any(
            len(cells) == len(fields) and sum(is_figure(clean(cell)) for cell in cells) > 1 for cells in inner
        ):
            raise InputError(f'{place}: a quote (") opens here and is not closed in this row')


def _separator(text: str, has_cases: bool) -> str:
    """The separator that leaves the most characters in cells that are whole numbers or times."""
    lines = list(islice(io.StringIO(text[:_SAMPLE_CHARACTERS], newline=None), _SAMPLE_LINES))
    if has_cases and 2 * sum(kind_of(clean(line)) == "date" for line in lines) > len(lines):
        return "\t"  # one column of dates, which may hold spaces and commas
    # The comma comes last, so that it loses a tie: in "Uganda;1,5" it is a decimal mark.
    scores = {separator: _score(lines, separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    if scores[best][1] < len(lines) / 2 and _score(lines, " ")[0] > 4 * scores[best][0]:
        return " "
    return best


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    splitting = [line for line in lines if separator in line]
    try:
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in splitting]
    except csv.Error:
        return 0, 0
    rows = [row for row in rows if len(row) > 1]
    return sum(len(cell) for row in rows for cell in map(clean, row[:40]) if is_figure(cell)), len(rows)
