"""The keys of a study, from its own file or from a PEtab problem's."""

from pathlib import Path
from typing import Any

from calib.errors import InputError
from calib.files import read_toml
from calib.formats.petab.read import read_petab
from calib.model.load import PETAB_SUFFIXES, SBML_SUFFIXES


def read_study_file(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in SBML_SUFFIXES:
        raise InputError(f'{path}: this is a model; a study names it with model = "<path>". `calib new` drafts one')
    return read_petab(path) if path.suffix.lower() in PETAB_SUFFIXES else read_toml(path)
