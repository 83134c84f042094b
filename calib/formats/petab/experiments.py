"""PEtab's conditions and experiments, in one form for both versions: periods, each of which begins with changes."""

import math
from collections.abc import Collection
from typing import NamedTuple

from calib.errors import InputError, located, unknown
from calib.formats.petab.formulas import translated
from calib.formats.petab.problem_file import ProblemFile
from calib.formats.petab.tables import Row, by_identifier, each, identifier_in, read_rows, refuse_columns
from calib.model import fresh_name
from calib.model.sbml.draft import Draft, Value
from calib.model.sbml.terms import Term

MOST_EXPERIMENTS = 2_000
COLUMNS = {1: ("simulationConditionId", "preequilibrationConditionId"), 2: ("experimentId",)}
"""Of the measurements: those that name a row's experiment."""


class Period(NamedTuple):
    """A first one at minus infinity lasts until a steady state."""

    time: float
    changes: dict[str, Value]


def meaning(draft: Draft, identifier: str) -> Term:
    if identifier in draft.names:
        return Term(draft.names[identifier])
    if identifier in ("time", "t"):
        return Term("t")
    raise InputError(unknown("name", identifier, draft.names) + " (a new parameter needs a row in the parameter table)")


class Experiments:
    """`in_table` are the names that the parameter table lists, which no condition may change.

    A condition may bring in a parameter that only the observables use, and so is among those that they have `written`.
    """

    def __init__(self, problem: ProblemFile, draft: Draft, in_table: Collection[str], written: Collection[str]) -> None:
        self._version, self._draft, self._in_table, self._written = problem.version, draft, in_table, written
        self._conditions: dict[str, dict[str, Value]] = {}
        self._timetables: dict[str, dict[float, dict[str, Value]]] = {}
        self._asked: set[str] = set()
        self._names: dict[tuple[str, ...], str] = {}
        self.used: dict[str, list[Period]] = {}
        """Those that have been asked for, by the names of their sites."""
        if problem.version == 1:
            rows = read_rows(problem.tables["condition"], ["conditionId"])
            by_identifier(rows, "conditionId")
            each(rows, self._add_condition)
        else:
            each(read_rows(problem.tables["condition"], ["conditionId", "targetId", "targetValue"]), self._add_change)
            each(read_rows(problem.tables["experiment"], ["experimentId", "time", "conditionId"]), self._add_period)

    def _change(self, changes: dict[str, Value], target: str, text: str) -> None:
        draft = self._draft
        if target not in draft.names:
            if target not in self._written:
                raise InputError(unknown("target", target, draft.names))
            draft.names[target] = draft.new_name(target)
            draft.parameters[draft.names[target]] = 0
            draft.unset.add(draft.names[target])
        if (name := draft.names[target]) in draft.define:
            raise InputError(f"'{target}' follows a rule of the model, so a condition cannot change it")
        if name in self._in_table:
            raise InputError(f"'{target}' is in the parameter table too; keep it in one of them")
        if name in changes:
            raise InputError(f"the condition changes '{target}' twice")
        with located(target):
            changes[name] = translated(text, lambda one: meaning(draft, one)).value

    def _add_condition(self, row: Row) -> None:
        changes = self._conditions[row["conditionId"]] = {}
        for column in [one for one in row.cells if one not in ("conditionId", "conditionName")]:
            self._change(changes, identifier_in(column), row[column])

    def _add_change(self, row: Row) -> None:
        changes = self._conditions.setdefault(row.identifier("conditionId"), {})
        if row["targetId"] or row["targetValue"]:
            self._change(changes, row.required("targetId"), row.required("targetValue"))

    def _condition(self, name: str) -> dict[str, Value]:
        if name not in self._conditions:
            raise InputError(unknown("condition", name, self._conditions))
        self._asked.add(name)
        return self._conditions[name]

    @property
    def idle(self) -> list[str]:
        """The conditions and experiments that nothing has asked for, perhaps through a slip in a name."""
        asked = {*self._asked, *(key[0] for key in self._names)}
        return [name for name in (*self._conditions, *self._timetables) if name not in asked]

    def _add_period(self, row: Row) -> None:
        timetable = self._timetables.setdefault(row.identifier("experimentId"), {})
        changes = timetable.setdefault(row.number("time", -math.inf), {})
        more = self._condition(row["conditionId"]) if row["conditionId"] else {}
        if both := changes.keys() & more.keys():
            raise InputError(f"two conditions change '{min(both)}' at the same time")
        changes |= more

    def of(self, measurement: Row) -> str:
        """The name under which its experiment is in `used`."""
        if self._version == 2:
            refuse_columns(measurement, COLUMNS[1], 2)
        key = tuple(measurement[column] for column in COLUMNS[self._version])
        if key not in self._names:
            if len(self._names) >= MOST_EXPERIMENTS:
                raise InputError(f"there are more than the limit of {MOST_EXPERIMENTS:,} experiments")
            periods = self._periods(measurement)
            wanted = "_after_".join(key) if key[0] in self.used and key[-1] else key[0] or "unchanged"
            name = self._names[key] = fresh_name(wanted, self.used)
            self.used[name] = periods
        return self._names[key]

    def _periods(self, measurement: Row) -> list[Period]:
        if self._version == 2:
            if (name := measurement["experimentId"]) and name not in self._timetables:
                raise InputError(unknown("experiment", name, self._timetables))
            timetable = self._timetables[name] if name else {0.0: {}}
            periods = [Period(time, timetable[time]) for time in sorted(timetable)]
            return periods if math.isfinite(periods[-1].time) else [*periods, Period(0.0, {})]
        changes = self._condition(measurement.required("simulationConditionId"))
        if not (name := measurement["preequilibrationConditionId"]):
            return [Period(0.0, changes)]
        # In PEtab 1 a condition says all: a parameter that it leaves empty has the model's value again. A species,
        # even one that no reaction changes, keeps what it had.
        before, parameters = self._condition(name), self._draft.parameters
        left = before.keys() - changes.keys() - self._draft.species
        restored = {one: value for one, value in parameters.items() if one in left}
        if lacking := self._draft.unset & restored.keys():
            raise InputError(f"neither the model nor the simulation's condition gives a value to {min(lacking)}")
        return [Period(-math.inf, before), Period(0.0, changes | restored)]
