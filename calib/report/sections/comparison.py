"""The main results of several studies, side by side."""

from collections.abc import Mapping
from dataclasses import replace

from calib.diagnostics.run import CheckedRun
from calib.projection.averted import ranked
from calib.report import style, wording
from calib.report.blocks import Block, Cell, Gallery, Heading, Paragraph, Section, TableBlock
from calib.report.digits import with_interval
from calib.report.pictures import Album
from calib.report.result_plots import band_of, fit_plot, projection_plot
from calib.report.sections.strategies import comparison_span, flagged, is_fair_contest, outcomes_of
from calib.report.sections.transmission import basic_numbers
from calib.study.featured import featured_outputs
from calib.study.interventions import BASELINE
from calib.words import counted

_MOST_PLOTS = 24
_MOST_OUTPUTS = 3
_MOST_COLUMNS = 3


def sections(outcomes: Mapping[str, CheckedRun | str], album: Album) -> list[Section]:
    runs = {name: run for name, run in outcomes.items() if not isinstance(run, str)}
    return [
        Section("studies", "The studies", [_overview(outcomes)]),
        Section("baselines", "Baselines", _baselines(runs, album)),
        Section("averted", "Strategies compared", _averted(runs)),
    ]


def _link(name: str, detail: str = "") -> Cell:
    return Cell(name, detail, link=f"{name}/report.html")


def _overview(outcomes: Mapping[str, CheckedRun | str]) -> TableBlock:
    rows = []
    for name, run in outcomes.items():
        if isinstance(run, str):
            rows.append([Cell(name), Cell("", run, "failed"), Cell(""), Cell("")])
            continue
        study, numbers = run.study, basic_numbers(run)
        codes = ", ".join(dict.fromkeys(one.code for one in run.warnings))
        flag = counted(len(run.warnings), "warning") if codes else ""
        number = "differs by site" if len(numbers) > 1 else ""
        if len(numbers) == 1:
            number = with_interval(*numbers.iloc[0][["value", "lower", "upper"]])
        every = study.problem.series
        span = wording.span_text(study, min(one.observations.times[0] for one in every), wording.last_row(study))
        modelled = [bool(one.info.modelled) for one in every]
        kind = "modelled estimates" if all(modelled) else "partly modelled estimates" if any(modelled) else ""
        rows.append(
            [
                _link(name, study.title),
                Cell(run.verdict.headline, codes, flag),
                Cell(span, kind),
                Cell(number, run.fit.quantities.basic_note if number else ""),
            ]
        )
    note = "Figures on this page are medians with 95% intervals, or best fits where a study was not sampled."
    return TableBlock("", ["Study", "Verdict", "Data", "R0"], rows, note)


def _baselines(runs: Mapping[str, CheckedRun], album: Album) -> list[Block]:
    """Studies share a group when an output has the same name and unit in them."""
    groups: dict[tuple[str, str], dict[str, CheckedRun]] = {}
    for name, run in runs.items():
        if run.projection and len(run.study.problem.sites) == 1:
            for output in featured_outputs(run.study)[:_MOST_OUTPUTS]:
                groups.setdefault((output, wording.output_labels(run.study, output).unit), {})[name] = run
    found: list[Block] = []
    for (output, unit), members in groups.items():
        title = wording.output_labels(next(iter(members.values())).study, output).title
        rows, pictures = [], []
        for name, run in members.items():
            assert run.projection is not None
            study, times = run.study, run.projection.simulator.edges[:-1]
            band = band_of(run.projection, BASELINE, output, study.problem.sites[0].name)
            labels, now = (wording.output_labels(study, output), max((times <= wording.last_row(study)).sum() - 1, 0))
            cells = [Cell(wording.amount(labels, band.iloc[row]), wording.when(study, times[row])) for row in (now, -1)]
            rows.append([_link(name), *cells])
            if len(album.pictures) < _MOST_PLOTS:
                ax = projection_plot(run.projection, output, [BASELINE], ax=style.new_axes(3.6, 2.5))
                ax.legend([], []).remove()
                ax.set_title(style.plain(name, 28, 1), fontweight="bold", fontsize=style.TEXT_SIZE)
                pictures.append(album.add(f"{name}-{output}", f"{title}: {name}", ax))
        found += [
            Heading(f"{title} ({unit})" if unit else title),
            Gallery(pictures, "The median and its 95% band. Dots are data. Each plot has its own scale."),
            TableBlock("", ["Study", "When the data end", "When the projection ends"], rows),
        ]
    pictures = []
    for name, run in runs.items():
        if not any(name in members for members in groups.values()) and len(album.pictures) < _MOST_PLOTS:
            ax = fit_plot(run.study, (run.posterior or run.fit).fitted, ax=style.new_axes(height=3.6))
            pictures.append(album.add(name, f"The fit of {name}", ax, f"{name}: the fit to its first series."))
    return [*found, Heading("Other studies"), Gallery(pictures)] if pictures else found


def _averted(runs: Mapping[str, CheckedRun]) -> list[Block]:
    """A table for each outcome and each few studies, with a row for each scenario."""
    groups: dict[str, dict[str, dict[str, Cell]]] = {}
    spans = {}
    for name, run in runs.items():
        if run.projection and len(run.study.scenarios) > 1:
            spans[name] = comparison_span(run.projection)
            for outcome in outcomes_of(run.projection):
                table = run.projection.averted(outcome.key)
                cells = {
                    row["scenario"]: flagged(with_interval(row["median"], row["lower"], row["upper"]), row)
                    for _, row in table.iterrows()
                }
                best = ranked(table).iloc[0]
                if len(table) > 1 and best["median"] > 0 and is_fair_contest(table):
                    cells[best["scenario"]] = replace(cells[best["scenario"]], detail="averts most")
                groups.setdefault(outcome.title, {})[name] = cells
    found: list[Block] = []
    for title, studies in groups.items():
        found.append(Heading(f"{title} averted"))
        for first in range(0, len(studies), _MOST_COLUMNS):
            names = list(studies)[first : first + _MOST_COLUMNS]
            scenarios = dict.fromkeys(scenario for name in names for scenario in studies[name])
            rows = [[Cell("Period"), *(Cell(spans[name]) for name in names)]] + [
                [
                    _scenario(scenario, [runs[name] for name in names]),
                    *(studies[name].get(scenario, Cell("")) for name in names),
                ]
                for scenario in scenarios
            ]
            found.append(TableBlock("", ["Scenario", *names], rows))
    caution = "Each study defines its own scenarios, and periods may differ. A negative number is a rise."
    return [Paragraph(caution), *found] if found else []


def _scenario(name: str, runs: list[CheckedRun]) -> Cell:
    descriptions = {run.study.scenarios[name].description for run in runs if name in run.study.scenarios}
    return Cell(name, descriptions.pop() if len(descriptions) == 1 else "")
