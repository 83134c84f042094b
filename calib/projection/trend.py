"""Where the epidemic stands when the data end: how fast its reports are growing, and R_t."""

from dataclasses import dataclass, replace

import numpy as np
import sympy

from calib.model.schema import DAYS_IN
from calib.problem import Series, Site
from calib.projection.simulator import ScenarioSimulator
from calib.projection.transmission import Transmission
from calib.solve import Readout
from calib.study.study import Population, Study

_LONGEST_SPACING = 32  # days between rows; with more, the next weeks are no question


@dataclass(frozen=True, eq=False)
class Trend:
    """Of the baseline at one site, in each draw that has a value. Either array may be empty."""

    numbers: np.ndarray
    """R_t."""
    series: tuple[Series, ...]
    """The first entry that is reported by the month or more often, with all its strata."""
    growth_rates: np.ndarray
    """Per unit of time, of the model's value of that entry over its last day, without noise or weekday factors."""

    @property
    def probability_growing(self) -> float:
        return float((self.growth_rates > 0).mean())


def is_frequent(series: Series, study: Study) -> bool:
    gaps = np.diff(np.unique(series.observations.times))
    return bool(len(gaps) and np.median(gaps) * DAYS_IN.get(study.clock.unit, np.inf) <= _LONGEST_SPACING)


def trend_at(
    study: Study, simulator: ScenarioSimulator, transmission: Transmission | None, site: Site, population: Population
) -> Trend:
    frequent = [one for one in site.series if is_frequent(one, study)]
    series = tuple(one for one in frequent if one.key.name == frequent[0].key.name)
    now, day = np.array([study.span.data_end]), 0.0
    flows = simulator.spans(list(simulator.model.flow_rates), [simulator.start])  # so nothing is compiled again
    readouts = [
        Readout(tuple(map(sympy.Symbol, population.model.compartments)), now),
        replace(flows, times=now, ends=now),
    ]
    if series:
        last = max(one.observations.times[-1] + one.offset if one.ends is None else one.ends[-1] for one in series)
        day = min(1 / DAYS_IN[study.clock.unit], (last - site.start) / 2)
        ends = last - day * np.array([1, 0])
        readouts.append(Readout(tuple(one.formula for one in series), ends, ends - day, ends))
    states, _, *values = simulator.readings(population, {}, readouts)
    numbers = rates = np.empty(0)
    if transmission and not transmission.reason:
        numbers = transmission.numbers(population, {}, states, now)[0]
    with np.errstate(all="ignore"):
        for before, after in (one.sum(axis=0) for one in values):
            rates = np.where(before > 0, np.log(after / before) / day, np.nan)
    # If many draws have no rate, as where a flow has stopped, those that have one would mislead.
    rates = rates[np.isfinite(rates)] if np.isfinite(rates).sum() > 0.9 * np.isfinite(states[0]).sum() else rates[:0]
    return Trend(numbers[np.isfinite(numbers)], series, rates)
