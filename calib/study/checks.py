"""Series with `fitted = false`: they are compared with the model, and change nothing in the study."""

from dataclasses import dataclass, replace
from typing import Literal

from calib.errors import InputError
from calib.model import Model
from calib.problem import Series
from calib.problem.noise import NOISE_MODELS
from calib.study.clock import Clock
from calib.study.cutoff import SAME_TIME
from calib.study.entries import SeriesSettings, SeriesSpec
from calib.study.observing import SeriesBuilder
from calib.study.rows import Rows
from calib.study.unknowns import Span
from calib.words import counted

_OF_THE_READING = ("name", "observes", "stratum", "reading", "scale", "offset", "unit", "modelled", "sample_size")


@dataclass(frozen=True, eq=False)
class Check:
    """The noise of its `series` only says whether the values are counts, and out of how many."""

    series: Series
    limit: Literal["lower", "upper"] | None = None
    """Which limit on the model the values are, if they do not measure it."""
    remedy: str = ""


def require_keys_agree(entry: SeriesSettings) -> None:
    for key in ("limit", "remedy"):
        if entry.fitted and getattr(entry, key):
            raise InputError(f"{key} is for a check; add fitted = false, or remove it")


def rows_in_span(rows: Rows, start: float, span: Span) -> tuple[Rows | None, list[str]]:
    """The rows that lie where the model is solved, and a note on any others."""
    early, late = rows.first_times < start - SAME_TIME, rows.last_times > span.horizon + SAME_TIME
    reasons = (
        (early, f"before the start, {span.clock.text(start)}."),
        (late, "after the projection ends; raise [project] until to compare them."),
    )
    notes = [
        f"The check '{rows.entry.key}' leaves out {counted(int(marks.sum()), 'value')} {reason}"
        for marks, reason in reasons
        if marks.any()
    ]
    return rows.where(~(early | late)) if not (early | late).all() else None, notes


def check_from(rows: Rows, model: Model, site: str, clock: Clock) -> Check:
    entry = rows.entry
    family = NOISE_MODELS.get(entry.noise.partition("(")[0].strip())
    noise = "normal(1)" if not (family and family.is_count) else "binomial" if family.is_proportion else "poisson"
    if entry.weekday:
        raise InputError("weekday: a check estimates nothing, so it cannot have a weekday effect; leave it out")
    plain = SeriesSpec.model_construct(**{key: getattr(entry, key) for key in _OF_THE_READING}, noise=noise)
    series = SeriesBuilder(model, site, clock).series(replace(rows, entry=plain))
    return Check(series, entry.limit, entry.remedy.strip())
