"""A PEtab problem or an SBML model, as files of our own that are meant to be read and edited."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from calib.data import Reading, read_data
from calib.errors import InputError, located
from calib.files import csv_text
from calib.formats.petab.read import read_petab
from calib.formats.stored import to_store
from calib.formats.toml_study import build_study
from calib.model import fresh_name, load_model
from calib.model.load import PETAB_SUFFIXES, SBML_SUFFIXES
from calib.scaffold.text import Draft, toml_key

_LISTS = ("data", "resets")
_LONGEST_STEM = 100


def imported_files(path: Path) -> tuple[dict[str, str], list[str]]:
    """The text of each file by its relative path, and what the user should be told."""
    if path.suffix.lower() in SBML_SUFFIXES:
        return {"model.toml": toml_text(load_model(path).document)}, []
    if path.suffix.lower() not in PETAB_SUFFIXES:
        raise InputError(f"{path}: name a PEtab problem's .yaml file, or an SBML model's .xml or .sbml file")
    keys = read_petab(path)
    data: dict[str, str] = {}
    with located(str(path)):
        build_study(**keys)
    for site, own in keys.get("sites", {"": keys}).items():
        own["data"] = [_with_file(entry, f"{site}-" * bool(site) + entry["name"], data) for entry in own["data"]]
    study = toml_text(keys | {"model": "model.toml"})
    return {"study.toml": study, "model.toml": toml_text(keys["model"]), **data}, keys["assumptions"]


def _with_file(entry: Mapping[str, Any], stem: str, files: dict[str, str]) -> dict[str, Any]:
    """The entry of [[data]] with a file of its own, which is added to `files`."""
    reading: Reading = entry["table"]
    taken = [Path(name).stem.casefold() for name in files]  # some systems take A and a for one file
    stem = stem[:_LONGEST_STEM]
    name = f"data/{stem}{fresh_name(stem.casefold(), taken)[len(stem) :]}.csv"
    errors = {key: entry[key] for key in entry.keys() & {"standard_error"}}
    rows = reading.table[["time", "value", *errors]]
    source = errors | ({"repeats": True} if rows["time"].duplicated().any() else {})
    files[name] = csv_text(rows)
    if not _reads_back(files[name], rows, source):
        files[name], stored = to_store(reading)
        source = errors | {"stored": stored}
    return {"name": entry["name"], "file": name, **source, "observes": entry["observes"], "noise": entry["noise"]}


def _reads_back(text: str, rows: pd.DataFrame, keys: Mapping[str, Any]) -> bool:
    """The reader of users' files makes guesses, such as that 202001 is a month. None may change these rows."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "rows.csv")).write_text(text, encoding="utf-8")
        try:
            again = read_data(path, **keys)
        except InputError:
            return False
    first, second = (sorted(one.reindex(columns=rows.columns).to_numpy().tolist()) for one in (rows, again.table))
    return first == second and "end" not in again.table and not again.warnings


def toml_text(keys: Mapping[str, Any]) -> str:
    """With each name's entry on one line, as people write them."""
    draft = Draft(Path())

    def add(table: Mapping[str, Any], path: tuple[str, ...], header: str) -> None:
        has_sections = not path or (path[0] == "sites" and len(path) < 3)
        sections = {
            key: one for key, one in table.items() if has_sections and (isinstance(one, Mapping) or key in _LISTS)
        }
        own = {key: one for key, one in table.items() if key not in sections and one != []}
        if own or not sections:
            draft.table(header, own)
        for key, one in sections.items():
            name = ".".join(map(toml_key, (*path, key)))
            for entry in one if isinstance(one, list) else [one]:
                add(entry, (*path, key), f"[[{name}]]" if isinstance(one, list) else f"[{name}]")

    add(keys, (), "")
    return "\n".join(draft.lines).strip() + "\n"
