"""Which strata of a model a user's table is for."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from calib.data import Reading, read_data
from calib.data.words import fold
from calib.errors import InputError
from calib.model import Model
from calib.scaffold.text import Draft
from calib.words import listed


def strata_keys(draft: Draft, model: Model, file: Path | None, keys: dict[str, Any]) -> dict[str, Any]:
    """`stratum` for a label that `where` chooses, and `strata` for a column that has a dimension's name."""
    strata = model.layout.strata
    found: dict[str, dict[str, str]] = {"stratum": {}, "strata": {}}
    chosen = {
        column: [wanted] if isinstance(wanted, str) else wanted for column, wanted in keys.get("where", {}).items()
    }
    for dimension in strata.labels if file else ():
        fitting = {
            column: own[0] for column, own in chosen.items() if len(own) == 1 and strata.covered(own[0], dimension)
        }
        column = next((column for column in fitting if fold(column) == fold(dimension)), next(iter(fitting), None))
        if column:
            found["stratum"][dimension] = chosen.pop(column)[0]
        elif file and _has_column(file, keys, dimension):
            found["strata"][dimension] = dimension
        else:
            draft.to_check.append(f"The data are taken to be for every {dimension} together. If not, add `stratum`.")
    if found["stratum"]:
        draft.chosen.append(f"The data are for the stratum {listed(found['stratum'].values())}.")
    return {key: own for key, own in found.items() if own}


def _has_column(file: Path, keys: dict[str, Any], name: str) -> bool:
    may_repeat = not (keys.get("count") or keys.get("sum_over"))
    try:
        read_data(file, **{**keys, "site": name, "repeats": may_repeat, "cumulative": False})
    except InputError:
        return False
    return True


def read_apart(file: Path, keys: dict[str, Any], by_stratum: dict[str, Any]) -> Reading:
    """A long table's strata are its sites."""
    sites: dict[str, Any] = {"site": list(by_stratum["strata"].values())} if "strata" in by_stratum else {}
    return read_data(file, **keys | sites)


def read_together(file: Path, keys: dict[str, Any], by_stratum: dict[str, Any]) -> Reading:
    """A long table's strata are added up, since the draft judges only the size and the kind of the values."""
    reading = read_apart(file, keys, by_stratum)
    if "strata" not in by_stratum:
        return reading
    rows = reading.table.drop(columns="site")
    together = rows.groupby("time")["value"].transform("sum" if (rows["value"].dropna() % 1 == 0).all() else "mean")
    return replace(reading, table=rows.assign(value=together).drop_duplicates("time"))
