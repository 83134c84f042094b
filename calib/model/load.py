"""Getting a model: from a file, a built-in name or Python, with a base, a preset and changed values."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calib import limits
from calib.errors import ErrorCollector, InputError, located, unknown
from calib.files import read_toml, user_path
from calib.model.build import model_from
from calib.model.entries import Scope, gives_value, revalued
from calib.model.model import Model
from calib.model.sbml.document import SUFFIXES as SBML_SUFFIXES
from calib.model.sbml.read import read_sbml
from calib.model.schema import SECTIONS
from calib.model.strata import dimension_of, split_name
from calib.model.value_files import with_file_read, with_files_read
from calib.model.variants import forget_strata, overlay
from calib.schema import plain

BUILT_IN = Path(__file__).with_name("builtin")
PETAB_SUFFIXES = (".yaml", ".yml")


def built_in_names(folder: Path = BUILT_IN) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def find_file(name: str | Path, kind: str, built_in: Path, folder: Path = Path()) -> Path:
    """The path of a model or study that is named by its file, its folder or its built-in name."""
    if not isinstance(name, str | os.PathLike) or name == "":
        raise InputError(f"should be a {kind}'s file or built-in name, not {name!r:.60}")
    path, names = user_path(name, folder), built_in_names(built_in)
    try:
        own = [built_in / f"{name}.toml"] if str(name) in names else []
        for candidate in (path, *own, path / f"{kind}.toml", path / "inputs" / f"{kind}.toml"):
            if candidate.is_file():
                return candidate
        beside = sorted(file.name for file in path.parent.glob("*.toml") if file.is_file())
    except (OSError, ValueError):
        raise InputError(f"{str(name)[:80]!r} cannot be the name of a file") from None
    if f"{path.name}.toml" in beside:
        raise InputError(f"{path}: no such file; did you mean '{path.name}.toml'?")
    if path.suffix or len(Path(name).parts) > 1:
        choices = beside + [one for one in names if one == path.stem]
        raise InputError(f"{path}: no such file" + (f" ({unknown(kind, path.name, choices)})" if choices else ""))
    raise InputError(unknown(kind, str(name), [*names, *beside]))


def read_model_file(path: Path) -> dict[str, Any]:
    """The keys of a model file, or those that an SBML file comes to."""
    if path.suffix.lower() in PETAB_SUFFIXES:
        raise InputError(f"{path}: a PEtab problem is a study, and a model is needed; name its SBML file")
    return read_sbml(path) if path.suffix.lower() in SBML_SUFFIXES else read_toml(path)


def load_model(model: str | Path | Model, preset: str | None = None, set: Mapping[str, Any] | None = None) -> Model:
    """A model from its file or its built-in name, with a preset and then the values of `set` applied.

    Parameters
    ----------
    model : str, Path or Model
        A model, its TOML or SBML file, or a built-in name from `calib list`.
    preset : str, optional
        One of the model's named sets of values; `Model.presets` lists them.
    set : mapping, optional
        New values for parameters, definitions or compartments' initial values. Each is a number, a formula,
        or a table `{"times": [...], "values": [...]}`. In a stratified model, `"doses[old]"` is one stratum.

    Returns
    -------
    Model
        The checked model. One that was passed in is left as it was.

    Raises
    ------
    InputError
        With every mistake that was found in the file or the values.

    Examples
    --------
    >>> import calib
    >>> calib.load_model("sir", set={"beta": 2}).parameters["beta"]
    2.0
    """
    if not isinstance(model, Model):
        path = find_file(model, "model", BUILT_IN)
        document = read_model_file(path)
        with located(str(model)):
            model = model_from(with_base(document, path.parent, (path.resolve(),)))
    if preset is not None:
        model = _with_preset(model, preset)
    if set is None:
        return model
    with located("set"):
        if not hasattr(set, "items"):
            raise InputError(f'should map names to values, as in {{"beta": 0.3}}, not {set!r:.60}')
        values = plain(dict(set.items()))
        return with_values(model, values) if values else model


def _with_preset(model: Model, preset: str) -> Model:
    if preset not in model.presets:
        raise InputError(unknown("preset", str(preset), model.presets))
    values = model.document["presets"][preset]
    with located(f"preset '{preset}'"):
        if "time_unit" in values and "time_unit" not in model.names:
            model = _in_time_unit(model, values)
        return with_values(model, {name: values[name] for name in values if model.has(name)})


def _in_time_unit(model: Model, preset: Mapping[str, Any]) -> Model:
    """The model relabelled in the preset's time unit. No rate may be left behind in the old one."""
    document = {**model.document, "time_unit": preset["time_unit"]}
    old, new = model.time_unit, model_from(document).time_unit
    if new == old:
        return model
    mention = re.compile(rf"\b{re.escape(old)}(?=s?\b)")
    timed = [name for name in model.written_names if model.note(name).unit and mention.search(model.note(name).unit)]
    if left := [name for name in timed if name not in preset and not (model.written or model).uses.get(name)]:
        raise InputError(f"it changes the time unit from {old} to {new}, so it must also give {', '.join(left)}")
    for section in SECTIONS:
        document[section] = {
            name: {**entry, "unit": mention.sub(lambda _: new, entry["unit"])} if name in timed else entry
            for name, entry in document.get(section, {}).items()
        }
    return model_from(document)


def build_model(**keys: Any) -> Model:
    """A model from the keys of a model file, given as Python values.

    Parameters
    ----------
    **keys : dict
        The keys of a model file, such as `parameters`, `compartments`, `flows`, `equations`, `define` and
        `infected`. `base` may be a `Model`, as well as a file or a built-in name.

    Returns
    -------
    Model
        The checked model.

    Raises
    ------
    InputError
        With every mistake that was found.

    Examples
    --------
    >>> import calib
    >>> calib.build_model(title="Decay", parameters={"k": 0.1}, compartments={"X": 100}, equations={"X": "-k * X"})
    <Model 'Decay': compartments X>
    """
    return model_from(with_base(plain(keys), Path()))


def with_base(variant: Mapping[str, Any], folder: Path, visited: tuple[Path, ...] = ()) -> dict[str, Any]:
    """A model's keys laid over those of its `base`, whose path is relative to `folder`."""
    base = variant.get("base")
    if base is None:
        if "remove" in variant:
            raise InputError("'remove' needs a 'base' model to remove from")
        return with_files_read(variant, folder)
    with located("base"):
        if not isinstance(base, Model):
            path = find_file(base, "model", BUILT_IN, folder)
            check_lineage(path, visited)
            document = read_model_file(path)
            with located(base):
                base = model_from(with_base(document, path.parent, (*visited, path.resolve())))
    return with_files_read(overlay(base.document, variant), folder)


def check_lineage(base: Path, visited: tuple[Path, ...]) -> None:
    if base.resolve() in visited:
        raise InputError(f"'{base.name}' is based, in the end, on itself")
    if len(visited) > limits.BASES:
        raise InputError(f"more than the limit of {limits.BASES} files are based on one another")


def with_values(model: Model, values: Mapping[str, Any], new: Mapping[str, Any] | None = None) -> Model:
    """The model with `values` in place of its own, and with the `new` parameters added or made so."""
    if not (values or new):
        return model
    document = {**model.document, **{section: dict(model.document.get(section, {})) for section in SECTIONS}}
    for name, value in (new or {}).items():
        before = document["define"].pop(name, document["parameters"].get(name))
        if split_name(name)[1]:
            document["parameters"].pop(name, None)  # the last entry for a stratum wins
        document["parameters"][name] = revalued(before, value)
    section_of = {name: section for section in SECTIONS for name in document[section]}
    scope, errors = Scope.of(model, section_of), ErrorCollector()
    for key in sorted(values, key=lambda key: bool(split_name(key)[1])):
        name, items = split_name(key)
        if name not in section_of:
            errors.add("", unknown("name", name, [one for one in section_of if not split_name(one)[1]]))
            continue
        section, is_rate = document[section_of[name]], section_of[name] != "compartments"
        with errors.at(key):
            if items:
                model.layout.chosen(key)
                section = document["parameters"] if is_rate else section
                section.pop(key, None)
                section[key] = values[key]
            else:
                entry = revalued(_with_strata(section[name], dimensions_of(model, name)), values[key])
                section[name] = with_file_read(name, entry, model.layout.strata, Path())
                if gives_value(values[key]):
                    forget_strata(document, {name})
            scope.entry(section[key], may_be_table=is_rate)
    errors.raise_if_any()
    return model_from(document)


def dimensions_of(model: Model, name: str) -> list[str]:
    """In the order in which the name's values are nested."""
    entry = next((model.document[one][name] for one in SECTIONS if name in model.document.get(one, ())), None)
    by = entry.get("by") if isinstance(entry, Mapping) else None
    if by is None and name in model.document.get("compartments", ()):
        by = model.document.get("stratify")
    if by is None:
        return list(map(dimension_of, model.layout.axes.get(name, ())))
    return [by] if isinstance(by, str) else list(by)


def _with_strata(entry: Any, by: list[str]) -> Any:
    """Strata that came from an entry's formula must outlast it, since other formulas may choose among them."""
    return revalued(entry, {"by": by}) if by else entry
