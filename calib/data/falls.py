"""Counts below zero, which are corrections: a running total that falls, or a negative count."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from calib.data.cells import show
from calib.data.periods import period_ends, reported_at, when
from calib.data.reading import Reading
from calib.errors import InputError
from calib.words import counted, listed

ADVICE = (
    'Set `falls` to "merge", which joins each to its neighbouring periods until their sum is not negative, or to '
    '"omit", which leaves those periods out'
)
_MOST_NAMED = 200
_MOST_NEGATIVE = 0.25  # of the rows; a series with more is not one of counts
_NEIGHBOURS = 7  # on each side
_LARGE = 3  # times the usual count nearby
_LEAST_LARGE = 30  # a smaller correction is within the noise of small counts
_LEAST_SLIP = 5


@dataclass(frozen=True)
class Treatment:
    """What becomes of the rows. Each of `runs` is the positions of the rows that become one."""

    runs: list[range]
    omitted: list[int]
    slips: list[range] = field(default_factory=list)
    """The stretches among `omitted` that a wrong total spoils."""

    def describe(self, names: Sequence[str], values: np.ndarray, kind: str) -> list[str]:
        """`names` are the rows' times, and `kind` the treatment that was asked for."""
        notes = []
        if self.runs:
            sums = (f"{names[run[0]]} to {names[run[-1]]} ({show(float(values[run].sum()))})" for run in self.runs)
            falls = [row for run in self.runs for row in run if values[row] < 0]
            notes.append(
                f"Merged {named(names, values, falls)} with neighbouring periods. "
                f"These rows are now one each: {listed(sums, _MOST_NAMED)}."
            )
        if self.omitted:
            why = ", which the neighbouring periods cannot make up for" * (kind == "merge")
            notes.append(f"Left out {named(names, values, (row for row in self.omitted if values[row] < 0))}{why}.")
        if rises := [row for slip in self.slips for row in slip if values[row] >= 0]:
            each = (f"{names[row]} ({show(float(values[row]))})" for row in rises)
            notes.append(
                f"Also left out {listed(each, _MOST_NAMED)}: a jump that a fall undoes, or that undoes one, comes "
                'from the same wrong total. To keep the cases of those periods, set `falls` to "merge".'
            )
        return notes


def named(names: Sequence[str], values: np.ndarray, rows: Iterable[int]) -> str:
    """`the 2 falls at 2020-06-19 (-148) and 2020-06-24 (-31)`."""
    each = [f"{names[row]} ({show(float(values[row]))})" for row in rows]
    return f"the {counted(len(each), 'fall') if len(each) > 1 else 'fall'} at {listed(each, _MOST_NAMED)}"


def treat(values: np.ndarray, joins: np.ndarray, kind: str) -> Treatment:
    """`joins` says of each row but the last whether the next begins where it ends.

    A fall is merged with the periods before it or with those after it, whichever takes fewer: so a single total
    that is too high or too low is bridged. In a tie the earlier ones are taken, since a correction is about the past.
    """
    falls = np.flatnonzero(values < 0).tolist()
    if kind == "omit":
        slips = [slip for fall in falls if (slip := _slip(values, fall)) and joins[slip[:-1]].all()]
        return Treatment([], sorted({*falls, *(row for slip in slips for row in slip)}), slips)
    totals, stretch = np.append(0, np.cumsum(values)), np.append(0, np.cumsum(~joins))
    slack = 1e-12 * np.abs(totals).max()
    runs: list[range] = []
    omitted: list[int] = []
    can_begin = np.ones(len(values), bool)
    for fall in falls:
        if runs and fall < runs[-1].stop:
            continue
        first, stop = np.searchsorted(stretch, [stretch[fall], stretch[fall] + 1]).tolist()
        first = max(first, omitted[-1] + 1) if omitted else first
        before = np.flatnonzero((totals[first:fall] <= totals[fall + 1] + slack) & can_begin[first:fall]) + first
        after = np.flatnonzero(totals[fall + 1 : stop + 1] >= totals[fall] - slack) + fall + 1
        both = np.flatnonzero(totals[fall + 1 : stop + 1] >= totals[first] - slack) + fall + 1
        options = [range(begin, fall + 1) for begin in before[-1:]] + [range(fall, end) for end in after[:1]]
        if not (options := options or [range(first, end) for end in both[:1]]):
            omitted.append(fall)
            continue
        run = min(options, key=len)
        while runs and runs[-1].start >= run.start:
            runs.pop()
        runs.append(run)
        can_begin[run.start + 1 : run.stop] = False
    return Treatment(runs, omitted)


def _slip(values: np.ndarray, fall: int) -> range | None:
    """The rows from a fall to the jump that matches it, as when a total is mistyped, or is 0 for want of a report."""
    first, size = max(fall - _NEIGHBOURS, 0), -values[fall]
    near = values[first : fall + _NEIGHBOURS + 1]
    for jump in sorted(range(first, first + len(near)), key=lambda row: abs(row - fall)):
        rows = range(min(jump, fall), max(jump, fall) + 1)
        if size >= _LEAST_SLIP and size / 2 <= values[jump] <= _LARGE * size and values[rows].sum() >= 0:
            others = np.delete(near, np.array(rows) - first)
            usual = np.median(others[others > 0]) if (others > 0).any() else np.inf
            is_pair = np.count_nonzero(values[rows] < 0) == 1 and values[jump] > values[rows].clip(0).sum() / 2
            if is_pair and values[jump] > 2 * usual and size > usual:
                return rows
    return None


def large_falls(values: np.ndarray) -> list[int]:
    """Those that correct far more than the periods beside them, which merging would therefore empty."""
    found = []
    for fall in np.flatnonzero(values <= -_LEAST_LARGE).tolist():
        near = values[max(fall - _NEIGHBOURS, 0) : fall + _NEIGHBOURS + 1]
        is_bridged = values[max(fall - 1, 0) : fall + 2].max() >= -values[fall]
        if not is_bridged and -values[fall] > _LARGE * near.clip(0).mean() and not _slip(values, fall):
            found.append(fall)
    return found


def are_corrections(values: np.ndarray) -> bool:
    """Whether some are negative, and they are counts all the same: whole numbers, and nearly all above zero."""
    falls = values[values < 0]
    are_few = len(falls) <= max(1, _MOST_NEGATIVE * len(values)) and len(falls) < np.count_nonzero(values > 0)
    return bool(len(falls) and (are_few or _are_codes(falls)) and (values % 1 == 0).all() and values.max() > 0)


def _are_codes(falls: np.ndarray) -> bool:
    """Whether all are like -99 or -9999, which many databases write for a missing value."""
    return all(re.fullmatch(r"-(9{2,}[89]?|8{3,})(\.9+)?", show(fall)) for fall in np.unique(falls).tolist())


def with_falls_treated(reading: Reading, kind: str | None, is_cumulative: bool) -> Reading:
    """Without a `kind` of treatment they stay as they are, and are named."""
    table = reading.table
    values = table["value"].to_numpy(float)
    if not (values < 0).any():
        return reading
    names = [when(time) for time in reported_at(table, is_cumulative)]
    if "site" in table:
        sites = (site if isinstance(site, str) else ", ".join(site) for site in table["site"])
        names = [f"{name} in {site}" for name, site in zip(names, sites, strict=True)]
    if kind != "omit" and not is_cumulative and _are_codes(codes := np.unique(values[values < 0])):
        note = f'{listed(map(show, codes.tolist()))} may be a code for a missing value. If so, set `falls` to "omit".'
        reading = replace(reading, notes=(*reading.notes, note))
    if kind is None:
        if not (is_cumulative or are_corrections(values[~np.isnan(values)])):
            return reading
        falls = named(names, values, np.flatnonzero(values < 0))
        note = f"Kept {falls}, though a count cannot be negative. {ADVICE}."
        return replace(reading, notes=(*reading.notes, note))
    has_ends = "end" in table
    if table["time"].nunique() > 1:
        table = table.assign(end=period_ends(table)[0])
    order = np.argsort(pd.factorize(table["site"])[0], kind="stable") if "site" in table else np.arange(len(table))
    table, values = table.iloc[order].reset_index(drop=True), values[order]
    treatment = treat(np.nan_to_num(values), _joins(table), kind)
    notes = treatment.describe([names[row] for row in order], values, kind)
    if treatment.runs and (large := large_falls(np.nan_to_num(values))):
        notes.append(about_large([names[row] for row in order], values, large))
    for run in treatment.runs:
        table.loc[run[0], ["end", "value"]] = table["end"][run[-1]], max(values[run].sum(), 0)
        table.loc[run[0], table.columns.intersection(["lower", "upper", "standard_error"])] = np.nan
    unwanted = ["instant"] * bool(treatment.runs) + ["end"] * (kind == "omit" and not has_ends)
    table = table.drop(columns=unwanted, errors="ignore")
    table = table.drop(index=[*treatment.omitted, *(row for run in treatment.runs for row in run[1:])])
    if table["value"].isna().all():
        raise InputError(f"{reading.origin}: every value is negative, so `falls` leaves none; leave it out")
    table = table[["time", *["end"] * ("end" in table), *table.columns.drop(["time", "end"], errors="ignore")]]
    table = table.sort_values("time", kind="stable").reset_index(drop=True)
    return replace(reading, table=table, notes=(*reading.notes, *notes))


def about_large(names: Sequence[str], values: np.ndarray, rows: Sequence[int]) -> str:
    return (
        f"Merging {named(names, values, rows)} cancels the counts of several periods, which then seem to have had "
        'almost none. If older figures were corrected, set `falls` to "omit".'
    )


def _joins(table: pd.DataFrame) -> np.ndarray:
    if "end" not in table:
        return np.zeros(len(table) - 1, bool)
    is_exact = (table["value"].notna() & (table["censored"] == "")).to_numpy()
    joins = (table["end"].to_numpy()[:-1] == table["time"].to_numpy()[1:]) & is_exact[:-1] & is_exact[1:]
    return joins & (np.diff(pd.factorize(table["site"])[0]) == 0) if "site" in table else joins
