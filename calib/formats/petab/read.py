"""A PEtab problem, as the keys of a study file. Each experiment is a site."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from calib.errors import InputError, located, unknown
from calib.formats.petab.experiments import Experiments, Period
from calib.formats.petab.measurements import Measurement, SeriesMaker, measurement_rows, measurements_in
from calib.formats.petab.observables import Observables
from calib.formats.petab.parameters import read_parameters
from calib.formats.petab.problem_file import ProblemFile, read_problem_file
from calib.formats.petab.sites import make_states, site_of
from calib.formats.petab.switches import last_switch
from calib.formats.petab.tables import Row, each, read_rows
from calib.model import fresh_name
from calib.model.sbml.draft import Value
from calib.model.sbml.read import draft_of
from calib.model.sbml.terms import symbols_in
from calib.words import listed


def read_petab(path: Path) -> dict[str, Any]:
    """The model is a table of keys, and each series is a `Reading`. What was decided is among the `assumptions`."""
    with located(str(path)):
        return _Reader(read_problem_file(path)).keys()


class _Reader:
    def __init__(self, problem: ProblemFile) -> None:
        self.problem, self.notes = problem, list(problem.notes)
        rows = measurement_rows(problem)
        model = _model_file(problem, rows)
        with located(model.name):
            self.draft = draft = draft_of(model)
        each(read_rows(problem.tables["mapping"], ["petabEntityId"], ["modelEntityId"]), self.add_alias)
        self.estimate, in_table = read_parameters(problem, draft, self.notes)
        observables = Observables(problem, draft)
        experiments = Experiments(problem, draft, in_table, observables.written)
        self.measurements = measurements_in(rows, experiments, observables, draft)
        if idle := experiments.idle:
            self.notes.append(f"No measurement uses these conditions or experiments: {listed(idle, 8)}.")
        self.observables = observables
        self.experiments, self.series = experiments.used, SeriesMaker(observables, draft)
        make_states(draft, self.experiments.values(), problem.version)

    def add_alias(self, row: Row) -> None:
        alias, names = row.identifier("petabEntityId"), self.draft.names
        if (identifier := row["modelEntityId"]) not in ("", alias):
            if identifier not in names:
                raise InputError(unknown("name", identifier, names))
            if names.setdefault(alias, names[identifier]) != names[identifier]:
                raise InputError(f"'{alias}' already means something else")

    def keys(self) -> dict[str, Any]:
        groups: dict[tuple[str, bool], list[Measurement]] = {}
        for one in self.measurements:
            groups.setdefault((one.experiment, math.isinf(one.time)), []).append(one)
        sites: dict[str, dict[str, Any]] = {}
        for (experiment, is_steady), rows in groups.items():
            is_second = is_steady and (experiment, False) in groups
            name = fresh_name(f"{experiment}_steady", [*self.experiments, *sites]) if is_second else experiment
            with located(f"experiment {experiment}"):
                sites[name] = self.site(self.experiments[experiment], rows, is_steady)
        self.note_doubts()
        start, model = min(site["start"] for site in sites.values()), self.draft.document()
        for site in sites.values():
            site["start"] = None if site["start"] == start else site["start"]
        keys = {"title": self.problem.title, "assumptions": self.notes, "model": model, "start": start}
        last = max(one["table"].table["time"].max() for site in sites.values() for one in site["data"])
        keys |= _without_empty({"estimate": self.estimate, "project": _projection(last - start)})
        if len(sites) > 1:
            return keys | {"sites": {name: _without_empty(site) for name, site in sites.items()}}
        (site,) = sites.values()
        if resets := [*site["resets"], *model.get("resets", ())]:
            model["resets"] = resets
        return keys | _without_empty({"set": site["set"], "data": site["data"]})

    def site(self, periods: Sequence[Period], rows: Sequence[Measurement], is_steady: bool) -> dict[str, Any]:
        site, draft = site_of(periods, self.draft, self.problem.version), self.draft
        # Rows that differ only in plain numbers use the same names.
        kinds = {(one.observable, *symbols_in(*one.overrides)): one for one in rows}
        formulas = [
            formula for one in kinds.values() for formula in self.observables.terms(one.observable, one.overrides)
        ]
        values = [value for one in periods for value in one.changes.values()]
        draft.require_values(periods[0].changes, [*formulas, *values])
        if is_steady:
            time = self.settling_time(periods, formulas)
            site["resets"].append({"at": time, "settle": True})
            rows = [one._replace(time=time) for one in rows]
        site["data"], steps = self.series(rows)
        return site | {"set": site["set"] | steps}

    def settling_time(self, periods: Sequence[Period], formulas: Sequence[Value]) -> float:
        """When nothing is left to happen at a given time."""
        last = last_switch([*self.draft.dynamics, *formulas], periods, self.draft, self.estimate)
        if last == math.inf:
            raise InputError(
                "a measurement at time inf, of a model that goes on changing with time itself or switches at an "
                "estimated time, has no equivalent in calib; give it a late time instead"
            )
        return periods[-1].time if last < periods[-1].time else math.floor(last) + 1.0

    def note_doubts(self) -> None:
        draft = self.draft
        if timed := [
            name
            for name, (first, *later) in self.experiments.items()
            if math.isinf(first.time) and last_switch(draft.dynamics, [first], draft, self.estimate) >= later[0].time
        ]:
            self.notes.append(
                f"In the pre-equilibration of {listed(timed)}, what depends on time is held as it is at the start. "
                "PEtab leaves that open, and a tool that lets time run on may find another steady state."
            )
        for name, entry in self.estimate.items():
            if "nominal" in entry and not entry["bounds"][0] <= entry["nominal"] <= entry["bounds"][1]:
                self.notes.append(f"The nominal value of {name} is outside its bounds. The fit keeps to the bounds.")


def _model_file(problem: ProblemFile, rows: Sequence[Row]) -> Path:
    named = {row["modelId"] for row in rows} - {""} if problem.version == 2 else set()
    if others := named - problem.models.keys():
        raise InputError(unknown("model", min(others), problem.models))
    is_whole = named and all(row["modelId"] for row in rows)
    if len(files := {problem.models[name] for name in (named if is_whole else problem.models)}) > 1:
        raise InputError("a problem with several models has no equivalent in calib; join them in one SBML file")
    return files.pop()


def _projection(span: float) -> dict[str, float]:
    """A round step, where whole units of time would give too few rows or too many."""
    return {} if span == 0 or 10 <= span <= 1000 else {"step": 10.0 ** math.floor(math.log10(span) - 1.3)}


def _without_empty(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value not in (None, [], {})}
