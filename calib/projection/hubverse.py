"""Forecasts as the table of quantiles that forecast hubs take (hubverse's model output)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from calib.data.periods import SLACK
from calib.data.spans import week_of
from calib.errors import InputError, unknown
from calib.model.schema import DAYS_IN
from calib.projection.forecast import Forecast, adds_up
from calib.study.clock import Clock
from calib.study.cutoff import SAME_TIME
from calib.study.grid import moments_of
from calib.study.study import Study

LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
COLUMNS = (
    "reference_date",
    "target",
    "horizon",
    "target_end_date",
    "location",
    "output_type",
    "output_type_id",
    "value",
)
_CALENDARS = ("mmwr", "iso")


def week_length(clock: Clock) -> float | None:
    return 7 / DAYS_IN[clock.unit] if clock.unit in DAYS_IN and clock.unit != "year" else None


def is_finer_than_weeks(forecast: Forecast, study: Study) -> bool:
    """Whether its rows can be added up into weeks."""
    week = week_length(study.clock)
    if week is None or forecast.ends is None or (forecast.ends - forecast.times).max() > week - SAME_TIME:
        return False
    return adds_up(forecast.series, study.model)


def in_calendar_weeks(every: Sequence[Forecast], study: Study, weeks: str) -> tuple[list[Forecast], float | None]:
    """The series that can be given by these weeks, and when the latest of their first weeks begins.

    That week may hold some observed days.
    """
    if weeks not in _CALENDARS:
        raise InputError(unknown("calendar of weeks", str(weeks), _CALENDARS))
    clock, week, found, firsts = study.clock, week_length(study.clock), [], []
    for one in every if clock.shows_dates and week else ():
        assert week is not None
        day = moments_of(clock, one.times[:1])[0]
        first = clock.number(week_of(day, weeks).start)
        if is_finer_than_weeks(one, study):
            one = one.totals(first, week)
        elif one.ends is None or not np.allclose([one.times[0] - first, one.ends[0] - first], [0, week]):
            continue
        if len(one.times):
            found.append(one)
            firsts.append(first)
    return found, max(firsts, default=None)


def hubverse_table(every: Sequence[Forecast], study: Study, reference: float | None, location: str) -> pd.DataFrame:
    """`reference` is when the day of the reference date ends. By default the latest forecast begins then."""
    clock, tables = study.clock, []
    day = 1 / DAYS_IN[clock.unit] if _has_dates(study) else 0.0
    # As a period does, the day of a value that is read at an instant closes a day after it begins.
    closes = [one.times + one.series.offset + day if one.ends is None else one.ends for one in every]
    spacings = [_spacing(one) for one in every]
    if reference is None and every:
        lasts = [one.series.observations.times[-1] + one.series.offset + day for one in every if one.ends is None]
        reference = max([*lasts, *(one.times[0] for one in every if one.ends is not None)])
    for one, ends, spacing in zip(every, closes, spacings, strict=True):
        columns = {
            "reference_date": _last_days(study, np.array([reference]))[0],
            "target": str(replace(one.series.key, site="")),
            "horizon": np.ceil((ends - reference) / spacing - SLACK).astype(int).repeat(len(LEVELS)),
            "target_end_date": _last_days(study, ends).repeat(len(LEVELS)),
            "location": one.series.key.site or location,
            "output_type": "quantile",
            "output_type_id": np.tile(LEVELS, len(ends)),
            "value": one.quantiles(LEVELS).ravel(),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(COLUMNS))


def _has_dates(study: Study) -> bool:
    return study.clock.shows_dates or (
        study.clock.unit == "year" and 1000 <= study.span.start <= study.span.horizon < 9000
    )


def _spacing(forecast: Forecast) -> float:
    if len(gaps := np.diff(forecast.times)):
        return float(gaps.mean() if np.ptp(gaps) < SLACK * gaps.min() else gaps.min())
    if forecast.ends is None:
        return float(forecast.times[0] - forecast.series.observations.times[-1])
    return float(forecast.ends[0] - forecast.times[0])


def _last_days(study: Study, closes: np.ndarray) -> np.ndarray:
    """The day that is under way just before each time. Without a calendar, the time itself."""
    if not _has_dates(study):
        return closes
    return (moments_of(study.clock, closes) - pd.Timedelta(minutes=5)).normalize().to_numpy()
