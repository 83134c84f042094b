"""Every check of a fit, and the verdict on a fit or a posterior."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calib.diagnostics import solutions
from calib.diagnostics.checks import WithChecks, check_findings
from calib.diagnostics.identifiability import WIDEST_RATIO, identifiability_findings, is_wide, prior_findings
from calib.diagnostics.inputs import input_warnings
from calib.diagnostics.misfit import misfit_findings
from calib.diagnostics.ols import OlsCheck, ols_check
from calib.diagnostics.optima import rival_findings
from calib.diagnostics.poor_fit import better_fit, missed_finding, stranded_findings
from calib.diagnostics.precedence import is_failure, search_first
from calib.diagnostics.residuals import Residuals, residual_tests, residuals_at
from calib.diagnostics.search import (
    failure_findings,
    outdated_finding,
    profile_findings,
    replicate_findings,
    search_findings,
    size_findings,
)
from calib.diagnostics.verdict import Verdict, verdict_from
from calib.findings import Finding, Severity
from calib.inference.derived import REPRODUCTION_NUMBER
from calib.inference.fit import FitEstimates
from calib.inference.posterior import PosteriorDraws
from calib.keys import Key
from calib.projection.checks import Comparison, compare
from calib.projection.simulator import ScenarioSimulator
from calib.randomness import stream
from calib.solve.checks import SolutionChecks

_DRAWS_FOR_CHECKS = 400  # ten lie beyond each limit of a band that is approximate anyway


@dataclass(frozen=True, eq=False, repr=False)
class CheckedFit(FitEstimates, WithChecks):
    """A fit with its checks."""

    @cached_property
    def series_residuals(self) -> list[Residuals]:
        return residuals_at(self.study.problem, self.optimum.values, stream(self.seed, "residuals"))

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """Quantile residuals, which are standard normal if model and noise are right. Censored rows have none."""
        tables = [
            pd.DataFrame({"series": one.series.name, "time": self.study.clock.labels(one.times)}).assign(
                predicted=one.predicted, residual=one.scores
            )
            for one in self.series_residuals
        ]
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def residual_tests(self) -> pd.DataFrame:
        """Each test of each series, with its p-value. `flagged` allows for the number of tests."""
        return residual_tests(self.series_residuals, self.leverage.basis, self.ols)

    @cached_property
    def ols_check(self) -> OlsCheck:
        pairs = {one.series.name: (one.adjusted, one.predicted) for one in self.series_residuals}
        return ols_check(pairs, {one.name: one.key for one in self.study.problem.series})

    @property
    def ols(self) -> pd.DataFrame:
        """For each series, the regression of observed on predicted values."""
        return self.ols_check.table

    @property
    def statsmodels_results(self) -> dict[str, Any]:
        """The OLS results of each series."""
        return self.ols_check.results

    @cached_property
    def solution_checks(self) -> SolutionChecks:
        """The best fit, solved again by an independent method."""
        return solutions.of_best_fit(self.study.problem, self.optimum.values)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """With the checks: the best fit, and a band from its curvature."""
        if not (study := self.study).checks:
            return []
        draws = self.optimum.normal_draws(_DRAWS_FOR_CHECKS, stream(self.seed, "checks"))
        simulator = ScenarioSimulator.of(study, draws, self.seed).only({})
        best = replace(simulator, populations=study.populations(self.optimum.values[None], None), count=1)
        return compare(study.checks, simulator, best)

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """The `warnings` but for those from checks, which a later stage judges afresh."""
        return fit_findings(self)

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        """Every reason that was found to doubt the fit. If it has failed, that comes first."""
        if not self.study.checks or self.outdated_objective is not None:
            return self.findings
        return search_first([*self.findings, *check_findings(self.comparisons, self.study)])

    @cached_property
    def verdict(self) -> Verdict:
        """What is well determined, what is not, and what to try next."""
        return verdict_of(self, None, self.warnings)


def fit_findings(fit: CheckedFit) -> tuple[Finding, ...]:
    """Every doubt about the `fit`, those about the search first."""
    study, optimum, labels = fit.study, fit.optimum, fit.study.problem.labels
    if fit.outdated_objective is not None:  # every other check would blame the study
        return (outdated_finding(fit.outdated_objective, optimum.objective),)
    found = list(_at_the_optimum(fit, labels))
    poor = list(stranded_findings(optimum, fit.series_residuals, labels))
    # Any fault may come from too few starts, so a wider search is made before it is blamed on the study.
    has_fault = any(one.severity != Severity.NOTE for one in (*poor, *found))
    better = better_fit(optimum, fit.seed) if has_fault else None
    inputs = input_warnings(study, (better or optimum).values, is_poor=bool(poor) or any(map(is_failure, found)))
    if better:
        poor = [missed_finding(optimum, better)]
    elif any(one.code == "units_mismatch" for one in inputs):
        poor = []  # no search could have done better
    return search_first([*poor, *fit.solution_checks.findings(study.clock.text), *inputs, *found])


def _at_the_optimum(fit: CheckedFit, labels: Sequence[Key]) -> Iterator[Finding]:
    study, optimum = fit.study, fit.optimum
    yield from search_findings(optimum)
    yield from rival_findings(optimum, labels)
    yield from identifiability_findings(optimum, labels)
    yield from size_findings(optimum, fit.leverage.spent, any(one.has_own_scale for one in fit.series_residuals))
    if fit.profile_result:
        yield from profile_findings(fit.profile_result, optimum)
    yield from misfit_findings(fit.residual_tests, fit.series_residuals)
    yield from fit.ols_check.findings
    limits = fit.parameters[["lower", "upper"]].to_numpy()
    yield from prior_findings(study.problem.parameters, labels, limits, is_posterior=False)
    if fit.bootstrap_points is not None:
        yield from replicate_findings(len(fit.bootstrap_points))
    yield from failure_findings(failures_of(fit), optimum)


def failures_of(fit: CheckedFit) -> dict[str, tuple[int, int]]:
    has_failed = {"starts": ~np.isfinite(fit.optimum.end_objectives)}
    if fit.profile_result:
        has_failed["profile ends"] = fit.profile_result.is_blocked
    if fit.bootstrap_points is not None:
        has_failed["bootstrap refits"] = np.isnan(fit.bootstrap_points).any(axis=1)
    return {kind: (int(marks.sum()), marks.size) for kind, marks in has_failed.items()}


def verdict_of(fit: FitEstimates, posterior: PosteriorDraws | None, findings: Sequence[Finding]) -> Verdict:
    """A curve counts as determined if most of its knots are. Noise parameters are left out."""
    problem, curvature = fit.study.problem, fit.optimum.curvature
    limits = (posterior.summary if posterior else fit.parameters)[["lower", "upper"]].to_numpy()
    parameters = [problem.parameters[row] for row in problem.prior.leaders]  # a knot is held against its curve's level
    is_firm = np.array([not is_wide(one, *ends) for one, ends in zip(parameters, limits, strict=True)])
    is_firm &= ~curvature.is_undetermined & (curvature.on_bound == 0)
    shown = ~problem.is_noise | problem.is_noise.all()
    shares = pd.Series(is_firm, list(map(str, problem.labels)))[shown].groupby(level=0, sort=False).mean()
    is_determined = {str(name): bool(share > 0.5) for name, share in shares.items()}
    rows = (posterior or fit).derived.itertuples(), fit.derived.itertuples()
    for key, row, own in zip(fit.quantities.keys, *rows, strict=True):
        if (
            (key.name == REPRODUCTION_NUMBER or key in fit.quantities.basic)
            and own.method != "fixed"
            and np.isfinite(row.estimate)
        ):
            is_closed = not (own.lower_open and own.upper_open)
            is_determined[row.quantity] = bool(is_closed and row.upper <= WIDEST_RATIO * row.lower)
    return verdict_from(findings, is_determined, is_sampled=posterior is not None)
