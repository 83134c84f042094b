"""R0 and R_t."""

import pandas as pd

from calib.diagnostics.projections import CheckedProjection
from calib.diagnostics.run import CheckedRun
from calib.quantiles import median_and_limits
from calib.report import style, wording
from calib.report.blocks import Block, Gallery, Paragraph, Point
from calib.report.digits import with_interval
from calib.report.pictures import Album
from calib.report.result_plots import effective_plot
from calib.study.outputs import R_T
from calib.words import counted

_MOST_PLOTS = 6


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
    study = projection.study
    limits = {
        site: median_and_limits(one.numbers).round(4) for site, one in projection.trends.items() if len(one.numbers)
    }
    if not limits:
        return []
    ends = dict.fromkeys(pick(limits, key=lambda site: limits[site][0]) for pick in (min, max))
    text = " to ".join(with_interval(*limits[site]) + f" in {site}" * bool(site) for site in ends)
    meaning = ": the new infections that one case causes with the immunity and the rates of that time" * with_reason
    text = f"{'From ' * (len(ends) > 1)}{text} {wording.when(study, study.span.data_end)}, when the data end{meaning}."
    return [Point(text, "Effective reproduction number, R_t")]


def blocks(projection: CheckedProjection, album: Album) -> list[Block]:
    study, transmission = projection.study, projection.transmission
    if transmission is None:
        return []
    if transmission.reason:
        return [Paragraph(f"No R_t is given: {wording.sentence(transmission.reason)}")]
    pictures, names = [], list(study.scenarios)[: style.MOST_SCENARIOS]
    for site in study.problem.sites[:_MOST_PLOTS]:
        ax = effective_plot(projection, site.name, names, style.new_axes(height=wording.plot_height(names)))
        pictures.append(album.add(f"{R_T}-{site.name}", wording.at_site("R_t over time", site.name), ax))
    note = "Lines are medians, and the band is a 95% interval. Past the end of the data, R_t is projected."
    if transmission.draws < projection.simulator.count:
        note += f" The model is large, so R_t is from the first {counted(transmission.draws, 'draw')}."
    note += " The other sites are in projections.csv." * (len(study.problem.sites) > _MOST_PLOTS)
    text = (
        "R_t is the number of infections that one case would cause if immunity and all rates stayed as they are at "
        "that time. Above 1, infections would then grow in the long run. With a slow infection such as HIV they can "
        "still fall for years, while treatment and prevention go on improving. R0 is another number: the same for a "
        "population in which nobody is immune, at the start."
    )
    return [Paragraph(text), Gallery(pictures, note)]
