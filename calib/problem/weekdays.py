"""Reports that depend on the day of the week."""

from dataclasses import dataclass

import numpy as np
import sympy

_ROUND_OFF = 1e-6  # of a day: a time this close to midnight belongs to the day that then begins


@dataclass(frozen=True)
class Weekdays:
    """A factor for each day, from Monday. The seven average one, so a whole week's total is the model's own.

    A period has the mean factor of the days that it covers, and an instant that of its day.
    """

    factors: tuple[sympy.Expr, ...]
    monday: float
    """A time at which a Monday begins."""
    day: float
    """The length of a day, in the model's unit."""

    def shares(self, times: np.ndarray, ends: np.ndarray | None) -> np.ndarray:
        """(rows, 7): the share of each row that falls on each day."""
        begins = (times - self.monday) / self.day
        if ends is None:
            return np.eye(7)[np.floor(begins + _ROUND_OFF).astype(int) % 7]
        days = _days_until((ends - self.monday) / self.day) - _days_until(begins)
        days[days < _ROUND_OFF * days.sum(axis=1, keepdims=True)] = 0
        return days / days.sum(axis=1, keepdims=True)


def _days_until(days: np.ndarray) -> np.ndarray:
    """(times, 7): how much of each weekday has passed, this many days after a Monday began."""
    weeks, rest = np.divmod(days[:, None], 7)
    return weeks + np.clip(rest - np.arange(7), 0, 1)
