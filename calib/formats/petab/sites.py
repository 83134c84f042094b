"""An experiment's periods, as a site's start, values and resets.

A parameter that changes becomes a step in time, which costs the solver nothing. It becomes a compartment only if a
new value must be worked out from the values just before.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from calib.formats.petab.experiments import Period
from calib.model.model import in_order
from calib.model.sbml.draft import Draft, Value
from calib.model.sbml.terms import substituted, symbols_in


def make_states(draft: Draft, experiments: Collection[Sequence[Period]], version: int) -> None:
    """Of the parameters that these experiments cannot change by a step."""
    every = [change for periods in experiments for one in periods for change in one.changes.items()]
    later = [change for periods in experiments for one in periods[1:] for change in one.changes.items()]
    stepped = {name for name, _ in later if version == 2}
    moved = stepped if draft.resets else stepped & draft.needs(value for _, value in later)
    while True:
        draft.make_states(moved)
        varying = draft.following(["t", *draft.compartments])
        if not (moved := {name for name, value in every if symbols_in(value) & varying} & draft.parameters.keys()):
            return


def site_of(periods: Sequence[Period], draft: Draft, version: int) -> dict[str, Any]:
    """The keys `start`, `set` and `resets` of a site."""
    first, *later = periods
    is_settled = math.isinf(first.time)
    times = [one.time for one in periods[is_settled:]]
    given = {**draft.parameters, **draft.compartments, **first.changes}
    changed = {name for one in later for name, value in one.changes.items() if value != given[name]}
    stepped = [name for name in draft.parameters if name in changed]
    # Initial assignments hold once and for all. In PEtab 1, the tools work out those of parameters for each condition.
    states = [*draft.compartments, *(name for name in draft.parameters if name in draft.species)]
    once = [*states, *(draft.parameters if version == 2 else stepped)]
    initial = _initial(stepped, [given[name] for name in once], first.changes, draft)
    values: dict[str, Any] = dict(first.changes)
    for name in once:
        if not symbols_in(given[name]).isdisjoint(initial) and (version == 2 or name in states):
            values[name] = substituted(given[name], initial)
    for name in stepped:
        course = [initial[name]]
        for period in later:
            course.append(period.changes.get(name, course[-1]))
        steps = {"times": times, "values": course[is_settled:], "interpolation": "step"}
        values[name] = steps if len({*course[is_settled:]}) > 1 else course[-1]
    resets: list[dict[str, Any]] = []
    if is_settled:
        resets.append({"at": times[0], "settle": {name: initial[name] for name in stepped} or True})
    for period in later:
        if changes := {name: value for name, value in period.changes.items() if name in draft.compartments}:
            resets.append({"at": period.time, "set": changes})
    return {"start": times[0], "set": values, "resets": resets}


def _initial(stepped: list[str], formulas: list[Value], first: Mapping[str, Value], draft: Draft) -> dict[str, Value]:
    """The first values of the `stepped` names, and of whatever links the `formulas` to them, without those names."""
    if not stepped:
        return {}
    first = {name: value for name, value in first.items() if name in draft.parameters}
    known = {**draft.parameters, **draft.define, **first}
    names = draft.following(stepped, first) & draft.needs([*stepped, *formulas], first)
    found: dict[str, Value] = {}
    for name in in_order({name: symbols_in(known[name]) for name in sorted(names)}):
        found[name] = substituted(known[name], found)
    return found
