"""A run's results, handed to the report."""

from collections.abc import Mapping

from calib.diagnostics.run import CheckedRun
from calib.report.blocks import Page, Section
from calib.report.page import page_html
from calib.report.pictures import drawing
from calib.report.sections import (
    assumptions,
    checks,
    comparison,
    decisions,
    diagnostics,
    findings,
    fit,
    forecast,
    methods,
    model,
    parameters,
    priors,
    sources,
    strategies,
    transmission,
)
from calib.version import __version__


def report_files(run: CheckedRun) -> dict[str, str | bytes]:
    """`report.html` and its figures, by path within the run's folder."""
    study, projection = run.study, run.projection
    future = "Strategies compared" if len(study.scenarios) > 1 else "Projection"
    with drawing() as album:
        ahead = [
            Section("forecast", "Forecast of the data", forecast.blocks(projection, album) if projection else []),
            Section("transmission", "R_t over time", transmission.blocks(projection, album) if projection else []),
        ]
        is_outbreak = forecast.is_outbreak(study)
        sections = [
            Section("findings", "Findings", findings.blocks(run)),
            *(ahead if is_outbreak else []),
            Section("fit", "Fit to the data", fit.blocks(run, album)),
            Section("checks", "Checks, not fitted", checks.blocks(run, album)),
            Section("priors", "What rests on the priors", priors.blocks(projection, album) if projection else []),
            Section("strategies", future, strategies.blocks(projection, album) if projection else []),
            Section("decisions", "Decisions", decisions.blocks(projection) if projection else []),
            *([] if is_outbreak else ahead),
            Section("parameters", "Parameters", parameters.blocks(run, album)),
            Section("diagnostics", "Diagnostics", diagnostics.blocks(run, album)),
            Section("model", "Model", model.blocks(study)),
            Section("assumptions", "Assumptions", assumptions.blocks(study)),
            Section("sources", "Data sources", sources.blocks(study)),
            Section("methods", "Methods", methods.blocks(run)),
        ]
    kind = "Model fit and projections" if projection else "Model fit"
    footer = f"Made with calib {__version__}. The run's folder holds the tables as CSV, and the plots in figures/."
    page = Page(kind, study.title, study.description, sections, footer)
    return {**album.files(), "report.html": page_html(page)}


def comparison_page(outcomes: Mapping[str, CheckedRun | str]) -> str:
    """Several studies side by side, by the name of each one's sub-folder. Text is why a study failed."""
    with drawing() as album:
        sections = comparison.sections(outcomes, album)
    introduction = "Each study was fitted on its own. Its report has the fit, the assumptions and the sources."
    title = "One study" if len(outcomes) == 1 else f"{len(outcomes)} studies side by side"
    return page_html(Page("Comparison", title, introduction, sections, f"Made with calib {__version__}."))
