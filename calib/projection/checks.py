"""The baseline beside the series that were not fitted, and how close it comes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.projection.simulator import ScenarioSimulator
from calib.quantiles import median_and_limits
from calib.solve import Readout
from calib.study.checks import Check
from calib.study.clock import Clock

_LIMIT_AS_SIDE = {None: 0, "lower": 1, "upper": -1}
_COLUMNS = ("series", "time", "observed", "predicted", "lower", "upper", "observed_lower", "observed_upper", "censored")
_SCORES = ("series", "modelled", "limit", "values", "mean_absolute_percent_difference", "share_inside")


@dataclass(frozen=True, eq=False)
class Comparison:
    """The model's value and its 95% band at each row of a check, in the data's units. NaN if nothing was solved."""

    check: Check
    predicted: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def allowed(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each row lets the model be: its value, unless it is a limit or censored."""
        data, side = self.check.series.observations, _LIMIT_AS_SIDE[self.check.limit]
        return (
            np.where((data.censored < 0) | (side < 0), -np.inf, data.values),
            np.where((data.censored > 0) | (side > 0), np.inf, data.values),
        )

    @property
    def is_inside(self) -> np.ndarray:
        """Whether the band holds each value or, for a limit, reaches its right side."""
        least, most = self.allowed
        return (self.upper >= least) & (self.lower <= most)

    @property
    def percent_differences(self) -> np.ndarray:
        """Absolute, and of the observed value. Zeros and limits have none."""
        least, most = self.allowed
        has_one = (least == most) & (least != 0)
        return 100 * np.abs(self.predicted[has_one] / least[has_one] - 1)


def compare(
    checks: Sequence[Check],
    simulator: ScenarioSimulator,
    centre: ScenarioSimulator | None = None,
    with_every_flow: bool = False,
) -> list[Comparison]:
    """One solve of the baseline for each site. The model's value is the median, or else the `centre`'s one draw.

    `with_every_flow`, the equations are those of a projection, which need not be compiled again.
    """
    extra = [simulator.spans(list(simulator.model.flow_rates), [simulator.start])] * with_every_flow
    bands = [median_and_limits(values) for values in _read(checks, simulator, extra)]
    for band, values in zip(bands, _read(checks, centre, extra) if centre else (), strict=False):
        band[:, 0] = values[:, 0]
    return [Comparison(check, *band.T) for check, band in zip(checks, bands, strict=True)]


def _read(checks: Sequence[Check], simulator: ScenarioSimulator, extra: Sequence[Readout]) -> list[np.ndarray]:
    """(rows, draws) for each check."""
    found = {}
    for population in simulator.populations:
        if own := [one.series for one in checks if one.series.key.site == population.name]:
            readings = simulator.readings(population, {}, [*(one.readout for one in own), *extra])
            for place, series in enumerate(own):
                found[series.key] = series.noise.expected(readings[place][0])
    return [found[one.series.key] for one in checks]


def comparison_table(comparisons: Sequence[Comparison], clock: Clock) -> pd.DataFrame:
    tables = []
    for one in comparisons:
        series, data = one.check.series, one.check.series.observations
        columns = (series.name, clock.labels(data.times), data.values, one.predicted, one.lower, one.upper)
        table = pd.DataFrame(
            dict(zip(_COLUMNS, (*columns, data.lower, data.upper, data.censoring_labels), strict=True))
        )
        tables.append(table.assign(limit=one.check.limit or "", inside=one.is_inside))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=[*_COLUMNS, "limit", "inside"])


def score(comparisons: Sequence[Comparison]) -> tuple[int, float, float]:
    """Of all their rows: the count, the mean absolute percentage difference, and the share inside the band."""
    differences = np.concatenate([one.percent_differences for one in comparisons])
    is_inside = np.concatenate([one.is_inside for one in comparisons])
    return len(is_inside), float(differences.mean()) if len(differences) else np.nan, float(is_inside.mean())


def score_table(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    rows = [
        (one.check.series.name, bool(one.check.series.info.modelled), one.check.limit or "", *score([one]))
        for one in comparisons
    ]
    return pd.DataFrame(rows, columns=list(_SCORES))


def by_entry(comparisons: Sequence[Comparison]) -> list[list[Comparison]]:
    """The strata of one entry at one site go together, if they are checks of one kind."""
    groups: dict[object, list[Comparison]] = {}
    for one in comparisons:
        check, key = one.check, one.check.series.key
        groups.setdefault((key.name, key.site, check.limit, check.remedy, check.series.info.modelled), []).append(one)
    return list(groups.values())
