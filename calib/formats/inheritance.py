"""A study that has a `base` states only what differs from it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calib import study
from calib.data.figures_file import names_a_file
from calib.data.settings import ReaderKeys
from calib.errors import ErrorCollector, located, unknown
from calib.files import user_path
from calib.formats.any_study import read_study_file
from calib.formats.sources import is_source, series_name
from calib.formats.study_file import FORMAT, StudyFile
from calib.model import built_in_names
from calib.model.load import check_lineage, find_file
from calib.schema import checked, plain, refused_keys, require_format

BUILT_IN = Path(study.__file__).with_name("builtin")
TEMPLATES = BUILT_IN.with_name("templates")

_ROLES = ("set", "estimate", "assume")
_REMOVABLE = (*_ROLES, "parameters", "define", "scenarios", "sites", "costs")
_TABLES = (*_REMOVABLE, "decisions", "fit", "sample", "project")
_SOURCE_KEYS = ("file", "table", "dataset", "source", "indicator", "optional", "stored")
_COLUMN_KEYS = [key for key in ReaderKeys.model_fields if key not in ("country", "indicator")]
_EITHER_OR = {"from": "delay", "delay": "from", "until": "duration", "duration": "until"}


def with_base(
    document: Mapping[str, Any], folder: Path, errors: ErrorCollector, visited: tuple[Path, ...] = ()
) -> dict[str, Any]:
    """The study's keys laid over those of its base. Paths stay relative to `folder`."""
    name = document.get("base")
    if name is None:
        if "remove" in document:
            errors.add("", "'remove' needs a 'base' study to remove from")
        return dict(document)
    with located("base"):
        path = find_file(name, "study", TEMPLATES if name in built_in_names(TEMPLATES) else BUILT_IN, folder)
        check_lineage(path, visited)
        keys = read_study_file(path)
        with located(name):
            require_format(keys, "study", FORMAT)
            own = ErrorCollector()
            base = checked(StudyFile, with_base(plain(keys), path.parent, own, (*visited, path.resolve())), own)
            own.raise_if_any()
    file = checked(StudyFile, document, errors)
    if "remove" in refused_keys(document, file):
        errors.raise_if_any()
    return _overlay(_anchored(base, path.parent.absolute()), file, errors)


def _anchored(base: StudyFile, folder: Path) -> StudyFile:
    """A base's paths are relative to its own file."""

    def anchored(part: Any) -> Any:
        if isinstance(part, list):
            return [anchored(item) for item in part]
        if not isinstance(part, dict):
            return part
        paths = {key: given for key in ("file", "dataset") if isinstance(given := part.get(key), str)}
        return part | {
            key: str(user_path(path, folder)) for key, path in paths.items() if key == "file" or names_a_file(path)
        }

    def values(table: Any) -> Any:
        return {name: anchored(value) for name, value in table.items()} if isinstance(table, dict) else table

    def site(keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        return anchored(keys) | {"set": values(keys.get("set", {})), "data": anchored(keys.get("data", []))}

    def model(given: Any) -> Any:
        if isinstance(given, dict) and "base" in given:
            return given | {"base": model(given["base"])}
        is_built_in = not isinstance(given, str) or (given in built_in_names() and not (folder / given).is_file())
        return given if is_built_in else str(user_path(given, folder))

    changes = {key: values(getattr(base, key)) for key in ("set", "parameters", "define")}
    changes |= anchored({"dataset": base.dataset})
    sites = {name: site(keys) for name, keys in base.sites.items()}
    return base.model_copy(update=changes | {"data": anchored(base.data), "sites": sites, "model": model(base.model)})


def _overlay(base: StudyFile, own: StudyFile, errors: ErrorCollector) -> dict[str, Any]:
    merged = base.given | own.given
    removable = [
        *filter(None, map(series_name, base.data)),
        *(name for key in _REMOVABLE for name in getattr(base, key)),
    ]
    for name in own.remove:
        if name not in removable:
            errors.add("remove", unknown("name", name, removable))
    for key in _TABLES:
        gone = {*own.remove} if key in _REMOVABLE else set()
        if key in _ROLES:  # a name has one role: setting what the base estimates fixes it
            gone |= {name for role in _ROLES if role != key for name in getattr(own, role)}
        kept = {name: value for name, value in getattr(base, key).items() if name not in gone}
        merged[key] = kept | {name: _entry(kept.get(name), value, key) for name, value in getattr(own, key).items()}
    data = [entry for entry in base.data if series_name(entry) not in own.remove]
    place_of = {series_name(entry): place for place, entry in enumerate(data) if series_name(entry)}
    for entry in own.data:
        if (place := place_of.pop(series_name(entry), None)) is None:
            data.append(entry)
        else:
            data[place] = _entry(data[place], entry, "data")
    merged |= {"data": data, "assumptions": base.assumptions + own.assumptions}
    return {key: value for key, value in merged.items() if key not in ("base", "remove") and value is not None}


def _entry(before: Any, after: Any, section: str) -> Any:
    """Entries merge key by key, except that a new source, or a new kind of value, starts afresh."""
    if not (isinstance(before, Mapping) and isinstance(after, Mapping)):
        return after
    if section == "estimate" and after.get("curve", before.get("curve")) != before.get("curve"):
        return after
    stale: list[str] = []
    if section == "scenarios":
        stale = [_EITHER_OR[key] for key in after if key in _EITHER_OR]
    elif after.keys() & {"file", "table"}:
        stale = [*_SOURCE_KEYS]
    elif "dataset" in after and before.keys() & {"file", "table"}:
        stale = [*_SOURCE_KEYS, *_COLUMN_KEYS]
    if section in ("set", "parameters", "define"):
        if not is_source(after):
            return after if after.keys() & {"value", "times"} else {**before, **after}
        if not is_source(before):
            stale = ["value", "times", "values"]
    return {key: value for key, value in before.items() if key not in stale} | dict(after)
