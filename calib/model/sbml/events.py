"""SBML's events, as the entries of `[[resets]]`."""

from collections.abc import Mapping
from typing import Any

from calib.errors import ErrorCollector, InputError
from calib.model.sbml.draft import Draft, Value
from calib.model.sbml.mathml import MathReader, children_of
from calib.model.sbml.terms import Term, applied, is_number, product


def resets_from(
    model: Any,
    math: MathReader,
    draft: Draft,
    sizes: Mapping[str, str],
    amounts: Mapping[str, str],
    errors: ErrorCollector,
) -> list[dict[str, Any]]:
    """In order of priority. Whatever they set gets an equation in `draft`, if it has none.

    `sizes` names the compartment of each concentration, and `amounts` the amount of each that is defined by one.
    """
    flowing = draft.following(["t", *(name for name, rate in draft.equations.items() if rate != 0)])
    ranked = []
    for position, event in enumerate(model.getListOfEvents(), start=1):
        with errors.at(f"event {event.getId() or f'number {position}'}"):
            trigger = event.getTrigger()
            if trigger is None or not trigger.isSetMath():  # it never happens
                continue
            if _number(event.getDelay(), math, "a delay") != 0:
                raise InputError("a delay has no equivalent in calib; if its trigger is a time, add the delay to that")
            if values := _values(event, math, draft, sizes, amounts):
                entry = {"name": event.getId(), **_condition(trigger, math, draft, flowing), "set": values}
                entry |= {} if event.getUseValuesFromTriggerTime() else {"in_turn": True}
                entry |= {} if trigger.getPersistent() else {"persistent": False}
                priority = _number(event.getPriority(), math, "a priority")
                ranked.append((-priority, position, {key: part for key, part in entry.items() if part != ""}))
                draft.equations |= {name: 0 for name in values if name not in draft.equations}
    return [entry for *_, entry in sorted(ranked)]


def _number(part: Any, math: MathReader, kind: str) -> float:
    if part is None or not part.isSetMath():
        return 0
    if not is_number(text := math(part.getMath()).text):
        raise InputError(f"{kind} that is a formula has no equivalent in calib")
    return float(text)


def _condition(trigger: Any, math: MathReader, draft: Draft, flowing: set[str]) -> dict[str, Any]:
    """`flowing` are the names that change continuously. They are equal to anything only for an instant."""
    node, at_start = trigger.getMath(), not trigger.getInitialValue()
    if math.kind(node) == "RELATIONAL_EQ" and len(sides := [math(one) for one in children_of(node)]) == 2:
        other = sides[sides[0].text == "t"]
        if Term("t") in sides and flowing.isdisjoint(draft.needs([other.text])):
            return {"when": applied("geq", [Term("t"), other]).text, "at_start": at_start and other.text == "0"}
    math.equated.clear()
    condition = math(node).truth.text
    if not flowing.isdisjoint(draft.needs(math.equated)):
        raise InputError("a trigger that tests a changing quantity for equality has no equivalent in calib; use >=")
    return {"when": condition, "at_start": at_start}


def _values(
    event: Any, math: MathReader, draft: Draft, sizes: Mapping[str, str], amounts: Mapping[str, str]
) -> dict[str, Value]:
    """A new size of a compartment keeps the amounts in it, which are those that the old size gives."""
    values: dict[str, Value] = {}
    for one in event.getListOfEventAssignments():
        if not one.isSetMath():
            continue
        name, value = draft.names.get(one.getVariable(), ""), math(one.getMath()).value
        if name in amounts:
            name, value = amounts[name], product(value, sizes[name])
        if name not in draft.parameters:
            raise InputError(f"it sets '{one.getVariable()}', which has a rule or is not defined in the model")
        values[name] = value
    diluted = {name: size for name, size in sizes.items() if size in values and name in draft.parameters}
    return values | {name: product(values.get(name, name), size, over=values[size]) for name, size in diluted.items()}
