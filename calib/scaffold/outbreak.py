"""A study that forecasts an outbreak from its reported counts."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calib.data import Reading
from calib.errors import InputError
from calib.model import load_model
from calib.model.schema import DAYS_IN
from calib.scaffold import series
from calib.scaffold.general import in_unit, read_series
from calib.scaffold.text import Draft

TEMPLATE = "outbreak"
# In days. docs/forecasts.md has the back-tests by which these were chosen.
_KNOT_SPACING = 14
_SD, _FUTURE_SD = 0.005, 0.004  # of the growth rate's daily change. Estimated, it follows faults of reporting
_SETTLING = (0.04, 0.14)
_AHEAD = 28
_MOST_KNOTS = 32  # with more, a run takes minutes and the forecast is no better
_LONGEST_PERIOD = 31
_FEWEST_DAILY_ROWS = 14
_PEOPLE_PER_CASE = 100  # without a population, so many that immunity plays no part


def draft_outbreak(draft: Draft, file: Path, keys: dict[str, Any], population: float | None) -> None:
    reading = read_series(draft, file, keys, {})
    rows = reading.table.dropna(subset="value")
    is_dated = rows["time"].dtype.kind == "M"
    unit = "day" if is_dated else series.time_unit_of(reading) or "day"
    days = _in_days(rows["time"], unit)
    spacing = float(np.median(np.diff(np.unique(days))))
    if spacing > _LONGEST_PERIOD:
        raise InputError(
            f"{reading.origin}: the rows are {spacing:.0f} days apart, and --model {TEMPLATE} needs daily, weekly or "
            "monthly counts; choose another model from `calib list`"
        )
    if "sample_size" in rows:
        raise InputError(f"--model {TEMPLATE} is for counts of cases, not for samples; choose another model")
    if unit != "day":
        in_unit(draft, load_model(TEMPLATE), unit)
    per, every = DAYS_IN[unit], max(_KNOT_SPACING, 2 * round(spacing))
    first = _first_row(draft, rows["value"].to_numpy(float), days, every)
    begins, values = rows["time"].iloc[first], rows["value"].to_numpy(float)[first:].clip(0)
    if population and population <= values.sum():
        raise InputError(f"--population: {population:,.0f} is no more than the {values.sum():,.0f} cases in the data")
    noise = series.guess_noise(reading, is_share=False)[0].replace("negative", "robust_negative")
    has_weekday = _are_daily(rows.iloc[first:], days[first:]) and "binomial" in noise
    _explain(draft, reading, noise, has_weekday, population)

    title = ", ".join(filter(None, [reading.info.description or reading.name, keys.get("country")]))
    draft.table("", {"title": f"Outbreak forecast: {title}", "model": TEMPLATE if unit == "day" else "model.toml"})
    periods = {
        name: _rounded(load_model(TEMPLATE).parameters[name] / per) for name in ("latent", "infectious", "delay")
    }
    people = population or 10.0 ** math.ceil(math.log10(_PEOPLE_PER_CASE * max(values.sum(), 1e4)))
    draft.table("[set]", periods | {"N": people}, f"The mean latent and infectious periods and delay, in {unit}s.")
    level = max(values[days[first:] < days[first] + 7].mean(), 1) / spacing * per
    draft.table("[estimate]", {"first_reports": {"prior": f"lognormal(log({_rounded(level):g}), 2)"}})
    pace = per * _KNOT_SPACING / every  # turns a rate per day into one that does as much between two knots
    curve = {
        "curve": "random_walk",
        "scale": "linear",
        "prior": f"normal({_rounded(0.05 * per):g}, {_rounded(0.1 * per):g})",
        "every": _rounded(every / per),
        "sd": _rounded(_SD * per * pace),
        "future_sd": _rounded(_FUTURE_SD * per * pace),
        "future_memory": 0,
        "settles_at": 0,
        "settling": [_rounded(rate * pace) for rate in _SETTLING],
    }
    draft.table("[estimate.growth]", curve, "Past the data, growth or decline fades at an uncertain pace.")
    since = (begins.date() if is_dated else float(begins)) if first else None
    entry = {"file": draft.include(file), **keys, "from": since, "observes": "reports", "noise": noise}
    draft.table("[[data]]", entry | {"weekday": has_weekday or None})
    draft.table("[fit]", {"starts": 4})
    draft.table("[project]", {"ahead": _rounded(max(_AHEAD, math.ceil(4 * spacing)) / per)})


def _in_days(times: pd.Series, unit: str) -> np.ndarray:
    since = times - times.iloc[0]
    return (since / pd.Timedelta(days=1) if times.dtype.kind == "M" else since * DAYS_IN[unit]).to_numpy(float)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _first_row(draft: Draft, values: np.ndarray, days: np.ndarray, every: float) -> int:
    recent = int(np.searchsorted(days, days[-1] - _MOST_KNOTS * every))
    first = recent + int(np.argmax(values[recent:] > 0))
    if recent:
        draft.chosen.append(
            f"`from` keeps the last {days[-1] - days[first]:.0f} days. Older rows would slow the run, and tell little "
            "of the next weeks. R0 is then that of the first of these days."
        )
    elif first:
        draft.chosen.append("`from` leaves out the zeros before the first case.")
    return first


def _are_daily(rows: pd.DataFrame, days: np.ndarray) -> bool:
    return len(rows) >= _FEWEST_DAILY_ROWS and bool(np.isclose(np.diff(days), 1, atol=0.3).mean() > 0.6)


def _explain(draft: Draft, reading: Reading, noise: str, has_weekday: bool, population: float | None) -> None:
    weekday = " and an effect of the day of the week" * has_weekday
    draft.chosen.append(f"The model is {TEMPLATE}: SEIR with a smooth curve of transmission and a reporting delay.")
    draft.chosen.append(f"'{reading.name}' observes its reports, with {noise} noise{weekday}.")
    draft.to_check.insert(
        0,
        "`latent`, `infectious` and `delay` in [set] are those of a respiratory virus. Give your disease's own: R0 and "
        "R_t depend on them. The forecast and the doubling time hardly do. R0 is taken at the first row, so it means "
        "little if the outbreak was by then being controlled.",
    )
    if series.seems_deaths(reading):
        draft.to_check.insert(
            1, "The data seem to be deaths, so `delay` is the time from infection to a death's report."
        )
    draft.to_check.append(
        "The latest rows are taken to be complete. If cases are dated by onset and reports are still coming in, leave "
        "those rows out with `until`, or the outbreak will seem to shrink."
    )
    if population:
        draft.to_check.append("Every infection is taken to be reported. If not, set `reported` to the share that is.")
    else:
        draft.chosen.append("N is so large that nobody need be immune: the curve stands for all that slows the spread.")
