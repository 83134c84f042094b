"""Whether an outbreak is growing, in words."""

import math
from collections.abc import Mapping

from calib.model.schema import DAYS_IN
from calib.projection.trend import Trend
from calib.quantiles import median_and_limits
from calib.report.digits import number, probability, with_interval
from calib.study.study import Study
from calib.words import listed

_LIKELY = 0.9
_MOST_SITES = 6
_LONGEST_DAYS = 730  # a longer doubling time is given in years
_STEADY = 1e-6  # per day: a rate this small may be the solver's round-off


def trend_text(study: Study, every: Mapping[str, Trend]) -> tuple[str, str]:
    """A word for the direction when the data end, and the sentences behind it. Both are empty if it is unknown."""
    if not (trends := {site: one for site, one in every.items() if len(one.growth_rates)}):
        return "", ""
    first = next(iter(trends.values()))
    opening = f"At the end of its data, ‘{first.series[0].key.name}’ is"
    if len(study.problem.sites) > 1:
        groups: dict[str, list[str]] = {}
        for site, trend in trends.items():
            odds = f"{probability(trend.probability_growing)} likely to be growing"
            detail = f" ({odds}; {_pace(trend, study, is_brief=True)})" if len(trends) <= _MOST_SITES else ""
            groups.setdefault(_direction(trend, study), []).append(f"{site}{detail}")
        parts = [f"{word} in {listed(sites, _MOST_SITES)}" for word, sites in groups.items()]
        return "Trend", f"{opening} {'; '.join(parts)}."
    chance, word = first.probability_growing, _direction(first, study)
    if word == "steady":
        return "Steady", f"{opening} steady."
    side = "growing" if chance > 0.5 else "shrinking"
    odds = f", with a probability of {probability(max(chance, 1 - chance))}" * (len(first.growth_rates) > 1)
    if word == side:
        return word.capitalize(), f"{opening} {side}{odds}. {_pace(first, study)}"
    return "No clear trend", f"{opening} more likely {side} than not{odds}. {_pace(first, study)}"


def _direction(trend: Trend, study: Study) -> str:
    if abs(trend.growth_rates).max() < _STEADY * DAYS_IN[study.clock.unit]:
        return "steady"
    chance = trend.probability_growing
    return "growing" if chance >= _LIKELY else "shrinking" if chance <= 1 - _LIKELY else "without a clear trend"


def _pace(trend: Trend, study: Study, is_brief: bool = False) -> str:
    rates = median_and_limits(trend.growth_rates) / DAYS_IN[study.clock.unit]
    middle, least, most = (math.log(2) / rate if rate else math.inf for rate in rates)
    unit, per = ("years", DAYS_IN["year"]) if abs(middle) > _LONGEST_DAYS and least * most > 0 else ("days", 1.0)
    verb = "doubling" if middle > 0 else "halving"
    middle, least, most = abs(middle) / per, least / per, most / per
    if is_brief:
        return f"{verb} in {number(middle, 2)} {unit}"
    if least * most > 0:
        shortest, longest = sorted([abs(least), abs(most)])
        return f"The {verb} time is {with_interval(middle, shortest, longest, f' {unit}')}."
    return (
        f"The {verb} time is about {number(middle, 2)} days; its interval runs from halving in {number(-least, 2)} "
        f"days to doubling in {number(most, 2)}."
    )
