"""A site's own model: the study's additions, preset and values, laid over the model file."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from calib import limits
from calib.errors import ErrorCollector, InputError, located
from calib.model import Model, Table, load_model, with_values
from calib.model.build import model_from
from calib.model.entries import Scope, check_name, revalued
from calib.study.cutoff import Cutoff
from calib.study.entries import DataValue, Value, ValueEntry
from calib.study.events import counters_for, with_dates_placed
from calib.study.spec import SiteSpec, StudySpec
from calib.study.strata import with_strata_asked
from calib.study.unknowns import Span


def site_model(
    spec: StudySpec, site: SiteSpec, new_names: Iterable[str], span: Span, cutoff: Cutoff, errors: ErrorCollector
) -> Model:
    """`new_names` are in neither the model file nor the specification's own. Tables end at `cutoff`."""
    model = spec.model
    with errors.at("preset"):
        model = load_model(model, site.preset or spec.preset)
    model, added = _with_names(model, spec, new_names, errors)
    with errors.at(""):
        model = with_dates_placed(model, span)
        if counters := counters_for(spec.scenarios.values(), model):
            model = model_from({**model.document, "flows": [*model.document.get("flows", ()), *counters]})
    model = with_strata_asked(model, spec, errors, skipped={name for _, name, _ in added})
    given = [*added, *(("set", name, value) for name, value in site.values.items())]
    scope, from_data = (
        Scope.of(model),
        {name for _, name, one in given if isinstance(one, DataValue)},
    )
    values: dict[str, Any] = {}
    for section, name, value in given:
        if model.has(name):  # any other has been reported
            with errors.at(f"[{section}] {name}"):
                entry = _table(value, span, cutoff) if isinstance(value, DataValue) else _in_model_time(value, span)
                if not (model.written and section == "set"):  # that needs its strata, and is checked below
                    scope.entry(entry if section != "set" else revalued(0, entry), name not in model.compartments)
                values[name] = revalued(values[name], entry) if name in values else entry
    with errors.at("[set]" if site.values else ""):
        model = with_values(model, values)
    if site.resets:
        with errors.at("[sites]"):
            resets = [*(one.given for one in site.resets), *model.document.get("resets", ())]
            model = model_from({**model.document, "resets": resets})
    dated = {member for name in filter(model.has, from_data) for member in model.layout.members(name)}
    late = {name: table for name, table in model.tables.items() if table.times[-1] > cutoff.time and name not in dated}
    return with_values(model, {name: _cut(table, cutoff.time) for name, table in late.items()})


def _with_names(
    model: Model, spec: StudySpec, new_names: Iterable[str], errors: ErrorCollector
) -> tuple[Model, list[tuple[str, str, Value]]]:
    """The model with every new name, and the values that these are still to get.

    The names come first, so that a faulty value does not make each use of its name seem a mistake too.
    """
    document, taken, added = dict(model.document), {*model.written_names, *model.flow_rates}, []
    for section in ("parameters", "define"):
        document[section] = dict(document.get(section, {}))
        for name, value in getattr(spec, section).items():
            with errors.at(f"[{section}] {name}"):
                check_name(name)
                if name in taken:
                    hint = "change its value in [set]" if model.has(name) else "choose another"
                    raise InputError(f"this name is in use already; {hint}")
                taken.add(name)
                document[section][name] = 1
                added.append((section, name, value))
    document["parameters"] |= dict.fromkeys(new_names, 1)
    with errors.at(""):
        model = model_from(document) if added or new_names else model
    return model, added


def _in_model_time(value: float | str | pd.Timestamp | ValueEntry, span: Span) -> Any:
    """As a model file has it."""
    if isinstance(value, pd.Timestamp):
        return span.clock.number(value)
    if not isinstance(value, ValueEntry):
        return value
    if isinstance(value.value, pd.Timestamp):
        return value.given | {"value": span.clock.number(value.value)}
    with located("times"):
        # Numbers are taken as they are: a daily table passes through those that look like years.
        times = [time if isinstance(time, float) else span.clock.number(time) for time in value.times or ()]
    return value.given | ({"times": times} if times else {})


def require_table_length(rows: float) -> None:
    if rows > limits.TABLE_ROWS:
        raise InputError(f"the table would have more than the limit of {limits.TABLE_ROWS:,} rows")


def _cut(table: Table, cutoff: float) -> dict[str, Any]:
    """A table that is written out keeps its first row, whenever that is: it states the value at all earlier times."""
    kept = max(1, int(np.searchsorted(table.times, cutoff, side="right")))
    return {
        "times": list(table.times[:kept]),
        "values": list(table.values[:kept]),
        "interpolation": table.interpolation,
    }


def _table(entry: DataValue, span: Span, cutoff: Cutoff) -> dict[str, Any]:
    rows = entry.reading.table.dropna(subset="value")
    if rows.empty:
        raise InputError(f"{entry.reading.origin} has no values")
    with located(entry.reading.origin):
        dated = span.clock.numbers(rows["time"])
        over = np.maximum(dated + entry.offset, span.clock.numbers(rows["end"]) if "end" in rows else dated)
    if not (known := cutoff.knows(dated, over)).any():
        raise InputError(
            f"{entry.reading.origin} has no value that was known by then; "
            "choose a later origin, or give an earlier value"
        )
    times = (dated[known] + entry.offset).tolist()
    values = [value * entry.scale for value in rows["value"][known].tolist()]
    if entry.beyond == "trend" and len(times) > 1 and times[-1] > times[-2]:
        if min(values[-2:]) <= 0:
            raise InputError('beyond = "trend" continues the last growth rate, so it needs values above zero')
        last, gap, growth = times[-1], times[-1] - times[-2], values[-1] / values[-2]
        require_table_length((span.horizon - last) / gap)
        for step in range(1, math.ceil((span.horizon - last) / gap) + 1):
            times.append(last + step * gap)
            values.append(values[-1] * growth)
    about = {key: value for key, value in entry.given.items() if key in ("description", "unit")}
    return {"times": times, "values": values, "interpolation": entry.interpolation, **about}
