"""Rows as periods: their ends, the gaps between them, and the differences of running totals."""

import numpy as np
import pandas as pd

from calib.data.cells import show
from calib.data.words import rows_named
from calib.errors import InputError
from calib.words import counted, listed

SLACK = 0.15  # months, and decimal years that were rounded, are this uneven
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


def when(time: float | pd.Timestamp) -> str:
    return show(time.to_pydatetime() if isinstance(time, pd.Timestamp) else float(time))


def period_ends(table: pd.DataFrame) -> tuple[pd.Series, str]:
    """When each row's period ends, and a doubt about that if there is one.

    Months, quarters and weeks come with their own ends. Otherwise a period is the spacing of the rows,
    and a missing row is a gap.
    """
    if "end" in table:
        return table["end"], ""
    distinct = pd.Series(np.unique(table["time"].to_numpy()))
    if len(distinct) == 1:
        raise InputError("one row does not show how long a period is; set period")
    months = _in_months(distinct)
    gaps = np.diff(distinct.to_numpy() if months is None else months)
    shortest = np.sort(gaps[gaps / gaps.min() <= 1 + SLACK])
    usual = shortest[len(shortest) // 2]
    multiples = gaps / usual
    has_gaps = np.abs(multiples - multiples.round()).max() <= SLACK
    doubt = ""
    if not has_gaps:
        usual = np.sort(gaps)[len(gaps) // 2]
        doubt = "the rows are unevenly spaced, so each is taken to last until the next"
    elif np.median(multiples.round()) > 1:
        doubt = "the rows are unevenly spaced; each is taken to cover the shortest spacing, with gaps between"
    ends = distinct + (usual if months is None else pd.DateOffset(months=int(usual)))
    meets_next = np.append((multiples.round() == 1) | (not has_gaps), False)
    ends = ends.mask(meets_next, distinct.shift(-1))
    return ends.iloc[np.searchsorted(distinct.to_numpy(), table["time"].to_numpy())].set_axis(table.index), doubt


def _in_months(times: pd.Series) -> np.ndarray | None:
    """Dates that all fall on one day of the month are whole calendar months apart."""
    if times.dtype.kind != "M" or times.dt.day.nunique() > 1 or times.dt.time.nunique() > 1:
        return None
    return (12 * times.dt.year + times.dt.month).to_numpy()


def calendar_of(table: pd.DataFrame) -> str | None:
    """The calendar in which `2020-W13` is meant beside these rows. None if their times are numbers."""
    if table["time"].dtype.kind != "M":
        return None
    return "mmwr" if "end" in table and (table["time"].dt.day_name() == "Sunday").all() else "iso"


def describe_gaps(series: pd.DataFrame, kind: str) -> list[str]:
    """A note on the periods that have no row. `series` is sorted."""
    if "end" not in series or not (kind in _MONTHS or kind.endswith("week")):
        return []
    unit, step = ("M", np.timedelta64(_MONTHS[kind], "M")) if kind in _MONTHS else ("D", np.timedelta64(7, "D"))
    starts = np.unique(series["time"].to_numpy().astype(f"datetime64[{unit}]"))
    absent = np.setdiff1d(np.arange(starts[0], starts[-1], step), starts)
    if not len(absent):
        return []
    return [f"No row for {counted(len(absent), kind)}, which stay gaps and are not zeros: {listed(absent, 12)}."]


def difference(series: pd.DataFrame, origin: str, notes: list[str]) -> pd.DataFrame:
    """Running totals become counts over the periods from one total to the next. `series` is sorted."""
    censored = series[series["censored"] != ""]
    if len(censored):
        raise InputError(
            f"{origin}, row {censored['row'].iloc[0]}: a censored total cannot be differenced; "
            "empty the cell, or leave `cumulative` out"
        )
    known = series.dropna(subset="value")
    reached, meaning = _reached(known)
    known = known.assign(end=reached)
    groups = known.groupby("site" if "site" in known else np.zeros(len(known)), sort=False)
    earlier = groups[["value", "end"]].shift()
    counts = known.assign(time=earlier["end"], value=known["value"] - earlier["value"], lower=np.nan, upper=np.nan)
    firsts = earlier["value"].isna()
    if firsts.all():
        raise InputError(f"{origin}: `cumulative` needs at least two totals to take a difference")
    notes.append(
        f"Running totals were differenced, each counting up to {meaning}. The first total "
        f"({rows_named(known['row'][firsts])}) is only the starting point: its period has no known start."
    )
    if len(known) < len(series):
        notes.append("Where a total is missing, the next difference covers the whole time since the last one.")
    if "standard_error" in counts:
        counts = counts.drop(columns="standard_error")
        notes.append("The standard errors were left out: those of two totals do not give that of their difference.")
    if known[["lower", "upper"]].notna().any(axis=None):
        notes.append("The bounds were left out: those of two totals do not give those of their difference.")
    return counts[~firsts].sort_values("time", kind="stable")


def _reached(series: pd.DataFrame) -> tuple[pd.Series, str]:
    """The instant up to which each total counts. A calendar label includes its own day, month or year."""
    times = series["time"]
    if "end" in series:
        return series["end"], "the end of its row's period"
    if times.dtype.kind == "M":
        if (times == times.dt.normalize()).all():
            return times + np.timedelta64(1, "D"), "the end of its row's day"
    elif (times.between(1600, 2199) & (times % 1 == 0)).all():
        return times + 1, "the end of its row's year"
    return times, "its row's time"


def ends_at_instants(differences: pd.DataFrame) -> bool:
    """Whether these are of totals at instants, and not of totals that include their own day or year."""
    ends = differences["end"]
    if ends.dtype.kind == "M":
        return not (ends == ends.dt.normalize()).all()
    return not (ends.between(1601, 2200) & (ends % 1 == 0)).all()


def reported_at(table: pd.DataFrame, is_cumulative: bool) -> pd.Series:
    """Each row's time as its file gives it. An increase belongs to the total that ends it."""
    if not (is_cumulative and "end" in table):
        return table["time"]
    if ends_at_instants(table):
        return table["end"]
    return table["end"] - (np.timedelta64(1, "D") if table["end"].dtype.kind == "M" else 1)
