"""The stages in order, each kept in the run's folder as soon as it is done."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from calib.errors import InputError
from calib.formats.study_writer import input_files
from calib.formats.toml_study import load_study, with_scenarios
from calib.inference.fit import require_fittable, with_bootstrap, with_profiles
from calib.inference.requests import profile_names, require_replicates
from calib.inference.sampler import Chains
from calib.progress import stage_ended
from calib.report.run_pages import report_files
from calib.results.fit import Fit, fit
from calib.results.posterior import Posterior, sample_in_rounds
from calib.results.projection import project
from calib.results.run import Run
from calib.runs import stage_lines
from calib.runs.checkpoints import save_chains, save_fit, stored_chains, stored_fit
from calib.runs.folder import Folder, json_text
from calib.runs.outputs import check_tables, fit_tables, posterior_tables, projection_tables, summary
from calib.runs.replacement import AGAIN, Replacement, request_of
from calib.study.study import Study


def run(
    study: Study | str | Path,
    out: str | Path,
    *,
    seed: int = 0,
    fit_only: bool = False,
    profile: bool | Sequence[str] = False,
    bootstrap: int = 0,
    resume: bool = False,
    overwrite: bool = False,
) -> Run:
    """Fit, sample, diagnose, project and report, into a folder.

    Parameters
    ----------
    study : str, Path or Study
        A study, its file, or a built-in name from `calib list`.
    out : str or Path
        The folder to write. Its `report.html` is the page to read.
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
        Replace an earlier run in `out`. That run stays whole until this one is finished.

    Returns
    -------
    Run
        The result of each stage.

    Examples
    --------
    >>> import calib
    >>> data = {"dataset": "boarding_school", "indicator": "in_bed", "observes": "I", "noise": "poisson"}
    >>> estimate = {"beta": {"bounds": [1, 3]}}
    >>> study = calib.build_study(model="sir", start="1978-01-21", estimate=estimate, data=[data])
    >>> run = calib.run(study, "flu", fit_only=True)
    >>> (run.folder / "report.html").exists()
    True
    """
    study = load_study(study)
    require_fittable(study)
    require_replicates(study, bootstrap)
    names = profile_names(study, profile)
    target, inputs = Folder(out), input_files(study.spec)
    settings = {"seed": seed, "profile": names, "bootstrap": bootstrap}
    replacement = Replacement(target)
    folder = _resumable([replacement.folder, target], settings, inputs, overwrite) if resume else None
    if folder:
        folder.write_inputs(inputs)
    else:
        target.check_writable(overwrite)

    best = stored_fit(folder, study, seed) if folder else None
    if best is None or folder is None:
        best = fit(study, seed=seed)
        folder = folder or _begun(replacement, settings, inputs, overwrite)  # a fit that fails leaves nothing
        save_fit(folder, best)
    stage_ended(partial(stage_lines.of_fit, best))
    if names and best.profile_result is None:
        save_fit(folder, best := with_profiles(best, names))
        stage_ended(partial(stage_lines.of_fit, best, "Profiled"))
    if bootstrap and best.bootstrap_points is None:
        save_fit(folder, best := with_bootstrap(best, bootstrap))
        stage_ended(lambda: f"Refitted {bootstrap:,} bootstrap replicates.")
    posterior = None
    if not fit_only or stored_chains(folder) is not None:
        folder.write(fit_tables(best))
        posterior = sample_in_rounds(best, seed, stored_chains(folder), partial(_after_round, folder, study))
    return _in_place(_finished(folder, best, posterior), replacement)


def _after_round(folder: Folder, study: Study, chains: Chains) -> None:
    save_chains(folder, chains)
    stage_ended(partial(stage_lines.of_round, chains, study.spec.sample))


def _begun(replacement: Replacement, settings: Mapping[str, Any], inputs: Mapping[str, str], overwrite: bool) -> Folder:
    """Where a new run is written: aside, if there is an earlier one to keep whole."""
    if overwrite and replacement.target.is_ours:
        return replacement.begin(settings, inputs)
    replacement.target.begin(settings, inputs)
    replacement.discard()
    return replacement.target


def _in_place(result: Run, replacement: Replacement) -> Run:
    if result.folder == replacement.folder.path:
        replacement.put_in_place()
    return replace(result, folder=replacement.target.path)


def _resumable(
    folders: Sequence[Folder], settings: Mapping[str, Any], inputs: Mapping[str, str], overwrite: bool
) -> Folder | None:
    """The first that holds this very run. Another run is an obstacle, unless it may be replaced."""
    changes = ""
    for folder in folders:
        if folder.is_ours and not (changes := _changes(folder, settings, inputs)):
            return folder
    if changes and not overwrite:
        raise InputError(
            f"cannot resume {folders[-1].path}: {changes}. Start again with --overwrite, or choose another --out"
        )
    return None


def _changes(folder: Folder, settings: Mapping[str, Any], inputs: Mapping[str, str]) -> str:
    manifest = folder.manifest()
    changes = [
        f"its {name} was {_setting_text(manifest.get(name), name)}"
        for name, value in settings.items()
        if (manifest.get(name) or 0) != (value or 0)
    ]
    if not folder.holds(inputs):
        changes.append("the study, its model or its data have changed since")
    return " and ".join(changes)


def _setting_text(value: Any, name: str) -> str:
    if name == "seed" or (value and name == "bootstrap"):
        return str(value)
    return f"of {', '.join(value)}" if isinstance(value, list) else "on" if value else "off"


def _result(folder: Folder, best: Fit, posterior: Posterior | None) -> Run:
    projection = project(posterior, seed=folder.manifest().get("projection_seed")) if posterior else None
    return Run(best, posterior, projection, folder.path)


def _finished(folder: Folder, best: Fit, posterior: Posterior | None) -> Run:
    folder.write(fit_tables(best) | (posterior_tables(posterior) if posterior else {}))
    result = _result(folder, best, posterior)
    if result.projection:
        folder.write(projection_tables(result.projection))
        stage_ended(partial(stage_lines.of_projection, result.projection))
    folder.write(check_tables(result))
    folder.write(report_files(result))
    folder.write({"summary.json": json_text(summary(result))})  # last: it marks the run as complete
    stage_ended(lambda: "Wrote the report.")
    return result


def load_run(folder: str | Path) -> Run:
    """Open a run's folder, wherever it has been moved. Nothing is fitted or sampled again.

    Parameters
    ----------
    folder : str or Path
        The folder of one study, as `run` wrote it.

    Returns
    -------
    Run
        With no posterior and no projection, unless sampling was finished.

    Examples
    --------
    >>> import calib
    >>> data = {"dataset": "boarding_school", "indicator": "in_bed", "observes": "I", "noise": "poisson"}
    >>> estimate = {"beta": {"bounds": [1, 3]}}
    >>> study = calib.build_study(model="sir", start="1978-01-21", estimate=estimate, data=[data])
    >>> _ = calib.run(study, "flu", fit_only=True)
    >>> round(calib.load_run("flu").fit.values["beta"], 2)
    1.7
    """
    stored = Folder(folder)
    manifest = stored.manifest()
    if "seed" not in manifest or "studies" in manifest:
        raise InputError(f"{folder} is not a run of one study; if it holds several, name one of its folders")
    seed = manifest["seed"]
    unfinished = f"{folder} is not finished; complete it with `calib run --resume`"
    if stored.arrays("fit") is None:
        raise InputError(unfinished)
    best = stored_fit(stored, load_study(stored.path / "inputs" / "study.toml"), seed)
    assert best is not None
    chains = stored_chains(stored)
    if chains is None or not chains.is_finished(best.study.spec.sample):
        return Run(best, folder=stored.path)
    return _result(stored, best, Posterior(best, chains, seed))


def run_scenarios(
    earlier: Run,
    scenarios: str | Path | None,
    out: str | Path,
    *,
    until: Any = None,
    seed: int | None = None,
    overwrite: bool = False,
) -> Run:
    """A new folder with an earlier run's fit and draws, and more scenarios."""
    if earlier.posterior is None:
        raise InputError(f"{earlier.folder} has a fit but no posterior; add one with `calib run --resume`")
    replacement = Replacement(Folder(out, f"{AGAIN} with --overwrite"), retry=AGAIN)
    replacement.target.check_writable(overwrite)
    study = with_scenarios(earlier.study, scenarios, until)
    best = replace(earlier.fit, study=study)
    before = Folder(earlier.folder).manifest() if earlier.folder else {}
    settings: dict[str, Any] = {name: before[name] for name in ("profile", "bootstrap") if name in before}
    settings = {"seed": best.seed, "projection_seed": seed, **settings}
    inputs, posterior = input_files(study.spec), replace(earlier.posterior, fit=best)
    request = request_of(
        settings, inputs, best.optimum.unconstrained.tolist(), posterior.points(study.spec.project.draws).tolist()
    )
    if overwrite and replacement.is_waiting(request, "summary.json"):
        return _in_place(_result(replacement.folder, best, posterior), replacement)
    folder = _begun(replacement, settings | {"request": request}, inputs, overwrite)
    save_fit(folder, best)
    save_chains(folder, posterior.chains)
    return _in_place(_finished(folder, best, posterior), replacement)
