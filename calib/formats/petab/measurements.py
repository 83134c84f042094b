"""PEtab's measurements, gathered into series.

The rows of one series share an experiment, an observable, and the parameters that fill in its placeholders. Where
plain numbers differ from row to row, they become a column of standard errors if they are that, and else a step in time.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import pandas as pd

from calib.data import Reading, SeriesInfo
from calib.errors import InputError, located
from calib.formats.petab.experiments import COLUMNS, Experiments, meaning
from calib.formats.petab.formulas import translated
from calib.formats.petab.observables import OVERRIDES, Observables
from calib.formats.petab.problem_file import ProblemFile
from calib.formats.petab.tables import Row, each, read_rows
from calib.model import fresh_name
from calib.model.sbml.draft import Draft, Value
from calib.words import plural

MOST_SERIES = 10_000


class Measurement(NamedTuple):
    """`time` is infinite for a steady state."""

    experiment: str
    observable: str
    time: float
    value: float
    overrides: tuple[Value, ...]
    row: Row
    standard_error: float | None = None


def measurement_rows(problem: ProblemFile) -> list[Row]:
    required = ["observableId", "time", "measurement", *COLUMNS[1][:1] * (problem.version == 1)]
    rows = read_rows(problem.tables["measurement"], required, [*COLUMNS[problem.version], *OVERRIDES, "modelId"])
    if not rows:
        raise InputError("there are no measurements")
    return rows


def measurements_in(
    rows: Sequence[Row], experiments: Experiments, observables: Observables, draft: Draft
) -> list[Measurement]:
    @cache
    def override(text: str) -> Value:
        return translated(text, partial(meaning, draft)).value

    def read(row: Row) -> Measurement:
        observable = row.required("observableId")
        overrides: list[Value] = []
        for column, placeholders in zip(OVERRIDES, observables.placeholders(observable), strict=True):
            with located(column):
                if len(parts := row.parts(column)) != (count := len(placeholders)):
                    raise InputError(f"'{observable}' takes {count} {plural('value', count)} here, not {len(parts)}")
                overrides += map(override, parts)
        experiment, time = experiments.of(row), row.number("time", math.inf)
        if time < (start := next(one.time for one in experiments.used[experiment] if one.time > -math.inf)):
            raise InputError(f"time: {time:g} is before its experiment begins, at {start:g}")
        return Measurement(experiment, observable, time, row.number("measurement"), tuple(overrides), row)

    return each(rows, read)


class SeriesMaker:
    """Makes the series of each site in turn."""

    def __init__(self, observables: Observables, draft: Draft) -> None:
        self._observables, self._draft, self._count = observables, draft, 0
        self._step_names: dict[tuple[str, int], str] = {}

    def __call__(self, measurements: Sequence[Measurement]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """One site's entries of [[data]], and the entries of [set] that they use."""
        entries: dict[str, dict[str, Any]] = {}
        steps: dict[str, Any] = {}
        turns: Counter[str] = Counter()
        for rows in _groups(self._with_standard_errors(measurements)):
            self._count += 1
            if self._count > MOST_SERIES:
                raise InputError(f"the measurements make more than the limit of {MOST_SERIES:,} series")
            turns[observable := rows[0].observable] += 1
            name = fresh_name(observable + f"_{turns[observable]}" * (turns[observable] > 1), entries)
            overrides = list(rows[0].overrides)
            for place in range(len(overrides)):
                if len({*(course := {one.time: one.overrides[place] for one in rows}).values()}) > 1:
                    overrides[place] = own = self._step_name(name, observable, place)
                    steps[own] = {"times": list(course), "values": list(course.values()), "interpolation": "step"}
            observes, noise = self._observables.formulas(observable, overrides)
            entries[name] = {"name": name, "table": self._reading(name, rows), "observes": observes, "noise": noise}
            entries[name] |= {} if rows[0].standard_error is None else {"standard_error": "standard_error"}
        return list(entries.values()), steps

    def _with_standard_errors(self, measurements: Sequence[Measurement]) -> list[Measurement]:
        """The noise's own sd is then 0."""
        given: dict[str, set[Value]] = {}
        for one in measurements:
            given.setdefault(one.observable, set()).update(one.overrides[-1:])
        own = {
            name
            for name, values in given.items()
            if len(values) > 1
            and all(isinstance(one, float) and one > 0 for one in values)
            and self._observables.takes_standard_errors(name)
        }
        return [
            one._replace(overrides=(*one.overrides[:-1], 0.0), standard_error=float(one.overrides[-1]))
            if one.observable in own
            else one
            for one in measurements
        ]

    def _step_name(self, series: str, observable: str, place: int) -> str:
        if (series, place) not in self._step_names:
            kind = "factor" if place < len(self._observables.placeholders(observable)[0]) else "noise"
            self._step_names[series, place] = self._draft.new_name(f"{kind}{place + 1}_{series}")
        return self._step_names[series, place]

    def _reading(self, name: str, rows: Sequence[Measurement]) -> Reading:
        table = pd.DataFrame({"time": [one.time for one in rows], "value": [one.value for one in rows]})
        table = table.assign(lower=math.nan, upper=math.nan, censored="", row=[one.row.line for one in rows])
        if rows[0].standard_error is not None:
            table["standard_error"] = [one.standard_error for one in rows]
        info = SeriesInfo(description=self._observables.description(rows[0].observable))
        return Reading(table, name, origin=rows[0].row.file, info=info)


def _groups(measurements: Sequence[Measurement]) -> Iterator[list[Measurement]]:
    """In order of time. Rows of one time whose numbers differ cannot share a step, and go to different series."""
    groups: dict[object, list[Measurement]] = {}
    seen: dict[object, dict[object, int]] = {}
    for one in measurements:
        kind = one.observable, tuple(value if isinstance(value, str) else None for value in one.overrides)
        layers = seen.setdefault((kind, one.time), {})
        groups.setdefault((kind, layers.setdefault(one.overrides, len(layers))), []).append(one)
    return (sorted(rows, key=lambda one: one.time) for rows in groups.values())
