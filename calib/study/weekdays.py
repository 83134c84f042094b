"""From `weekday = true` to the days' factors and the parameters behind them."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import sympy

from calib.errors import InputError
from calib.model.schema import DAYS_IN
from calib.problem import Prior
from calib.problem.noise import OwnScale
from calib.problem.weekdays import Weekdays
from calib.study.clock import Clock
from calib.study.grid import days_with_rows
from calib.study.rows import Rows

_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_PRIOR = Prior("gamma", (2, 2))  # mean 1, and it lets a day on which nothing is reported come close to 0
_LEAST_START = 0.01


def day_names(clock: Clock) -> tuple[str, ...]:
    """Without dates, the week begins at time 0."""
    return _NAMES if clock.shows_dates else tuple(f"day {day}" for day in range(7))


def calendar_of(rows: Rows, clock: Clock) -> Weekdays:
    """With no factors yet. The days are those of the file, before any shift."""
    if clock.unit not in DAYS_IN or clock.unit == "year":
        raise InputError("needs a model whose time_unit is shorter than a year, such as day or week")
    monday = 0.0
    if clock.epoch is not None:
        monday = clock.number(clock.epoch.normalize() - pd.Timedelta(days=clock.epoch.weekday()))
    calendar = Weekdays((), monday + rows.entry.shift, 1 / DAYS_IN[clock.unit])
    shares = calendar.shares(rows.observations.times, rows.ends)
    if len(shares) > 1 and np.ptp(shares, axis=0).max() < 1 / 7:
        raise InputError("these rows cannot tell the days of the week apart; it needs daily rows, so leave it out")
    return calendar


def weekday_factors(
    rows: Rows, calendar: Weekdays, clock: Clock, estimate: Callable[[OwnScale, Prior], sympy.Expr]
) -> tuple[sympy.Expr, ...]:
    """Six days are estimated as ratios to the busiest, which unlike any fixed day cannot be one without reports."""
    data, names = rows.observations, day_names(clock)
    shares = calendar.shares(data.times, rows.ends)
    sizes = np.abs(data.values) / (1 if rows.ends is None else rows.ends - data.times)
    logs = np.log(sizes + (_LEAST_START * sizes.mean() or 1))
    is_seen = np.asarray(shares.any(axis=0))
    levels = np.where(is_seen, logs @ shares / np.where(is_seen, shares.sum(axis=0), 1), -np.inf)
    busiest = int(levels.argmax())
    starts = np.where(is_seen, np.maximum(np.exp(levels - levels[busiest]), _LEAST_START), 1)
    # A day that never has a row has no reports: they come on the other days.
    has_reports = is_seen | (days_with_rows(rows, clock) is None)
    ratios: list[sympy.Expr] = [sympy.Integer(int(one)) for one in has_reports]
    for day in (day for day in range(7) if day != busiest and has_reports[day]):
        description = f"Reports on {names[day]}, relative to {names[busiest]}"
        own = OwnScale(names[day].lower().replace(" ", ""), description, 0, np.inf, float(starts[day]), ("", ""))
        ratios[day] = estimate(own, _PRIOR)
    return tuple(7 * ratio / sympy.Add(*ratios) for ratio in ratios)
