"""The opening: what was found, in a few sentences, and the reasons for doubt."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from calib.diagnostics.projections import CheckedProjection
from calib.diagnostics.run import CheckedRun
from calib.findings import Finding, Severity
from calib.projection.averted import MOST_FAILED, ranked
from calib.report import wording
from calib.report.blocks import Block, Paragraph, Point, Points
from calib.report.digits import probability, with_interval
from calib.report.result_plots import band_of
from calib.report.sections import checks, forecast, priors, sources, transmission
from calib.report.sections.strategies import comparison_span, outcomes_of
from calib.report.wording import when
from calib.study.featured import featured_outputs
from calib.study.interventions import BASELINE
from calib.study.study import Study
from calib.words import counted, listed

_LONGEST_DESCRIPTION = 80


def blocks(run: CheckedRun) -> list[Block]:
    study, projection = run.study, run.projection
    points = [*(of_projection(projection) if projection else []), *of_reproduction(run), _data(study)]
    points += checks.points(run) + (priors.points(projection) if projection else [])
    if study.assumed and projection:
        is_brief = len(study.assumed) <= 4 and all(
            0 < len(one.description) <= _LONGEST_DESCRIPTION for one in study.assumed
        )
        names = listed((f"{one.name} ({one.description})" if is_brief else one.name for one in study.assumed), 8)
        text = f"The projections also rest on values that are assumed, not estimated from these data: {names}."
        points.append(Point(text, "Assumptions"))
    if run.posterior:
        reading = "Figures are medians, with 95% credible intervals in brackets. They hold if the model does."
    else:
        reading = "This is the best fit alone: the posterior was not sampled, and nothing was projected."
    is_serious = any(one.severity == Severity.SERIOUS for one in run.warnings)
    return [
        Paragraph(run.verdict.headline, "alarm" if is_serious else "lead"),
        *(Paragraph(one.message) for one in run.warnings[:1] if one.code == "check_contradicted"),
        Points(points, "findings"),
        *([forecast.next_table(projection)] if projection else []),
        Paragraph(reading, "aside"),
        warning_points(run.warnings, run.verdict.next_steps)
        if run.warnings
        else Paragraph("The checks raised no warning."),
        next_steps(run),
    ]


def next_steps(run: CheckedRun) -> Points:
    return Points([Point(step) for step in run.verdict.next_steps], title="What to do next")


def warning_points(warnings: Sequence[Finding], next_steps: Sequence[str] = ()) -> Points:
    """A remedy that is among the `next_steps` is left to them."""
    points = [
        Point(one.detail if one.remedy in next_steps else one.message, one.severity.title(), one.code, one.severity)
        for one in warnings
    ]
    return Points(points, "warnings", counted(len(warnings), "warning"))


def of_projection(projection: CheckedProjection) -> list[Point]:
    study = projection.study
    points = forecast.points(projection)
    described: set[str] = set()
    # Where an outbreak's curves are assumed to turn, a peak of the median is no finding.
    if len(study.problem.sites) == 1 and not (points and wording.settling_text(study)):
        points.append(_baseline(projection, featured_outputs(study)[0]))
    for outcome in outcomes_of(projection)[:2] if len(study.scenarios) > 1 else ():
        points.append(Point(_averted(projection, outcome, described), f"{outcome.title} averted"))
    return points


def of_reproduction(run: CheckedRun, with_reason: bool = True) -> list[Point]:
    effective = transmission.of_effective(run.projection, with_reason) if run.projection else []
    return transmission.of_basic(run, with_reason) + effective


def _baseline(projection: CheckedProjection, output: str) -> Point:
    study, times = projection.study, projection.simulator.edges[:-1]
    site = study.problem.sites[0].name
    labels, rows = wording.output_labels(study, output), band_of(projection, BASELINE, output, site)
    values = rows[["median", "lower", "upper"]].to_numpy()
    now = max(int(np.searchsorted(times, wording.last_row(study) + 1e-9)) - 1, 0)
    peak = now + int(np.nan_to_num(values[now:, 0], nan=-np.inf).argmax())
    has_peak = values[peak, 0] > 1.1 * max(values[now, 0], values[-1, 0], 0)
    steps = [
        f"{wording.amount(labels, rows.iloc[row], with_unit=row == now)} {when(study, times[row])}"
        + ", when the median is highest," * bool(has_peak and row == peak)
        for row in dict.fromkeys([now, *[peak] * bool(has_peak), len(times) - 1])
    ]
    flag = wording.failure_flag(projection.failed_share(BASELINE))
    return Point(f"In the baseline{f' ({flag})' * bool(flag)}, {listed(steps)}.", labels.title)


def _averted(projection: CheckedProjection, outcome: wording.AvertedOutcome, described: set[str]) -> str:
    """The best scenario, the best single measure, and any that does harm. Each is described only once."""
    study = projection.study
    every = [row for _, row in ranked(projection.averted(outcome.key)).iterrows()]
    rows = [row for row in every if row["failed_share"] <= MOST_FAILED]
    unsound = listed(f"‘{row['scenario']}’ ({wording.failure_flag(row['failed_share'])})" for row in every[len(rows) :])
    left_out = f" No figure can be relied on for {unsound}." * bool(unsound)
    if not rows:
        return left_out.strip()
    best, worst = rows[0], rows[-1]

    def effect(row: pd.Series) -> str:
        name, median, lower, upper = row[["scenario", "median", "lower", "upper"]]
        about = "" if name in described else study.scenarios[name].description.strip().rstrip(".")
        described.add(name)
        subject = f"‘{name}’" + (f" ({about})" if 0 < len(about) <= _LONGEST_DESCRIPTION else "")
        flag = f" ({wording.failure_flag(row['failed_share'])})" if row["failed_share"] else ""
        if median < 0:
            return f"{subject} adds {with_interval(-median, -upper, -lower)}{flag}"
        return f"{subject} averts {with_interval(median, lower, upper) if lower or upper else 'none'}{flag}"

    over = ", over all sites" * (len(study.problem.sites) > 1)
    text = f"From {comparison_span(projection, [row['scenario'] for row in rows])}{over}, {effect(best)}."
    if len(rows) > 1 and best["median"] <= 0:
        text += " No scenario has a better median."
    elif len(rows) > 1 and math.isclose(best["median"], rows[1]["median"], rel_tol=1e-6):
        text += f" It ties with ‘{rows[1]['scenario']}’ for the most."
    elif len(rows) > 1:
        text += f" That is the most of the {len(rows)} scenarios" + " that can be compared" * bool(unsound)
        chance = f", and its probability of being best is {probability(best['probability_best'])}"
        text += chance * (projection.simulator.count > 1 and not unsound) + "."
    singles = [row for row in rows if len(study.scenarios[row["scenario"]].efforts) == 1]
    if len(singles) > 1 and singles[0] is not best and singles[0]["median"] > 0:
        text += f" As the best single measure, {effect(singles[0])}."
    if worst is not best and (worst["median"] < 0 or len(rows) == 2):
        text += f" {effect(worst)}."
    return text + left_out


def _data(study: Study) -> Point:
    every, titles = study.problem.series, wording.series_titles(study)
    count = sum(len(one.observations.times) for one in every)
    first, last = min(one.observations.times[0] for one in every), wording.last_row(study)
    text = f"{counted(count, 'value')} in {counted(len(every), 'series', 'series')}"
    text += f", {wording.span_text(study, first, last)}."
    if modelled := [one for one in every if one.info.modelled]:
        ends = sorted({float(one.observations.times[-1]) for one in modelled})
        which = (
            "They" if len(modelled) == len(every) else f"Those of {listed((titles[one.name] for one in modelled), 4)}"
        )
        text += f" {which} are themselves a model's estimates, not observations, and end "
        text += (
            f"{when(study, ends[0])}."
            if len(ends) == 1
            else (f"between {wording.time_text(study, ends[0])} and {wording.time_text(study, ends[-1])}.")
        )
    return Point(f"{text} {sources.second_hand_text(study)}".strip(), "Data")
