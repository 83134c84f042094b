"""Finding the header and the body among the rows of a grid."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from calib.data import vocabulary
from calib.data.across import time_label
from calib.data.cells import Grid, Row, show
from calib.data.countries import country_code
from calib.data.kinds import counted, is_figure, is_year, kind_of
from calib.data.quantities import is_missing
from calib.data.spans import month_number
from calib.data.table import NoTable
from calib.data.words import fold

_SEARCHED_ROWS = 500
_LOOK_AHEAD = 20
_REMARK = re.compile(r"#|\*|`{3}|[^\d:]{2,40}:|(sources?|notes?|fuente|fonte|quelle|источник)\b", re.I)


def find_header(grid: Grid) -> tuple[list[int], int]:
    """The rows of the header, and the first row of the body."""
    rows = grid.rows[: _SEARCHED_ROWS + _LOOK_AHEAD]
    extents = Counter(_filled(row)[-1] + 1 for row in rows if len(_figures(row)) > 1)
    usual = extents.most_common(1)[0][0] if extents else 0
    above: Row = ()  # the last row of more than one cell
    for index, row in enumerate(rows[:_SEARCHED_ROWS]):
        below = rows[index + 1 : index + 1 + _LOOK_AHEAD]
        if below and _filled(row)[-1] + 1 > usual / 2 and _has_times_across(row, above, below):
            return _header_across(grid, index)
        if below and _figures(below[0]) and sum(counted(cell) is not None for cell in row) == len(_figures(row)) > 2:
            return [index], index + 1  # Week 1, Week 2, Week 3
        if _is_data(row, above, below):
            while index and _is_flawed_data(rows[index - 1], row, rows[: index - 1]):
                index -= 1
            return _header_above(grid, index, _figures(row)), index
        above = row if len(_filled(row)) > 1 else above
    # Times without any value: a later step says so.
    for index, (row, following) in enumerate(pairwise(rows)):
        if len(_filled(row)) > 1 and not _figures(row) and _figures(following):
            return [index], index + 1
    what = "the file is empty" if not rows else "found no table with a time and a number in a row"
    if sum(kind_of(cell) == "date" for row in rows for cell in row) > len(rows) / 2:
        what += "; if each row is one case, set `count`"
    raise NoTable(f"{grid.origin}: {what}")


def find_header_of_cases(grid: Grid) -> tuple[list[int], int]:
    """As `find_header`, for a line list: its rows may have no figure but their date, and the first not even that."""
    rows = grid.rows[:_SEARCHED_ROWS]
    widths = [len(_filled(row)) for row in rows]
    usual = sorted(widths)[len(widths) // 2] if rows else 0
    for first, row in enumerate(rows):
        names = [index for index in range(first) if not _figures(rows[index]) and widths[index] >= usual]
        if names and _figures(row):
            header = names[-1] if usual == 1 == max(widths) else max(names, key=widths.__getitem__)
            while header and usual == 1 and is_missing(rows[header][0]):
                header -= 1
            return [header], header + 1
    return ([], 0) if rows and _figures(rows[0]) and widths[0] >= usual else find_header(grid)


def find_end(grid: Grid, first: int) -> int:
    """The row after the body, which leaves out sources and notes at the foot."""
    last = len(grid.rows)
    while last > first + 1:
        row = grid.rows[last - 1]
        text = show(row[_filled(row)[0]])
        is_remark = _REMARK.match(text) and len(_figures(row)) < 2 and not _REMARK.match(show(grid.rows[first][0]))
        stands_alone = len(_filled(row)) == 1 and counted(text) is None and not month_number(text)
        if kind_of(text) != "text" or not (is_remark or (stands_alone and not country_code(text))):
            break
        last -= 1
    return last


def _filled(row: Row) -> list[int]:
    return [index for index, cell in enumerate(row) if cell != ""]


def _figures(row: Row) -> list[int]:
    """The places of numbers and times, with `Day 3` as a time."""
    return [index for index, cell in enumerate(row) if is_figure(cell) or counted(cell) is not None]


def _names(row: Row, places: Sequence[int]) -> bool:
    """Whether `row` could be the header of figures in these places. The first may go without a name."""
    kinds = [kind_of(row[place]) if place < len(row) else "empty" for place in places]
    return "text" in kinds and not _figures(row) and kinds.count("text") >= len(places) / 2


def _is_title(row: Row) -> bool:
    return _filled(row) == [0] or bool(_REMARK.match(show(row[0])) and len(_filled(row)) < 3)


def _is_data(row: Row, above: Row, below: list[Row]) -> bool:
    places = _figures(row)
    if not places or len(places) + any(map(month_number, row)) < 2:
        return False
    if below and _heads(row, below[0]):
        return False
    if _names(above, places) and not _REMARK.match(show(above[0])):
        return True
    # Details such as "Population, 763, Year, 1978" have the real header still to come.
    return not any(
        _names(candidate, _figures(following)) and len(_filled(candidate)) > 1 < len(_figures(following))
        for candidate, following in pairwise(below[:9])
    )


def _heads(row: Row, following: Row) -> bool:
    """Names may look like numbers, as in `year, <5, 65`, but the name of the time does not."""
    return any(place < len(row) and fold(show(row[place])) in vocabulary.TIME for place in _figures(following))


def _is_flawed_data(row: Row, body: Row, earlier: list[Row]) -> bool:
    """A row above the first sound one, with a missing or mistyped cell, must not pass for a header."""
    places = _figures(body)
    shared = [place for place in _figures(row) if place in places]
    if not shared or (_is_title(row) and not is_figure(row[0])) or _heads(row, body):
        return False
    is_name = places[0] not in shared and all(time_label(row[place]) for place in shared)
    return not is_name or any(_names(other, places) and not _is_title(other) for other in earlier[-1:])


def _has_times_across(row: Row, above: Row, below: list[Row]) -> bool:
    labels = {place: label for place, cell in enumerate(row) if (label := time_label(cell))}
    if not labels or set(_figures(row)) - set(labels):
        return False
    names = {above[place] for place in labels if place < len(above) and kind_of(above[place]) == "text"}
    if len({time for time, _ in labels.values()}) == 1:
        # With a single time as a column, no row has a time of its own.
        beneath = [set(_figures(other)) for other in below]
        if all(time_label(other[place]) for other in below[:3] for place in labels if place < len(other)):
            return False  # times go on down the page, beside values that cannot be read
        return not names and len(_filled(row)) > 1 and any(beneath) and all(x <= set(labels) for x in beneath)
    if _names(below[0], list(labels)) and _filled(below[0])[-1] < max(labels):
        return False  # "Period, 2010, 2020" above the real header
    # "2000, 2010" may also be a year and a count that looks like one. Then times go on down the page.
    for place in (place for place in labels if is_figure(row[place])):
        cells = [other[place] for other in below if place < len(other) and is_figure(other[place])]
        if all(is_year(cell) or kind_of(cell) == "date" for cell in cells):
            if len(names) == len(labels) or (len(cells) > 2 and len(labels) < 4):
                return False
            if cells and len(labels) == len(_filled(row)) == 2:
                return False
    return True


def _header_across(grid: Grid, index: int) -> tuple[list[int], int]:
    row, following = grid.rows[index], grid.rows[index + 1]
    places = [place for place, cell in enumerate(row) if time_label(cell)]
    header = [index]
    if _names(following, places):
        header.append(index + 1)
    elif index and grid.numbers[index - 1] + 1 == grid.numbers[index]:
        above = grid.rows[index - 1]
        if not _is_title(above) and not _figures(above) and _filled(above)[-1] >= places[0]:
            repeated = len({row[place] for place in places}) < len(places)
            if repeated or above[0] == "" or len(_filled(row)) == len(places):
                header.insert(0, index - 1)
    return header, header[-1] + 1


def _header_above(grid: Grid, first: int, places: list[int]) -> list[int]:
    header: list[int] = []
    for index in reversed(range(max(first - 6, 0), first)):
        row = grid.rows[index]
        if not header:
            if _filled(row) != [0] and (not _is_title(row) or _names(row, places)):
                header = [index]
            continue
        lower = [cell for cell in grid.rows[header[0]] if cell != ""]
        touching = grid.numbers[index] + 1 == grid.numbers[header[0]]
        # Across a blank row, only a header that cannot stand alone ("Low, High, Low, High") goes on.
        incomplete = len(header) == 1 and len(set(lower)) < len(lower)
        if _is_title(row) or _figures(row) or len(header) == 3 or not (touching or incomplete):
            break
        header.insert(0, index)
    return header
