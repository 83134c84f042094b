"""A user's own table of figures, from a text file, a workbook or a Spectrum file."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib import limits
from calib.data import vocabulary
from calib.data.cells import Grid, show
from calib.data.figure_labels import STOCKS, counts_people, labels_of
from calib.data.figures import LABELS, NUMBERS, Figures, about, tabulated
from calib.data.header import find_end
from calib.data.layout import find_table
from calib.data.quantities import MISSING, Quantity
from calib.data.settings import Settings, check_settings
from calib.data.sheets import one_sheet
from calib.data.sources import file_grids
from calib.data.spectrum import is_spectrum, read_spectrum
from calib.data.table import Column, RawTable
from calib.data.values import Numbers, bound_value, has_fraction
from calib.data.words import fold, listing, quote, rows_named
from calib.errors import ErrorCollector, InputError, nearest

FILE_KEYS = ("sheet", "decimal", "encoding")
"""The reader's keys that a fixed layout still leaves open."""

_REQUIRED = ("indicator", "time", "value")
_OTHER_NAMES = {"time": ("year",), "sex": ("gender",), "age": ("age group", "ages"), "sample_size": ("n",)}
_SEARCHED_ROWS = 50
_YEARS = (1900, 2200)
_MOST_MISTAKES = 10


def names_a_file(dataset: str) -> bool:
    """A built-in dataset's name has no folder and no extension, though "U.S.A." has points."""
    return bool(re.search(r"[/\\]|\S\.[A-Za-z]\w{1,4}$", dataset))


def read_figures(path: Path, **keys: Any) -> Figures:
    """`keys` are among the `FILE_KEYS`."""
    if is_spectrum(path):
        return read_spectrum(path)
    settings = check_settings(path.name, **keys)
    grid = _sheet(file_grids(path, settings), path.name, settings)
    notes = list(grid.notes)
    table = find_table(_from_header(grid, notes), settings, notes)
    if len(table.rows) > limits.FIGURES:
        raise InputError(f"{grid.origin}: a table of figures may have {limits.FIGURES:,} rows")
    rows = _rows(table, _columns(table, notes), Numbers(table, settings.decimal, notes), notes)
    marked = {key: frozenset(row["row"] for row in rows if row[key]) for key in ("has_sign", "has_fraction")}
    return Figures(
        tabulated(rows),
        path.name,
        notes=tuple(notes),
        with_percent_sign=marked["has_sign"],
        with_fractions=marked["has_fraction"],
    )


def _names(column: str) -> tuple[str, ...]:
    return (fold(column), *_OTHER_NAMES.get(column, ()))


def _header(grid: Grid) -> int | None:
    for index, row in enumerate(grid.rows[:_SEARCHED_ROWS]):
        cells = {fold(show(cell)) for cell in row}
        if all(cells.intersection(_names(column)) for column in _REQUIRED):
            return index
    return None


def _sheet(grids: tuple[Grid, ...], origin: str, settings: Settings) -> Grid:
    likely = grids if settings.sheet else [grid for grid in grids if _header(grid) is not None]
    if len(likely) > 1 and not settings.sheet:
        raise InputError(f"{origin}: {listing(grid.sheet for grid in likely)} all hold figures; put them on one sheet")
    return one_sheet(likely or grids[:1], origin, settings)


def _from_header(grid: Grid, notes: list[str]) -> Grid:
    """Without a title above the table or remarks below it."""
    if (first := _header(grid)) is None:
        begins = f"; this one begins with {listing(map(show, grid.rows[0]), 6)}" if grid.rows else ""
        raise InputError(f"{grid.origin}: a table of figures has the columns indicator, time and value{begins}")
    last = find_end(grid, first + 1)
    if outside := grid.numbers[:first] + grid.numbers[last:]:
        notes.append(f"Left out {rows_named(outside)}, outside the table.")
    return replace(grid, rows=grid.rows[first:last], numbers=grid.numbers[first:last], header_rows=1)


def _columns(table: RawTable, notes: list[str]) -> dict[str, Column]:
    columns, known = {}, ("indicator", *LABELS, *NUMBERS)
    for key in known:
        for name in _names(key):
            found = [column for column in table.columns if fold(column.name) == name]
            if len(found) > 1:
                raise InputError(f"{table.origin}: {len(found)} columns are called {quote(found[0].name)}")
            if found and key not in columns:
                columns[key] = found[0]
    others = [column for column in table.columns if column not in columns.values() and any(table.cells(column))]
    for column in others:
        if meant := nearest(column.name, [key for key in known if key not in columns], cutoff=0.7):
            raise InputError(f"{table.origin}: unknown column {quote(column.name)}; did you mean '{meant}'?")
        if column.is_called(vocabulary.PLACE) and len(places := set(table.cells(column)) - {""}) > 1:
            raise InputError(
                f"{table.origin}: a table of figures is for one place, and {quote(column.name)} has "
                f"{listing(sorted(map(show, places)), 4)}; keep the rows of one, or call a column of clinics 'group'"
            )
    if others:
        notes.append(f"These columns are not read: {listing(column.name for column in others)}.")
    return columns


def _rows(table: RawTable, columns: dict[str, Column], numbers: Numbers, notes: list[str]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    empty, errors = [], ErrorCollector()
    has_years_only = fold(columns["time"].name) == "year"
    for index, (cells, number) in enumerate(zip(table.rows, table.numbers, strict=True)):
        if len(errors.problems) >= _MOST_MISTAKES:
            break
        with errors.at(""):
            found = {key: numbers.parse(table, index, columns[key]) if key in columns else MISSING for key in NUMBERS}
            if math.isnan(found["value"].number.value):
                empty.append(number)
                continue
            with errors.at(f"{table.origin}, row {number}"):
                labels = labels_of({key: show(cells[one.index]) for key, one in columns.items() if key not in NUMBERS})
                if has_years_only and labels["indicator"] in STOCKS:
                    raise InputError(
                        f"{labels['indicator']} is counted at an instant, which a year does not give; call the "
                        "column 'time', and write the end of 2019 as 2020 and its middle as 2019.5"
                    )
                is_count = counts_people(labels["indicator"]) and labels["kind"] == "observed"
                people = columns.keys() & {"sample_size", *["value"] * is_count}
                marks = {
                    "row": number,
                    "has_sign": found["value"].number.percent,
                    "has_fraction": any(has_fraction(cells[columns[k].index], found[k].number.value) for k in people),
                }
                rows.append(labels | _numbers(labels["indicator"], found) | marks)
    errors.raise_if_any()
    if not rows:
        raise InputError(f"{table.origin}: no row has a value")
    if empty:
        notes.append(f"Left out {rows_named(empty)}, with no value.")
    _note_doubts(rows, notes)
    return rows


def _note_doubts(rows: list[dict[str, Any]], notes: list[str]) -> None:
    percentages = [row for row in rows if about(row["indicator"])["units"] == "percent"]
    above_one = {row["indicator"] for row in percentages if row["value"] > 1}
    if small := sorted({row["indicator"] for row in percentages} - above_one):
        notes.append(f"No value of {', '.join(small)} is above 1. They are read as percentages, not as fractions.")
    if ageless := [row["row"] for row in rows if row["indicator"].startswith("survey_") and row["age"] == "all"]:
        notes.append(f"The surveys in {rows_named(ageless)} are taken to cover all ages, children too.")


def _numbers(indicator: str, found: dict[str, Quantity]) -> dict[str, float]:
    row = {key: quantity.number.value for key, quantity in found.items()}
    for side in ("lower", "upper"):
        row[side] = bound_value(getattr(found["value"], side) or found[side].number, side)
    units = about(indicator)["units"]
    if not _YEARS[0] <= row["time"] <= _YEARS[1]:
        raise InputError("its time should be a year, such as 2016 or 2016.5")
    if any(found[key].number.censored for key in ("time", "value", "sample_size")):
        raise InputError("a table of figures takes no < or >; give a number, or read this series from a `file`")
    if any(quantity.spread for quantity in found.values()):
        raise InputError("a cell has a second number; give the limits in the columns lower and upper")
    if found["value"].number.percent and not units.startswith("percent"):
        raise InputError(f"{indicator} is in {units}, and this is a percentage")
    if row["value"] < 0 or (units == "percent" and row["value"] > 100):
        raise InputError(f"{indicator} is in {units}, and cannot be {show(row['value'])}")
    if row["lower"] > row["value"] or row["upper"] < row["value"]:
        raise InputError(f"its value, {show(row['value'])}, is not between its lower and upper limits")
    if row["sample_size"] <= 0:
        raise InputError("its sample size should be above zero; empty the cell if it is not known")
    return row
