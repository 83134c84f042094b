"""A study's results, put into the plain tables that the plots take."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import sympy

from calib.data.periods import SLACK
from calib.diagnostics.fit import CheckedFit
from calib.diagnostics.prior_shares import MAINLY
from calib.diagnostics.projections import CheckedProjection
from calib.errors import InputError, unknown
from calib.problem import Series
from calib.projection.averted import MOST_FAILED, ranked
from calib.projection.forecast import adds_up
from calib.report import plots, style, wording
from calib.study.checks import Check
from calib.study.featured import featured_outputs
from calib.study.interventions import BASELINE
from calib.study.outputs import R_T, output_formulas
from calib.study.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_WIDEST_LINEAR_RANGE = 50
_PAST_SHOWN, _FEWEST_SHOWN = 3, 10  # beside a forecast: data for this many times its length, and rows
_ROWS: WeakKeyDictionary[CheckedProjection, Any] = WeakKeyDictionary()
"""Where each band lies in a projection's table: a report of many sites asks for a thousand of them."""


def fit_plot(study: Study, fitted: pd.DataFrame, series: str | None = None, ax: "Axes | None" = None) -> "Axes":
    one = _series(study, series)
    rows = fitted[fitted["series"] == one.name]
    return plots.plot_fit(style.given_or_shown(ax), rows, wording.series_labels(study, one), data_label(one))


def check_plot(study: Study, table: pd.DataFrame, check: Check, ax: "Axes", line: str) -> "Axes":
    rows = table[table["series"] == check.series.name]
    return plots.plot_check(ax, rows, wording.series_labels(study, check.series), check_label(check), line)


def check_label(check: Check) -> str:
    return (f"{check.limit.capitalize()} limit" if check.limit else data_label(check.series)) + ", not fitted"


def ols_plot(fit: CheckedFit, series: str | None = None, ax: "Axes | None" = None) -> "Axes":
    one = _series(fit.study, series)
    own = next(found for found in fit.series_residuals if found.series.name == one.name)
    rows = pd.DataFrame({"observed": own.adjusted, "predicted": own.predicted})
    line = fit.ols.set_index("series").loc[one.name, ["intercept", "slope"]].astype(float)
    labels = wording.series_labels(fit.study, one)
    label = "Data, less cluster effects" if one.noise.is_clustered else "Data"
    return plots.plot_ols(style.given_or_shown(ax), rows, line["intercept"], line["slope"], labels, label)


def projection_plot(
    projection: CheckedProjection,
    output: str | None = None,
    scenarios: Sequence[str] | None = None,
    site: str | None = None,
    ax: "Axes | None" = None,
    since: float = -np.inf,
) -> "Axes":
    """By default the first featured output, at the first site, under every scenario."""
    study = projection.study
    output = _chosen("output", output, [*featured_outputs(study), *projection.table["output"].unique()])
    site = _chosen("site", site, [one.name for one in study.problem.sites])
    order = list(study.scenarios)
    names = [scenarios] if isinstance(scenarios, str) else scenarios or order
    is_shown = projection.simulator.edges[:-1] >= since
    bands = {name: band_of(projection, _chosen("scenario", name, order), output, site)[is_shown] for name in names}
    own = next(one for one in study.problem.sites if one.name == site).series
    found = [(one, rows) for one in own if (rows := _as_output(study, one, output, since)) is not None]
    data = {data_label(one) + rows.attrs["remark"]: rows for one, rows in found[:1]}
    end = study.clock.labels([wording.last_row(study)])[0] if own and not data else None
    labels = wording.output_labels(study, output, site)
    return plots.plot_bands(
        style.given_or_shown(ax), bands, labels, order, data, end, _shading(projection, output, site, since)
    )


def effective_plot(projection: CheckedProjection, site: str, scenarios: Sequence[str], ax: "Axes") -> "Axes":
    study = projection.study
    bands = {name: band_of(projection, name, R_T, site) for name in scenarios}
    end = study.clock.labels([study.span.data_end])[0] if study.problem.series else None
    labels = replace(wording.output_labels(study, R_T, site), unit="infections per case")
    ax.axhline(1, color=style.VERMILION, linewidth=0.9)
    return plots.plot_bands(ax, bands, labels, list(study.scenarios), data_end=end)


def forecast_plot(projection: CheckedProjection, series: Series, scenarios: Sequence[str], ax: "Axes") -> "Axes":
    """With as much of the data as shows how they lead up to it."""
    study, table, data = projection.study, projection.forecast, series.observations
    own, later = table[table["series"] == series.name], study.continuations[series.name]
    bands = {name: own[own["scenario"] == name] for name in scenarios}
    labels, label, values = wording.series_labels(study, series), data_label(series), data.values
    if later.ends is not None and series.ends is not None:
        lengths, length = series.ends - data.times, (later.ends - later.times)[0]
        if not np.allclose(lengths, length, rtol=SLACK) and adds_up(series, study.model):
            period = wording.period_text(study, later.ends - later.times)
            labels = replace(labels, unit=labels.unit.replace("reporting period", period))
            label, values = f"{label}, per {period}", values * length / lengths
    rows = pd.DataFrame({"time": study.clock.labels(data.times), "observed": values})
    rows = rows.assign(observed_lower=np.nan, observed_upper=np.nan, censored=data.censoring_labels)
    is_recent = data.times >= data.times[-1] - _PAST_SHOWN * (later.times[-1] - data.times[-1])
    is_recent[-_FEWEST_SHOWN:] = True
    return plots.plot_bands(ax, bands, labels, list(study.scenarios), {label: rows[is_recent]})


def past_plot(projection: CheckedProjection, output: str, site: str, ax: "Axes") -> "Axes":
    """The baseline as far as the data go."""
    rows = band_of(projection, BASELINE, output, site).iloc[: len(_prior_shares(projection, output, site))]
    labels, key = wording.output_labels(projection.study, output, site), "Median and 95% band"
    return plots.plot_bands(ax, {key: rows}, labels, [key], on_priors=_shading(projection, output, site))


def prior_spans(projection: CheckedProjection, output: str, site: str) -> list[tuple[int, int]]:
    """The first and the last row of each stretch in which an output rests mainly on the priors."""
    turns = np.flatnonzero(np.diff(_prior_shares(projection, output, site) > MAINLY, prepend=False, append=False))
    return list(zip(turns[::2].tolist(), (turns[1::2] - 1).tolist(), strict=True))


def _prior_shares(projection: CheckedProjection, output: str, site: str) -> np.ndarray:
    table = projection.prior_shares
    return table["prior_share"][(table["output"] == output) & (table.get("site", "") == site)].to_numpy(float)


def _shading(projection: CheckedProjection, output: str, site: str, since: float = -np.inf) -> list[Any]:
    """Each stretch reaches half way to the rows beside it."""
    edges = projection.simulator.edges
    spans = np.reshape([edges[list(rows)] for rows in prior_spans(projection, output, site)], (-1, 2))
    spans = np.maximum(
        spans[spans[:, 1] >= since] + projection.study.span.step * np.array([-0.5, 0.5]), edges[edges >= since][0]
    )
    return [np.asarray(projection.study.clock.labels(span)) for span in spans]


def averted_plot(projection: CheckedProjection, outcome: str | None = None, ax: "Axes | None" = None) -> "Axes":
    study = projection.study
    if list(study.scenarios) == [BASELINE]:
        raise InputError("nothing is averted: the study has no [scenarios]")
    rows = ranked(projection.averted(outcome))
    what = wording.outcome_of(study, outcome, projection.simulator.flows_of(outcome))
    until = wording.closing_text(study)
    labels = plots.Labels(f"{what.title} averted", f"{what.unit.capitalize() or 'Total'}, up to {until}")
    ax = style.given_or_shown(ax, height=averted_height(len(rows)))
    # A name such as "II" says nothing without its description.
    names = [
        ": ".join(filter(None, [name, study.scenarios[name].description * (len(name) < 5)]))
        for name in rows["scenario"]
    ]
    marks = np.select([rows["failed_share"] == 1, rows["failed_share"] > MOST_FAILED], ["(failed) ", "(biased) "], "")
    names = [f"{mark}{name}" for mark, name in zip(marks, names, strict=True)]
    return plots.plot_intervals(ax, rows.assign(label=names), labels)


def averted_height(rows: int) -> float:
    return 1.2 + 0.34 * max(rows, 2)


def band_of(projection: CheckedProjection, scenario: str, output: str, site: str = "") -> pd.DataFrame:
    """One output's rows, with the solver's round-off around zero taken for zero."""
    table = projection.table
    if projection not in _ROWS:
        sites = table.get("site", np.full(len(table), ""))
        _ROWS[projection] = table.groupby([table["scenario"], table["output"], sites]).indices
    rows = table.iloc[_ROWS[projection][scenario, output, site]]
    values = rows[["median", "lower", "upper"]]
    return rows.assign(**values.mask(values.abs() < 1e-9 * values["median"].abs().max(), 0.0))


def curve_plot(study: Study, name: str, site: str, rows: pd.DataFrame, ax: "Axes") -> "Axes":
    labels = wording.output_labels(study, name, site)
    labels = labels if labels.title.startswith(name) else replace(labels, title=f"{name}: {labels.title}")
    end = study.clock.labels([study.span.data_end])[0]
    key = "Median and 95% band"
    if 0 < _WIDEST_LINEAR_RANGE * rows["median"].min() < rows["median"].max() and rows["lower"].min() > 0:
        ax.set_yscale("log")
        labels = replace(labels, unit=f"{labels.unit} (log scale)".strip())
    return plots.plot_bands(ax, {key: rows}, labels, ["", key], data_end=end)


def data_label(series: Series) -> str:
    return "Published estimate" if series.info.modelled else "Data"


def _series(study: Study, name: str | None) -> Series:
    every = {one.name: one for one in study.problem.series}
    return every[_chosen("series", name, list(every))]


def _chosen(kind: str, name: str | None, valid: Sequence[str]) -> str:
    if name is None and valid:
        return valid[0]
    if name not in valid:
        raise InputError(unknown(kind, str(name), filter(None, valid)))
    return str(name)


def _as_output(study: Study, series: Series, output: str, since: float) -> pd.DataFrame | None:
    """A series in the units of an output, if it observes that output or a fixed multiple of it."""
    factor, rest = series.formula.as_coeff_Mul()
    own, wanted = output_formulas(study.model, study.spec.project.outputs).get(output, sympy.S.One).as_coeff_Mul()
    if rest != wanted or not (factor := factor / own) > 0:
        return None
    data = series.observations
    size = float(factor) * series.noise.expected(np.ones((len(data.times), 1)))[:, 0]
    times, remark = data.times + series.offset, ""
    if series.ends is not None:
        times, lengths = data.times, series.ends - data.times
        if not np.allclose(lengths / (step := study.span.step), 1, atol=0.085):  # calendar months differ by less
            size, times = size * lengths / step, times + (lengths - step) / 2
            remark = f", per {wording.step_text(study)}"
    rows = pd.DataFrame({"time": study.clock.labels(times), "observed": data.values / size})
    rows["observed_lower"], rows["observed_upper"] = data.lower / size, data.upper / size
    rows["censored"] = data.censoring_labels
    rows = rows[times >= since]
    rows.attrs["remark"] = remark
    return rows if len(rows) else None
