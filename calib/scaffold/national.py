"""A first study on the national template, from a country's published HIV estimates."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from calib.data import read_data, read_dataset
from calib.data.words import listing
from calib.errors import InputError
from calib.scaffold.search import Found, Search
from calib.scaffold.series import values_of
from calib.scaffold.text import Draft
from calib.words import listed

_COUNTS = {"plhiv": "people living with HIV", "new_infections": "new infections", "aids_deaths": "AIDS deaths"}
_SERIES = _COUNTS | {"art_coverage": "treatment coverage"}
_LAST_YEAR_BEFORE_TREATMENT = 2003
_PEOPLE_FOR_EACH_WITH_HIV = 100


def draft_national(draft: Draft, files: Sequence[Path], keys: dict[str, Any], population: float | Path | None) -> None:
    if unused := keys.keys() - {"country", "time", "where", "sheet", "date_order", "decimal", "encoding"}:
        raise InputError(
            f"--{min(unused).replace('_', '-')} does not go with --model national, which finds its own series"
        )
    country = keys.get("country")
    is_built_in = bool(country) and _is_built_in(str(country))
    if not files:
        hint = "; `calib list` shows the study that has its built-in figures" if is_built_in else ""
        raise InputError(f"--model national needs --data FILE with the country's estimates{hint}")
    search = Search(files, keys)
    found = _series(draft, search)
    years = pd.concat([one.reading.table.dropna(subset="value")["time"] for one in found.values()])
    years = years.dt.year if years.dtype.kind == "M" else years
    if not 1900 < years.min() < years.max() < 2200:
        raise InputError("--model national needs figures for several calendar years")

    removed = [name for name in _SERIES if name not in found]
    assumptions: list[str] = []
    values = {"population": _population(draft, search, found, population, is_built_in, assumptions)}
    if not is_built_in:
        removed += ["birth_rate", "death_rate"]
        assumptions.append("Birth and death rates are the model's own, not the country's.")
        draft.to_check.append("birth_rate and death_rate keep the model's values. Give the country's in [set].")
    title = f"HIV{f' in {country}' if country else ''}, {years.min():.0f}-{years.max():.0f}"
    head = {"title": title, "base": "national", "country": country}
    draft.table("", head | {"remove": removed or None, "assumptions": assumptions or None})
    draft.table("[set]", values, 'A number, or a series such as { file = "population.csv" }.')
    if years.min() > _LAST_YEAR_BEFORE_TREATMENT:
        late = {"initial_coverage": {"bounds": [0, 1]}, "uptake": {"prior": "lognormal(log(0.3), 1.5)"}}
        draft.table("[estimate]", late, "The data begin after treatment did.")
    for name, one in found.items():
        comment = "Each series takes its noise and timing from the template." * (name == next(iter(found)))
        draft.table("[[data]]", {"name": name, **_source(draft, one), **_scale(name, one)}, comment)
    draft.chosen.append("The priors and the scenarios are those of the template `national`.")
    draft.to_check.insert(0, "Each series should be for all ages and both sexes, and counts should be of people.")


def _is_built_in(country: str) -> bool:
    try:
        read_dataset(country, indicator="population", source="wdi")
    except InputError:
        return False
    return True


def _series(draft: Draft, search: Search) -> dict[str, Found]:
    found = {name: one for name in _SERIES if (one := search.find(name))}
    if not found.keys() & _COUNTS.keys():
        if empty := [search.empty[name] for name in _COUNTS if name in search.empty]:
            raise InputError(*empty)
        raise InputError(
            f"no series of {listed(_COUNTS.values()).replace(' and ', ' or ')} was found for all ages and both sexes, "
            f"among {listing(search.labels, 8)}. Call your columns {listed(_COUNTS)}"
        )
    for name, meaning in _SERIES.items():
        if one := found.get(name):
            draft.chosen.append(f"{name} is '{one.label}' ({len(values_of(one.reading))} values).")
        else:
            loss = (
                "Treatment uptake is then inferred from the rest"
                if name == "art_coverage"
                else "The fit is weaker without it"
            )
            draft.to_check.append(f"No figures were found for {meaning}. {loss}; add a file with another --data.")
    return found


def _source(draft: Draft, found: Found) -> dict[str, Any]:
    """The country is the study's own, and needs no repeating."""
    return {"file": draft.include(found.file), **{key: value for key, value in found.keys.items() if key != "country"}}


def _scale(name: str, found: Found) -> dict[str, float]:
    """Coverage may come as a fraction, and the template observes a percentage."""
    is_marked = found.reading.info.units == "percent" or "%" in found.label or "percent" in found.label.lower()
    return {"scale": 100} if name == "art_coverage" and not is_marked and values_of(found.reading).max() <= 1 else {}


def _population(
    draft: Draft,
    search: Search,
    found: dict[str, Found],
    given: float | Path | None,
    is_built_in: bool,
    assumptions: list[str],
) -> Any:
    """The value for [set], or None where the template has its own."""
    largest = max(values_of(one.reading).max() for name, one in found.items() if name in _COUNTS)
    if given is None and is_built_in:
        draft.chosen.append("The population and its birth and death rates are the built-in ones, from the World Bank.")
        return None
    table = _population_file(given, search.keys.get("country")) if isinstance(given, Path) else None
    table = table if given else search.find("population")
    size = values_of(table.reading).max() if table else given
    if isinstance(size, float) and size < 2 * largest:
        raise InputError(
            f"a population of {size:,.0f} is too small beside the data's {largest:,.0f}. "
            "Give it in people, not thousands, with --population"
        )
    if table:
        draft.chosen.append(f"The population is '{table.label}' in {table.file.name}.")
        return _source(draft, table)
    if size:
        how = "as it was given"
    elif size := _implied_population(search, found):
        how = "about what the file's incidence rate implies for its last years"
    else:
        size = float(f"{_PEOPLE_FOR_EACH_WITH_HIV * largest:.1g}")
        how = "which is only a placeholder, so prevalence and the numbers susceptible mean nothing"
    assumptions.append(f"No population series was given. It is held at {size:,.0f} in every year, {how}.")
    draft.to_check.append(
        f"The population is held at {size:,.0f}, {how}. "
        "For the real one, year by year, draft again with --population FILE."
    )
    return size


def _population_file(file: Path, country: str | None) -> Found:
    search = Search([file], {"country": country} if country else {})
    if found := search.find("population"):
        return found
    # A plain table of years and numbers may be in any language.
    return Found(file, {}, file.stem, read_data(file, country=country, country_optional=True))


def _implied_population(search: Search, found: dict[str, Found]) -> float | None:
    """UNAIDS gives new infections both as a count and for each 1000 people without HIV."""
    rate = search.find("incidence_per_1000")
    if not rate or not {"plhiv", "new_infections"} <= found.keys():
        return None
    living, new, per_1000 = (
        one.reading.table.query("censored == ''").set_index("time")["value"]
        for one in (found["plhiv"], found["new_infections"], rate)
    )
    people = (living + 1000 * new / per_1000[per_1000 > 0]).dropna()
    return float(f"{people.tail(5).median():.2g}") if len(people) else None
