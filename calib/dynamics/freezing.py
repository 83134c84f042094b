"""A model whose rates no longer vary with time, which is what equilibria need."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import sympy

from calib.dynamics.floating import rewritten
from calib.errors import InputError, unknown
from calib.model import TIME, Formulas, Model, Table, stacked
from calib.model.formula import number
from calib.words import listed


def varies_with_time(model: Model) -> bool:
    return not model.needs(*model.derivatives.values()).isdisjoint(["t", *model.tables])


def events_note(model: Model) -> str:
    """What to say of the events that freezing leaves out, if any of them moves anyone."""
    labels = [event.label for event in model.events if event.source or event.target]
    if not (labels := [*labels, *dict.fromkeys(reset.label for reset in model.resets)]):
        return ""
    return f"The reproduction number and the equilibria ignore {listed(labels)}: they are those of the flows alone."


def freezing_time(model: Model, at: float | None) -> float:
    """`at`, or else the first time in any of the model's tables, or else zero."""
    if at is None:
        return min((table.times[0] for table in model.tables.values()), default=0.0)
    if not math.isfinite(at):
        raise InputError(f"rates cannot be frozen at time {at}; give a finite number")
    return float(at)


def freeze(model: Model, at: float | None) -> Model:
    """The model with every table, and `t`, held at its value at that time, and without its events."""
    time = freezing_time(model, at)
    now = {TIME: number(time)}
    levels = {name: _level(table, time) for name, table in model.tables.items()}
    frozen = rewritten(model, lambda formula: formula.xreplace(now))
    return replace(frozen, tables={}, definitions=levels | dict(frozen.definitions))


def _level(table: Table, time: float) -> sympy.Expr:
    before, after, reciprocal = (part.item() for part in table.locate(np.array([time])))
    share = number((time - table.times[before]) * reciprocal)
    return (1 - share) * table.values[before] + share * table.values[after]


def with_free(frozen: Model, names: Iterable[str]) -> Model:
    """A frozen model in which each name is a plain parameter, even if a formula or a table gave it."""
    parameters, definitions = dict(frozen.parameters), dict(frozen.definitions)
    for name in names:
        if name in frozen.varying:
            raise InputError(f"'{name}' changes with the state of the model, so it cannot be varied as a parameter")
        if name in definitions:
            del definitions[name]
            parameters[name] = stacked(Formulas(frozen, [sympy.Symbol(name)])({})).item()
        elif name not in parameters:
            raise InputError(unknown("parameter", name, [one for one in frozen.names if one not in frozen.varying]))
    return replace(frozen, parameters=parameters, definitions=definitions)
