"""A grid becomes a table: named columns over rows of one length."""

import re

from calib import limits
from calib.data import vocabulary
from calib.data.across import spread
from calib.data.cells import Grid, Row, show
from calib.data.header import find_end, find_header, find_header_of_cases
from calib.data.kinds import common_kind, is_figure
from calib.data.pieces import with_years_filled
from calib.data.settings import Settings
from calib.data.table import Column, NoTable, RawTable, sample
from calib.data.week_columns import with_weeks_named
from calib.data.words import quote, rows_named
from calib.errors import InputError
from calib.words import counted


def find_table(grid: Grid, settings: Settings, notes: list[str]) -> RawTable:
    if grid.header_rows is None:
        header, first = find_header_of_cases(grid) if settings.count else find_header(grid)
        last = find_end(grid, first)
    else:
        header, first, last = list(range(grid.header_rows)), grid.header_rows, len(grid.rows)
    if first >= last:
        raise NoTable(f"{grid.origin}: there are no rows of data")
    _note_surroundings(grid, header, range(first, last), notes)
    heads, rows, numbers = [grid.rows[i] for i in header], grid.rows[first:last], grid.numbers[first:last]
    width = max(map(len, heads or rows[:1]))
    if width * len(rows) > limits.TABLE_CELLS:
        raise InputError(f"{grid.origin}: more than {limits.TABLE_CELLS:,} cells")
    rows = [
        row if len(row) == width else _fitted(grid, row, number, width)
        for row, number in zip(rows, numbers, strict=True)
    ]
    columns = _columns(heads, rows, width)
    title = " ".join(show(cell) for row in grid.rows[: min([*header, first])] for cell in row)
    table = with_weeks_named(RawTable(grid.origin, columns, rows, numbers, grid.separator, title), settings)
    table = with_years_filled(table, notes)
    return table if settings.count else spread(table, settings, notes)


def _note_surroundings(grid: Grid, header: list[int], body: range, notes: list[str]) -> None:
    above = [index for index in range(body.start) if index not in header]
    for indices, place in ((above, "above"), (range(body.stop, len(grid.rows)), "below")):
        if indices:
            text = next(show(cell) for cell in grid.rows[indices[0]] if cell != "")
            left_out = rows_named(grid.numbers[index] for index in indices)
            notes.append(f"Left out {left_out} {place} the table ({quote(text)}).")
    if len(header) > 1 and grid.header_rows is None:
        notes.append(f"The header is in {rows_named(grid.numbers[index] for index in header)}.")


def _fitted(grid: Grid, row: Row, number: int, width: int) -> Row:
    if any(cell != "" for cell in row[width:]) and any(map(is_figure, row)):
        raise InputError(
            f"{grid.origin}, row {number}: {counted(len(row), 'cell')} in a table of {width} columns; "
            f"a number or name that holds the separator {grid.separator!r} must be in quotes"
        )
    return (*row[:width], *[""] * (width - len(row)))


def _columns(heads: list[Row], rows: list[Row], width: int) -> list[Column]:
    texts = [[show(cell) for cell in head] + [""] * (width - len(head)) for head in heads]
    # A group's name stands over its first column only, as merged cells leave it.
    for level, upper in enumerate(texts[:-1]):
        for place in range(1, width):
            starts_group = any(higher[place] != higher[place - 1] for higher in texts[:level])
            if not upper[place] and not starts_group and texts[-1][place] and texts[-1][place - 1]:
                is_time = vocabulary.plain(upper[place - 1]) in vocabulary.TIME
                upper[place] = "" if is_time else upper[place - 1]
    columns = []
    for place in range(width):
        parts = tuple(dict.fromkeys(text[place] for text in texts if text[place]))
        name = " ".join(parts) or f"column {place + 1}"
        # DataBank's "Population, total [SP.POP.TOTL]" answers to either half.
        if coded := re.fullmatch(r"(.+) \[([\w.]+)\]", name):
            parts += coded.groups()
        columns.append(Column(place, name, parts, common_kind(sample(rows, place))))
    return columns
