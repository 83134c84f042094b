"""Forecasts from past origins, scored against what came after."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calib.analysis.forecasts import BASELINES, QUANTILE_LEVELS, LogScale, baseline_quantiles, score_table, scored
from calib.errors import ComputationError, InputError, located, unknown
from calib.findings import Finding, worst_first
from calib.formats.toml_study import load_study
from calib.inference import optimise, sample_posterior
from calib.inference.fit import FitEstimates, require_fittable
from calib.inference.posterior import PosteriorDraws
from calib.parallel import parallel_map
from calib.problem.noise import Observations
from calib.projection.forecast import Reporting
from calib.randomness import stream
from calib.report.backtest_plots import draw_forecasts
from calib.report.style import given_or_shown
from calib.solve import Solver
from calib.study.assemble import assemble
from calib.study.clock import Clock
from calib.study.cutoff import SAME_TIME, Cutoff
from calib.study.entries import Decisions
from calib.study.rows import Rows
from calib.study.study import Study
from calib.words import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MODEL = "model"
_DRAWS = 4000  # for each forecast: a hundred lie beyond each 95% limit
_UNEVEN_MONTHS = 0.12  # calendar months stray from whole units of time by up to this


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts from past origins, scored against what came after. Get one from `backtest`.

    Attributes
    ----------
    study : Study
        The study, with all its data.
    table : pandas.DataFrame
        Every forecast of the study (`method` is `model`) and of the baselines: its `series`, `origin`, `time` and
        `horizon`, the `observed` value, the `median` with 95% limits `lower` and `upper`, and the scores
        `log_error` and `wis`.
    warnings : tuple of Finding
        Reasons to doubt the scores, such as an origin at which the chains did not converge.

    Examples
    --------
    >>> import calib
    >>> data = {"dataset": "boarding_school", "indicator": "in_bed", "observes": "I", "noise": "poisson"}
    >>> keys = {"model": "sir", "start": "1978-01-21", "estimate": {"beta": {"bounds": [1, 3]}}, "data": [data]}
    >>> study = calib.build_study(**keys, sample={"max_steps": 20})  # few steps, for a quick trial
    >>> calib.backtest(study, ["1978-01-30"], 3).scores["method"].unique().tolist()
    ['model', 'last_value', 'log_drift', 'damped_trend']
    """

    study: Study
    table: pd.DataFrame
    warnings: tuple[Finding, ...]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """Mean absolute log error, weighted interval score and coverage of the 95% bands."""
        return score_table(self.table)

    @property
    def verdict(self) -> str:
        """In words, how the model's log error compares with the best baseline's, and how often its 95% bands held."""
        overall = self.scores.query("series == 'all' and horizon == 'all'").set_index("method")
        best = overall["log_error"].drop(MODEL).idxmin()
        own, other = overall.loc[MODEL], overall.loc[best]
        return (
            f"Over {own['forecasts']:.0f} forecasts the model's mean absolute log error is {own['log_error']:.3f}, "
            f"{'better' if own['log_error'] < other['log_error'] else 'no better'} than the best baseline's "
            f"({best}, {other['log_error']:.3f}). Its 95% bands held {own['coverage']:.0%} of the later values."
        )

    def plot(self, series: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Plot one series with the model's forecast and 95% band from each origin.

        Parameters
        ----------
        series : str, optional
            The name of the series. By default the first that was scored.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import calib
        >>> data = {"dataset": "boarding_school", "indicator": "in_bed", "observes": "I", "noise": "poisson"}
        >>> keys = {"model": "sir", "start": "1978-01-21", "estimate": {"beta": {"bounds": [1, 3]}}, "data": [data]}
        >>> study = calib.build_study(**keys, sample={"max_steps": 20})  # few steps, for a quick trial
        >>> ax = calib.backtest(study, ["1978-01-30"], 3).plot()
        """
        own = self.table[self.table["method"] == MODEL]
        name = own["series"].iloc[0] if series is None else series
        if name not in set(own["series"]):
            raise InputError(unknown("series", name, own["series"]))
        one = next(one for one in self.study.problem.series if one.name == name)
        observed = pd.Series(one.observations.values, self.study.clock.labels(one.observations.times))
        label = f"{name} ({one.info.units})" if one.info.units else name
        return draw_forecasts(given_or_shown(ax), observed, own[own["series"] == name], label, self.study.clock.unit)

    def _repr_html_(self) -> str:
        overall = self.scores.query("horizon == 'all'").drop(columns="horizon")
        return f"<p>{html.escape(self.verdict)}</p>{overall.round(3).to_html(index=False)}"

    def __repr__(self) -> str:
        return f"<Backtest of {self.study.title!r}. {self.verdict}>"


def backtest(
    study: Study | str | Path,
    origins: Sequence[Any],
    horizon: float,
    *,
    series: Sequence[str] | None = None,
    seed: int = 0,
) -> Backtest:
    """Fit and sample again with nothing later than each origin, and score the forecasts of what came after.

    A row of the study's data or tables is used only if it is dated no later than the origin, and all that it
    measures is over when the origin is.

    Parameters
    ----------
    study : str, Path or Study
        A study, its file, or a built-in name from `calib list`.
    origins : sequence
        The times to forecast from. Each lasts as long as the year, day or other unit that it names.
    horizon : float
        How far ahead to forecast, in the model's unit of time.
    series : sequence of str, optional
        The names of those to score, by default all. All are still fitted.
    seed : int, default 0
        Fixes the random numbers.

    Returns
    -------
    Backtest
        The forecasts and scores of the model and of three simple baselines.

    Examples
    --------
    >>> import calib
    >>> data = {"dataset": "boarding_school", "indicator": "in_bed", "observes": "I", "noise": "poisson"}
    >>> keys = {"model": "sir", "start": "1978-01-21", "estimate": {"beta": {"bounds": [1, 3]}}, "data": [data]}
    >>> study = calib.build_study(**keys, sample={"max_steps": 20})  # few steps, for a quick trial
    >>> result = calib.backtest(study, origins=["1978-01-30"], horizon=3)
    >>> result.table.query("method == 'model'")["horizon"].tolist()
    [1, 2, 3]
    """
    study = load_study(study)
    require_fittable(study)
    names = [one.name for one in study.problem.series]
    if unknown_names := [name for name in series or () if name not in names]:
        raise InputError(*(unknown("series", name, names) for name in unknown_names))
    if not 0 < horizon < np.inf:
        raise InputError(f"the horizon must be a positive length of time, not {horizon:g}")
    if isinstance(origins, str) or not np.iterable(origins) or not len(origins):
        raise InputError("give the origins as a list of at least one time, such as [2005, 2008]")
    with located("origins"):
        by_time = {(cutoff := Cutoff.at(origin, study.clock)).time: cutoff for origin in origins}
    cutoffs = [by_time[time] for time in sorted(by_time)]
    cuts = [(cutoff, _cut(study, cutoff, horizon, series or names)) for cutoff in cutoffs]
    results = parallel_map(partial(_from_origin, seed=seed), cuts, "Back-testing")
    findings = tuple(finding for _, found in results for finding in found)
    tables = [table for table, _ in results if table is not None]
    if not tables:
        raise ComputationError(" ".join(finding.message for finding in findings))
    table = pd.concat(tables, ignore_index=True)
    return Backtest(
        study,
        table.assign(origin=study.clock.labels(table["origin"]), time=study.clock.labels(table["time"])),
        worst_first([*findings, *_straddling(study, cuts)]),
    )


def _straddling(study: Study, cuts: Sequence[tuple[Cutoff, Study]]) -> list[Finding]:
    names = []
    for cutoff, cut in cuts:
        used = {one.name: len(one.observations.times) for one in cut.problem.series}
        names += [
            f"'{one.name}'"
            for one in study.problem.series
            if np.count_nonzero(one.observations.times <= cutoff.time + SAME_TIME) > used.get(one.name, 0)
        ]
    message = (
        f"Rows of {listed(names)} that begin by an origin, but were not complete or known by then, are neither fitted "
        "nor scored there. To use them, choose origins at which their periods end."
    )
    return [Finding("straddles_origin", message)] if names else []


def _cut(study: Study, cutoff: Cutoff, horizon: float, scored_series: Sequence[str]) -> Study:
    """The study as it could have been at the origin, holding out the rows that are to be forecast."""
    label = study.clock.text(cutoff.time)
    if not any(one.observations.times[0] <= cutoff.time + SAME_TIME for one in study.problem.series):
        raise InputError(f"origin {label}: there are no data up to then")
    spec = replace(study.spec, scenarios={}, decisions=Decisions(), targets=(), costs={})
    with located(f"origin {label}"):
        cut = assemble(spec, cutoff=cutoff)
    if not cut.problem.series:
        raise InputError(f"origin {label}: no row's period is over by then; choose a later origin")
    held_out = {}
    for name, rows in cut.held_out.items():
        # A row that overlaps the time of the fitted ones is partly known, and so no forecast.
        is_ahead = (rows.observations.times > cutoff.time + SAME_TIME) & (rows.last_times > cutoff.time + SAME_TIME)
        is_ahead &= rows.first_times >= cut.span.data_end - SAME_TIME
        is_scored = is_ahead & (_leads(rows, cutoff, study.clock) <= horizon) & (rows.observations.censored == 0)
        if name in scored_series and is_scored.any():
            held_out[name] = rows.where(is_scored)
    if not held_out:
        raise InputError(f"origin {label}: there is nothing to score in the {horizon:g} {study.clock.unit}s after it")
    return replace(cut, held_out=held_out)


def _leads(rows: Rows, cutoff: Cutoff, clock: Clock) -> np.ndarray:
    """How much later the origin would have to be for each row to be known."""
    leads = np.maximum(rows.observations.times - cutoff.time, rows.last_times - cutoff.end)
    return np.maximum(leads - (_UNEVEN_MONTHS if clock.counts_months else SAME_TIME), SAME_TIME)


def _from_origin(task: tuple[Cutoff, Study], seed: int) -> tuple[pd.DataFrame | None, list[Finding]]:
    origin, study = task
    place = f"At origin {study.clock.text(origin.time)}"
    try:
        optimum = optimise(study.problem, study.spec.fit.starts, seed)
        posterior = PosteriorDraws(
            FitEstimates(study, optimum, seed), sample_posterior(optimum, study.spec.sample, seed), seed
        )
        table, unsolved = forecast_table(study, origin, posterior.points(_DRAWS), seed)
    except ComputationError as error:
        return None, [Finding("origin_failed", f"{place} there is no forecast, and no method is scored: {error}")]
    findings = []
    if not posterior.converged:
        checks = posterior.chains.convergence
        figures = f"R-hat {checks.r_hat.max():.3f}, effective sample size {checks.ess.min():.0f}"
        message = f"the chains did not converge ({figures})"
        findings.append(
            Finding("not_converged", f"{place} {message}, so its forecast is rough. Raise [sample] max_steps.")
        )
    if unsolved:
        message = f"{unsolved} of {_DRAWS} draws could not be solved to the horizon and are left out"
        findings.append(Finding("projection_failures", f"{place} {message}, so its bands may be too narrow."))
    return table, findings


def _baseline(method: str, known: Observations, later: Observations, scale: LogScale) -> np.ndarray:
    """The model knows each cluster's level, so a fair baseline follows each one that has a past of its own."""
    quantiles = baseline_quantiles(method, known.times, known.values, later.times, scale)
    for label in () if later.clusters is None else set(later.clusters):
        past, rows = known.select(known.clusters == label), later.clusters == label
        if len(np.unique(past.times)) > 1:
            quantiles[rows] = baseline_quantiles(method, past.times, past.values, later.times[rows], scale)
    return quantiles


def forecast_table(study: Study, origin: Cutoff, points: np.ndarray, seed: int) -> tuple[pd.DataFrame, int]:
    """Every method's forecasts of the held-out rows, and the number of draws that failed."""
    tables, unsolved = [], np.zeros(len(points), bool)
    for site, population in zip(study.problem.sites, study.populations(points, seed), strict=True):
        pairs = [(one, study.held_out[one.name]) for one in site.series if one.name in study.held_out]
        readouts = [
            readout
            for one, rows in pairs
            for readout in (one.readout, one.readout_at(rows.observations.times, rows.ends))
        ]
        means = Solver(site.model, site.start, readouts, study.spec.engine)(population.draws) if pairs else []
        for (series, rows), past, future in zip(pairs, means[::2], means[1::2], strict=True):
            reporting = Reporting(series, site.model, population.draws, past)
            mean = reporting.mean(future, series.readout_at(rows.observations.times, rows.ends))
            draws = np.empty((len(mean), len(points)))
            for row in range(len(draws)):  # each from the same random numbers, whichever other rows there are
                random, own = stream(seed, "forecast", series.name), rows.observations.select(np.array([row]))
                draws[row] = reporting.draw(own, future[:, [row]], mean[[row]], random)[0]
            is_solved = np.isfinite(draws).all(axis=0)
            unsolved |= ~is_solved
            if not is_solved.any():
                raise ComputationError(f"no draw of '{series.name}' could be solved to the horizon.")
            known, later = series.observations, rows.observations
            scale = LogScale.of(known.values)
            forecasts = {MODEL: np.quantile(draws[:, is_solved], QUANTILE_LEVELS, axis=1).T}
            forecasts |= {method: _baseline(method, known, later, scale) for method in BASELINES}
            for method, quantiles in forecasts.items():
                keys = {"method": method, "series": series.name, "origin": origin.time, "time": later.times}
                table = pd.DataFrame(keys).join(scored(quantiles, later.values, scale))
                tables.append(table.assign(horizon=np.ceil(_leads(rows, origin, study.clock)).astype(int)))
    return pd.concat(tables, ignore_index=True), int(unsolved.sum())
