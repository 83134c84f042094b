"""The period over which each row of a series counts a flow."""

import numpy as np

from calib.data.periods import SLACK, period_ends
from calib.errors import InputError, located
from calib.findings import Finding, finding
from calib.study.clock import Clock
from calib.study.entries import SeriesSpec


def ends_of(entry: SeriesSpec, times: np.ndarray, clock: Clock) -> tuple[np.ndarray, list[Finding]]:
    table = entry.reading.table
    if entry.period is None:
        own_ends, doubt = period_ends(table)
        ends = clock.numbers(own_ends)
        if doubt:
            return ends, [Finding("uneven_periods", f"In '{entry.name}' {doubt}. If that is wrong, set period.")]
        years = (ends - times).min()
        if clock.unit == "year" and years > 1.5 and "end" not in table:
            message = (
                f"The rows of '{entry.name}' are {years:.0f} years apart, so each is taken as a total over "
                f"{years:.0f} years. For yearly figures set period = 1; otherwise confirm with period = {years:.0f}."
            )
            return ends, [Finding("long_periods", message)]
        return ends, []
    if entry.cumulative:
        raise InputError("period: running totals fix their own periods; leave it out")
    with located("period"):
        ends = clock.later(times, entry.period)
    if "end" in table:
        stated = clock.numbers(table["end"])
        if np.allclose(stated - times, entry.period, rtol=0.1, atol=0):
            return stated, []  # period = 30 with calendar months means those months
        message = (
            f"The rows of '{entry.name}' are periods of about {_length(np.median(stated - times), clock)}, "
            f"but period makes each a total over {_length(entry.period, clock)}. If that is wrong, leave period out."
        )
        return ends, [Finding("period_mismatch", message)]
    return ends, []


def about_overlap(entry: SeriesSpec, times: np.ndarray, ends: np.ndarray, clock: Clock) -> list[Finding]:
    """Rows of one time are repeats, and those of different clusters count different people."""
    is_stated = entry.period is None and "instant" in entry.reading.table
    if (entry.period is None and not is_stated) or entry.clusters is not None:
        return []
    begins, first = np.unique(times, return_index=True)
    gaps = np.diff(begins)
    if not (is_short := gaps < (1 - SLACK) * (ends[first] - begins)[:-1]).any():
        return []
    at = int(is_short.argmax())
    if entry.period is None:
        message = f"The rows of '{entry.name}' from {clock.text(begins[at])} and {clock.text(begins[at + 1])} overlap."
        return [
            finding("periods_overlap", message, "They count the same cases twice, so choose one kind with `where`.")
        ]
    message = (
        f"The rows of '{entry.name}' at {clock.text(begins[at])} and {clock.text(begins[at + 1])} are "
        f"{_length(gaps[at], clock)} apart, but each is compared with a total over {_length(entry.period, clock)}, "
        "so their periods overlap."
    )
    remedy = (
        f"If they count shorter periods, add them up or set period = {gaps[at]:.4g}. "
        "If they are rolling totals, keep only rows that do not overlap."
    )
    return [finding("periods_overlap", message, remedy)]


def about_shift(entry: SeriesSpec, length: float) -> list[Finding]:
    """A study may move back by hand the periods that the reader has moved back already."""
    if "instant" not in entry.reading.table or not abs(entry.shift + length) < SLACK * length:
        return []
    message = f"'{entry.name}': the file says when each period ends, and shift moves them a whole period earlier."
    return [finding("dated_at_end", message, "Unless that is a delay in reporting, remove shift.")]


def _length(length: float, clock: Clock) -> str:
    return f"{length:.4g} {clock.unit}{'' if f'{length:.4g}' == '1' else 's'}"


def describe_periods(entry: SeriesSpec, lengths: np.ndarray, clock: Clock) -> str:
    shortest = "" if np.ptp(lengths) < 1e-4 * lengths.max() else f"{lengths.min():.4g} to "
    return (
        f"'{entry.name}': each value is compared with the model's total over "
        f"{shortest}{_length(lengths.max(), clock)}, beginning at its row's time."
    )
