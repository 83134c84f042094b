"""Medians and 95% bands of every output under every scenario, in bounded memory."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calib import limits
from calib.errors import InputError
from calib.progress import announce
from calib.projection.simulator import ScenarioSimulator
from calib.projection.transmission import Transmission
from calib.quantiles import median_and_limits
from calib.solve import Readout
from calib.study.interventions import BASELINE, Scenario
from calib.study.outputs import R_T, output_formulas
from calib.study.study import Population

_BYTES_IN_MEMORY = 100_000_000  # more draws than fit in this go to a temporary file
_MOST_KEPT_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class ProjectionDraws:
    bands: pd.DataFrame
    totals: dict[tuple[str, float], pd.DataFrame]
    """By scenario and a time at which one begins: each flow's total from then on, by draw. NaN if it failed."""
    is_solved: dict[str, np.ndarray]
    """For each scenario, the draws that could be solved under it."""
    kept: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)
    """By site and output: the baseline's values (times, draws) that were asked for, in as many draws as fit."""


def project_draws(
    simulator: ScenarioSimulator,
    scenarios: Sequence[Scenario],
    asked: Sequence[str],
    transmission: Transmission | None,
    keep: Mapping[str, int],
) -> ProjectionDraws:
    """`asked` are the study's own outputs. Without `transmission` there is no R_t.

    `keep` names the outputs whose baseline draws are wanted, and at how many of the first times.
    """
    most_kept = _MOST_KEPT_CELLS // max(1, sum(keep.values()) * len(simulator.populations))
    kept: dict[tuple[str, str], list[np.ndarray]] = {}
    times, flows = simulator.edges[:-1], list(simulator.model.flow_rates)
    tables, totals = [], {}
    is_solved = {scenario.name: np.ones(simulator.count, bool) for scenario in scenarios}
    beginnings = sorted({simulator.first_change(scenario.efforts) for scenario in scenarios})
    formulas = {one.name: output_formulas(one.model, asked) for one in simulator.populations}
    curves = {one.name: _Curves(transmission, one, times) for one in simulator.populations if transmission}
    for done, scenario in enumerate(scenarios):
        announce("Projecting", done, len(scenarios))
        total = np.zeros((len(flows), len(beginnings), simulator.count))
        for population in simulator.populations:
            outputs, curve = list(formulas[population.name]), curves.get(population.name)
            if len(outputs) * len(times) * len(scenarios) > limits.OUTPUT_VALUES:
                raise InputError(
                    f"[project]: the table would have more than the limit of {limits.OUTPUT_VALUES:,} rows"
                )
            readouts = [
                Readout(tuple(formulas[population.name].values()), times, times, simulator.edges[1:]),
                simulator.spans(flows, beginnings),
            ]
            stocks = [outputs.index(name) for name in population.model.compartments]
            with _Spool(len(outputs) * len(times)) as spool:
                for values, sums in simulator.blocks(population, scenario.efforts, readouts):
                    lanes = spool.add(values.reshape(-1, values.shape[2]))
                    is_solved[scenario.name][lanes] &= ~np.isnan(values[0, 0])
                    total[:, :, lanes] += sums
                    if curve:
                        curve.add(scenario, simulator.first_change(scenario.efforts), values, stocks, lanes.start)
                    for name, count in keep.items() if scenario.name == BASELINE and lanes.start < most_kept else ():
                        own = values[outputs.index(name), :count, : most_kept - lanes.start]
                        kept.setdefault((population.name, name), []).append(own.copy())
                bands = np.concatenate([median_and_limits(rows) for rows in spool.by_rows()])
            if curve:
                outputs, bands = [*outputs, R_T], np.vstack([bands, median_and_limits(curve.latest)])
            table = pd.DataFrame({"scenario": scenario.name, "output": np.repeat(outputs, len(times))})
            table["time"] = np.tile(times, len(outputs))
            table[["median", "lower", "upper"]] = bands
            tables.append(table.assign(site=population.name) if population.name else table)
        for position, since in enumerate(beginnings):
            totals[scenario.name, since] = pd.DataFrame(total[:, position].T, columns=flows)
    announce("Projecting", len(scenarios), len(scenarios))
    return ProjectionDraws(
        pd.concat(tables, ignore_index=True), totals, is_solved, {key: np.hstack(parts) for key, parts in kept.items()}
    )


class _Curves:
    """R_t at one site, (times, draws), under one scenario after another. The baseline comes first."""

    def __init__(self, transmission: Transmission, population: Population, times: np.ndarray) -> None:
        self._transmission, self._population, self._times = transmission, population, times
        self._baseline, self.latest = np.full((2, len(times), transmission.draws), np.nan)

    def add(self, scenario: Scenario, begins: float, values: np.ndarray, stocks: Sequence[int], first: int) -> None:
        """From the outputs `values` of the draws from `first` on. Until a scenario `begins`, R_t is the baseline's."""
        if (count := min(values.shape[2], self.latest.shape[1] - first)) <= 0 or self._transmission.reason:
            return
        lanes, same = slice(first, first + count), int(np.searchsorted(self._times, begins)) * bool(scenario.efforts)
        self.latest[:same, lanes] = np.where(np.isnan(values[0, 0, :count]), np.nan, self._baseline[:same, lanes])
        self.latest[same:, lanes] = self._transmission.numbers(
            self._population, scenario.efforts, values[stocks, same:, :count], self._times[same:], first
        )
        if not scenario.efforts:
            self._baseline[:, lanes] = self.latest[:, lanes]


class _Spool:
    """Takes a matrix some columns at a time and gives it back some rows at a time, by way of the disk if large."""

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.widths: list[int] = []

    def __enter__(self) -> "_Spool":
        self.file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)
        return self

    def __exit__(self, *error: object) -> None:
        self.file.close()

    def add(self, columns: np.ndarray) -> slice:
        self.file.write(np.ascontiguousarray(columns).data)
        self.widths.append(columns.shape[1])
        return slice(sum(self.widths[:-1]), sum(self.widths))

    def by_rows(self) -> Iterable[np.ndarray]:
        height = max(1, _BYTES_IN_MEMORY // 32 // sum(self.widths))
        for first in range(0, self.rows, height):
            count = min(height, self.rows - first)
            parts, offset = [], 0
            for width in self.widths:
                self.file.seek(8 * (offset + first * width))
                parts.append(np.frombuffer(self.file.read(8 * count * width)).reshape(count, width))
                offset += self.rows * width
            yield np.hstack(parts)
