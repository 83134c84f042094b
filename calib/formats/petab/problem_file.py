"""A PEtab problem's YAML file, which names the others."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calib.errors import InputError, unknown
from calib.files import user_path
from calib.model.sbml.document import decoded, from_extra, read_bounded

MOST_BYTES = 200_000
MOST_FILES = 1_000

_TABLES = ("parameter", "observable", "measurement", "condition", "experiment", "mapping")
_OPTIONAL = ("condition", "experiment", "mapping")
_OTHER_KEYS = ("format_version", "id", "extensions", "visualization_files")


@dataclass(frozen=True)
class ProblemFile:
    """`tables` lists the files of each kind, such as "measurement"."""

    version: int
    title: str
    models: dict[str, Path]
    tables: dict[str, list[Path]]
    notes: tuple[str, ...]


def read_problem_file(path: Path) -> ProblemFile:
    keys = _parsed(path)
    given = keys.get("format_version")
    version = str(given).partition(".")[0] if isinstance(given, str | int | float) else ""
    if version not in ("1", "2"):
        raise InputError("this is no PEtab problem of version 1 or 2; its 'format_version' must say which")
    notes = _about_extensions(keys.get("extensions") or {})
    if version == "1":
        _check_keys(keys, [*_OTHER_KEYS, "parameter_file", "problems"])
        parts = keys.get("problems")
        if not (isinstance(parts, list) and parts and all(isinstance(one, dict) for one in parts)):
            raise InputError("'problems' should list the files of the model, the measurements and the rest")
        known = ["sbml_files", "observable_files", "measurement_files", "condition_files", "visualization_files"]
        for part in parts[:MOST_FILES]:
            _check_keys(part, [*known, "mapping_files"])
        tables = {kind: _paths(parts, f"{kind}_files", path.parent) for kind in _TABLES}
        tables["parameter"] = _paths([keys], "parameter_file", path.parent)
        models = {str(one): one for one in _paths(parts, "sbml_files", path.parent)}
    else:
        _check_keys(keys, [*_OTHER_KEYS, "model_files", *(f"{kind}_files" for kind in _TABLES)])
        tables = {kind: _paths([keys], f"{kind}_files", path.parent) for kind in _TABLES}
        models = _models(keys.get("model_files"), path.parent)
    if lacking := [kind for kind, files in {"model": models, **tables}.items() if not (files or kind in _OPTIONAL)]:
        raise InputError(f"it names no {lacking[0]} file")
    stem = path.absolute().parent.name if path.stem == "problem" else path.stem
    return ProblemFile(int(version), keys["id"] if isinstance(keys.get("id"), str) else stem, models, tables, notes)


def _parsed(path: Path) -> dict[Any, Any]:
    yaml = from_extra("yaml")
    text = decoded(read_bounded(path, MOST_BYTES))
    try:
        if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text, yaml.SafeLoader)):
            raise InputError("it has an alias (*name), which could make a small file huge; write the names out")
        keys = yaml.safe_load(text)
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"not valid YAML: {' '.join(str(error).split())[:200]}") from None
    return keys if isinstance(keys, dict) else {}


def _check_keys(keys: dict[Any, Any], valid: list[str]) -> None:
    if others := [str(key) for key in keys if key not in valid]:
        raise InputError(unknown("key", others[0], valid))


def _about_extensions(extensions: Any) -> tuple[str, ...]:
    if not isinstance(extensions, dict):
        raise InputError("'extensions' should give the version of each")
    for name, about in extensions.items():
        if not (isinstance(about, dict) and about.get("required") is False):
            raise InputError(f"the PEtab extension '{str(name)[:80]}' has no equivalent in calib")
    return tuple(f"The PEtab extension '{str(name)[:80]}' is optional, and is not used." for name in extensions)


def _models(given: Any, folder: Path) -> dict[str, Path]:
    if not isinstance(given, dict) or not all(isinstance(one, dict) for one in given.values()):
        raise InputError("'model_files' should give each model's 'location' and 'language'")
    for name, one in given.items():
        if (language := str(one.get("language"))[:80]).lower() != "sbml":
            raise InputError(f"the model '{str(name)[:80]}' is in {language}; calib reads only SBML")
    return {str(name): path for name, one in given.items() for path in _paths([one], "location", folder)}


def _paths(parts: list[dict[Any, Any]], key: str, folder: Path) -> list[Path]:
    given = (part.get(key) or [] for part in parts)
    names = [name for one in given for name in (one if isinstance(one, list) else [one])]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"'{key}' should name files")
    if len(names) > MOST_FILES:
        raise InputError(f"'{key}' names more than the limit of {MOST_FILES:,} files")
    if remote := [name for name in names if re.match(r"\w{2,}://", name)]:
        raise InputError(f"{remote[0][:200]} is an address; calib fetches nothing, so download it and name the file")
    return list(dict.fromkeys(user_path(name, folder) for name in names))
