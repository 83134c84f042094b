"""R0 and R_t, and whether the epidemic is growing."""

import math

import pandas as pd

from calib.diagnostics.projections import CheckedProjection
from calib.diagnostics.run import CheckedRun
from calib.model.schema import DAYS_IN
from calib.projection.transmission import Trend
from calib.quantiles import median_and_limits
from calib.report import style, wording
from calib.report.blocks import Block, Gallery, Paragraph, Point
from calib.report.digits import number, probability, with_interval
from calib.report.pictures import Album
from calib.report.result_plots import effective_plot
from calib.study.outputs import R_T
from calib.study.study import Study
from calib.words import counted, listed

_LIKELY = 0.9
_MOST_PLOTS = _MOST_SITES = 6
_MOST_LINES = 12
_LONGEST_DAYS = 730  # a longer doubling time is given in years


def derived_table(run: CheckedRun) -> pd.DataFrame:
    """Posterior medians, or else the best fit, with whatever intervals are known."""
    table = (run.posterior or run.fit).derived
    value = table["median" if run.posterior else "estimate"]
    return table.reindex(columns=["quantity", "lower", "upper"]).assign(value=value, key=list(run.fit.quantities.keys))


def basic_numbers(run: CheckedRun) -> pd.DataFrame:
    """R0 as `key`, `value`, `lower` and `upper`, for each site that has one."""
    table = derived_table(run)
    return table[table["key"].isin(run.fit.quantities.basic) & table["value"].notna()]


def of_basic(run: CheckedRun, with_reason: bool = True) -> list[Point]:
    rows, note = basic_numbers(run), wording.sentence(run.fit.quantities.basic_note)
    lead = "Basic reproduction number, R0"
    if rows.empty:
        reason = f"None is given: {note or 'it is undefined at the fitted values.'}"
        return [Point(reason, lead)] if with_reason and run.study.model.infected else []
    if len(rows) > 1 and rows["value"].nunique() > 1:
        ends = [rows.loc[label] for label in (rows["value"].idxmin(), rows["value"].idxmax())]
        texts = [f"{with_interval(row['value'], row['lower'], row['upper'])} in {row['key'].site}" for row in ends]
        return [Point(f"From {texts[0]} to {texts[1]}. {note}".strip(), lead)]
    row = rows.iloc[0]
    site = row["key"].site if len(rows) == 1 else "every site"
    text = with_interval(row["value"], row["lower"], row["upper"]) + (f" in {site}" if site else "")
    meaning = "the new infections that one case causes where nobody is immune"
    return [Point(f"{text}{f': {meaning}' * with_reason}. {note}".strip(), lead)]


def of_effective(projection: CheckedProjection, with_reason: bool = True) -> list[Point]:
    study, trends = projection.study, projection.trends
    if not trends or not study.problem.series:
        return []
    limits = {site: median_and_limits(trend.numbers) for site, trend in trends.items()}
    ends = dict.fromkeys(pick(limits, key=lambda site: limits[site][0]) for pick in (min, max))
    text = " to ".join(with_interval(*limits[site]) + f" in {site}" * bool(site) for site in ends)
    meaning = ": the new infections that one case causes with the immunity and the rates of that time" * with_reason
    text = f"{'From ' * (len(ends) > 1)}{text} {wording.when(study, study.span.data_end)}, when the data end{meaning}."
    return [Point(text, "Effective reproduction number, R_t")]


def trend_text(projection: CheckedProjection) -> tuple[str, str]:
    """A word for the epidemic's direction when the data end, and the sentences behind it. Empty without an R_t."""
    study, trends = projection.study, projection.trends
    opening = f"When the data end, {wording.when(study, study.span.data_end)}, infections are"
    if len(study.problem.sites) > 1 and trends:
        groups: dict[str, list[str]] = {}
        for site, trend in trends.items():
            odds = f"{probability(trend.probability_growing)} likely to be growing"
            detail = f" ({odds}; {_pace(trend, study, is_brief=True)})" * (len(trends) <= _MOST_SITES)
            groups.setdefault(_direction(trend), []).append(f"{site}{detail}")
        parts = [f"{word} in {listed(sites, _MOST_SITES)}" for word, sites in groups.items()]
        return "Trend", f"{opening} {'; '.join(parts)}."
    for trend in trends.values():
        chance, word = trend.probability_growing, _direction(trend)
        side = "growing" if chance > 0.5 else "shrinking"
        odds = f", with a probability of {probability(max(chance, 1 - chance))}" * (len(trend.numbers) > 1)
        if word == side:
            return word.capitalize(), f"{opening} {side}{odds}. {_pace(trend, study)}"
        return "No clear trend", f"{opening} more likely {side} than not{odds}. {_pace(trend, study)}"
    return "", ""


def _direction(trend: Trend) -> str:
    chance = trend.probability_growing
    return "growing" if chance >= _LIKELY else "shrinking" if chance <= 1 - _LIKELY else "without a clear trend"


def _pace(trend: Trend, study: Study, is_brief: bool = False) -> str:
    days = DAYS_IN[study.clock.unit]
    middle, least, most = (
        math.log(2) * days / rate if rate else math.inf for rate in median_and_limits(trend.growth_rates)
    )
    unit, per = ("years", DAYS_IN["year"]) if abs(middle) > _LONGEST_DAYS else ("days", 1.0)
    verb = "doubling" if middle > 0 else "halving"
    middle, least, most = (abs(middle) / per, least / per, most / per)
    if is_brief:
        return f"{verb} in {number(middle, 2)} {unit}"
    if least * most > 0:
        shortest, longest = sorted([abs(least), abs(most)])
        return f"The {verb} time is {with_interval(middle, shortest, longest, f' {unit}')}."
    return (
        f"The {verb} time is about {number(middle, 2)} {unit}; its interval runs from halving in {number(-least, 2)} "
        f"{unit} to doubling in {number(most, 2)}."
    )


def blocks(projection: CheckedProjection, album: Album) -> list[Block]:
    study, transmission = projection.study, projection.transmission
    if transmission is None:
        return []
    if transmission.reason:
        return [Paragraph(f"No R_t is given: {wording.sentence(transmission.reason)}")]
    pictures, names = [], list(study.scenarios)[:_MOST_LINES]
    for site in study.problem.sites[:_MOST_PLOTS]:
        ax = effective_plot(projection, site.name, names, style.new_axes(height=wording.plot_height(names)))
        pictures.append(album.add(f"{R_T}-{site.name}", wording.at_site("R_t over time", site.name), ax))
    note = "Lines are medians, and the band is a 95% interval. Past the end of the data, R_t is projected."
    if transmission.draws < projection.simulator.count:
        note += f" The model is large, so R_t is from the first {counted(transmission.draws, 'draw')}."
    note += " The other sites are in projections.csv." * (len(study.problem.sites) > _MOST_PLOTS)
    text = (
        "R_t is the number of infections that one case would cause if immunity and all rates stayed as they are at "
        "that time. Above 1, infections tend to grow. R0 is another number: the same for a population in which "
        "nobody is immune, at the start."
    )
    return [Paragraph(text), Gallery(pictures, note)]
