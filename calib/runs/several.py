"""Several studies, each run into a sub-folder of its own, and one page that compares them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from calib.errors import CalibError, ComputationError, InputError
from calib.formats.toml_study import load_study
from calib.inference.fit import require_fittable
from calib.parallel import ResultOrError, has_workers, one_thread, parallel_outcomes
from calib.progress import stage_ended
from calib.report.run_pages import comparison_page
from calib.results.run import Run
from calib.runs.folder import Folder
from calib.runs.replacement import Replacement
from calib.runs.run import run
from calib.study.study import Study

Given = Study | str | Path


@dataclass(frozen=True)
class Runs:
    """What `run_several` made. Both mappings are by the name of each study's sub-folder, in the order given.

    Attributes
    ----------
    folder : Path
        The folder that holds the sub-folders and the page that compares them.
    runs : mapping of str to Run
        The studies that finished.
    failures : mapping of str to CalibError
        Why each of the others did not.

    Examples
    --------
    >>> import calib
    >>> several = calib.run_several(["missing.toml"], "runs")
    >>> several.runs, several.failures
    ({}, {'missing': InputError(...)})
    """

    folder: Path
    runs: Mapping[str, Run]
    failures: Mapping[str, CalibError]


def run_several(
    studies: Sequence[Given] | Mapping[str, Given],
    out: str | Path,
    *,
    engine: str | None = None,
    seed: int = 0,
    fit_only: bool = False,
    profile: bool | Sequence[str] = False,
    bootstrap: int = 0,
    resume: bool = False,
    overwrite: bool = False,
    after_check: Callable[[str, Study | CalibError], None] = lambda name, checked: None,
) -> Runs:
    """Run each study as `run` would, into `out/<name>`, and compare them in `out/report.html`.

    All are checked before any is run. A study that fails stops no other.

    Parameters
    ----------
    studies : sequence or mapping
        Studies, their files or their built-in names. The keys of a mapping name the sub-folders.
    out : str or Path
        The folder to write.
    engine : str, optional
        The solver for every study, as in `load_study`.
    seed : int, default 0
        Fixes the random numbers.
    fit_only : bool, default False
        Stop after the fit and its report.
    profile : bool or sequence of str, default False
        What gets profile-likelihood intervals, as in `fit`.
    bootstrap : int, default 0
        How many simulated data sets to refit, as in `fit`.
    resume : bool, default False
        Go on from the last checkpoint of an interrupted run, to the numbers of an unbroken one.
    overwrite : bool, default False
        Replace earlier runs in `out`. They and their page stay whole until every study has ended.
    after_check : callable, optional
        Called for each study once it is checked, with its name and either the `Study` or the error.

    Returns
    -------
    Runs
        Its `runs` and `failures` by name, and its `folder`.

    Examples
    --------
    >>> import calib
    >>> data = {"dataset": "boarding_school", "indicator": "in_bed", "observes": "I", "noise": "poisson"}
    >>> estimate = {"beta": {"bounds": [1, 3]}}
    >>> study = calib.build_study(model="sir", start="1978-01-21", estimate=estimate, data=[data])
    >>> several = calib.run_several({"flu": study, "other": "missing.toml"}, "runs", fit_only=True)
    >>> list(several.runs), list(several.failures)
    (['flu'], ['other'])
    """
    named, folder = _named(studies), Folder(out)
    if not (resume and folder.is_ours):
        folder.check_writable(overwrite)
    elif "studies" not in folder.manifest():
        raise InputError(f"cannot resume {folder.path}: it holds the run of a single study")

    ready: dict[str, Study] = {}
    failures: dict[str, CalibError] = {}
    for name, given in named.items():
        try:
            ready[name] = _checked(given, engine, Folder(folder.path / name), resume, overwrite)
        except Exception as error:
            failures[name] = _as_failure(error)
        after_check(name, failures.get(name) or ready[name])
    if not ready:
        return Runs(folder.path, {}, failures)

    settings = {"seed": seed, "studies": list(named)}
    replacement = Replacement(folder, "studies")
    home = _home(replacement, settings, resume)
    # The folders have been checked, and a second attempt must be able to replace what a lost worker began.
    options = {"seed": seed, "fit_only": fit_only, "profile": profile, "bootstrap": bootstrap}
    run_one = partial(
        _run_one, home.path.absolute(), options | {"resume": resume, "overwrite": overwrite or not resume}
    )
    tasks = list(ready.items())
    if has_workers() and len(tasks) > 1:
        outcomes = parallel_outcomes(run_one, tasks, "Running studies")
    else:
        outcomes = [_in_this_process(run_one, task) for task in tasks]

    runs = {name: one.result for name, one in zip(ready, outcomes, strict=True) if not one.error}
    failures |= {name: _as_failure(one.error) for name, one in zip(ready, outcomes, strict=True) if one.error}
    page = {"report.html": comparison_page({name: runs.get(name) or str(failures[name]) for name in named})}
    if home is not folder:
        home.write(page)
        if runs:  # or else there is nothing to put in the earlier ones' place
            _put_in_place(replacement, list(runs), [name for name in ready if name not in runs])
    elif (folder.path / "report.html").exists():
        replacement.begin(settings, {}).write(page)
        replacement.put_in_place()
    else:
        folder.write(page)
    runs = {name: replace(one, folder=folder.path.absolute() / name) for name, one in runs.items()}
    return Runs(folder.path, runs, {name: failures[name] for name in named if name in failures})


def _home(replacement: Replacement, settings: Mapping[str, Any], resume: bool) -> Folder:
    """Where the studies are run: aside, if there is anything earlier to keep whole."""
    folder, built = replacement.target, replacement.folder
    if resume and built.is_ours and settings.items() <= built.manifest().items():
        return built
    if not resume and (folder.is_ours or any(Folder(folder.path / name).is_ours for name in settings["studies"])):
        return replacement.begin(settings, {})
    if not folder.is_ours:
        folder.begin(settings, {})
    replacement.discard()
    return folder


def _put_in_place(replacement: Replacement, finished: Sequence[str], failed: Sequence[str]) -> None:
    """In one exchange. A study that failed keeps its earlier run, and its checkpoints are kept for `resume`."""
    folder, built = replacement.target, replacement.folder

    def files(parent: Folder) -> list[str]:
        within = [f"{name}/{file}" for name in finished for file in Folder(parent.path / name).our_files()]
        return [*parent.our_files(), *within]

    replacement.exchange(files(folder), files(built))
    for name in failed:
        if Folder(built.path / name).is_ours:
            own = Replacement(Folder(folder.path / name))
            own.discard()
            with suppress(OSError):
                (built.path / name).rename(own.folder.path)
    replacement.discard()


def _named(studies: Sequence[Given] | Mapping[str, Given]) -> dict[str, Given]:
    if isinstance(studies, Given) or not len(studies):
        raise InputError("give the studies as a list of at least one")
    if isinstance(studies, Mapping):
        for name in studies:
            if not isinstance(name, str) or name in ("", "..") or Path(name).name != name:
                raise InputError(f"{name!r} cannot be the name of a sub-folder")
    pairs = studies.items() if isinstance(studies, Mapping) else [(_name_of(one), one) for one in studies]
    named, taken = {}, {"report.html", "run.json"}
    for wanted, given in pairs:
        name, number = wanted, 1
        while name.casefold() in taken:  # macOS and Windows do not tell the cases apart
            number += 1
            name = f"{wanted}-{number}"
        taken.add(name.casefold())
        named[name] = given
    return named


def _name_of(study: Given) -> str:
    if isinstance(study, Study):
        return "study"
    path = Path(study).resolve()
    return (path.parent.name if path.stem == "study" else path.stem) or "study"


def _checked(given: Given, engine: str | None, folder: Folder, resume: bool, overwrite: bool) -> Study:
    study = load_study(given, engine)
    require_fittable(study)
    if not (resume and folder.is_ours):
        folder.check_writable(overwrite)
    return study


def _run_one(parent: Path, options: Mapping[str, Any], task: tuple[str, Study]) -> Run:
    if not Folder(parent).is_ours:
        raise InputError(f"a worker cannot see {parent}; choose an --out that all the machines share")
    name, study = task
    stage_ended(lambda: f"Running {name}.")
    return run(study, parent / name, **options)


def _in_this_process(run_one: Callable[[Any], Run], task: tuple[str, Study]) -> ResultOrError:
    """Unlike in a worker, each stage announces its progress and may share out its own work."""
    try:
        with one_thread():
            return ResultOrError(run_one(task))
    except Exception as error:
        return ResultOrError(error=error)


def _as_failure(error: Exception) -> CalibError:
    if isinstance(error, CalibError):
        return error
    failure = ComputationError(f"The run stopped unexpectedly ({type(error).__name__}: {error}).")
    failure.__cause__ = error
    return failure
