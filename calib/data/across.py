"""Tables whose times run across the page: `1990`, `1990 [YR1990]`, `1990_lower`, `Cases March 2020`."""

import re
from dataclasses import replace
from functools import lru_cache
from operator import itemgetter

from calib.data import vocabulary
from calib.data.cells import Cell, show
from calib.data.kinds import counted, is_year, kind_of, year_of
from calib.data.settings import Settings
from calib.data.spans import month_number
from calib.data.table import Column, RawTable, matching_columns
from calib.data.words import fold, listing, quote
from calib.errors import InputError

ACROSS = "Times run across the columns"


def _as_time(text: str) -> str | None:
    if is_year(text):
        return str(year_of(text))
    compact = re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?", text)
    return text if compact or kind_of(text) == "date" else None


@lru_cache(maxsize=20_000)
def time_label(cell: Cell) -> tuple[str, str] | None:
    """The time in a column's name, and the rest of the name."""
    text = show(cell)
    if time := _as_time(text):
        return time, ""
    if kind_of(cell) != "text" or len(text) > 200 or not re.search(r"\d{4}", text):
        return None
    words = re.split(r"[ _]+", re.sub(r"(?<=[a-z]{3})\.?(?=\d{4}$)", " ", text))
    for length in range(min(len(words) - 1, 5), 0, -1):
        for time_words, rest in ((words[:length], words[length:]), (words[-length:], words[:-length])):
            if time := _as_time(" ".join(time_words).strip("(),")):
                return time, " ".join(rest).strip(" -,")
    return None


def _labels(table: RawTable) -> tuple[dict[int, tuple[str, str]], str]:
    """Each column that stands for a time, and what to call those times."""
    usable = [column for column in table.columns if column.parts]
    labels = {column.index: label for column in usable if (label := time_label(column.name))}
    if labels:
        return labels, "year" if all(is_year(time) for time, _ in labels.values()) else "period"
    months = {column.index: (column.name, "") for column in usable if month_number(column.name)}
    if len(months) > 2:
        return months, "month"
    steps = {column.index: (column.name, "") for column in usable if counted(column.name) is not None}
    return (steps, "time") if len(steps) > 2 else ({}, "")


def spread(table: RawTable, settings: Settings, notes: list[str]) -> RawTable:
    """The table, marked as running across the page if it does."""
    labels, unit = _labels(table)
    if not labels:
        return table
    others = [column for column in table.columns if column.index not in labels]
    named = matching_columns(table.columns, settings.value) if settings.value else []
    if len(named) == 1 and named[0].kind != "text":
        return table
    # "date, cases 2019, cases 2020" has its time down the page.
    has_time = any(
        column.kind == "date"
        or (column.kind == "number" and (column.is_called(vocabulary.TIME) or all(map(is_year, table.sample(column)))))
        for column in others
    )
    times = dict.fromkeys(time for time, _ in labels.values())
    worded = all(measure for _, measure in labels.values())
    if has_time and (worded or unit == "time"):
        return table
    if len(times) == 1 and (has_time or worded or [column.kind for column in others] == ["number"]):
        return table

    measures: dict[str, str] = {}
    places: dict[tuple[str, str], int] = {}
    for place, (index, (time, measure)) in enumerate(labels.items(), len(others)):
        key = fold(measure)
        if key in vocabulary.REMARK:
            continue
        if (time, key) in places:
            raise InputError(
                f"{table.origin}: two columns of the header are for {quote(table.columns[index].name)}; "
                "rename or remove one"
            )
        measures.setdefault(key, measure or "value")
        places[time, key] = place
    if not measures:
        return table
    columns = [replace(column, index=index) for index, column in enumerate(others)]
    columns.append(Column(len(columns), unit, (unit,), "date" if unit == "period" else "number"))
    columns += [Column(index, name, (name,), "number") for index, name in enumerate(measures.values(), len(columns))]
    order = [column.index for column in others] + list(labels)
    rows = table.rows if order == sorted(order) else list(map(itemgetter(*order), table.rows))
    first, last = next(iter(times)), next(reversed(times))
    under = f", each with {listing(measures.values())}" if len(measures) > 1 else ""
    notes.append(f"{ACROSS}, from {first} to {last}{under}.")
    across = tuple((time, tuple(places.get((time, key)) for key in measures)) for time in times)
    return replace(table, columns=columns, rows=rows, label_count=len(others), across=across)
