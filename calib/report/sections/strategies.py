"""The future under each scenario, and what each one averts."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import sympy

from calib.diagnostics.projections import CheckedProjection
from calib.projection.averted import MOST_FAILED, ranked
from calib.report import plots, style, wording
from calib.report.blocks import Block, Cell, Folded, Gallery, Paragraph, TableBlock
from calib.report.digits import number, probability, with_interval
from calib.report.equations import event_text
from calib.report.pictures import Album
from calib.report.result_plots import averted_height, averted_plot, band_of, projection_plot
from calib.report.small_multiples import MOST_PANELS, small_multiples
from calib.report.wording import AvertedOutcome, formula_text, time_text
from calib.study.featured import featured_outputs
from calib.study.interventions import BASELINE, Intervention
from calib.study.study import Study
from calib.words import listed

_MOST_PLOTS = 8
_MOST_LISTED = 12  # events or strata, in a scenario's description
_MOST_BARS = 40
_MOST_COLUMNS = 4
_MOST_OPEN_ROWS = 24


def blocks(projection: CheckedProjection, album: Album) -> list[Block]:
    study = projection.study
    if len(study.scenarios) == 1:
        text = "The study has no scenarios, so this is the baseline: the fitted model, carried forward."
        return [Paragraph(text), _trajectories(projection, album), _folded_if_long(_last_values(projection))]
    outcomes = outcomes_of(projection)
    text = "Each scenario is run on the same draws as the baseline, so what they share cancels out of the comparison."
    if not outcomes:
        text += " The model has no flow with a name, so nothing can be counted as averted."
    pictures = []
    for outcome in outcomes if 2 < len(study.scenarios) <= _MOST_BARS else ():
        ax = averted_plot(projection, outcome.key, style.new_axes(height=averted_height(len(study.scenarios) - 1)))
        caption = "Median and 95% interval. Below zero, a scenario does worse than the baseline."
        pictures.append(album.add(f"averted-{outcome.flows[0]}", f"{outcome.title} averted", ax, caption))
    return [
        Paragraph(text),
        _scenarios(study),
        Gallery(pictures),
        *(_averted(projection, outcome) for outcome in outcomes),
        *(_folded_if_long(_averted_by_stratum(projection, outcome)) for outcome in outcomes),
        _trajectories(projection, album),
        _folded_if_long(_last_values(projection)),
    ]


def brief_tables(projection: CheckedProjection) -> list[Block]:
    outcomes = outcomes_of(projection) if len(projection.study.scenarios) > 1 else []
    return [_averted(projection, outcome) for outcome in outcomes] or [_last_values(projection)]


def outcomes_of(projection: CheckedProjection) -> list[AvertedOutcome]:
    """The one that decisions rest on, infections and deaths; or else the first named flows."""
    study, simulator = projection.study, projection.simulator
    named = [flow for flow in study.model.transfers if flow.name]
    keys: list[str | None] = [None] * any(flow.infection for flow in named)
    keys += ["deaths"] * any(flow.death for flow in named)
    asked = [study.spec.decisions.outcome] if study.spec.decisions.outcome else []
    found = {tuple(simulator.flows_of(key)): key for key in [*asked, *(keys or simulator.outcomes[:2])]}
    return [wording.outcome_of(study, key, flows) for flows, key in found.items()]


def comparison_span(projection: CheckedProjection, scenarios: Iterable[str] | None = None) -> str:
    """The period of the totals of these scenarios; by default, of all."""
    study, times = projection.study, _beginnings(projection, scenarios)
    first = time_text(study, min(times)) if len(times) == 1 else "each scenario's beginning"
    return f"{first} to {wording.closing_text(study)}"


def _beginnings(projection: CheckedProjection, scenarios: Iterable[str] | None = None) -> set[float]:
    every = projection.study.scenarios
    return {projection.simulator.first_change(every[name].efforts) for name in scenarios or every if name != BASELINE}


def flagged(text: str, row: pd.Series) -> Cell:
    """A number from a row of a table, with a caution if some of that row's draws failed."""
    return Cell(text, flag=wording.failure_flag(row["failed_share"]))


def is_fair_contest(table: pd.DataFrame) -> bool:
    """Whether enough draws were solved under every scenario to say which is best."""
    return bool(table["failed_share"].max() <= MOST_FAILED)


def contest_note(table: pd.DataFrame) -> str:
    if is_fair_contest(table) or len(table) == 1:
        return ""
    return " Those with many failed draws are listed last, and no probability of being best can be given."


def _scenarios(study: Study) -> TableBlock:
    rows = []
    for name, scenario in study.scenarios.items():
        own = study.interventions.get(name)
        others = [other for other in scenario.efforts if other != name]
        changes = [f"{listed(others, 20)} together" if len(others) > 1 else f"as {others[0]}"] if others else []
        if own:
            changes += _changes(study, own.sets, "=", formula_text)
            changes += _changes(
                study,
                {**own.scales, **own.event_scales},
                "×",
                lambda by: formula_text(by) if by.is_Atom else f"({formula_text(by)})",
            )
            changes += [event_text(event, partial(time_text, study)) for event in own.events[:_MOST_LISTED]]
            changes += [f"and so on, in {len(own.events)} events"] * (len(own.events) > _MOST_LISTED)
        rows.append([name, scenario.description, "; ".join(changes), _timing(study, own) if own else ""])
    return TableBlock("The scenarios", ["Scenario", "What it is", "In the model", "When"], rows)


def _changes(
    study: Study, changes: Mapping[str, sympy.Expr], sign: str, write: Callable[[sympy.Expr], str]
) -> list[str]:
    """A change that is the same in all the strata that it touches is said once."""
    layout, texts = study.model.layout, []
    for name in dict.fromkeys(layout.key(one).name for one in changes):
        own = {one: changes[one] for one in layout.members(name) if one in changes}
        if len(set(own.values())) == 1 and (together := layout.name_for(list(own))):
            own = {together: own.popitem()[1]}
        parts = [f"{one} {sign} {write(value)}" for one, value in own.items()]
        texts += [*parts[:_MOST_LISTED], *[f"and so on, in {len(parts)} strata"] * (len(parts) > _MOST_LISTED)]
    return texts


def _timing(study: Study, one: Intervention) -> str:
    text = f"from {time_text(study, one.begins)}"
    text += "" if one.ends is None else f" until {time_text(study, one.ends)}"
    return text + (f", phased in over {number(one.ramp)} {study.clock.unit}{'s' * (one.ramp != 1)}" if one.ramp else "")


def _averted(projection: CheckedProjection, outcome: AvertedOutcome) -> TableBlock:
    study = projection.study
    table = ranked(projection.averted(outcome.key))
    is_contest = len(table) > 1 and projection.simulator.count > 1 and is_fair_contest(table)
    beginnings = {name: time_text(study, *_beginnings(projection, [name])) for name in table["scenario"]}
    is_staggered = len(_beginnings(projection)) > 1
    rows: list[list[str | Cell]] = [
        [
            row["scenario"],
            beginnings[row["scenario"]] if is_staggered else "",
            flagged(with_interval(row["median"], row["lower"], row["upper"]), row),
            with_interval(row["percent"], row["percent_lower"], row["percent_upper"], "%"),
            probability(row["probability_best"]) if is_contest else "",
        ]
        for _, row in table.iterrows()
    ]
    note = "The share is of the baseline's total over the same period."
    note += " The best scenario is the one that averts most, whatever it costs." * is_contest
    note += contest_note(table)
    note += " All sites are added up." * (len(study.problem.sites) > 1)
    columns = ["Scenario", "From", "Averted", "Share", "Probability of being best"]
    return TableBlock(f"{outcome.title} averted, {comparison_span(projection)}", columns, rows, note)


def _averted_by_stratum(projection: CheckedProjection, outcome: AvertedOutcome) -> TableBlock:
    layout = projection.study.model.layout
    rows: list[list[str | Cell]] = [
        [
            row["scenario"],
            ", ".join(layout.key(one).strata) if len(outcome.flows) == 1 else one,
            flagged(with_interval(row["median"], row["lower"], row["upper"]), row),
            with_interval(row["percent"], row["percent_lower"], row["percent_upper"], "%"),
        ]
        for flow in outcome.flows
        if flow in layout.axes
        for one in layout.members(flow)
        for _, row in projection.averted(one).iterrows()
    ]
    order = list(projection.study.scenarios)
    rows.sort(key=lambda row: order.index(str(row[0])))
    note = "The share is of the baseline's total in that stratum. Medians need not add up to the median of the total."
    return TableBlock(f"{outcome.title} averted, by stratum", ["Scenario", "Stratum", "Averted", "Share"], rows, note)


def _trajectories(projection: CheckedProjection, album: Album) -> Gallery:
    study, edges = projection.study, projection.simulator.edges
    outputs, names = featured_outputs(study), list(study.scenarios)[: style.MOST_SCENARIOS]
    pairs = [(output, site.name) for output in outputs for site in study.problem.sites]
    # Decades of history would squeeze the differences between scenarios into a corner.
    change = min(projection.simulator.first_change(study.interventions), study.span.data_end)
    since = change - max(edges[-2] - change, 5) if len(names) > 1 else -np.inf
    pictures = []
    for output, site in pairs[:_MOST_PLOTS]:
        ax = style.new_axes(height=wording.plot_height(names))
        projection_plot(projection, output, names, site, ax, since)
        title = f"Projection of {wording.output_labels(study, output, site).title}"
        pictures.append(album.add(f"projection-{output}-{site}", title, ax))
    layout = study.model.layout
    for output, site in [pair for pair in pairs if pair[0] in layout.axes][: _MOST_PLOTS // 2]:
        members = layout.members(output)[:MOST_PANELS]
        panels = {
            ", ".join(layout.key(one).strata): partial(projection_plot, projection, one, names, site, since=since)
            for one in members
        }
        title = f"{wording.output_labels(study, output, site).title}, by stratum"
        caption = "Each panel has its own scale." + " The other strata are in projections.csv." * (
            len(members) < len(layout.members(output))
        )
        pictures.append(album.add(f"projection-{output}-strata-{site}", title, small_multiples(title, panels), caption))
    note = f"Lines are medians. {plots.bands_note(names)}"
    for name in names:
        if flag := wording.failure_flag(projection.failed_share(name)):
            note += f" ‘{name}’ – {flag}."
    if len(pairs) > _MOST_PLOTS or len(study.scenarios) > style.MOST_SCENARIOS:
        note += " What is not plotted here is in projections.csv."
    return Gallery(pictures, note)


def _folded_if_long(table: TableBlock) -> Block:
    return table if len(table.rows) <= _MOST_OPEN_ROWS else Folded(table.title, [replace(table, title="")])


def _last_values(projection: CheckedProjection) -> TableBlock:
    study, sites = projection.study, [site.name for site in projection.study.problem.sites]
    outputs = featured_outputs(study)[:_MOST_COLUMNS]
    labels = [wording.output_labels(study, output) for output in outputs]
    rows: list[list[str | Cell]] = []
    for site in sites:
        for scenario in study.scenarios:
            last = [band_of(projection, scenario, output, site).iloc[-1] for output in outputs]
            cells = [wording.amount(one, row) for one, row in zip(labels, last, strict=True)]
            flag = wording.failure_flag(projection.failed_share(scenario))
            rows.append([Cell(wording.at_site(scenario, site), flag=flag), *cells])
    columns = [f"{one.title} ({one.unit})" if one.unit else one.title for one in labels]
    title = f"{'The baseline' if list(study.scenarios) == [BASELINE] else 'Each scenario'} "
    return TableBlock(title + wording.when(study, projection.simulator.edges[-2]), ["Scenario", *columns], rows)
