"""What each observed series will report: the model's value, with the series' reporting factors and its noise."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy

from calib.model import Formulas, Model
from calib.problem import Series
from calib.problem.noise import Observations
from calib.projection.simulator import ScenarioSimulator
from calib.randomness import stream
from calib.solve import Readout
from calib.study.cutoff import SAME_TIME
from calib.study.interventions import Efforts
from calib.study.study import Population, Study

_FEWEST_DRAWS = 2000  # of the noise, even for a best fit alone
_SMALL_MODEL, _LEAST_SHARE = 8, 0.25  # compartments, beyond which only a share of the draws is solved again


class Reporting:
    """How one series turns what a solver read into reports, in each draw. Back-tests and forecasts both use it.

    `past` is the reading of the fitted rows, if the series `remembers` them.
    """

    def __init__(self, series: Series, model: Model, draws: Mapping[str, np.ndarray], past: np.ndarray | None) -> None:
        self._series = series
        self._factors, self._arguments = (
            Formulas(model, one)(draws) for one in (series.factors, series.fixed_arguments)
        )
        self._past = np.empty((0, 0)) if past is None else series.mean(past, self._factors)

    def mean(self, reading: np.ndarray, rows: Readout) -> np.ndarray:
        return self._series.mean(reading, self._factors, rows)

    def draw(
        self, later: Observations, reading: np.ndarray, mean: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """(rows, draws), for the `mean` of this `reading`. NaN in a draw that could not be solved."""
        arguments = self._series.arguments_in(reading, self._arguments)
        with np.errstate(all="ignore"):
            return self._series.noise.forecast(self._past, later, mean, arguments, random)


def remembers(series: Series) -> bool:
    """Whether the errors of the fitted rows say anything of later ones."""
    return series.is_autocorrelated or series.noise.is_clustered


def adds_up(series: Series, model: Model) -> bool:
    """Whether a longer period's value is the sum of its parts', as a count's is and a share's is not."""
    if series.ends is None or series.noise.is_proportion:
        return False
    doubled = series.formula.xreplace({symbol: 2 * symbol for symbol in map(sympy.Symbol, model.flow_rates)})
    return bool(sympy.expand(doubled - 2 * series.formula) == 0)


@dataclass(frozen=True, eq=False)
class Forecast:
    """Of one series under one scenario. Each column of `draws` (rows, draws) is a whole path, so rows may be added."""

    series: Series
    times: np.ndarray
    ends: np.ndarray | None
    draws: np.ndarray
    share_of_days: float = 1.0

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """(rows, levels), over the draws that could be solved. Those of counts are counts."""
        solved = self.draws[:, np.isfinite(self.draws).all(axis=0)]
        if not solved.size:
            return np.full((len(self.times), len(levels)), np.nan)
        return np.quantile(solved, levels, axis=1, method="inverted_cdf" if self.series.noise.is_count else "linear").T

    def first(self, count: int) -> "Forecast":
        ends = None if self.ends is None else self.ends[:count]
        return replace(self, times=self.times[:count], ends=ends, draws=self.draws[:count])

    def totals(self, first: float, length: float) -> "Forecast":
        """Over periods of this length from `first`, as far as they are whole. A row that two share is split evenly.

        The observed rows count where a period begins within the data. If any is missing, that period is left out.
        """
        assert self.ends is not None and self.series.ends is not None
        edges = first + length * np.arange(int((self.ends[-1] - first) / length) + 2)
        data = self.series.observations
        of_data, of_later = _shares(edges, data.times, self.series.ends), _shares(edges, self.times, self.ends)
        covered = of_data @ ((self.series.ends - data.times) * (data.censored == 0)) + of_later @ (
            self.ends - self.times
        )
        is_whole = np.isclose(covered, length * self.share_of_days, rtol=1e-6) & of_later.any(axis=1)
        draws = ((of_data @ data.values)[:, None] + of_later @ self.draws)[is_whole]
        return Forecast(
            self.series,
            edges[:-1][is_whole],
            edges[1:][is_whole],
            draws.round() if self.series.noise.is_count else draws,
        )


def _shares(edges: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(periods, rows): the share of each row that lies in each period."""
    shares = (np.minimum(edges[1:, None], ends) - np.maximum(edges[:-1, None], begins)) / (ends - begins)
    return np.where(shares > SAME_TIME, shares, 0)


def for_forecasts(simulator: ScenarioSimulator) -> ScenarioSimulator:
    """Forecasts solve every scenario again, at times of their own. In a large model, each draw then serves several."""
    share = max((_SMALL_MODEL / len(simulator.model.compartments)) ** 2, _LEAST_SHARE)
    return simulator.with_fewer_draws(int(share * max(simulator.count, _FEWEST_DRAWS)))


def forecasts(study: Study, simulator: ScenarioSimulator, efforts: Efforts) -> Iterator[Forecast]:
    """Of each fitted series that has a row to come. Every scenario has the same random numbers."""
    # With every flow, the equations are those of the projection, and need not be compiled again.
    flows = simulator.spans(list(simulator.model.flow_rates), [simulator.start])
    lanes = np.resize(np.arange(simulator.count), -(-_FEWEST_DRAWS // simulator.count) * simulator.count)
    for site, population in zip(study.problem.sites, simulator.populations, strict=True):
        own = [(one, rows) for one in site.series if len((rows := study.continuations[one.name]).times)]
        readouts = [one.readout_at(rows.times, rows.ends) for one, rows in own]
        readings = _read(simulator, population, efforts, readouts, flows)
        fitted = [one for one, _ in own if remembers(one)]
        pasts = dict(zip(fitted, _read(simulator, population, {}, [one.readout for one in fitted], flows), strict=True))
        draws = {name: values[lanes] for name, values in population.draws.items()}
        for (series, rows), readout, reading in zip(own, readouts, readings, strict=True):
            reporting = Reporting(series, site.model, draws, pasts[series][..., lanes] if series in pasts else None)
            mean, random = reporting.mean(reading[..., lanes], readout), stream(simulator.seed, "forecast", series.name)
            reports = reporting.draw(_like_the_last(series, rows.times), reading[..., lanes], mean, random)
            yield Forecast(series, rows.times, rows.ends, reports, rows.share_of_days)


def _read(
    simulator: ScenarioSimulator, population: Population, efforts: Efforts, readouts: list[Readout], flows: Readout
) -> list[np.ndarray]:
    return simulator.readings(population, efforts, [*readouts, flows])[:-1] if readouts else []


def _like_the_last(series: Series, times: np.ndarray) -> Observations:
    """Rows that are sampled as the last exact one was, but from a cluster that has not been seen."""
    data = series.observations
    last = np.flatnonzero(data.censored == 0).max(initial=-1)
    later = replace(data.select(np.full(len(times), last)), times=times, censored=np.zeros(len(times), int))
    return later if data.clusters is None else replace(later, clusters=np.full(len(times), "\0new", object))
