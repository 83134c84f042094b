"""Which column holds the values, and which columns or rows hold their bounds."""

import math
import re
from collections.abc import Collection, Sequence

from calib.data import vocabulary
from calib.data.cells import show
from calib.data.kinds import years_in
from calib.data.quantities import parse_quantity
from calib.data.selection import Choice, matching_rows, texts
from calib.data.standard_errors import error_columns
from calib.data.table import Column, NoTable, RawTable
from calib.data.vocabulary import bound_of, stem_of
from calib.data.words import listing, quote
from calib.errors import InputError

SIDES = ("lower", "upper")
IF_CASES = "If each row is one case, set `count`"


def find_measures(table: RawTable, taken: Collection[Column]) -> list[Column]:
    """The columns that could hold the values: numbers that are no bounds, codes or pieces of the time."""
    if table.across:
        columns = table.columns[table.label_count + 1 :]
    else:
        columns = [c for c in table.columns if c.kind in ("number", "missing") or c.is_called(["value"])]
    columns = [column for column in columns if column not in taken]
    bounds = {bound for found in bound_columns(table, columns).values() for bound in found.values()}
    columns = [column for column in columns if column not in {*bounds, *error_columns(columns).values()}]
    useful = [
        column
        for column in columns
        if not vocabulary.is_identifier(column.name)
        and not column.is_called(vocabulary.TIME | vocabulary.REMARK)
        and not _counts_rows(table, column)
    ]
    return useful or columns


def _counts_rows(table: RawTable, column: Column) -> bool:
    """The index that pandas and R write, and the rank at the edge of the UNAIDS sheets."""
    if column.parts or column.index not in (0, len(table.columns) - 1):
        return False
    start = [show(row[column.index]) for row in table.rows[:3]]
    return start in (["0", "1", "2"][: len(start)], ["1", "2", "3"][: len(start)])


def choose_value(table: RawTable, measures: Sequence[Column], taken: Collection[Column], notes: list[str]) -> Column:
    for name in vocabulary.VALUE:
        named = [column for column in measures if vocabulary.plain(column.name) == name]
        if len(named) == 1:
            return named[0]
    unreadable = [c for c in table.labels if c not in taken and not table.across and _is_meant_as_numbers(table, c)]
    likely = [
        column for column in measures if not (vocabulary.describes_a_case(column.name) or _numbers_rows(table, column))
    ]
    if len(measures) == 1 and likely:
        for column in unreadable:
            cell = next(cell for cell in table.cells(column) if not parse_quantity(cell, "."))
            cause = f"{quote(show(cell))} in {quote(column.name)} is not a number"
            if column.index < likely[0].index:
                advice = f"correct that column, or set `value` to {quote(likely[0].name)} if that is the one you mean"
                raise table.error(table.cells(column).index(cell), f"{cause}; {advice}")
            notes.append(f"{cause}, so that column was not used.")
        return measures[0]
    if likely:
        raise InputError(
            f"{table.origin}: several columns hold numbers and none was chosen; set `value` or `indicator` "
            f"to one of {listing((column.name for column in likely), 20)}" + f". {IF_CASES}" * (likely != measures)
        )
    rest = [column for column in table.columns if column not in taken and column.parts]
    is_label = len(rest) != 1 or bool(measures) or 0 < 2 * len(set(cells := table.sample(rest[0]))) <= len(cells)
    if unreadable or not is_label:
        return (unreadable or rest)[0]  # reading it names the first cell that is no number
    besides = f" and {listing(column.name for column in measures)}" if measures else ""
    raise NoTable(
        f"{table.origin}: no column holds numbers besides the time{besides}. {IF_CASES}; "
        "otherwise name the values in `value`"
    )


def _numbers_rows(table: RawTable, column: Column) -> bool:
    """Whether it only numbers the cases, and has no name or stands beside others that describe them."""
    others = [other for other in table.columns if other is not column]
    if column.parts:
        return is_serial(table, column) and any(vocabulary.describes_a_case(other.name) for other in others)
    return column.index == 0 and len(others) > 1 and _counts_rows(table, column)


def is_serial(table: RawTable, column: Column) -> bool:
    cells = table.cells(column)
    return column.index == 0 and len(cells) > 2 and all(show(cell) == str(row) for row, cell in enumerate(cells, 1))


def _is_meant_as_numbers(table: RawTable, column: Column) -> bool:
    """Text such as `6.1 approx`, which differs from row to row. Ages and intervals, as in `15-24`, are labels."""
    words = vocabulary.plain(column.name).split()
    if column.kind != "text" or vocabulary.describes_a_case(column.name) or column.is_called(vocabulary.REMARK):
        return False
    cells = [show(cell) for cell in table.sample(column)]
    numeric = {
        cell
        for cell in cells
        if re.match(r"(\W{0,2}|(about|approx|ca?)\.? ?)\d", cell)
        and not (re.match(r"\W*[\d.,%]+ ?(-|to|,|;) ?[\d.]+\D*$", cell) or years_in(cell))
    }
    return 2 * len(numeric) > len(cells) > 1 and vocabulary.TIME.isdisjoint(words)


def bound_columns(table: RawTable, columns: Sequence[Column]) -> dict[Column, dict[str, Column]]:
    """Each estimate's bounds: those that share its name, else a bare `lower` and `upper` beside it."""
    estimates: dict[str, list[Column]] = {}
    for column in columns:
        estimates.setdefault(stem_of(column.name), []).append(column)
    unsided = [c for c in columns if not bound_of(c.name)[0] and not vocabulary.is_identifier(c.name)]
    likeliest = [column for column in unsided if column.is_called(vocabulary.VALUE)]
    bare = [column for column in columns if bound_of(column.name) in (("lower", ""), ("upper", ""))]
    if len(likeliest) != 1 and len(bare) == 2 and not table.across:
        likeliest = [column for column in unsided if _lies_between(table, column, *bare)]
        if not likeliest and any(column.is_called(["low"]) for column in bare):
            columns = [column for column in columns if column not in bare]  # groups: low, medium, high
    found: dict[Column, dict[str, Column]] = {}
    previous = None
    for column in columns:
        side, stem = bound_of(column.name)
        if not side:
            previous = column
            continue
        owners = [owner for owner in estimates.get(stem, []) if owner is not column]
        is_bare = not stem or (bool(column.parts) and not bound_of(column.parts[-1])[1])
        if is_bare and len(owners) != 1:
            owners = likeliest if len(likeliest) == 1 else [previous] if previous else unsided[:1]
        for owner in owners:
            found.setdefault(owner, {}).setdefault(side, column)
    return found


def _lies_between(table: RawTable, *columns: Column) -> bool:
    """Whether the first column is mostly between the other two, as in `prevalence, n, lower, upper`."""
    inside = []
    for row in table.rows[:: len(table.rows) // 50 + 1]:
        cells = [row[column.index] for column in columns]
        quantities = [parse_quantity(cell, ".") or parse_quantity(cell, ",") for cell in cells]
        value, *ends = (quantity.number.value if quantity else math.nan for quantity in quantities)
        if not math.isnan(value + sum(ends)):
            inside.append(min(ends) <= value <= max(ends))
    return 2 * sum(inside) > len(inside)


def interval_column(table: RawTable, value: Column) -> dict[str, Column]:
    """A column such as `95% CI` just after the values, with both bounds in each cell."""
    for column in table.labels[value.index + 1 : value.index + 2]:
        words = vocabulary.plain(column.name).split()
        if column.kind == "text" and not vocabulary.INTERVAL.isdisjoint(words):
            return {"interval": column}
    return {}


def bound_labels(table: RawTable, column: Column) -> dict[str, dict[str, str]]:
    """For a column such as AIDSinfo's `Subgroup`, each estimate's label with the labels of its bounds."""
    labels = texts(table, column)
    sided: dict[str, dict[str, str]] = {}
    for label in labels:
        side, stem = bound_of(label)
        if side:
            sided.setdefault(stem, {})[side] = label
    pairs = {stem: sides for stem, sides in sided.items() if len(sides) == 2}
    if not pairs:
        return {}
    found = {label: pairs[stem_of(label)] for label in labels if stem_of(label) in pairs}
    # "cases", "lower", "upper"; but "low", "medium", "high" are groups.
    if not found and len(labels) == 3 and "lower" in pairs.get("", {}).get("lower", "").lower():
        return {label: pairs[""] for label in labels if label not in pairs[""].values()}
    return found


def split_bound_rows(
    table: RawTable, rows: list[int], columns: Sequence[Column], choices: Sequence[Choice]
) -> tuple[list[int], dict[str, list[int]]]:
    """The chosen rows without those that are bounds, and the rows that hold their bounds."""
    for column in columns:
        # Only a column that has a bound's word is worth the full search.
        if not any(bound_of(label)[0] for label in texts(table, column)[:2000]):
            continue
        families = bound_labels(table, column)
        bounds = {label for sides in families.values() for label in sides.values()}
        estimates = [row for row in rows if table.rows[row][column.index] not in bounds]
        labels = texts(table, column, estimates)
        if len(labels) != 1 or labels[0] not in families:
            rows = estimates or rows
            continue
        found = {}
        for side, label in families[labels[0]].items():
            found[side] = matching_rows(table, Choice(column, frozenset([label])), range(len(table.rows)))
            for other in {*columns, *(choice.column for choice in choices)} - {column}:
                if not is_code_of(table, other, column) and not other.is_called(vocabulary.REMARK):
                    same = Choice(other, frozenset(table.rows[row][other.index] for row in estimates))
                    found[side] = matching_rows(table, same, found[side])
        return estimates, {side: rows for side, rows in found.items() if rows}
    return rows, {}


def is_code_of(table: RawTable, code: Column, name: Column) -> bool:
    pairs = {(row[name.index], row[code.index]) for row in table.rows}
    return len(pairs) == len({label for label, _ in pairs}) == len({label for _, label in pairs})
