"""PEtab's parameter table, as the model's values and the entries of [estimate]."""

import math
from collections.abc import Callable
from typing import Any

from calib.errors import InputError, located
from calib.formats.petab.problem_file import ProblemFile
from calib.formats.petab.tables import Row, by_identifier, each, number_in, read_rows, refuse_columns
from calib.model.sbml.draft import Draft
from calib.words import listed

_LOG_TEN = math.log(10)
_PRIOR_COLUMNS = {1: ("objectivePriorType", "objectivePriorParameters"), 2: ("priorDistribution", "priorParameters")}
_OF_STARTS = ("initializationPriorType", "initializationPriorParameters")
_ON_SCALE = "parameterScale"
_TRUTHS = {"1": True, "1.0": True, "true": True, "0": False, "0.0": False, "false": False}


def _as(family: str, count: int = 2) -> tuple[int, Callable[..., tuple[Any, ...]]]:
    return count, lambda *arguments: (family, *arguments)


# PEtab's name: how many numbers it takes, and from those our family and its arguments
_PRIORS: dict[str, tuple[int, Callable[..., tuple[Any, ...]]]] = {
    "uniform": _as("uniform"),
    "normal": _as("normal"),
    "laplace": _as("laplace"),
    **dict.fromkeys(("logNormal", "log-normal"), _as("lognormal")),
    **dict.fromkeys(("logLaplace", "log-laplace"), _as("loglaplace")),
    "log-uniform": _as("loguniform"),
    "rayleigh": _as("rayleigh", 1),
    "cauchy": (2, lambda centre, scale: ("student_t", 1.0, centre, scale)),
    "chisquare": (1, lambda degrees_of_freedom: ("gamma", degrees_of_freedom / 2, 0.5)),
    "exponential": (1, lambda scale: ("exponential", 1 / scale)),
    "gamma": (2, lambda shape, scale: ("gamma", shape, 1 / scale)),
}


def read_parameters(problem: ProblemFile, draft: Draft, notes: list[str]) -> tuple[dict[str, Any], set[str]]:
    """The entries of [estimate], and our names of all that the table lists. Their values go into `draft`."""
    optional = ["parameterName", _ON_SCALE, "lowerBound", "upperBound", "nominalValue", *_OF_STARTS]
    rows = read_rows(
        problem.tables["parameter"], ["parameterId", "estimate"], [*optional, *_PRIOR_COLUMNS[problem.version]]
    )
    estimate: dict[str, Any] = {}

    def read(row: Row) -> str:
        refuse_columns(row, _PRIOR_COLUMNS[3 - problem.version], problem.version)
        if (identifier := row["parameterId"]) not in draft.names:
            draft.names[identifier] = draft.new_name(identifier)
        if (name := draft.names[identifier]) in draft.define:
            raise InputError(f"'{identifier}' has a rule in the model, so it can be given no value")
        if (is_estimated := _TRUTHS.get(row.required("estimate").lower())) is None:
            raise InputError(f"estimate: {row['estimate']!r:.60} should be 1 or 0, or true or false")
        home = draft.compartments if name in draft.compartments else draft.parameters
        value = row.number("nominalValue") if row["nominalValue"] or not is_estimated else None
        if is_estimated:
            estimate[name] = _entry(row, problem.version) | ({} if value is None else {"nominal": value})
            lower, upper = estimate[name]["bounds"]
            if lower == upper:
                del estimate[name]
                value = lower
                notes.append(f"{name} is fixed at {value:g}, which is both its bounds.")
        if value is None and (name in draft.unset or not isinstance(home.get(name), float)):
            value = 1.0  # without a start of its own, the fit takes one within the bounds
        home[name] = home[name] if value is None else value
        draft.unset.discard(name)
        if row["parameterName"] not in ("", identifier):
            draft.descriptions[name] = row["parameterName"]
        return name

    by_identifier(rows, "parameterId")
    names = each(rows, read)
    if hinted := [row["parameterId"] for row in rows if row[_OF_STARTS[1]]]:
        notes.append(f"The initialization priors of {listed(hinted)} are not used: calib chooses its own starts.")
    return estimate, set(names)


def _entry(row: Row, version: int) -> dict[str, Any]:
    lower, upper = row.number("lowerBound", -math.inf), row.number("upperBound", math.inf)
    if lower > upper:
        raise InputError(f"lowerBound, {lower:g}, is above upperBound, {upper:g}")
    if version == 1 and _ON_SCALE not in row.cells:
        raise InputError(f"{_ON_SCALE} is empty")
    scale = row.choice(_ON_SCALE, ["lin", "log", "log10"]) if version == 1 else "lin"
    kind_column, numbers_column = _PRIOR_COLUMNS[version]
    on_scale = [f"{_ON_SCALE}{family}" for family in ("Uniform", "Normal", "Laplace")]
    kind = row.choice(kind_column, [*on_scale * (version == 1), *_PRIORS])
    with located(numbers_column):
        numbers = [number_in(part) for part in row.parts(numbers_column)]
        if numbers or kind not in ("uniform", on_scale[0]):
            family, *arguments = _prior(kind, numbers, scale)
            prior = f"{family}({', '.join(repr(one).removesuffix('.0') for one in arguments)})"
            return {"bounds": [lower, upper], "prior": prior}
    if scale == "lin" or kind == "uniform":
        return {"bounds": [lower, upper]}
    if not 0 < lower <= upper < math.inf:
        raise InputError(f"on the scale {scale}, with no prior, the bounds must be finite and above zero")
    return {"bounds": [lower, upper], "prior": "loguniform"}


def _prior(kind: str, numbers: list[float], scale: str) -> tuple[Any, ...]:
    family = kind.removeprefix(_ON_SCALE).lower() if kind.startswith(_ON_SCALE) else kind
    count, convert = _PRIORS[family]
    if len(numbers) != count:
        raise InputError(f"the prior {kind} takes {'two numbers with ; between them' if count == 2 else 'one number'}")
    if family not in ("uniform", "log-uniform") and numbers[-1] <= 0:
        raise InputError(f"the last number of the prior {kind} must be above zero")
    if family == kind or scale == "lin":
        return convert(*numbers)
    numbers = [one / _LOG_TEN if scale == "log" else one for one in numbers]
    if family == "uniform":
        return ("loguniform", *(10 ** max(-300, min(one, 300)) for one in numbers))
    return (f"log10_{family}", *numbers)
