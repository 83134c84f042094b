"""Predictive checks: do data simulated from the prior, or from the posterior, look like the real ones?"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from calib.diagnostics.residuals import Residuals, holm
from calib.findings import Finding, finding
from calib.words import listed

FALSE_ALARMS = 0.02
_COLUMNS = ["series", "statistic", "observed", "lower", "median", "upper", "p_value"]


def predictive_table(every: list[Residuals], replicates: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Features of each series beside their 95% range in `replicates` (count, rows), with two-sided p-values."""
    rows = []
    for one in every:
        simulated = replicates[one.series.name][:, one.series.observations.censored == 0]
        simulated = simulated[np.isfinite(simulated).all(axis=1)]
        if len(simulated) < 40 or not simulated.size:
            continue
        for name, values in _features(one, np.vstack([one.observed, simulated])):
            observed, others = values[0], values[1:]
            p_value = min(1.0, 2 * _tail(observed, others), 2 * _tail(-observed, -others))
            rows.append((one.series.name, name, observed, *np.quantile(others, [0.025, 0.5, 0.975]), p_value))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table["flagged"] = holm(table["p_value"].to_numpy(float), FALSE_ALARMS)
    return table


def _features(one: Residuals, data: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    # Where the noise expects outliers, how many came by chance would decide a mean or a largest value.
    is_robust = one.series.noise.discounts(np.array([np.inf])).any()
    average, name = (np.median, "median") if is_robust else (np.mean, "mean")
    yield name, average(data, axis=1)
    # Simulated noise would make a smoothed series look rough, and censoring has cut off one side.
    if one.is_smoothed or one.is_exact or len(one.series.noise.censored_rows) or data.shape[1] < 5:
        return
    if not is_robust:
        yield "largest value", data.max(axis=1)
    yield f"{name} change between rows", average(np.abs(np.diff(data, axis=1)), axis=1)
    if one.series.noise.is_count:
        yield "number of zeros", (data == 0).sum(axis=1)


def _tail(observed: float, others: np.ndarray) -> float:
    """The chance of at least `observed`. Past the last draw, an exponential tail carries on."""
    if beyond := np.count_nonzero(others >= observed):
        return (beyond + 1) / (len(others) + 1)
    top = np.sort(others)[-max(10, len(others) // 20) :]
    scale = (top - top[0]).mean() or np.ptp(others)
    if (others % 1 == 0).all():  # counts tie, which makes their tail look steeper than it is
        scale = max(scale, 1)
    return (float(np.exp((top[-1] - observed) / scale)) if scale else 1.0) / (len(others) + 1)


def _worst(table: pd.DataFrame) -> tuple[str, str]:
    row = table.loc[table["p_value"].idxmin()]
    return listed(table["series"]), (
        f"the {row['statistic']} of {row['series']} is {row['observed']:.4g}, against {row['lower']:.4g} to "
        f"{row['upper']:.4g} in simulations"
    )


def posterior_findings(table: pd.DataFrame) -> Iterator[Finding]:
    if table["flagged"].any():
        names, example = _worst(table[table["flagged"]])
        yield finding(
            "posterior_predictive",
            f"Data simulated from the posterior do not look like {names}: {example}.",
            "Try a wider noise model, or a model that can produce this feature.",
        )


def prior_findings(table: pd.DataFrame) -> Iterator[Finding]:
    if table["flagged"].any():
        names, example = _worst(table[table["flagged"]])
        yield finding(
            "prior_predictive",
            f"Data simulated from the priors almost never look like {names}: {example}.",
            "Check the priors, the fixed values and the units.",
        )
