"""What a user's series seems to be: which of the model's quantities it observes, and with what noise."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sympy

from calib.data import Reading, vocabulary
from calib.data.falls import are_corrections, large_falls
from calib.data.shapes import EVENTS, STOCKS, are_totals, words_of
from calib.data.words import fold
from calib.model import Model

_DEATHS = re.compile(r"\b(death|died|dead|deces|muert|obito|fatal|todes|смерт)|死亡")
_PERCENT = re.compile(r"%|\b(percent\w*|pct|pourcent\w*|porcent\w*)\b")
_UNITS = {
    "year": vocabulary.YEAR,
    "quarter": vocabulary.QUARTER,
    "month": vocabulary.MONTH,
    "week": vocabulary.WEEK,
    "day": vocabulary.DAY,
}


@dataclass(frozen=True)
class Guess:
    """`is_share` says that the values are percentages or fractions rather than numbers of people."""

    observes: str
    is_share: bool


def values_of(reading: Reading) -> np.ndarray:
    return reading.table["value"].dropna().to_numpy(float)


def time_unit_of(reading: Reading) -> str | None:
    """The unit that the times are in, if the file shows it. For dates, that of rows a month or more apart."""
    times = reading.table["time"]
    if times.dtype.kind == "M":
        days = times.drop_duplicates().diff().median() / pd.Timedelta(days=1)
        return "year" if days >= 360 else "month" if days >= 28 else None
    column = re.search(r"Columns: time '(.*?)',", " ".join(reading.notes))
    named = (unit for unit, names in _UNITS.items() if column and vocabulary.plain(column[1]) in names)
    return next(named, "year" if 1800 < times.min() <= times.max() < 2200 else None)


def seems_cumulative(reading: Reading) -> bool:
    return are_totals(reading) == "yes"


def may_be_cumulative(reading: Reading) -> bool:
    return are_totals(reading) != "no"


def has_falls(reading: Reading) -> bool:
    """Whether these are counts, or the increases of totals, among which are negative corrections."""
    return are_corrections(values_of(reading))


def treatment_of_falls(reading: Reading, is_cumulative: bool) -> str:
    """Merging keeps the sum of running totals. But it spreads a correction of older figures over sound counts."""
    return "merge" if is_cumulative and not large_falls(values_of(reading)) else "omit"


def guess_observed(reading: Reading, model: Model, is_cumulative: bool) -> Guess:
    words, values, model = words_of(reading), values_of(reading), model.written or model
    outputs = [*model.flow_rates, *model.compartments, *(name for name in model.reported if name in model.varying)]
    is_percent = _is_percent(reading)
    is_whole = bool((values == values.round()).all())
    is_share = is_percent or ("preval" in words and not is_whole and values.max() <= 100)
    is_sampled = "sample_size" in reading.table  # binomial noise takes a fraction, however the rows give it
    is_share |= is_sampled
    infected = " + ".join(model.infected)
    if is_share and (infected or "prevalence" in outputs):
        share = "prevalence" if "prevalence" in outputs else f"({infected}) / ({' + '.join(model.compartments)})"
        # Publishers give percentages, under long names. Small values under a short name are fractions.
        is_fraction = not is_percent and values.max() <= 1 and len(set(words.split())) <= 2
        return Guess(share if is_fraction or is_sampled else f"100 * {share}", True)
    # A name in the file that is the model's own, exactly or but for case, needs no guess.
    named = [name for name in outputs if name == reading.name] + [
        name for name in outputs if fold(reading.name) in (fold(name), fold(model.note(name).description) or None)
    ]
    deaths, infections = (
        " + ".join(dict.fromkeys(flow.name for flow in model.transfers if flow.name and getattr(flow, mark)))
        for mark in ("death", "infection")
    )
    if named:
        return Guess(named[0], False)
    if _DEATHS.search(words) and deaths:
        return Guess(deaths, False)
    is_stock = STOCKS.search(words) and not EVENTS.search(words) and not is_cumulative
    if infections and not is_stock:
        return Guess(infections, False)
    ill = "plhiv" if "plhiv" in outputs else "I" if "I" in model.infected else infected
    return Guess(ill or next(iter(model.compartments)), False)


def is_ratio(formula: sympy.Expr, model: Model) -> bool:
    """Whether a formula divides by people, so that it says nothing of how many there are."""
    return sympy.fraction(sympy.together(model.expand(formula)))[1].free_symbols != set()


def scale_for(reading: Reading) -> float | None:
    """Binomial noise takes counts or fractions, so percentages are scaled."""
    values = values_of(reading)
    is_percent = _is_percent(reading) or (values.max() > 1 and (values != values.round()).any())
    return 0.01 if "sample_size" in reading.table and is_percent else None


def _is_percent(reading: Reading) -> bool:
    return reading.info.units == "percent" or bool(_PERCENT.search(words_of(reading)))


def seems_deaths(reading: Reading) -> bool:
    return bool(_DEATHS.search(words_of(reading)))


def guess_noise(reading: Reading, is_share: bool) -> tuple[str, str]:
    """A noise model, and why."""
    table, values = reading.table, values_of(reading)
    if "sample_size" in table:
        return "beta_binomial", "the rows have sample sizes"
    if (table["upper"] > table["lower"]).any():
        return "bounds", "the file gives lower and upper limits"
    if "standard_error" in table and (table["standard_error"] > 0).any():
        return "bounds", "the file gives standard errors"
    if not is_share and (has_falls(reading) or ((values >= 0) & (values == values.round())).all()):
        return "negative_binomial", "the values are whole numbers"
    if (values > 0).all():
        return "lognormal", "the values are all above zero"
    return "normal", "the values are not counts, and not all above zero"
