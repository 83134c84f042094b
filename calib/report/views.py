"""How results show themselves: as text, and in a notebook."""

from calib.diagnostics.fit import CheckedFit
from calib.diagnostics.posterior import CheckedPosterior
from calib.diagnostics.projections import CheckedProjection
from calib.diagnostics.run import CheckedRun
from calib.report.blocks import Block, Paragraph, Points
from calib.report.page import fragment_html, plain_text
from calib.report.sections import checks, findings, forecast, modes, parameters, priors, strategies

Result = CheckedFit | CheckedPosterior | CheckedProjection | CheckedRun


def as_text(result: Result, with_warnings: bool = True) -> str:
    return plain_text(result.study.title, _digest(result, with_warnings))


def as_html(result: Result) -> str:
    return fragment_html(result.study.title, _digest(result, with_warnings=True))


def _digest(result: Result, with_warnings: bool) -> list[Block]:
    """The verdict and the main numbers."""
    blocks: list[Block]
    steps: tuple[str, ...] = ()
    if isinstance(result, CheckedProjection):
        blocks = [Points(findings.of_projection(result)), *strategies.brief_tables(result)]
        blocks.append(checks.table(result.study, result.comparisons))
    else:
        run = _as_run(result)
        steps = run.verdict.next_steps
        points = findings.of_projection(run.projection) + priors.points(run.projection) if run.projection else []
        blocks = [
            Paragraph(run.verdict.headline),
            parameters.brief_table(run),
            *modes.tables(run.posterior, is_brief=True),
            checks.table(run.study, run.comparisons),
            Points(points + findings.of_reproduction(run, with_reason=False)),
            *([forecast.next_table(run.projection)] if run.projection else []),
            findings.next_steps(run),
        ]
    return [*blocks, findings.warning_points(result.warnings, steps)] if with_warnings else blocks


def _as_run(result: CheckedFit | CheckedPosterior | CheckedRun) -> CheckedRun:
    if isinstance(result, CheckedPosterior):
        return CheckedRun(result.fit, result)
    return CheckedRun(result) if isinstance(result, CheckedFit) else result
