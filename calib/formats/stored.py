"""A series as a run's folder keeps it: a CSV file that reads back exactly, and what is known about it."""

import io
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from calib.data import Reading, SeriesInfo
from calib.errors import InputError
from calib.files import csv_text, restore_text
from calib.findings import Finding

_OF_THE_READING = ("name", "origin", "notes", "warnings")


def to_store(reading: Reading) -> tuple[str, dict[str, Any]]:
    """A reading as CSV, and the `stored` key that makes a study read that CSV back exactly."""
    info = {key: value for key, value in asdict(reading.info).items() if value not in (None, "")}
    said = {"notes": list(reading.notes), "warnings": [one.record() for one in reading.warnings]}
    notes = {key: items for key, items in said.items() if items}
    return csv_text(reading.table), {"name": reading.name, "origin": reading.origin, **info, **notes}


def read_stored(path: Path, about: Mapping[str, Any]) -> Reading:
    try:
        # As text first: pandas' own parser of numbers may be off in the last digit.
        table = pd.read_csv(io.BytesIO(path.read_bytes()), dtype=object, keep_default_na=False, na_values=[""])
        for column in table.columns.drop("censored").drop("cluster", errors="ignore"):
            is_date = column in ("time", "end", "instant") and table[column].str.match(r"\d{4}-").any()
            cells = table[column]
            table[column] = pd.to_datetime(cells, format="ISO8601") if is_date else cells.astype(float)
        table = table.astype(dict.fromkeys(["value", "lower", "upper"], float) | {"row": int})
        table["censored"] = table["censored"].fillna("")
        if "cluster" in table:
            table["cluster"] = table["cluster"].fillna("").map(restore_text)
        if table.empty or table["time"].isna().any() or not table["censored"].isin(["", "below", "above"]).all():
            raise ValueError("a row is not as it was written")
        info = SeriesInfo(**{key: value for key, value in about.items() if key not in _OF_THE_READING})
        notes = tuple(map(str, about.get("notes", ())))
        warnings = tuple(Finding(**one) for one in about.get("warnings", ()))
        table = table.sort_values("time", kind="stable")
        return Reading(table, str(about["name"]), notes, str(about["origin"]), info, warnings)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: this copy of the data is missing or damaged ({error})") from None
