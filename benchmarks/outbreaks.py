"""Back-tests of the outbreak template, and the coverage of forecasts on simulated outbreaks.

    python -m benchmarks.outbreaks backtest FILE COLUMN FIRST_ORIGIN DAYS_BETWEEN_ORIGINS
    python -m benchmarks.outbreaks coverage [REPLICATES]

The file has a column `date`, and a row for every day. At each origin a new study is drafted from the rows up to then.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate

import calib
from calib.analysis.forecasts import QUANTILE_LEVELS, LogScale, baseline_quantiles, scored
from calib.scaffold.draft import new_study

WEEKS = 4
BASELINES = ("last_value", "log_drift")


def scores(draws: np.ndarray, past: np.ndarray, later: np.ndarray) -> pd.DataFrame:
    """Of the model's draws and the baselines, for evenly spaced values. A negative correction is not scored."""
    times, is_count = np.arange(len(past) + len(later), dtype=float), past >= 0
    scale = LogScale.of(past[is_count])
    known = times[: len(past)][is_count], past[is_count]
    quantiles = {"model": np.quantile(draws, QUANTILE_LEVELS, axis=1).T}
    quantiles |= {name: baseline_quantiles(name, *known, times[len(past) :], scale) for name in BASELINES}
    week = 1 + np.arange(len(later)) * WEEKS // len(later)
    return pd.concat(
        scored(own[later >= 0], later[later >= 0], scale).assign(method=name, week=week[later >= 0])
        for name, own in quantiles.items()
    )


def from_origin(rows: pd.DataFrame, known: int) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        rows[:known].to_csv(file := Path(folder, "cases.csv"), index=False)
        new_study(folder, [file], "outbreak")
        posterior = calib.sample(calib.fit(calib.load_study(Path(folder, "study.toml"))))
        (forecast,) = calib.project(posterior).forecasts("baseline")
    past, later = np.split(rows["cases"].to_numpy(float)[: known + 7 * WEEKS], [known])
    draws = forecast.draws[-7 * WEEKS :, np.isfinite(forecast.draws).all(axis=0)]
    weekly = [
        part.reshape(-1, 7, *part.shape[1:]).sum(axis=1) for part in (draws, past[known % 7 :].clip(0), later.clip(0))
    ]
    tables = [scores(draws, past, later).assign(counts="daily"), scores(*weekly).assign(counts="weekly")]
    return pd.concat(tables).assign(origin=rows["date"][known - 1], converged=posterior.converged)


def backtest(file: str, column: str, first: str, spacing: str) -> None:
    rows = pd.read_csv(file)[["date", column]].rename(columns={column: "cases"})
    origins = range(rows["date"].tolist().index(first) + 1, len(rows) - 7 * WEEKS + 1, int(spacing))
    table = pd.concat(from_origin(rows, known) for known in origins)
    table["coverage"] = table["observed"].between(table["lower"], table["upper"])
    table["band"] = table["upper"] / table["lower"].clip(lower=1)
    print(f"{file}: {len(origins)} origins, {table.groupby('origin')['converged'].all().sum()} converged")
    both = pd.concat([table.astype({"week": str}), table.assign(week="all")])
    wis = both.pivot_table("wis", ["counts", "week"], "method")
    own = both.query("method == 'model'").groupby(["counts", "week"]).agg({"coverage": "mean", "band": "median"})
    print(wis.join(own).round(3).to_string(), flush=True)


def simulated(random: np.random.Generator, days: int) -> np.ndarray:
    """Daily reports of an SEIR epidemic, by SciPy, with a weekday effect and negative binomial noise."""
    beta, seed = random.uniform(0.35, 0.6), random.uniform(5, 50)

    def rates(_: float, state: np.ndarray) -> list[float]:
        s, e, i, _ = state
        return [-beta * s * i / 1e5, beta * s * i / 1e5 - e / 3, e / 3 - i / 4, beta * s * i / 1e5]

    course = integrate.solve_ivp(rates, (0, days), [1e5 - seed, 0, seed, 0], t_eval=np.arange(days + 1), rtol=1e-9)
    factors = np.resize([0.8, 1.2, 1.2, 1.1, 1.1, 0.9, 0.7], days)
    mean = random.uniform(0.2, 0.6) * np.diff(course.y[3]) * factors
    return random.negative_binomial(15, 15 / (15 + mean))


def coverage(replicates: str = "200") -> None:
    """Of the right model, whose data end before, at or after the peak."""
    inside = []
    for seed in range(int(replicates)):
        random = np.random.default_rng(seed)
        known = int(random.integers(35, 100))
        counts = simulated(random, known + 7 * WEEKS)
        rows = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=known), "cases": counts[:known]})
        study = calib.build_study(
            model="seir",
            set={"N": 1e5, "sigma": 1 / 3, "gamma": 0.25},
            estimate={"beta": {"bounds": [0.2, 1]}, "I": {"bounds": [1, 200]}, "reported": {"bounds": [0.1, 1]}},
            data=[{"table": rows, "observes": "reported * infections", "noise": "negative_binomial", "weekday": True}],
            project={"ahead": 7 * WEEKS},
        )
        projection = calib.project(calib.sample(calib.fit(study, seed=seed)))
        daily, later = projection.forecast, counts[known:]
        lower, upper = projection.forecasts("baseline")[0].totals(known, 7).quantiles(np.array([0.025, 0.975])).T
        totals = later.reshape(WEEKS, 7).sum(axis=1)
        by_day = ((daily["lower"] <= later) & (later <= daily["upper"])).to_numpy().reshape(WEEKS, 7).mean(axis=1)
        inside.append([by_day, (lower <= totals) & (totals <= upper)])
    shares = pd.DataFrame(np.mean(inside, axis=0), ["daily", "weekly"], range(1, WEEKS + 1))
    print(shares.assign(all=shares.mean(axis=1)).round(3).to_string())


if __name__ == "__main__":
    {"backtest": backtest, "coverage": coverage}[sys.argv[1]](*sys.argv[2:])
