"""Starting a study in a folder: from the starter files, or drafted around a user's data and model."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from calib.errors import InputError
from calib.scaffold.text import STARTER, Draft


def new_study(
    folder: str | Path,
    data: Sequence[Path] = (),
    model: str | None = None,
    *,
    reader: Mapping[str, Any] | None = None,
    observes: str | None = None,
    preset: str | None = None,
    population: str | None = None,
) -> Draft:
    """Write a study that runs as it is. No file is ever replaced, and a draft that fails leaves nothing.

    `reader` holds keywords of `read_data`. `population` is a number or, for the national model, a file.
    """
    draft = Draft(Path(folder))
    keys = {key: value for key, value in (reader or {}).items() if value}
    _require_free(draft.folder, ["study.toml"])
    if not data and (unused := [*keys.keys() - {"country"}, *["observes"] * bool(observes)]):
        raise InputError(f"--{min(unused).replace('_', '-')} describes a data file; name the file with --data")
    if data and model not in (None, "surveillance") and _is_of_surveillance(data, model):
        raise InputError("a Spectrum file is drafted on the model `surveillance`; leave --model out")
    if model == "national" and not Path(model).is_file():
        from calib.scaffold.national import draft_national

        if observes or preset:
            raise InputError("--observes and --preset do not go with --model national, whose template sets both")
        draft_national(draft, data, keys, _number(population) or (Path(population) if population else None))
    elif _is_of_surveillance(data, model):
        from calib.scaffold.surveillance import draft_surveillance

        if observes or preset or population or len(data) > 1:
            raise InputError(
                "a study of surveillance takes one --data file, and no --observes, --preset or --population"
            )
        draft_surveillance(draft, data[0] if data else None, keys)
    elif model == "outbreak" and data and not (Path(model).is_file() or observes or preset):
        from calib.scaffold.outbreak import draft_outbreak

        draft_outbreak(draft, _only(data), keys, _people(population))
    elif data or model:
        from calib.scaffold.general import draft_general

        file, people = _only(data) if data else None, _people(population)
        if not data and keys:
            raise InputError("--country chooses rows of a data file; name the file with --data")
        draft_general(draft, file, model, keys, observes, preset, people)
    elif keys or preset or population:
        raise InputError("--country, --preset and --population need --data or --model")
    else:
        draft.files = {name: (STARTER / name).read_bytes() for name in ("study.toml", "model.toml", "data.csv")}
        draft.chosen.append("An SIR model, and six weeks of simulated counts. Replace them with your own.")
    draft.files = {"study.toml": draft.text().encode()} | draft.files
    _write(draft, is_checked=bool(data or model))
    return draft


def _is_of_surveillance(data: Sequence[Path], model: str | None) -> bool:
    from calib.data.spectrum import is_spectrum

    return (model == "surveillance" and not Path(model).is_file()) or any(map(is_spectrum, data))


def _only(data: Sequence[Path]) -> Path:
    if len(data) > 1:
        raise InputError("give one --data file, and add a [[data]] table to the study for each other one")
    return data[0]


def _people(population: str | None) -> float | None:
    if population and not _number(population):
        raise InputError(f"--population should be a number, such as 50000, not '{population}'")
    return _number(population)


def _number(text: str | None) -> float | None:
    """`50000`, `50,000` or `5e4`. None for what may be a file's name."""
    from calib.data.quantities import parse_quantity

    quantity = parse_quantity(text.replace("_", ""), ".") if text else None
    if quantity is None:
        return None
    if not 1 < quantity.number.value < math.inf:
        raise InputError(f"--population should be a number of people, not {text}")
    return float(quantity.number.value)


def _require_free(folder: Path, names: Sequence[str]) -> None:
    nearest = next(one for one in (folder, *folder.absolute().parents) if one.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder; choose another name")
    if taken := [str(folder / name) for name in names if os.path.lexists(folder / name)]:
        raise InputError(f"`calib new` replaces nothing, and found {', '.join(taken)}; choose another folder")


def _write(draft: Draft, is_checked: bool) -> None:
    folder = draft.folder
    _require_free(folder, list(draft.files))
    new_folders = [one for one in (folder, *folder.parents) if not one.exists()]
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in draft.files.items():
            with (folder / name).open("xb") as file:
                written.append(folder / name)
                file.write(content)
        if is_checked:
            from calib.formats.toml_study import load_study

            draft.to_check += [finding.message for finding in load_study(folder / "study.toml").warnings]
    except BaseException as error:
        for path in written:
            path.unlink()
        for path in new_folders:
            if path.is_dir() and not any(path.iterdir()):
                path.rmdir()
        if isinstance(error, InputError):
            raise InputError(*error.problems, "the draft would not run, so nothing was written") from None
        raise
