"""Getting a study: from a file, a built-in name or Python."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib.errors import ErrorCollector, InputError, located, unknown
from calib.files import noting_encodings, read_toml
from calib.formats.any_study import read_study_file
from calib.formats.inheritance import BUILT_IN, with_base
from calib.formats.sources import SourceReader
from calib.formats.study_file import FORMAT, DecisionsTable, SiteEntry, StudyFile
from calib.model import Model
from calib.model import load as models
from calib.model.build import FaultyModel, model_from
from calib.schema import S, checked, plain, refused_keys, require_format
from calib.study.assemble import assemble
from calib.study.entries import (
    CURVES,
    ConvergenceCriteria,
    Decisions,
    EstimateEntry,
    FitSettings,
    ProjectSettings,
    ScenarioEntry,
    TargetEntry,
    Uncertain,
)
from calib.study.spec import Gaps, StudySpec, texts_in
from calib.study.study import Study

# Without one of these, much that is right would seem wrong.
_RELIED_ON = {
    "country",
    "dataset",
    "source",
    "parameters",
    "define",
    "set",
    "estimate",
    "assume",
    "data",
    "sites",
    "scenarios",
}
_SCENARIO_KEYS = ("title", "scenarios", "project", "costs", "decisions")


@noting_encodings()
def load_study(study: str | Path | Study, engine: str | None = None) -> Study:
    """A study from its file or its built-in name.

    Parameters
    ----------
    study : str, Path or Study
        A study, its file or a PEtab problem's YAML file, or a built-in name from `calib list`.
    engine : str, optional
        The solver to use in place of the study's own `engine`.

    Returns
    -------
    Study
        With its data read, checked and ready to fit.

    Raises
    ------
    InputError
        If the study has mistakes. It lists them.

    Examples
    --------
    >>> import calib
    >>> calib.load_study("uganda-education").title
    'HIV and public health education in Uganda, 1990-2007'
    """
    if isinstance(study, Study):
        return study if engine is None else assemble(replace(study.spec, engine=engine))
    path = models.find_file(study, "study", BUILT_IN)
    document = read_study_file(path)
    with located(str(study)):
        if "compartments" in document and "model" not in document:
            raise InputError('this is a model file; a study names it with model = "<path>". `calib new` drafts one')
        found = _study_from(document | ({"engine": engine} if engine else {}), path.parent)
    is_imported = path.suffix.lower() in models.PETAB_SUFFIXES  # its assumptions are ours, and not its author's
    return replace(found, notes=(*found.assumptions, *found.notes)) if is_imported else found


@noting_encodings()
def build_study(**keys: Any) -> Study:
    """A study from the keys of a study file, given as Python values.

    Parameters
    ----------
    **keys
        The keys of a study file. `model` may be a `Model`, and an entry of `data` or `set` may have a DataFrame as
        its `table`. Paths are relative to the current folder.

    Returns
    -------
    Study
        With its data read, checked and ready to fit.

    Raises
    ------
    InputError
        If the study has mistakes. It lists them.

    Examples
    --------
    >>> import calib
    >>> data = {"dataset": "boarding_school", "indicator": "in_bed", "observes": "I", "noise": "poisson"}
    >>> estimate = {"beta": {"bounds": [1, 3]}}
    >>> study = calib.build_study(model="sir", start="1978-01-21", estimate=estimate, data=[data])
    >>> study.problem.names
    ('beta',)
    """
    return _study_from(keys, Path())


def with_scenarios(study: Study, scenarios: str | Path | Mapping[str, Any] | None, until: Any = None) -> Study:
    """The study with more scenarios: a file with [scenarios], [project] and [costs], or a table of scenarios."""
    if scenarios is None and until is None:
        return study
    keys = read_toml(Path(scenarios)) if isinstance(scenarios, str | Path) else {"scenarios": scenarios or {}}
    with located(str(scenarios) if isinstance(scenarios, str | Path) else ""):
        if others := [key for key in keys if key not in _SCENARIO_KEYS]:
            raise InputError(
                *(f"{unknown('key', key, _SCENARIO_KEYS)} (anything else needs a new fit)" for key in others)
            )
        if others := [key for key in _SCENARIO_KEYS[1:] if not isinstance(keys.get(key, {}), Mapping)]:
            raise InputError(f"[{others[0]}] should be a table")
        keys = plain(keys | {"project": {**keys.get("project", {}), **({} if until is None else {"until": until})}})
        errors, gaps = ErrorCollector(), Gaps()
        return assemble(_with_future(study.spec, checked(StudyFile, keys), errors, gaps), errors, gaps)


def _study_from(document: Mapping[str, Any], folder: Path) -> Study:
    require_format(document, "study", FORMAT)
    errors, gaps = ErrorCollector(), Gaps()
    keys = with_base(plain(document), folder, errors)
    file = checked(StudyFile, keys, errors)
    model = _model(file.model, folder, errors)
    reader = SourceReader(file, model, folder, errors, gaps)
    parameters, define = (reader.values(getattr(file, key), SiteEntry(), key) for key in ("parameters", "define"))
    sites = reader.sites()
    reader.tables.check_ages_taken()
    is_fitted = gaps.series or any(one.fitted for site in sites.values() for one in site.series)
    if not is_fitted and file.estimate and (lacks := reader.tables.lacks()):
        raise InputError(*dict.fromkeys([*lacks, *errors.problems]))
    if model is None or refused_keys(keys, file) & _RELIED_ON:
        raise InputError(*dict.fromkeys(errors.problems))
    spec = StudySpec(
        model,
        sites,
        description=file.description,
        assumptions=tuple(file.assumptions),
        preset=file.preset,
        start=file.start,
        engine=file.engine,
        parameters=parameters,
        define=define,
        estimate=_entries(file.estimate, "estimate", _estimate_entry, errors, gaps),
        assume=_entries(file.assume, "assume", lambda _, given: checked(Uncertain, given), errors, gaps),
        fit=checked(FitSettings, file.fit, errors, "[fit]"),
        sample=checked(ConvergenceCriteria, file.sample, errors, "[sample]"),
        notes=(*reader.notes, *reader.tables.notes(), *reader.left_out_notes()),
        left_out=tuple(reader.left_out),
    )
    return assemble(_with_future(spec, file, errors, gaps), errors, gaps)


def _with_future(spec: StudySpec, file: StudyFile, errors: ErrorCollector, gaps: Gaps) -> StudySpec:
    """With the file's title, scenarios, projection, costs and decisions laid over the specification's own."""

    def scenario(name: str, given: Any) -> ScenarioEntry:
        entry = checked(ScenarioEntry, given, errors, f"[scenarios.{name}]")
        if refused := refused_keys(given, entry):
            gaps.scenario_keys[name] = refused
            gaps.formulas += texts_in(given)
        return entry

    project = checked(ProjectSettings, file.project, errors, "[project]")
    gaps.lacks_horizon = "until" in refused_keys(file.project, project)
    decisions, targets = checked(DecisionsTable, file.decisions, errors, "[decisions]"), []
    for position, given in enumerate(decisions.targets, start=1):
        with errors.at(f"[[decisions.targets]] number {position}"):
            targets.append(checked(TargetEntry, given))
    return replace(
        spec,
        title=file.title if "title" in file.given else spec.title,
        project=spec.project.model_copy(update=project.given),
        scenarios={**spec.scenarios, **_entries(file.scenarios, "scenarios", scenario, errors, gaps)},
        costs={**spec.costs, **file.costs},
        decisions=spec.decisions.model_copy(update=Decisions.taken_from(decisions).given),
        targets=tuple(targets) if "targets" in decisions.given else spec.targets,
    )


def _entries(
    table: Mapping[str, Any], section: str, read: Callable[[str, Any], S], errors: ErrorCollector, gaps: Gaps
) -> dict[str, S]:
    entries = {}
    for name, given in table.items():
        with errors.at(f"[scenarios.{name}]" if section == "scenarios" else f"[{section}] {name}"):
            entries[name] = read(name, given)
            continue
        gaps.names[section].append(name)
        if section == "estimate" and isinstance(given, Mapping):  # these may name hyperparameters
            gaps.formulas += texts_in([given.get("prior"), given.get("sd")])
    return entries


def _estimate_entry(name: str, given: Any) -> EstimateEntry:
    if not isinstance(given, Mapping):
        raise InputError(f"write it as {name} = {{ bounds = [lower, upper] }}; a fixed value belongs in [set]")
    if "curve" not in given:
        return checked(EstimateEntry, given)
    if str(given["curve"]) not in CURVES:
        raise InputError(unknown("curve", str(given["curve"]), CURVES))
    return checked(CURVES[given["curve"]], given)


def _model(given: Any, folder: Path, errors: ErrorCollector) -> Model | None:
    """For a model with mistakes, its outline: the study's own mistakes are then found in the same pass."""
    if isinstance(given, Model):
        return given
    if given is None:
        errors.add("", "'model' is missing: name a model file or a built-in model, above every [table]")
        return None
    document, place = None, "model"
    visited: tuple[Path, ...] = ()
    with errors.at(place):
        if isinstance(given, Mapping):
            document = given
        else:
            path = models.find_file(given, "model", models.BUILT_IN, folder)
            document, folder, visited, place = (
                models.read_model_file(path),
                path.parent,
                (path.resolve(),),
                f"model {given}",
            )
    if document is None:
        return None
    outline = None
    with errors.at(place):
        try:
            return model_from(models.with_base(document, folder, visited))
        except FaultyModel as error:
            outline = error.outline
            raise
    try:
        return model_from(outline) if outline else None
    except InputError:
        return None
