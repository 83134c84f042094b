"""Telling running totals from counts that happen to rise, by their name and by their shape."""

import re
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd

from calib.data import vocabulary
from calib.data.across import ACROSS
from calib.data.periods import SLACK
from calib.data.reading import Reading
from calib.data.words import fold

FEWEST_ROWS = 6
_MOST_ROWS = 150  # for weighing the evidence, whose cost is cubic
_MOST_FALLS = 0.15  # corrections, as a share of the steps
_MOST_FALLEN = 0.1  # their sum, as a share of the whole rise
CLEAR_EVIDENCE = 2.0  # a log-likelihood ratio
_SLOPE_ROWS = 2  # the sd of the window over which a slope is smoothed
_LEAST_SLOPE = 1e-3  # of the mean, so that a level stretch keeps some variance
_CHANCE = 0.01  # that independent counts are as steady
_USUAL_SCATTER = 0.15  # of reported counts around their trend, as a share of it
_FEWEST_UNEVEN = 8
_LEVELLED = 0.5  # the last slope, as a share of the steepest
_FEWEST_MENDED = 12  # rows; fewer can be made to rise by leaving one out
_ROWS_PER_BREAK = 40
_LONGEST_SLIP = 3  # rows
_LEAST_TOTAL = 5  # after a smaller count, 0 is no surprise

EVENTS = re.compile(r"\b(new|newly|incid\w*|notif\w*|weekly|daily|monthly|nouveaux?|nuev[oa]s?|nuovi|nov[oa]s|neue)\b")
STOCKS = re.compile(r"\b(preval\w*|living|plhiv|bed|active|current\w*|infectious|infected|ill|sick|hospitali\w*)\b")
_CUMULATIVE = re.compile(r"\b(cum\w*|ac?cumul\w*|kumul\w*|to date)\b|累计|累計|누적")
_TOTAL = re.compile(r"\b(tot|tota(l|le|li|les|ls|ux)|gesamt\w*|всего)\b")
_PEOPLE = re.compile(r"\b(population|art|antiretroviral|icu|hospital)\b")

Likelihood = Literal["no", "perhaps", "yes"]


def words_of(reading: Reading) -> str:
    """What the series is called. Where its column is only called "value", the file's name may say more."""
    name = vocabulary.plain(reading.name)
    return f"{name} {fold(reading.info.description)} {fold(reading.origin) * (name in ('', *vocabulary.VALUE))}"


def are_totals(reading: Reading) -> Likelihood:
    """Whether the values are running totals. Those of a growing outbreak may look just like its counts."""
    table, words = reading.table.dropna(subset="value"), words_of(reading)
    if table.empty or "sample_size" in table:
        return "no"
    if "site" in table:  # the largest shows its shape best
        codes = pd.factorize(table["site"])[0]
        table = table[codes == np.bincount(codes, table["value"]).argmax()]
    times, values = table["time"], table["value"].to_numpy(float)
    is_dated = times.dtype.kind == "M"
    times = ((times - times.min()) / pd.Timedelta(days=1) if is_dated else times).to_numpy(float)
    never_falls = len(values) > 3 and (np.diff(times) > 0).all() and (np.diff(values) >= 0).all()
    breaks = None
    if values.min() < 0 or not ((never_falls and values[-1] > values[0]) or only_rise(times, values)):
        if not (mended := _mended(times, values)):
            return "no"
        times, values, breaks = mended
    if _CUMULATIVE.search(words):
        return "yes"
    is_estimate = (values % 1 != 0).any() or table[["lower", "upper"]].notna().any(axis=None)
    if is_estimate or EVENTS.search(words) or _PEOPLE.search(words):
        return "no"
    is_yearly = np.median(np.diff(times)) > 360 if is_dated else 1600 < times[0] < times[-1] < 2200
    if STOCKS.search(words) or is_yearly:  # these rise smoothly for other reasons
        return "perhaps" if _TOTAL.search(words) else "no"
    # A column for each day is how Johns Hopkins, and those who followed it, publish their totals.
    is_published_so = is_dated and np.diff(times).min() == 1 and any(ACROSS in note for note in reading.notes)
    is_called_so = bool(_TOTAL.search(words)) or is_published_so
    if (is_called_so and breaks is None) or _has_shape_of_totals(times[values > 0], values[values > 0], breaks):
        return "yes"
    is_likely = breaks is None or is_called_so or (np.diff(values) >= 0).all()
    return "perhaps" if is_likely and len(values) >= FEWEST_ROWS else "no"


def _mended(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, int] | None:
    """The series without its breaks, and their number, if it then only rises.

    Totals are given as 0 on days without a report, are mistyped, are revised downwards and start again.
    """
    is_given = (values > 0) | ((values == 0) & (np.maximum.accumulate(values) < _LEAST_TOTAL))
    times, values = times[is_given], values[is_given]
    if np.count_nonzero(values) < _FEWEST_MENDED or (np.diff(times) <= 0).any():
        return None
    for breaks in range(2 + min(len(values) // _ROWS_PER_BREAK, _ROWS_PER_BREAK)):
        if only_rise(times, values):
            return (times, values, breaks) if len(np.unique(values)) >= _FEWEST_MENDED else None
        low = int(np.diff(values).argmin()) + 1
        padded = np.concatenate([[0], values, [np.inf]])
        slips = (
            range(first, stop)
            for length in range(1, _LONGEST_SLIP + 1)
            for first, stop in ((low, low + length), (low - length, low))
            if first >= 0 and stop <= len(values) and padded[first] <= padded[stop + 1]
            if length == 1 or stop < len(values)  # several low values at the end are an outbreak that wanes
        )
        if (slip := next(slips, None)) is None:
            slip, values = range(low, low + 1), np.append(values[:low], values[low:] + values[low - 1] - values[low])
        times, values = np.delete(times, slip), np.delete(values, slip)
    return None


def _has_shape_of_totals(times: np.ndarray, values: np.ndarray, breaks: int | None) -> bool:
    """Counts of their own would scatter, and so would often fall where they rise slowly.

    `breaks` are the falls that were taken out, if the series was mended. It then needs clearer evidence.
    """
    from scipy import special, stats

    steps, gaps = np.diff(values), np.diff(times)
    if len(values) < FEWEST_ROWS or not np.ptp(steps):
        return False
    if breaks is None and len(gaps) >= _FEWEST_UNEVEN and _are_uneven(gaps):
        return True
    slopes = pd.Series(steps / gaps).rolling(3, center=True, min_periods=1).mean().to_numpy()
    weights = np.column_stack([gaps[1:], -(gaps[1:] + gaps[:-1]), gaps[:-1]])
    triples = np.lib.stride_tricks.sliding_window_view(values, 3)
    bends = (weights * triples).sum(axis=1) ** 2 / (weights**2 * triples).sum(axis=1)
    bends = bends[len(bends) // 2 :]  # early totals are no larger than their increases, and scatter as much
    # Poisson counts are the steadiest that there are. Unless these scatter just so, allow what real ones do.
    is_poisson = _CHANCE < special.chdtr(len(bends), bends.sum()) < 1 - _CHANCE
    for scatter, chance in ((0, _CHANCE), (0 if is_poisson else _USUAL_SCATTER, _CHANCE**1.5)):
        variances = values + (scatter * values) ** 2
        falling = special.ndtr(-(slopes * gaps + 0.5) / np.sqrt(variances[1:] + variances[:-1]))
        if stats.binom.cdf(np.count_nonzero(steps < 0) + (breaks or 0), len(steps), falling.mean()) < chance:
            return True
    is_steady = special.chdtr(len(bends), bends.sum()) < _CHANCE
    if is_steady and slopes[-1] < _LEVELLED * slopes.max():
        return True
    if breaks is not None and not is_steady:
        return False
    return evidence_of_carried_errors(times, values) > (1 if is_steady else 2) * CLEAR_EVIDENCE


def _are_uneven(gaps: np.ndarray) -> bool:
    """Counts are of regular periods, whereas totals are given whenever there is a report."""
    return bool(np.mean(np.abs(gaps / np.median(gaps) - 1) > SLACK) > 0.5)


def only_rise(times: np.ndarray, values: np.ndarray) -> bool:
    if (np.diff(times) <= 0).any():
        return False
    steps = np.diff(values)
    falls = -steps[steps < 0]
    are_few = len(falls) <= max(1, _MOST_FALLS * len(steps)) and np.count_nonzero(steps > 0) >= FEWEST_ROWS - 2
    return bool(are_few and falls.sum() <= _MOST_FALLEN * steps.sum())


def evidence_of_carried_errors(times: np.ndarray, values: np.ndarray) -> float:
    """The log-likelihood ratio of a smooth curve plus a random walk, to a smooth curve plus independent errors.

    The curve is a quintic smoothing spline, with generalised covariance `-|distance|^5`. Each likelihood is the
    restricted one, at its best smoothness and on its best scale: the values, their roots or their logarithms, or those
    of what falling values have lost. The errors' variance may grow with the curve's slope, as that of new cases does.
    """
    from scipy import linalg, ndimage, special, stats  # slow to import, and most files never get here

    times, values = times[values > 0][:_MOST_ROWS], values[values > 0][:_MOST_ROWS]
    if len(values) < FEWEST_ROWS or not np.ptp(values):
        return 0.0
    times = (times - times[0]) / np.ptp(times)
    contrasts = linalg.null_space(np.vander(times, 3).T)
    curve = -contrasts.T @ np.abs(times[:, None] - times) ** 5 @ contrasts

    def log_likelihood(scaled: np.ndarray, errors: np.ndarray) -> float:
        noise = contrasts.T @ errors @ contrasts
        sizes, axes = linalg.eigh(curve, noise)
        variances = 1 + np.geomspace(1e-3, 1e10, 40)[:, None] * np.maximum(sizes / sizes.max(), 0)
        squares = (1 / variances) @ (scaled @ contrasts @ axes) ** 2 + np.finfo(float).tiny
        volume = np.log(variances).sum(axis=1) + np.linalg.slogdet(noise)[1]
        return float((-len(sizes) * np.log(squares) - volume).max() / 2)

    steps = np.diff(values)
    lost = [values.max() - values + np.abs(steps[steps != 0][0])] if values[-1] < values[0] else []
    carried, independent = [], []
    for totals, power in product([values, *lost], (0, 0.5, 1)):
        scaled = special.boxcox(totals / stats.gmean(totals), power) * stats.gmean(totals)  # with a Jacobian of 1
        slopes = ndimage.gaussian_filter1d(np.abs(np.diff(scaled)) / np.diff(times), _SLOPE_ROWS, mode="nearest")
        slopes = slopes / slopes.mean() + _LEAST_SLOPE
        for growth in (0, 1, 2):
            walked = np.append(0, np.cumsum(np.diff(times) * slopes**growth))
            carried.append(log_likelihood(scaled, -np.abs(walked[:, None] - walked)))
        for growth in (0, 1):
            independent.append(log_likelihood(scaled, np.diag(np.append(slopes[0], slopes) ** growth)))
    return max(carried) - max(independent)
