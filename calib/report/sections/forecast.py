"""What the series will report next."""

import re
from functools import partial

from calib.diagnostics.projections import CheckedProjection
from calib.projection.forecast import Forecast
from calib.projection.hubverse import is_finer_than_weeks, week_length
from calib.projection.trend import is_frequent
from calib.quantiles import QUANTILE_LEVELS
from calib.report import plots, style, wording
from calib.report.blocks import Block, Gallery, Paragraph, Point, TableBlock
from calib.report.digits import with_interval
from calib.report.pictures import Album
from calib.report.result_plots import forecast_plot
from calib.report.small_multiples import MOST_PANELS, small_multiples
from calib.report.trends import trend_text
from calib.study.interventions import BASELINE
from calib.study.study import Study

_NEXT_PERIODS = 4
_MOST_PLOTS = _MOST_COLUMNS = 4
_FEWEST_PLOTTED = 5  # rows; a few surveys show no course to continue


def is_outbreak(study: Study) -> bool:
    """Whether a series is reported by the day, the week or the month."""
    return any(is_frequent(one, study) for one in study.problem.series)


def next_periods(projection: CheckedProjection) -> list[Forecast]:
    """The baseline's first rows. Daily counts are added up into weeks."""
    study, found = projection.study, []
    for one in projection.forecasts(BASELINE):
        weekly = one.totals(one.times[0], week_length(study.clock) or 1) if is_finer_than_weeks(one, study) else one
        found.append((weekly if len(weekly.times) else one).first(_NEXT_PERIODS))
    return found


def points(projection: CheckedProjection) -> list[Point]:
    """An outbreak's first finding."""
    study = projection.study
    if not is_outbreak(study):
        return []
    lead, text = trend_text(study, projection.trends)
    for one in next_periods(projection)[:1]:
        values, title = _values(one), wording.series_titles(study)[one.series.name]
        periods = [f"{values[row]} {_period(study, one, row)}" for row in dict.fromkeys([0, len(values) - 1])]
        flag = wording.failure_flag(projection.failed_share(BASELINE))
        text += f" The forecast of ‘{title}’{f' ({flag})' * bool(flag)} is {', and '.join(periods)}."
        text += f" {wording.settling_text(study)}"
    return [Point(text.strip(), lead or "Forecast")] if text else []


def next_table(projection: CheckedProjection) -> TableBlock:
    study, titles = projection.study, wording.series_titles(projection.study)
    every = next_periods(projection) if is_outbreak(study) else []
    shown = every[:_MOST_COLUMNS]
    cells: dict[tuple[float, str], list[str]] = {}
    for column, one in enumerate(shown):
        for row, value in enumerate(_values(one)):
            period = _period(study, one, row).partition(" ")[2].removeprefix("the ")
            cells.setdefault((one.times[row], period[0].upper() + period[1:]), [""] * len(shown))[column] = value
    note = "In the baseline, with the noise of reporting." + " The other series are in forecast.csv." * (every != shown)
    rows = [[period, *cells[time, period]] for time, period in sorted(cells)]
    return TableBlock("The next reports", ["When", *(titles[one.series.name] for one in shown)], rows, note)


def _values(forecast: Forecast) -> list[str]:
    texts = [with_interval(*row) for row in forecast.quantiles(QUANTILE_LEVELS)]
    are_counts = forecast.series.noise.is_count and not (forecast.draws % 1 > 0).any()
    return [re.sub(r"\.0+\b", "", text) if are_counts else text for text in texts]


def _period(study: Study, forecast: Forecast, row: int) -> str:
    time = forecast.times[row]
    if study.clock.unit == "year" and 1000 < time < 9000:  # a fraction of a year tells no one which week is meant
        start = f"from {study.clock.dates([time])[0]}"
        if forecast.ends is None:
            return f"on {start.removeprefix('from ')}"
        return f"in the {wording.period_text(study, forecast.ends - forecast.times)} {start}"
    if forecast.ends is None or (length := wording.period_text(study, forecast.ends - forecast.times)) == "day":
        return wording.when(study, time)
    return f"in the {length} from {wording.time_text(study, time)}"


def blocks(projection: CheckedProjection, album: Album) -> list[Block]:
    study, names = projection.study, list(projection.study.scenarios)[: style.MOST_SCENARIOS]
    if not (every := [one.series for one in projection.forecasts(BASELINE)]):
        return []
    entries = wording.by_entry(every)
    plotted = [own for own in entries if len(own[0].observations.times) >= _FEWEST_PLOTTED] or entries
    pictures = []
    for own in plotted[:_MOST_PLOTS]:
        title = wording.entry_title(study, own := own[:MOST_PANELS])
        panels = {", ".join(one.key.strata): partial(forecast_plot, projection, one, names) for one in own}
        plot = (
            small_multiples(title, panels)
            if len(own) > 1
            else forecast_plot(projection, own[0], names, style.new_axes(height=wording.plot_height(names)))
        )
        pictures.append(album.add(f"forecast-{own[0].name}", f"Forecast of {title}", plot))
    note = f"Lines are medians. {plots.bands_note(names)}"
    note += " The other series are in forecast.csv." * (len(pictures) < len(entries))
    text = (
        "Each series is continued at its own spacing, as it would be reported: with its reporting factors and its "
        "noise. A band should hold 95% of the values to come, if the model holds."
    )
    return [Paragraph(text), Gallery(pictures, note)]
