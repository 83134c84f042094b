"""Reasons to doubt a projection."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib.diagnostics import solutions
from calib.diagnostics.checks import WithChecks, check_findings
from calib.diagnostics.fit import CheckedFit
from calib.diagnostics.posterior import CheckedPosterior
from calib.diagnostics.precedence import search_first
from calib.diagnostics.prior_shares import prior_share_table
from calib.errors import ComputationError, InputError
from calib.findings import Finding, Severity, finding
from calib.problem import Series
from calib.projection.averted import LIMITS, MOST_FAILED
from calib.projection.bands import ProjectionDraws
from calib.projection.checks import Comparison, compare
from calib.projection.projection import ScenarioResults
from calib.projection.simulator import ScenarioSimulator
from calib.solve.checks import SolutionChecks
from calib.study.interventions import BASELINE, Scenario
from calib.study.reach import results_of
from calib.words import listed

_WIDEST_RATIO = 30
_OF_SCENARIOS = ("scenario_initial_values", "event_skipped")
# Two solutions of one problem agree to about this share of each value, and to this share of an output's peak.
_SOLVER_ERROR, _ROUND_OFF = 1e-6, 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class CheckedProjection(ScenarioResults, WithChecks):
    """A projection with its checks, and those of the fit or posterior that it comes from."""

    source: CheckedPosterior | CheckedFit | None = None

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """Of the baseline with the checks. A best fit alone has no band to judge them by, so it takes the fit's."""
        if isinstance(self.source, CheckedFit):
            return self.source.comparisons
        return compare(self.study.checks, self.simulator, with_every_flow=True)

    @cached_property
    def prior_shares(self) -> pd.DataFrame:
        """For each featured `output` and `time` up to the end of the data, the `prior_share` of its variance.

        It is empty unless the study has curves, and at least 200 draws of a posterior were projected.
        """
        if not isinstance(self.source, CheckedPosterior):
            return prior_share_table(self.study, self.simulator, np.empty((0, 0)), {})
        return prior_share_table(self.study, self.simulator, self.source.points(self.simulator.count), self.draws.kept)

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        """Every reason that was found to doubt the projection or what it comes from, worst first."""
        study = self.study
        # The scenarios may have been replaced since the fit, so what was said of the old ones goes.
        found = [
            one for one in (self.source.findings if self.source else study.warnings) if one.code not in _OF_SCENARIOS
        ]
        found += [one for one in study.warnings if one.code in _OF_SCENARIOS]
        found += check_findings(self.comparisons, study)
        if isinstance(self.source, CheckedFit):
            detail = "The best fit alone has bands of no width."
            found.append(finding("point_projection", detail, "For uncertainty, project `calib.sample(fit)`."))
        found += projection_findings(
            self.simulator, study.scenarios, self.draws, study.clock.text, study.problem.series
        )
        with suppress(InputError):  # a question that cannot be put is refused when its table is asked for
            found += decision_findings(self.decisions, self.draws)
            if isinstance(self.budget, ComputationError):
                remedy = "Mend what fails, or list only the other scenarios in [decisions] budget_for."
                found.append(finding("budget_not_split", str(self.budget), remedy))
        return search_first(solutions.with_findings(found, self.solution_checks, study))

    @cached_property
    def solution_checks(self) -> SolutionChecks:
        """Of the stages before, and of each scenario."""
        own = solutions.of_scenarios(self.simulator, self.study.scenarios, self.draws)
        return self.source.solution_checks + own if self.source else own


def projection_findings(
    simulator: ScenarioSimulator,
    scenarios: Mapping[str, Scenario],
    draws: ProjectionDraws,
    label: Callable[[float], str],
    forecast: Sequence[Series] = (),
) -> Iterator[Finding]:
    """`label` writes a time as the study does. A scenario may have its effect on the `forecast` series alone."""
    reported = simulator.model.needs(*(one.formula for one in forecast)) - simulator.model.needs(
        *simulator.model.derivatives.values()
    )
    bands = draws.bands.groupby("scenario", sort=False)
    baseline = bands.get_group(BASELINE)
    for name, scenario in scenarios.items():
        yield from _failures(simulator, scenario, draws)
        changes = [simulator.interventions[one] for one in scenario.efforts]
        if name != BASELINE and reported.isdisjoint(key for one in changes for key in (*one.sets, *one.scales)):
            yield from _no_effect(simulator, name, bands.get_group(name), baseline)
    if wide := _first_too_wide(baseline[baseline["output"].isin(simulator.outcomes)]):
        yield finding(
            "wide_projection",
            f"From {label(wide[1])} the baseline's 95% band for {wide[0]} spans more than a factor of {_WIDEST_RATIO}, "
            "so counts that far ahead are little more than a guess.",
            "Quote nearer times, and percentages averted.",
        )


def _severity(failed_share: float) -> Severity:
    return Severity.SERIOUS if failed_share > MOST_FAILED else Severity.CAUTION


def _failures(simulator: ScenarioSimulator, scenario: Scenario, draws: ProjectionDraws) -> Iterator[Finding]:
    failed, is_baseline = ~draws.is_solved[scenario.name], scenario.name == BASELINE
    own = failed if is_baseline else failed & draws.is_solved[BASELINE]
    if not own.any():
        return
    subject = "the baseline" if is_baseline else f"the scenario '{scenario.name}'"
    if is_baseline:
        effect = "They are left out of its bands and of every comparison with it, which may bias them."
    elif failed.all():
        effect = "It has no results. Those of other scenarios are not affected."
    else:
        bias = "are biased, and should not be used" if failed.mean() > MOST_FAILED else "may be slightly biased"
        effect = (
            f"Its results rest on the other draws, so they {bias}. Other scenarios keep all their draws; "
            "but one that fails in a draw cannot be best in it, which raises their probability of being best."
        )
    yield finding(
        "projection_failures",
        f"{failed.sum()} of {simulator.count} draws could not be solved under {subject}. In the first of them, "
        f"{simulator.explain_failure(scenario.efforts, int(own.argmax()))}. {effect}",
        f"Check that the values of {subject} keep every rate defined and no compartment below zero, "
        "or project less far.",
        _severity(failed.mean()),
        summary=f"{subject} could not be projected for {100 * failed.mean():.3g}% of the draws",
    )


def decision_findings(tables: Mapping[str, pd.DataFrame], draws: ProjectionDraws) -> Iterator[Finding]:
    """Draws can fail for a combination, a cost or a lesser effort, although each scenario alone is solved."""
    solved = draws.is_solved
    for key, column in (("strategies", "strategy"), ("costs", "scenario"), ("targets", "scenario")):
        if key not in tables:
            continue
        shares = tables[key].groupby(column, sort=False)["failed_share"].max()
        told = [(~(solved[BASELINE] & solved.get(name, solved[BASELINE]))).mean() for name in shares.index]
        if len(shares := shares[shares > np.array(told)]):
            yield finding(
                "projection_failures",
                f"In the table of {key}, up to {100 * shares.max():.3g}% of the draws could not be solved for "
                f"{listed(map(repr, shares.index))}, which biases those rows.",
                "Check that these scenarios keep every rate and cost defined and no compartment below zero.",
                _severity(shares.max()),
                summary=f"some of the {key} could not be computed for every draw",
            )


def _no_effect(
    simulator: ScenarioSimulator, name: str, rows: pd.DataFrame, baseline: pd.DataFrame
) -> Iterator[Finding]:
    peaks = baseline["median"].abs().groupby(baseline["output"]).transform("max").to_numpy()[:, None]
    floor = _ROUND_OFF * np.nan_to_num(peaks, posinf=0)
    is_same = np.isclose(rows[LIMITS], baseline[LIMITS], rtol=_SOLVER_ERROR, atol=floor, equal_nan=True)
    changed = rows["output"][~is_same.all(axis=1)].unique()
    if set(changed).isdisjoint(output for one in simulator.populations for output in results_of(one.model)):
        but = f" but {listed(changed)}, which its values enter directly: the epidemic is the baseline's"
        yield finding(
            "scenario_no_effect",
            f"The scenario '{name}' changes no output{but * bool(len(changed))}.",
            "Check its dates and its values.",
        )


def _first_too_wide(rows: pd.DataFrame) -> tuple[str, float] | None:
    """An epidemic that has died out may span many powers of ten, and that does not matter."""
    peak = rows.groupby([key for key in ("site", "output") if key in rows])["median"].transform("max")
    wide = rows[(rows["upper"] > _WIDEST_RATIO * rows["lower"]) & (rows["upper"] > 2 * peak) & (rows["lower"] > 0)]
    return None if wide.empty else tuple(wide.loc[wide["time"].idxmin(), ["output", "time"]])
