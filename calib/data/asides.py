"""Rows within a table that are no part of its series."""

from collections.abc import Mapping

import numpy as np

from calib.data import vocabulary
from calib.data.cells import Cell, show
from calib.data.kinds import kind_of, years_in
from calib.data.table import Column, RawTable
from calib.data.times import has_time, part_number
from calib.data.words import fold, listing, quote, rows_named


def without_asides(
    table: RawTable, time: Column, value: Column, pieces: Mapping[str, Column], notes: list[str]
) -> RawTable:
    """Leave out totals, subheadings and footers. A number without a time is an error."""
    parts = pieces or {"": time}
    timed = np.ones(len(table.rows), dtype=bool)
    for part, column in parts.items():
        cells = table.cells(column)
        is_piece, has_labels = part not in ("", "year"), column.kind == "text" or part == "year"
        good = {
            cell: has_time(cell) or bool(part_number(cell, part) if is_piece else _is_years(cell, has_labels))
            for cell in set(cells)
        }
        timed &= [good[cell] for cell in cells]
    if timed.all():
        return table
    last = int(np.flatnonzero(timed)[-1]) if timed.any() else len(timed)
    apart = last + 1 < len(timed) and table.numbers[last + 1] > table.numbers[last] + 1
    for index in map(int, np.flatnonzero(~timed)):
        row = table.rows[index]
        written = " ".join(show(row[column.index]) for column in parts.values()).strip()
        words = [word for cell in row if kind_of(cell) == "text" for word in fold(show(cell)).split()[:1]]
        own = fold(written).split()
        is_total = not vocabulary.TOTAL.isdisjoint(own + words * (row[time.index] == "" or not own))
        is_footer = index > last and apart and bool(written) and not any(map(str.isdecimal, written))
        cell = row[value.index]
        if is_total or is_footer or fold(show(cell)) in value.keys:
            continue
        if kind_of(cell) == "number":
            cause = f"{quote(written)} is not a time" if written and row[time.index] != "" else "the time is missing"
            raise table.error(
                index,
                f"{cause} in {quote(time.name)}, but the row has the value {quote(show(cell))}; correct "
                "or remove the row, or name another column in `time`",
            )
        if kind_of(cell) == "text" and written and timed[:index].any() and index < last:
            raise table.error(
                index,
                f"{listing([written, show(cell)])} look like the header of another table; "
                "keep one table in a file or sheet",
            )
    asides = [table.numbers[index] for index in np.flatnonzero(~timed)]
    notes.append(f"Left out {rows_named(asides)}: totals, headings or remarks without a time.")
    return table.take(np.flatnonzero(timed).tolist())


def _is_years(cell: Cell, has_labels: bool) -> bool:
    """Among plain years, `2008-2009` is a time, but `Total 2008` and `Source: DHS 2008` are not."""
    words = fold(show(cell)).split()
    is_label = has_labels and ":" not in show(cell) and vocabulary.TOTAL.isdisjoint(words)
    return bool(years_in(cell)) and (is_label or all(map(str.isdecimal, words)))
