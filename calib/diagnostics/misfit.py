"""What the residual tests mean, and which noise model to try instead."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from calib.diagnostics.residuals import Residuals
from calib.findings import Finding, finding
from calib.words import listed

_ROBUST = {"normal": "student_t", "negative_binomial": "robust_negative_binomial"}


def misfit_findings(tests: pd.DataFrame, every: list[Residuals]) -> Iterator[Finding]:
    """One finding for each kind of fault, however many series have it. The figures are the worst series'."""
    # A test of all sites together goes by the series' name alone.
    by_key = {key: one for one in every for key in (one.series.key.at(""), one.series.key)}
    key_of = {str(key): key for key in by_key}
    flagged = tests[tests["flagged"]].sort_values("p_value", kind="stable")

    def worst(*kinds: str) -> Iterator[tuple[str, Residuals, str, float]]:
        for kind in kinds:
            if len(rows := flagged[flagged["test"] == kind]):
                keys = [key_of[name] for name in flagged["series"][flagged["test"].isin(kinds)]]
                keys = [key for key in keys if not (key.site and key.at("") in keys)]
                yield listed(keys), by_key[key_of[rows["series"].iloc[0]]], kind, rows["statistic"].iloc[0]
                return

    for names, one, _, ratio in worst("overdispersion"):
        noise = one.series.noise.name
        own = "give each series its own noise scale" if one.has_own_scale else f'write noise = "{noise}"'
        how = "change from row to row" if one.series.is_autocorrelated else "scatter around the fit"
        remedy = one.series.noise.if_too_narrow or f"Let the size of the noise be estimated: {own}."
        if one.has_own_scale and one.series.noise.discounts(one.scores).any():
            way = (
                "leave them out with `exclude`"
                if one.series.noise.is_count
                else "lower degrees_of_freedom to allow for them"
            )
            remedy = f"Check the rows with the largest errors, or {way}."
        if one.series.is_autocorrelated and one.series.noise.is_published:
            remedy = f"Lower the autocorrelation of {names}, or set it to true to estimate it."
        yield finding(
            "overdispersed",
            f"The values of {names} {how} with {ratio:.1f} times the variance that {noise} noise allows, so "
            "the intervals are too narrow.",
            remedy,
        )
    for names, one, kind, correlation in worst("autocorrelation", "ljung_box"):
        pattern = (
            f"stay on one side of the fit for long runs (correlation of neighbours {correlation:.2f})"
            if kind == "autocorrelation"
            else "follow a pattern in time, such as a weekly or seasonal cycle"
        )
        can_model = one.series.noise.allows_autocorrelation and not one.series.is_autocorrelated
        yield finding(
            "autocorrelated",
            f"The values of {names} {pattern}. The model misses part of their shape, and the intervals are "
            "probably too narrow.",
            "Let a rate vary with a curve, or try another model"
            + ("; for a smoothed series, set autocorrelation = true." if can_model else "."),
        )
    for names, _, _, slope in worst("ols"):
        yield finding(
            "poor_ols",
            f"Observed against predicted values of {names} do not follow the line of equality (slope "
            f"{slope:.2f}), by more than the noise explains.",
            "Check the units and `observes`, and estimate an initial value or a reporting fraction.",
        )
    for names, one, kind, trend in worst("spread_by_size", "spread_by_time"):
        along = "the predicted value" if kind == "spread_by_size" else "time"
        yield finding(
            "changing_spread",
            f"The standardised errors of {names} {'grow' if trend > 0 else 'shrink'} with {along}, so some "
            "rows count for too much.",
            _for_spread(one, kind, trend),
        )
    for names, one, _, _ in worst("normality"):
        largest = int(np.abs(one.scores).argmax())
        row = one.series.observations.rows[one.series.observations.censored == 0][largest]
        robust = None if one.series.is_autocorrelated else _ROBUST.get(one.series.noise.name)
        yield finding(
            "not_normal",
            f"The errors of {names} do not have the shape of {one.series.noise.name} noise. The largest in "
            f"{one.series.name} is {one.observed[largest]:,.7g} (row {row} of its file), where the fit is "
            f"{float(f'{one.predicted[largest]:.4g}'):,.7g}.",
            "Check the rows with the largest errors, or try another noise model"
            + (f'; noise = "{robust}" allows for outliers.' if robust else "."),
        )
    for names, one, _, ratio in worst("underdispersion"):
        yield finding(
            "underdispersed",
            f"The values of {names} have only {ratio:.2g} times the variance of {one.series.noise.name} noise. "
            "They may have been smoothed, and the intervals may be too wide.",
            'If the data are not raw, use noise = "normal" or "lognormal" and let its size be estimated.',
        )
    yield from _explains_little(every)


def _for_spread(one: Residuals, kind: str, trend: float) -> str:
    if kind == "spread_by_time":
        return "Split the series with `from` and `until`, so that each part has its own noise."
    is_whole = bool((one.observed == one.observed.round()).all() and one.observed.min() >= 0)
    noise = one.series.noise.name
    if noise in ("normal", "student_t") and trend > 0:
        return f'Try noise = "{"negative_binomial" if is_whole else "lognormal"}".'
    if noise == "lognormal" and trend < 0:
        return f'Try noise = "{"negative_binomial" if is_whole else "normal"}".'
    if noise in ("poisson", "binomial") and trend > 0:
        return one.series.noise.if_too_narrow
    return "Try another noise model, and rank the two with `calib compare`."


def _explains_little(every: list[Residuals]) -> Iterator[Finding]:
    """An estimated noise scale can grow until any model passes the tests."""
    shares = {}
    for one in every:
        kept = ~one.series.noise.discounts(one.scores)
        observed, predicted = one.adjusted[kept], one.predicted[kept]
        if len(observed) >= 5 and np.ptp(observed) > 0 and one.has_own_scale:
            shares[one.series.key] = 1 - np.mean((observed - predicted) ** 2) / observed.var()
    if shares and max(shares.values()) < 0.1:
        yield finding(
            "explains_little",
            f"The fit follows {listed(shares)} hardly better than a constant would, or worse; the rest is put "
            "down to noise.",
            "If the data do have a trend, check `observes`, the start, the initial values and the bounds.",
        )
