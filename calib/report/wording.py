"""What a study's outputs, series and times are called when they are shown."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sympy

from calib.dynamics.notation import Notation
from calib.keys import Key
from calib.model.formula import names_written
from calib.model.schema import DAYS_IN
from calib.problem import Series
from calib.projection.averted import MOST_FAILED
from calib.report.digits import number, with_interval
from calib.report.plots import Labels, legend_height
from calib.study.entries import PERIODS
from calib.study.outputs import R_T, has_effective_number
from calib.study.study import Study
from calib.words import listed

_MOST_STRATA = 20
_RATE_ENDING = re.compile(r"\s*(\b(per|an?)\s+|/\s*)(" + "|".join(DAYS_IN) + r")$")


def sentence(text: str) -> str:
    text = text.strip()
    return text if not text or text[-1] in ".!?。" else f"{text}."


def failure_flag(failed_share: float) -> str:
    """What stands beside a number that rests on only some of the draws."""
    if failed_share in (0, 1):
        return "no draw could be solved" if failed_share else ""
    return f"{'biased: ' * bool(failed_share > MOST_FAILED)}{100 * failed_share:.3g}% of draws failed"


def at_site(text: str, site: str) -> str:
    return f"{text}, {site}" if site else text


def by_stratum(texts: Mapping[Key, str]) -> str:
    """What one name's strata have: once if all agree, or else for each, if they are few."""
    if len(distinct := set(texts.values())) == 1:
        return distinct.pop() + " in each stratum" * (len(texts) > 1)
    if len(texts) > _MOST_STRATA:
        return f"{len(texts)} values, which are in the run's inputs folder"
    return "; ".join(f"{', '.join(key.strata)}: {text}" for key, text in texts.items())


class _Readable(Notation):
    def number(self, text: str) -> str:
        return text if text.isdigit() else f"{float(text):.6g}"


def formula_text(formula: sympy.Expr) -> str:
    return _Readable()(formula)


def time_text(study: Study, time: float) -> str:
    """`25 January 1978`, `2008` or `day 12`."""
    clock = study.clock
    if clock.shows_dates:
        date = pd.Timestamp(clock.labels([time])[0])
        hour = f", {date:%H:%M}" if DAYS_IN[clock.unit] < 1 else ""
        return f"{date.day} {date.month_name()} {date.year}{hour}"
    text = f"{round(time, 2) if _is_calendar(study) else time:.8g}"
    return text if _is_calendar(study) else f"{clock.unit if clock.unit in DAYS_IN else 'time'} {text}"


def when(study: Study, time: float) -> str:
    """`time_text` with its preposition."""
    unit, text = study.clock.unit, time_text(study, time)
    if _is_calendar(study):
        return f"in {text}"
    return f"on {text}" if study.clock.shows_dates or unit == "day" else f"at {text}"


def span_text(study: Study, first: float, last: float) -> str:
    ends = dict.fromkeys(time_text(study, time) for time in (first, last))
    return " to ".join(ends)


def closing_text(study: Study) -> str:
    """Where a projection's totals stop: at the end of its last unit of time."""
    if _is_calendar(study) or (study.clock.shows_dates and study.clock.unit == "day"):
        return f"the end of {time_text(study, study.closing - 1)}"
    return time_text(study, study.closing)


def last_row(study: Study) -> float:
    return max((float(one.observations.times[-1]) for one in study.problem.series), default=study.span.start)


def _is_calendar(study: Study) -> bool:
    return study.clock.unit == "year" and study.span.start >= 1000


def count_unit(study: Study, flow: str) -> str:
    """What a flow counts, such as `people`."""
    return _RATE_ENDING.sub("", study.model.note(flow).unit)


def _title(study: Study, name: str) -> str:
    """An output's description. Without one, a flow's name usually reads as words."""
    if description := study.model.note(name).description:
        return description
    if (key := study.model.layout.key(name)).strata:
        return f"{_title(study, key.name)} ({', '.join(key.strata)})"
    if name in study.model.flow_rates and re.fullmatch(r"[a-z]{3,}(_[a-z]{2,})*", name):
        return name.replace("_", " ").capitalize()
    if name not in (study.model.written or study.model).compartments or len(name) > 3:
        return name
    direct = [one.name for one in study.problem.series if one.formula == sympy.Symbol(name) and one.name != name]
    return f"Compartment {name}" + (f" ({direct[0]})" if len(direct) == 1 else "")


def step_text(study: Study) -> str:
    """The period of a projection's flows, such as `week`."""
    return study.clock.unit if study.span.step == 1 else period_text(study, np.array([study.span.step]))


def settling_text(study: Study) -> str:
    """What is assumed of the curves that are drawn towards a level, or nothing."""
    levels = {one.name: one.walk.settles_at for one in study.curves if one.walk and max(one.walk.settling)}
    goals = [f"{name} tends to {number(level)} {study.model.note(name).unit}".strip() for name, level in levels.items()]
    return f"It is assumed that past the data, {listed(goals, 6)}." * bool(goals)


def plot_height(lines: Sequence[str]) -> float:
    """In inches, with a legend of these lines and the data."""
    return 3.2 + legend_height([*lines, "Published estimate", ""])


def output_labels(study: Study, name: str, site: str = "") -> Labels:
    model, time_unit = study.model, study.clock.unit
    if name == R_T and has_effective_number(model):
        return Labels(at_site("Effective reproduction number, R_t", site), "", time_unit)
    unit = (
        f"{count_unit(study, name)} per {step_text(study)}".strip()
        if name in model.flow_rates
        else model.note(name).unit
    )
    if name not in model.outputs and not model.flow_rates.keys().isdisjoint(names_written(name)):
        unit = f"with flows per {step_text(study)}"
    is_fraction = unit in ("fraction", "proportion", "share")
    return Labels(at_site(_title(study, name), site), "" if is_fraction else unit, time_unit, is_fraction)


def amount(labels: Labels, row: pd.Series, with_unit: bool = False) -> str:
    """One row of an output's band: its value with its interval."""
    median, lower, upper = row["median"], row["lower"], row["upper"]
    if labels.as_percent:
        return with_interval(100 * median, 100 * lower, 100 * upper, "%")
    return with_interval(median, lower, upper, f" {labels.unit}" if with_unit and labels.unit else "")


def series_titles(study: Study) -> dict[str, str]:
    """A series goes by its description, unless that is a bare column name. If another has it too, its name is added."""
    titles = {}
    checks: dict[str, list[Series]] = {}
    for check in study.checks:
        checks.setdefault(check.series.key.site, []).append(check.series)
    for series in (*(site.series for site in study.problem.sites), *checks.values()):
        descriptions = list({one.key.name: one.info.description for one in series}.values())
        for one in series:
            text, strata = one.info.description, _strata_text(study, one)
            title = text if descriptions.count(text) == 1 else f"{text}: {one.key.name}"
            title = title if " " in text else one.key.name
            titles[one.name] = at_site(f"{title} ({strata})" if strata else title, one.key.site)
    return titles


def _strata_text(study: Study, series: Series) -> str:
    """Without the groups that stand for everyone, such as both sexes."""
    strata = study.model.layout.strata
    whole = [(axis, labels) for axis, labels in strata.labels.items() if len(labels) > 1]
    return ", ".join(
        one for one in series.key.strata if not any({*strata.covered(one, axis)} == {*labels} for axis, labels in whole)
    )


def by_entry(every: Iterable[Series]) -> list[list[Series]]:
    """The strata that one entry gave, together."""
    together: dict[object, list[Series]] = {}
    for one in every:
        together.setdefault((one.key.name, one.key.site, one.info, one.origin, one.noise.name), []).append(one)
    return list(together.values())


def entry_title(study: Study, series: Sequence[Series]) -> str:
    """Of one series, or of several strata of one entry."""
    title = series_titles(study)[series[0].name]
    return title if len(series) == 1 else title.replace(f" ({_strata_text(study, series[0])})", "") + ", by stratum"


def series_labels(study: Study, series: Series) -> Labels:
    unit = series.info.units
    if not unit and not np.all(series.noise.expected(np.ones((len(series.observations.times), 1))) == 1):
        unit = "number in the sample"
    elif not unit and series.noise.is_proportion:
        return Labels(series_titles(study)[series.name], "percent", study.clock.unit, as_percent=True)
    elif not unit and series.ends is not None:
        what = count_unit(study, series.formula.name) if series.formula.is_Symbol else observed_text(study, series)
        unit = f"{what} per {period_text(study, series.ends - series.observations.times)}".strip()
    elif not unit:
        unit = study.model.note(series.formula.name).unit if series.formula.is_Symbol else ""
        unit = unit or ("count" if series.noise.is_count else f"model's {observed_text(study, series)}")
    return Labels(series_titles(study)[series.name], unit, study.clock.unit)


def period_text(study: Study, lengths: np.ndarray) -> str:
    unit = study.clock.unit
    for name, days in PERIODS.items() if unit in DAYS_IN else [(unit, 1.0)]:
        if np.allclose(lengths * DAYS_IN.get(unit, 1.0), days, rtol=0.085 if days > 28 else 3e-3, atol=0):
            return name
    return f"{lengths[0]:.4g} {unit}s" if np.allclose(lengths, lengths[0]) else "reporting period"


def observed_text(study: Study, series: Series) -> str:
    """Its formula. With strata that is as the study wrote it, since the flat one may sum dozens of compartments."""
    if not study.model.layout.strata:
        return formula_text(series.formula)
    return next(
        one.observes for one in study.spec.sites[series.key.site].series if one.key.at(series.key.site) == series.key
    )


@dataclass(frozen=True)
class AvertedOutcome:
    """Something to avert. `key` is what `CheckedProjection.averted` takes."""

    key: str | None
    flows: tuple[str, ...]
    title: str
    unit: str


def outcome_of(study: Study, key: str | None, flows: Iterable[str]) -> AvertedOutcome:
    names = tuple(flows)
    if len(names) == 1:
        title = _title(study, names[0])
    else:
        title = f"{'Deaths' if key == 'deaths' else 'New infections'} ({listed(names, 4)})"
    return AvertedOutcome(key, names, title, count_unit(study, names[0]))
