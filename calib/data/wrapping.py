"""Week and month numbers that start again at New Year, in a table that gives no year."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from calib.data import vocabulary
from calib.data.cells import show
from calib.data.table import Column, RawTable

_CYCLES = {"week": (vocabulary.WEEK, 52), "month": (vocabulary.MONTH, 12)}


def unwrapped(table: RawTable, column: Column, numbers: np.ndarray, may_repeat: bool, notes: list[str]) -> np.ndarray:
    """The numbers counted on, so that weeks 52, 1, 2 are 52, 53, 54. If rows `may_repeat`, it is one season."""
    words = {*column.keys, *vocabulary.plain(f"{column.name} {show(table.rows[0][column.index])}").split()}
    unit = next((unit for unit, (names, _) in _CYCLES.items() if not names.isdisjoint(words)), None)
    if unit is None and vocabulary.TIME.isdisjoint(words) and _passes_new_year(numbers):
        unit = "week"
    if unit is None or (numbers % 1 != 0).any() or numbers.min() < 1:
        return numbers
    cycle = _CYCLES[unit][1]
    if numbers.max() > cycle + (unit == "week"):
        return numbers
    length, distinct = max(cycle, numbers.max()), list(dict.fromkeys(numbers.tolist()))
    if not may_repeat and len(distinct) < len(numbers) and (years := _over_years(table, numbers, cycle)) is not None:
        counted_on = years
    elif first := season_start(distinct, cycle):
        counted_on = np.where(numbers < first, numbers + length, numbers)
    else:
        if {1, cycle} <= set(distinct) and np.diff(np.sort(distinct)).max() > cycle / 4 > np.median(np.diff(distinct)):
            notes.append(f"The {unit}s were read as those of one year. If they cross New Year, add a column of years.")
        return numbers
    row = int(np.where(counted_on > numbers, counted_on, np.inf).argmin())
    notes.append(
        f"The {unit} numbers start again at New Year, so they were counted on: {unit} {numbers[row]:.0f} in row "
        f"{table.numbers[row]} is {counted_on[row]:.0f}. For dates, add a column of years."
    )
    return counted_on


def _passes_new_year(numbers: np.ndarray) -> bool:
    """Whatever the column is called, 51, 52, 1 are weeks."""
    return any(one + 1 == two in (52, 53) and three == 1 for (one, two), (_, three) in pairwise(pairwise(numbers)))


def season_start(numbers: Sequence[float], cycle: int) -> float | None:
    """The first of these distinct numbers, in the file's order, if they cross New Year."""
    length = max(cycle, *numbers)
    for order in (numbers, numbers[::-1]):
        steps = np.diff(order)
        if np.count_nonzero(steps < 0) == 1 and order[-1] < order[0]:
            usual = steps.max() if len(steps) > 1 else 1
            if steps.min() + length <= usual + (cycle > 12):
                return order[0]
    ordered = sorted(numbers)
    gaps = np.diff(ordered)
    if len(gaps) > 1 and ordered[0] == 1 and ordered[-1] >= cycle and np.median(gaps) == 1:
        is_sorted = list(numbers) in (ordered, ordered[::-1])
        if gaps.max() > cycle / (2 if is_sorted else 4) and (cycle > 12 or not is_sorted):
            return ordered[int(gaps.argmax()) + 1]
    return None


def _over_years(table: RawTable, numbers: np.ndarray, cycle: int) -> np.ndarray | None:
    """Rows that run on without a break, forwards or backwards, unless a column tells the years' rows apart."""
    for direction in (1, -1):
        own = numbers[::direction]
        wraps = (own[:-1] >= cycle) & (own[1:] == 1)
        if not ((np.diff(own) == 1) | wraps).all():
            continue
        blocks = list(pairwise([0, *(np.flatnonzero(wraps) + 1).tolist(), len(own)]))
        for column in table.columns:
            cells = table.cells(column)[::direction]
            if len(set(cells)) > 1 and all(len(set(cells[first:stop])) == 1 for first, stop in blocks):
                return None
        return (own + np.append(0, np.cumsum(own[:-1] * wraps)))[::direction]
    return None
