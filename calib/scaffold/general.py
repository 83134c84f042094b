"""A first study for any model and one series. Every choice is a guess, so each is said aloud."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from calib.data import Reading, read_data
from calib.data.words import fold
from calib.errors import InputError, located
from calib.files import csv_text
from calib.model import Model, build_model, built_in_names, load_model, names_in
from calib.model.schema import DAYS_IN
from calib.randomness import stream
from calib.report.digits import number
from calib.scaffold import series
from calib.scaffold.plan import DraftPlan
from calib.scaffold.strata import read_apart, read_together, strata_keys
from calib.scaffold.text import STARTER, Draft
from calib.solve import simulate
from calib.words import listed

_SIMULATED_ROWS = 20
_LONGEST_NAME = 24


def draft_general(
    draft: Draft,
    file: Path | None,
    model_name: str | None,
    keys: dict[str, Any],
    observes: str | None,
    preset: str | None,
    population: float | None,
) -> None:
    model = load_model(model_name or STARTER / "model.toml")
    country = keys.get("country", "")
    preset = preset or next((name for name in model.presets if fold(name) == fold(country)), None)
    model = load_model(model, preset)
    by_stratum = strata_keys(draft, model, file, keys)
    reading, path = (
        (read_series(draft, file, keys, by_stratum), draft.include(file)) if file else _simulated(draft, model)
    )
    reference = _model_file(draft, model_name)
    draft.chosen.append(f"The model is {reference}" + (f", with the preset {preset}." if preset else "."))
    unit = series.time_unit_of(reading) or model.time_unit
    if unit != model.time_unit and _needs_unit(model, reading, unit):
        model, reference, preset = in_unit(draft, model, unit), "model.toml", None

    guess = series.guess_observed(reading, model, bool(keys.get("cumulative")))
    observed = observes or guess.observes
    with located("--observes"):
        formula = model.output(observed)
    is_counted = bool(file and model.infected) and not guess.is_share and not series.is_ratio(formula, model)
    plan = DraftPlan(model, reading, formula, population, is_counted)
    if plan.reported_share:
        observed = f"{plan.reported_share} * {observed if formula.is_Symbol else f'({observed})'}"
    noise, reason = series.guess_noise(reading, guess.is_share)
    draft.chosen.append(f"'{reading.name}' observes {observed}, with {noise} noise because {reason}.")
    draft.chosen.append(f"Estimated: {listed(plan.estimate)}.")
    if file and not observes:
        _doubt_meaning(draft, reading, model, observed, plan.is_flow)
    if is_counted and not (plan.size or population):
        people = number(sum(plan.initial.values()))
        draft.to_check.append(
            f"The model starts with {people} people. If yours differ, change its initial values and inflows in [set]."
        )
    _doubt_plan(draft, plan)

    title = ", ".join(filter(None, [reading.info.description or reading.name, country]))
    assumptions = None if file else ["The data are simulated from the model itself."]
    draft.table("", {"title": title, "model": reference, "preset": preset, "assumptions": assumptions})
    is_long = len(reading.name) > _LONGEST_NAME  # it becomes part of the noise parameter's name
    name = (
        next((one for one in (*model.flow_rates, *model.names) if one in names_in(formula)), None) if is_long else None
    )
    _tables(
        draft,
        plan,
        {
            "name": name,
            "file": path,
            **keys,
            **by_stratum,
            "scale": series.scale_for(reading),
            "observes": observed,
            "noise": noise,
        },
    )


def _doubt_meaning(draft: Draft, reading: Reading, model: Model, observed: str, is_flow: bool) -> None:
    kind = "added up over each row's period" if is_flow else "at each row's time"
    draft.to_check.insert(0, f"Is '{reading.name}' really {observed}, {kind}? If not, change `observes`.")
    if series.seems_deaths(reading) and not any(flow.death for flow in model.transfers):
        draft.to_check.insert(1, "The data seem to be deaths, and the model has no flow of deaths. Add one.")


def _doubt_plan(draft: Draft, plan: DraftPlan) -> None:
    if plan.size:
        draft.to_check.append(
            f"{plan.size} is estimated, so it is the population that these data see, not a census. "
            "If you know the population, draft again with --population."
        )
    if fixed := [name for name in plan.acting if name not in plan.estimate and name not in plan.set]:
        draft.to_check.append(
            f"Left at the model's own values, which may not be yours: {listed(fixed)}. Change them in [set]."
        )
    draft.to_check.append("The bounds in [estimate] are wide guesses. Narrow them, or give priors, from what you know.")


def _tables(draft: Draft, plan: DraftPlan, entry: dict[str, Any]) -> None:
    if plan.parameters:
        draft.table("[parameters]", plan.parameters, "Parameters that the study adds to the model.")
    draft.table("[set]", plan.set, "Values and formulas, in place of the model's own.")
    draft.table("[estimate]", plan.estimate, "Values to estimate. A compartment's name means its initial value.")
    draft.table(
        "[[data]]", entry, "A flow is added up over each row's period. Anything else is read at the row's time."
    )
    if plan.transmission:
        scenario = {"description": "Transmission falls by 30%", "delay": 0, "scale": {plan.transmission: 0.7}}
        comment = "An example. `delay` counts from the end of the data; `from` takes a time instead."
        draft.table("[scenarios.less_transmission]", scenario, comment)


def read_series(draft: Draft, file: Path, keys: dict[str, Any], by_stratum: dict[str, Any]) -> Reading:
    reading = read_together(file, keys, by_stratum)
    if not keys.get("cumulative") and series.seems_cumulative(reading):
        keys["cumulative"] = True
        reading = read_together(file, keys, by_stratum)
        draft.to_check.append(f"'{reading.name}' is taken for a running total. If it is not one, remove `cumulative`.")
    elif not keys.get("cumulative") and series.may_be_cumulative(reading):
        draft.to_check.append(f"'{reading.name}' hardly ever falls. If it is a running total, add cumulative = true.")
    if not keys.get("falls") and series.has_falls(parts := read_apart(file, keys, by_stratum)):
        keys["falls"] = series.treatment_of_falls(parts, bool(keys.get("cumulative")))
        reading = read_together(file, keys, by_stratum)
        done, other = ("merged with their neighbours", "omit") if keys["falls"] == "merge" else ("left out", "merge")
        draft.to_check.append(f'Periods with a negative count are {done}. The other choice is falls = "{other}".')
    if len(series.values_of(reading)) < 3 or not series.values_of(reading).max() > 0:
        raise InputError(f"{reading.origin}: a draft needs at least three values, and one above zero")
    draft.chosen += reading.notes
    return reading


def _simulated(draft: Draft, model: Model) -> tuple[Reading, str]:
    """With no data yet, the model's own course stands in, so that the study runs."""
    shown = model.written or model
    name = "I" if "I" in shown.infected else next(iter(shown.infected or shown.compartments))
    course = simulate(model, np.arange(_SIMULATED_ROWS))[name]
    noisy = [float(f"{value:.4g}") for value in course * stream(0, "draft").lognormal(0, 0.1, len(course))]
    rows = pd.DataFrame({"t": np.arange(len(noisy)), name: noisy})
    draft.files["simulated.csv"] = csv_text(rows).encode()
    draft.to_check.append("simulated.csv holds the model's own values with 10% noise. Replace it with your data.")
    return read_data(rows), "simulated.csv"


def _model_file(draft: Draft, name: str | None) -> str:
    if name is None:
        draft.files["model.toml"] = (STARTER / "model.toml").read_bytes()
        draft.to_check.append("model.toml is a plain SIR model. Edit it, or choose another with --model.")
        return "model.toml"
    if name in built_in_names() and not Path(name).is_file():
        return name
    try:
        return Path(os.path.relpath(Path(name).resolve(), draft.folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return Path(name).resolve().as_posix()


def _needs_unit(model: Model, reading: Reading, unit: str) -> bool:
    """Dates suit any unit, but years of monthly rows are better not projected day by day."""
    if reading.table["time"].dtype.kind != "M" or model.time_unit not in DAYS_IN:
        return True
    return DAYS_IN[unit] > DAYS_IN[model.time_unit] and not _why_not_convertible(model)


def _why_not_convertible(model: Model) -> str:
    in_start = model.needs(*model.compartments.values())
    if unclear := [name for name in model.parameters if not model.note(name).unit and name not in in_start]:
        return f"{listed(unclear)} must have a `unit`"
    return "it must not depend on time" * bool(model.tables or "t" in model.needs(*model.derivatives.values()))


def in_unit(draft: Draft, model: Model, unit: str) -> Model:
    """A copy of the model whose time is that of the data. A value is converted as its own unit says."""
    old = model.time_unit
    document: dict[str, Any] = {key: value for key, value in model.document.items() if key != "presets"} | {
        "time_unit": unit
    }
    if old in DAYS_IN:
        if cause := _why_not_convertible(model):
            raise InputError(
                f"the data's times are in {unit}s and the model's in {old}s. Write the times as dates, or the "
                f"model in {unit}s. For calib to convert the model, {cause}"
            )
        for section in ("parameters", "define"):
            entries = document.get(section, {}).items()
            document[section] = {name: _converted(model, name, entry, unit) for name, entry in entries}
    draft.files["model.toml"] = tomli_w.dumps(document).encode()
    draft.chosen.append(f"The data's times are in {unit}s, so model.toml is a copy of the model in {unit}s.")
    return build_model(**document)


def _converted(model: Model, name: str, entry: Any, unit: str) -> Any:
    old, own = model.time_unit, model.note(name).unit
    mention = re.compile(rf"(\bper |\ban? |/ ?)?\b{old}(?=s?\b)")
    if not (found := mention.search(own)):
        return entry
    entry = {**entry, "unit": mention.sub(lambda match: (match[1] or "") + unit, own)}
    if name in model.parameters:  # a formula follows the values in it
        factor = (DAYS_IN[unit] / DAYS_IN[old]) ** (1 if found[1] else -1)
        entry["value"] = float(f"{model.parameters[name] * factor:.12g}")
    return entry
