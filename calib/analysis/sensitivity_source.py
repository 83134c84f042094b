"""A model, a study, a fit or a run, by name or as an object, as the study that a sensitivity analysis needs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calib.errors import InputError, unknown
from calib.files import read_toml
from calib.formats.inheritance import BUILT_IN
from calib.formats.toml_study import build_study, load_study
from calib.model import Model, load_model
from calib.model.load import BUILT_IN as BUILT_IN_MODELS
from calib.model.load import PETAB_SUFFIXES, SBML_SUFFIXES, built_in_names, find_file
from calib.results.fit import Fit
from calib.results.posterior import Posterior
from calib.results.run import Run
from calib.runs.run import load_run
from calib.study.study import Study

_MODEL_UNTIL = 10  # units of time, for a model that comes with no study to say how long
_MOST_BASES = 20  # so that files that name each other as their base are not followed for ever


def study_and_fit(source: Any, preset: str | None, values: Mapping[str, Any] | None) -> tuple[Study, Fit | None]:
    """A model becomes a study that has no data, and runs for ten units of time."""
    if isinstance(source, str | Path):
        if Path(source).is_file():
            source = load_study(source) if _is_study(Path(source)) else load_model(source)
        elif str(source) in built_in_names(BUILT_IN):
            source = load_study(source)
        elif str(source) in built_in_names(BUILT_IN_MODELS):
            source = load_model(source)
        elif Path(source).is_dir():
            source = load_run(source)
        else:
            names = [*built_in_names(BUILT_IN_MODELS), *built_in_names(BUILT_IN)]
            raise InputError(unknown("model, study or run", str(source), names))
    if isinstance(source, Model):
        return build_study(model=load_model(source, preset, values), start=0, project={"until": _MODEL_UNTIL}), None
    if preset or values:
        raise InputError("a preset and values go with a model; a study has its own, in `preset` and [set]")
    if isinstance(source, Study):
        return source, None
    if not isinstance(source, Fit | Posterior | Run):
        raise InputError(f"sensitivity takes a model, a study, a fit or a run, not {source!r:.60}")
    return source.study, source if isinstance(source, Fit) else source.fit


def _is_study(path: Path, depth: int = 0) -> bool:
    """Models and studies may both have a `base`; a study's ends in a file that names a model."""
    if path.suffix.lower() in (*PETAB_SUFFIXES, *SBML_SUFFIXES):
        return path.suffix.lower() in PETAB_SUFFIXES
    if "model" in (keys := read_toml(path)):
        return True
    base = keys.get("base")
    if not isinstance(base, str) or depth > _MOST_BASES:
        return False
    if not (path.parent / base).is_file():
        return base in built_in_names(BUILT_IN)
    return _is_study(find_file(base, "study", BUILT_IN, path.parent), depth + 1)
