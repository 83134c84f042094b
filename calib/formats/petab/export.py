"""A study as a problem in PEtab 1, the version that every tool reads. It has the same likelihood."""

import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from calib.errors import InputError
from calib.formats.petab.joined import Joined, first_settling, is_settled, restarted
from calib.formats.petab.sbml_writer import sbml_text
from calib.problem import Parameter, Series, Site
from calib.problem.noise import Normal
from calib.study.study import Study
from calib.words import listed

_PROBLEM = """\
format_version: 1
parameter_file: parameters.tsv
problems:
- sbml_files: [model.xml]
  condition_files: [conditions.tsv]
  observable_files: [observables.tsv]
  measurement_files: [measurements.tsv]
"""
_NOISES = {
    "normal": ("lin", "normal"),
    "lognormal": ("log", "normal"),
    "laplace": ("lin", "laplace"),
    "loglaplace": ("log", "laplace"),
}
# Our family: the parameter's scale, PEtab's prior, and its numbers from ours. Bounds cut a prior off in both.
_PRIORS: dict[str, tuple[str, str, Any]] = {
    "uniform": ("lin", "", None),
    "loguniform": ("log10", "", None),
    "normal": ("lin", "normal", None),
    "halfnormal": ("lin", "normal", lambda sd: (0, sd)),
    "lognormal": ("lin", "logNormal", None),
    "laplace": ("lin", "laplace", None),
    "exponential": ("lin", "laplace", lambda rate: (0, 1 / rate)),
    "loglaplace": ("lin", "logLaplace", None),
    "log10_normal": ("log10", "parameterScaleNormal", None),
    "log10_laplace": ("log10", "parameterScaleLaplace", None),
}
_TAIL = 1e-9  # of a prior: what a bound in place of an infinite one leaves out


def petab_files(study: Study) -> tuple[dict[str, str], list[str]]:
    """The text of each file by its name, and what the user should be told. Raises InputError with every obstacle."""
    if obstacles := list(dict.fromkeys(_obstacles(study))):
        raise InputError(*obstacles)
    joined, notes = Joined(study), list(_left_out(study))
    conditions, observables, measurements = [], [], []
    for place, site in enumerate(study.problem.sites):
        own = {name: values[place] for name, values in joined.columns.items()}
        condition = joined.identifiers.new(site.name or "baseline")
        before = joined.identifiers.new(f"before_{condition}") if is_settled(site) else ""
        again = {joined.id_of[name]: joined.cell(value, site) for name, value in restarted(site)}
        conditions.append({"conditionId": condition, **own, **({joined.running: 1} if joined.running else {}), **again})
        if before:
            conditions.append({"conditionId": before, **own, joined.running: 0})
        for series in site.series:
            observables.append(_observable(series, site, joined))
            where = {"simulationConditionId": condition} | ({"preequilibrationConditionId": before} if before else {})
            times = series.observations.times + series.offset - site.start
            columns = {"time": times.clip(0), "measurement": series.observations.values}
            columns |= {} if (errors := _standard_errors(series)) is None else {"noiseParameters": errors}
            for cells in zip(*columns.values(), strict=True):
                row = {"observableId": observables[-1]["observableId"], **where}
                measurements.append(row | dict(zip(columns, cells, strict=True)))
    estimated = [_parameter(one, joined.estimated[one.key], notes) for one in study.problem.parameters]
    fixed = [
        {"parameterId": name, "parameterScale": "lin", "nominalValue": value, "estimate": 0}
        for name, value in joined.constants.items()
        if name not in joined.estimated.values()
    ]
    tables = {"parameters": [*estimated, *fixed], "conditions": conditions, "observables": observables}
    files = {f"{name}.tsv": _tsv(rows) for name, rows in (tables | {"measurements": measurements}).items()}
    return {"problem.yaml": _PROBLEM, "model.xml": sbml_text(joined), **files}, notes


def _obstacles(study: Study) -> Iterator[str]:
    problem = study.problem
    if not (problem.series and problem.parameters):
        yield "a PEtab problem needs data to fit and parameters to estimate, and this study lacks one or the other"
    for site in problem.sites:
        for series in site.series:
            for feature, remedy in _of_series(series):
                yield f"[[data]] {series.key.name}: {feature} has no equivalent in PEtab; {remedy}"
        yield from _of_model(site)
    for one in problem.parameters:
        place = f"[estimate] {one.label.name}"
        if one.is_tied:
            kind = "a prior that is given other parameters" if one.pooling else "a random walk"
            yield f"{place}: {kind} has no equivalent in PEtab, whose priors are independent"
        elif one.prior and one.prior.family not in _PRIORS:
            yield f"{place}: a {one.prior.family} prior has no equivalent in PEtab 1; use normal, lognormal or bounds"


def _of_series(series: Series) -> Iterator[tuple[str, str]]:
    if series.noise.name not in _NOISES:
        yield f"{series.noise.name} noise", f"it has only {listed(_NOISES)} noise"
    elif series.observations.resolution.any():
        yield "rounding", "remove it"
    if series.noise.is_clustered or series.is_autocorrelated:
        yield "clusters" if series.noise.is_clustered else "autocorrelation", "its rows are independent"
    if series.observations.censored.any():
        yield "a censored value", "leave those rows out"
    if series.ends is not None:
        yield "a flow's total over a period", "observe a compartment that adds the flow up, or its rate"
    if series.weekdays:
        yield "a weekday effect", "remove it"


def _of_model(site: Site) -> Iterator[str]:
    model, first = site.model, first_settling(site)
    if any(one.settles and (one is not first or model.start_at_equilibrium) for one in model.resets):
        yield "[[resets]]: to settle on the way has no equivalent in PEtab 1; start the site from its steady state"
    if first and (used := model.needs(*model.compartments.values()) & dict(first.values).keys()):
        yield (
            f"[[resets]]: an initial value uses {min(used)}, which has another value while the model settles. That has "
            "no equivalent in PEtab; give the initial value a parameter of its own"
        )
    for name, value in restarted(site):
        if not (value.is_number or (value.is_Symbol and value.name in model.parameters)):
            yield f"[[resets]]: {name}: a formula at the end of a pre-equilibration has no equivalent in PEtab 1"
    for event in model.events:
        if event.every is not None and not model.needs(*event.timing).isdisjoint(site.estimated):
            yield f"{event.label}: repeats at estimated times have no equivalent in SBML; list the times in 'at'"


def _left_out(study: Study) -> Iterator[str]:
    if others := [name for name in study.scenarios if name != "baseline"]:
        yield f"PEtab describes only the fit, so the scenarios are left out: {listed(others)}."
    if study.checks:
        names = dict.fromkeys(one.series.key.name for one in study.checks)
        yield f"The checks are not fitted, and are left out: {listed(names)}."
    if study.assumed:
        yield f"As in the fit, what is assumed is fixed at its median: {listed(one.name for one in study.assumed)}."
    if any(event.every is not None for event in study.model.events):
        yield "Repeated events are written out only to the end of the data."
    if study.model.events:
        yield "A row at an event's very time is from just before it. Some tools read it just after."
    if any(site.start for site in study.problem.sites) or study.clock.shows_dates:
        own = "each site's start" if len({site.start for site in study.problem.sites}) > 1 else ""
        yield f"Times count from {own or study.clock.text(study.problem.sites[0].start)}."


def _standard_errors(series: Series) -> np.ndarray | None:
    """Each row's, on the scale of the errors."""
    return (
        series.noise.given_sd[:, 0] if isinstance(series.noise, Normal) and series.noise.given_sd is not None else None
    )


def _observable(series: Series, site: Site, joined: Joined) -> dict[str, str]:
    name = joined.identifiers.new(series.name)
    formulas = {"observableFormula": series.formula, "noiseFormula": series.arguments[0]}
    texts = {column: joined.in_site(formula, site) for column, formula in formulas.items()}
    for column, text in texts.items():
        if "floor(" in text:  # SBML has it, and PEtab has not
            texts[column] = joined.identifiers.new(f"{name}_{column.removesuffix('Formula')}")
            joined.rules[texts[column]] = text
    if _standard_errors(series) is not None:
        own = f"noiseParameter1_{name}"
        texts["noiseFormula"] = own if series.arguments[0] == 0 else f"sqrt({texts['noiseFormula']}^2 + {own}^2)"
    scale, family = _NOISES[series.noise.name]
    return {"observableId": name, **texts, "observableTransformation": scale, "noiseDistribution": family}


def _parameter(parameter: Parameter, identifier: str, notes: list[str]) -> dict[str, Any]:
    prior, lower, upper = parameter.prior, parameter.lower, parameter.upper
    scale, kind, numbers = _PRIORS[prior.family if prior else "uniform"]
    if prior and prior.family.startswith("log") and lower == 0:
        lower = min(float(prior.quantile(_TAIL)), parameter.start)
    if prior:
        lower = min(float(prior.quantile(_TAIL)), parameter.start) if lower == -math.inf else lower
        upper = max(float(prior.quantile(1 - _TAIL)), parameter.start) if upper == math.inf else upper
    if (lower, upper) != (parameter.lower, parameter.upper):
        notes.append(f"Tools need finite bounds, so {identifier} has {lower:.3g} to {upper:.3g}, far out in its prior.")
    nominal = parameter.start if parameter.nominal is None else parameter.nominal
    row = {"parameterId": identifier, "parameterScale": scale, "lowerBound": lower, "upperBound": upper}
    row |= {"nominalValue": nominal, "estimate": 1}
    if prior and kind:
        arguments = numbers(*prior.arguments) if numbers else prior.arguments
        row |= {"objectivePriorType": kind, "objectivePriorParameters": ";".join(map(_cell, arguments))}
    return row


def _cell(value: Any) -> str:
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def _tsv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Every cell is an identifier, a number, or a formula that begins with one of those or with a bracket."""
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list({column: 0 for row in rows for column in row}), delimiter="\t", lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows({column: _cell(value) for column, value in row.items()} for row in rows)
    return text.getvalue()
