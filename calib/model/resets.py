"""Reading and checking `[[resets]]`, each of which gives compartments new values at an instant."""

from dataclasses import replace
from typing import Any

import sympy

from calib import limits
from calib.errors import ErrorCollector, InputError, located, unknown
from calib.model.dates import calendar_year, date_in
from calib.model.entries import Scope
from calib.model.formula import names_in, number
from calib.model.model import Model, Reset, in_order
from calib.model.schema import ResetEntry

_OF_CONDITIONS = ("at_start", "in_turn", "persistent")


def reset_from(entry: ResetEntry, scope: Scope, time_unit: str) -> Reset:
    errors, values = ErrorCollector(), {}
    if (entry.at is None) == (entry.when is None):
        raise InputError("say when it happens: either 'at' a time, or 'when' a comparison becomes true")
    if bool(entry.set) == (settles := entry.settle is not False):
        raise InputError("say what it does: either 'set' compartments, or 'settle' them")
    if entry.when is None and (idle := [key for key in _OF_CONDITIONS if key in entry.given]):
        errors.add(idle[0], "goes with 'when', not with 'at'")
    if entry.when is not None and settles:
        errors.add("settle", "goes with 'at', not with 'when'")
    with errors.at("at"):
        times = [] if entry.at is None else entry.at if isinstance(entry.at, list) else [entry.at]
        if entry.at is not None and not 0 < len(times) <= limits.EVENT_TIMES:
            raise InputError(f"give from 1 to {limits.EVENT_TIMES:,} times")
        at = tuple(_time(time, scope, time_unit) for time in times)
        if len(set(at)) < len(at):
            raise InputError("a time is listed twice")
    with errors.at("when"):
        when = None if entry.when is None else scope.formula(f"if({entry.when}, 1, 0)")
    for name, value in (entry.settle if isinstance(entry.settle, dict) else entry.set).items():
        with errors.at(f"{'settle' if settles else 'set'}: {name}"):
            values[name] = scope.formula(value)
    errors.raise_if_any()
    return Reset(entry.name, tuple(values.items()), at, when, settles, entry.at_start, entry.in_turn, entry.persistent)


def _time(given: Any, scope: Scope, time_unit: str) -> sympy.Expr:
    if (date := date_in(given)) is None:
        return scope.formula(given)
    if time_unit != "year":
        raise InputError("a date needs a model in years; give the time since the start, or a parameter set to the date")
    return number(calendar_year(date))


def while_settling(model: Model, reset: Reset) -> Model:
    """The model with the values that hold only while it settles."""
    values = dict(reset.values)
    return replace(
        model,
        parameters={name: value for name, value in model.parameters.items() if name not in values},
        tables={name: table for name, table in model.tables.items() if name not in values},
        definitions={**model.definitions, **values},
    )


def check_reset(reset: Reset, model: Model) -> None:
    """What can be told only from the whole model."""
    if moving := names_in(*reset.at) & model.varying:
        raise InputError(f"at: cannot use '{min(moving)}', which varies; for a threshold, write 'when'")
    with located("settle" if reset.settles else "set"):
        for name, value in reset.values:
            if name not in model.names:
                raise InputError(unknown("name", name, model.names if reset.settles else model.compartments))
            if reset.settles and name in model.compartments:
                raise InputError(f"'{name}' is a compartment; it settles from the value that it has then")
            if not reset.settles and name not in model.compartments:
                raise InputError(f"'{name}' is no compartment; to reset it, make it one with the equation {name} = 0")
            if not reset.settles and name not in model.equations and value.is_number and value < 0:
                raise InputError(f"{name}: {float(value):g} is negative")
        if reset.settles:
            in_order(while_settling(model, reset).uses)
