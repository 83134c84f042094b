"""The tables and the summary that a run's folder shows."""

import platform
from dataclasses import asdict
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from calib.diagnostics.modes import unsearched_reason
from calib.inference.derived import REPRODUCTION_NUMBER
from calib.inference.pools import pool_summaries
from calib.projection.hubverse import in_calendar_weeks, is_finer_than_weeks
from calib.projection.trend import Trend
from calib.quantiles import median_and_limits
from calib.results.fit import Fit
from calib.results.posterior import Posterior
from calib.results.projection import Projection
from calib.results.run import Run
from calib.runs.folder import FORMAT
from calib.solve.cross_check import TOLERANCE
from calib.study.interventions import BASELINE
from calib.study.study import Study
from calib.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "sympy", "lmfit", "emcee", "statsmodels", "heyoka", "pydiffsol")


def _with_dates(table: pd.DataFrame, middle: str, study: Study) -> pd.DataFrame:
    """A table of parameters, in which those that are times are also given as dates."""
    if not study.dated:
        return table
    is_dated = table["parameter"].isin(list(map(str, study.dated)))
    columns = {"date": middle, "date_lower": "lower", "date_upper": "upper"}
    return table.assign(**{new: study.clock.dates(table[old].where(is_dated)) for new, old in columns.items()})


def fit_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    tables = {
        "parameters.csv": _with_dates(fit.parameters, "estimate", fit.study),
        "fit.csv": fit.fitted,
        "ols.csv": fit.ols,
        "derived.csv": fit.derived,
        "residuals.csv": fit.residuals,
        "residual_tests.csv": fit.residual_tests,
        "profiles.csv": fit.profiles,
        "bootstrap.csv": fit.bootstrap,
    }
    return {name: table for name, table in tables.items() if table is not None}


def posterior_tables(posterior: Posterior) -> dict[str, pd.DataFrame]:
    return {
        "posterior.csv": _with_dates(posterior.summary, "median", posterior.study),
        "draws.csv": posterior.draws,
        "fit.csv": posterior.fitted,
        "derived.csv": posterior.derived,
        "predictive_checks.csv": posterior.predictive_checks,
    }


def projection_tables(projection: Projection) -> dict[str, pd.DataFrame]:
    tables = {"projections.csv": projection.table, "forecast.csv": projection.forecast}
    study, outcomes = projection.study, projection.simulator.every_outcome
    if len(projection.forecast):
        tables["hubverse.csv"] = projection.hubverse()
    daily = [one for one in projection.forecasts(BASELINE) if is_finer_than_weeks(one, study)]
    if in_calendar_weeks(daily, study, "mmwr")[0]:
        tables["hubverse_weekly.csv"] = projection.hubverse("mmwr")
    if len(study.scenarios) > 1 and outcomes:
        tables["averted.csv"] = pd.concat([projection.averted(outcome) for outcome in outcomes], ignore_index=True)
    if len(projection.prior_shares):
        tables["prior_shares.csv"] = projection.prior_shares
    return tables | {f"{name}.csv": table for name, table in projection.decisions.items()}


def check_tables(run: Run) -> dict[str, pd.DataFrame]:
    return {"checks.csv": run.checks, "check_scores.csv": run.check_scores} if run.study.checks else {}


def summary(run: Run) -> dict[str, Any]:
    fit, problem = run.fit, run.study.problem
    content: dict[str, Any] = {
        "format": FORMAT,
        "title": run.study.title,
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "effective_parameters": fit.effective_parameters,
        "observations": sum(len(series.observations.times) for series in problem.series),
        "warnings": [one.record() for one in run.warnings],
        "verdict": asdict(run.verdict),
        "seed": fit.seed,
        "engine": problem.engine_at(fit.optimum.values),
    }
    check = run.solution_checks.cross_check
    content["solver_check"] = {
        "largest_difference": check.difference,
        "tolerance": TOLERANCE,
        "agrees": check.agrees,
        **{key: getattr(check, key) for key in ("solves", "unchecked", "method", "case", "quantity")},
    }
    derived = (run.posterior or fit).derived.set_index("quantity")
    if REPRODUCTION_NUMBER in derived.index:
        content[REPRODUCTION_NUMBER] = derived.loc[REPRODUCTION_NUMBER].to_dict()
    content["reproduction_number_note"] = fit.quantities.note
    if fit.quantities.basic and not fit.quantities.basic[0].site:
        content["R0"] = derived.loc[str(fit.quantities.basic[0])].to_dict()
    content["R0_note"] = fit.quantities.basic_note
    if run.projection and (trend := run.projection.trends.get("")):
        content |= _trend(trend, run.study)
    if run.posterior:
        chains = run.posterior.chains
        content["sampling"] = {
            "converged": run.posterior.converged,
            "largest_r_hat": chains.convergence.r_hat.max(),
            "smallest_ess": chains.convergence.ess.min(),
            "ensembles": chains.draws.shape[1],
            "walkers": chains.draws.shape[2],
            "steps": chains.steps,
            "searched_from_prior": not unsearched_reason(chains),
            "why_not_searched": unsearched_reason(chains) or None,
        }
        content["modes"] = _modes(run.posterior.modes)
    if run.study.checks:
        content["checks"] = run.check_scores.to_dict("records")
    if pooled := _pooled(run):
        content["pooled"] = pooled
    return content | {"versions": _versions()}


def _trend(trend: Trend, study: Study) -> dict[str, Any]:
    def limits(values: np.ndarray) -> dict[str, Any]:
        return dict(zip(("median", "lower", "upper"), median_and_limits(values).tolist(), strict=True))

    content = {}
    if len(trend.numbers):
        now = {"time": study.clock.text(study.span.data_end), "probability_above_1": float((trend.numbers > 1).mean())}
        content["R_t"] = limits(trend.numbers) | now
    if len(trend.growth_rates):
        own = {"series": trend.series[0].key.name, "probability_growing": trend.probability_growing}
        content["growth_rate"] = limits(trend.growth_rates) | own
    return content


def _pooled(run: Run) -> list[dict[str, Any]]:
    table = run.posterior.summary if run.posterior else run.fit.parameters
    table = table.set_index("parameter")[["median" if run.posterior else "estimate", "lower", "upper"]]
    return [
        {
            "name": pool.prior.entry,
            "prior": str(pool.prior),
            "hyperparameters": table.iloc[pool.hyperparameters].to_dict("index"),
            "parameters": table.iloc[pool.members].assign(data_share=pool.data_shares).to_dict("index"),
        }
        for pool in pool_summaries(run.fit, run.posterior)
    ]


def _modes(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        own[["share", "share_error", "has_best_fit"]].iloc[0].to_dict()
        | {"parameters": own[["median", "lower", "upper"]].to_dict("index")}
        for _, own in table.set_index("parameter").groupby("mode")
    ]


def _versions() -> dict[str, str]:
    versions = {"calib": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    return versions
