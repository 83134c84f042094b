"""What was estimated: single parameters, curves, and what follows from them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calib.diagnostics.run import CheckedRun
from calib.inference.derived import REPRODUCTION_NUMBER
from calib.keys import Key
from calib.problem import Parameter
from calib.report.blocks import Block, Cell, Folded, Paragraph, TableBlock
from calib.report.digits import number, rounded, with_interval
from calib.report.pictures import Album
from calib.report.sections import modes, pools
from calib.report.sections.curves import curve_gallery
from calib.report.sections.transmission import derived_table
from calib.study.unknowns import Curve
from calib.words import plural

_MOST_BRIEF_ROWS, _MOST_BRIEF_SITES, _MOST_BRIEF_STRATA = 16, 4, 6
_UNDETERMINED = "poorly determined"


def blocks(run: CheckedRun, album: Album) -> list[Block]:
    rows = dict(zip(run.study.problem.parameters, _rows(run), strict=True))
    columns = ["Parameter", _heading(run), "Best fit", "Prior"]
    shared_first = sorted(rows, key=lambda one: one.key.name if one.key.site else "")
    main = [rows[one] for one in shared_first if not (one.group or one.is_noise or one.pooling)]
    main += [_pool_row(own) for own in pools.pools_of(list(rows)).values() if not own[0].group]
    limits = _estimates(run)[["median", "lower", "upper"]].to_numpy()
    found: list[Block] = [
        Paragraph(_reading(run)),
        TableBlock("", columns, main + [_curve_row(run, curve) for curve in run.study.curves if curve.knots]),
        *modes.tables(run.posterior),
        curve_gallery(run, album),
        TableBlock("Noise in the data", columns, [row for one, row in rows.items() if one.is_noise]),
    ]
    if knots := {one.name: row for one, row in rows.items() if one.group}:
        table = TableBlock("", columns[:3], [[Cell(name), *row[1:3]] for name, row in knots.items()])
        found.append(Folded(f"The {len(knots)} knots of the curves", [table]))
    if (derived := _derived(run)).rows:
        found.append(derived if len(derived.rows) <= 4 else Folded(derived.title, [replace(derived, title="")]))
    if run.fit.bootstrap is not None:
        found.append(_bootstrap(run.fit.bootstrap, set(knots)))
    return found + pools.blocks(run, album, list(rows.values()), columns, limits)


def _bootstrap(table: pd.DataFrame, knots: set[str]) -> TableBlock:
    rows = [
        [row["quantity"], with_interval(row["estimate"], row["lower"], row["upper"])]
        for _, row in table[~table["quantity"].isin(knots)].iterrows()
    ]
    return TableBlock("Intervals by the bootstrap", ["Quantity", "Best fit (95% interval)"], rows)


def brief_table(run: CheckedRun) -> TableBlock:
    """For a terminal or a notebook: a line for each parameter, each curve, and what many sites each have."""
    problem = run.study.problem
    cells = {key: row[1] for key, row in zip(problem.keys, _rows(run), strict=True)}
    middles = dict(zip(problem.keys, _estimates(run)["median"], strict=True))
    lines = {one.key: (cells[one.key], middles[one.key]) for one in problem.parameters if not one.group}
    for curve in run.study.curves:
        if curve.knots:
            text = f"a curve of {len(curve.knots)} knots, the last {cells[curve.knots[-1]].text}"
            lines[curve.key] = Cell(text, flag=_curve_flag(run, curve)), middles[curve.knots[-1]]
    noise = {one.key for one in problem.parameters if one.is_noise}
    families: dict[str, list[Key]] = {}
    for key in sorted(lines, key=noise.__contains__):
        families.setdefault(key.name, []).append(key)
    rows = []
    for name, keys in families.items():
        if len(keys) <= (_MOST_BRIEF_STRATA if keys[0].strata else _MOST_BRIEF_SITES):
            rows += [(Cell(str(key)), lines[key][0]) for key in keys]
            continue
        least, most = (lines[pick(keys, key=lambda key: lines[key][1])][0].text for pick in (min, max))
        doubted = sum(lines[key][0].flag == _UNDETERMINED for key in keys)
        flag = f"{_UNDETERMINED} at {doubted}" if doubted else ""
        where = f"in {len(keys)} strata" if keys[0].strata else f"at {len(keys)} sites"
        rows.append((Cell(f"{name}, {where}"), Cell(f"least {least}; most {most}", flag=flag)))
    left = len(rows[_MOST_BRIEF_ROWS:])
    notes = [f"The full table of parameters has {left} more."] * bool(left) + [
        f"{name} is pooled over {pools.pooled_over(own)}, as {own[0].pooling}."
        for name, own in pools.pools_of(problem.parameters).items()
    ]
    return TableBlock("", ["Parameter", _heading(run)], rows[:_MOST_BRIEF_ROWS], " ".join(notes))


def _estimates(run: CheckedRun) -> pd.DataFrame:
    """With `median`, `lower` and `upper`. Without a posterior, the best fit stands for the median."""
    best = run.fit.parameters
    return run.posterior.summary if run.posterior else best.assign(median=best["estimate"])


def prior_text(parameter: Parameter) -> str:
    prior, lower, upper = parameter.prior, parameter.lower, parameter.upper
    limits = f"{number(lower, 6)} to {number(upper, 6)}"
    if pooling := parameter.pooling:
        return str(pooling) + ("" if (lower, upper) == (pooling.least, np.inf) else f", cut to {limits}")
    if prior is None:
        return "its curve's" if parameter.is_tied else "flat" if np.isinf([lower, upper]).all() else f"flat, {limits}"
    if prior.family.endswith("uniform"):
        return f"{prior.family.replace('log', 'log-')}, {number(lower, 4)} to {number(upper, 4)}"
    uncut = type(prior)(prior.family, prior.arguments)
    return str(prior) + ("" if (uncut.lower, uncut.upper) == (lower, upper) else f", cut to {limits}")


def prior_range(parameter: Parameter) -> str:
    assert parameter.prior is not None
    return with_interval(*parameter.prior.quantile(np.array([0.5, 0.025, 0.975])))


def name_cell(name: str, description: str, unit: str) -> Cell:
    return Cell(name, " ".join(filter(None, [description, f"({unit})" if unit else ""])))


def _heading(run: CheckedRun) -> str:
    return "Median (95% interval)" if run.posterior else "Estimate (95% interval)"


def _reading(run: CheckedRun) -> str:
    if run.posterior:
        text = "Medians and 95% credible intervals of the posterior, which joins the data with each prior."
    elif run.fit.profiles is not None:
        text = "The best fit. An interval is from a profile where one was computed, and else from the curvature."
    else:
        text = "The best fit, with approximate 95% intervals from the curvature of the likelihood and priors."
    if run.verdict.undetermined:
        text += f" Do not quote as an estimate what is marked ‘{_UNDETERMINED}’: the data say too little about it."
    return text


def _rows(run: CheckedRun) -> list[list[Cell]]:
    best, table = run.fit.parameters, _estimates(run)
    rows = []
    for index, one in enumerate(run.study.problem.parameters):
        estimate, (median, lower, upper) = (best["estimate"][index], table.loc[index, ["median", "lower", "upper"]])
        is_on_bound = bool(run.fit.optimum.curvature.on_bound[index])
        flag = _UNDETERMINED if one.name in run.verdict.undetermined else ""
        flag = flag or ("on a bound" if is_on_bound and not run.posterior else "")
        at_best = Cell(rounded(estimate, lower, upper)[0], "on a bound" * is_on_bound) if run.posterior else Cell("")
        about = [f"Median {prior_range(one)}." if one.has_informative_prior else "", one.source]
        rows.append(
            [
                name_cell(one.name, one.description, one.unit),
                Cell(with_interval(median, lower, upper) + _as_dates(run, one, median, lower, upper), flag=flag),
                at_best,
                Cell(prior_text(one), " ".join(filter(None, about))),
            ]
        )
    return rows


def _as_dates(run: CheckedRun, parameter: Parameter, *times: float) -> str:
    if parameter.key not in run.study.dated:
        return ""
    middle, first, last = run.study.clock.dates(times)
    return f", or {middle}" * bool(middle) + f" ({first} to {last})" * bool(middle and first and last)


def _pool_row(members: list[Parameter]) -> list[Cell]:
    first = members[0]
    assert first.pooling is not None
    return [
        name_cell(first.pooling.entry, first.description, first.unit),
        Cell(f"pooled over {pools.pooled_over(members)}", "See below."),
        Cell(""),
        Cell(prior_text(first), first.source),
    ]


def _curve_flag(run: CheckedRun, curve: Curve) -> str:
    return _UNDETERMINED if str(curve.key) in run.verdict.undetermined else ""


def _curve_row(run: CheckedRun, curve: Curve) -> list[Cell]:
    study, walk = run.study, curve.walk
    assert walk is not None
    note, unit = study.model.note(curve.name), study.clock.unit
    first = study.problem.parameters[study.problem.keys.index(curve.knots[0])]
    spacing = f"{len(curve.knots)} knots, {number(walk.spacing)} {plural(unit, walk.spacing)} apart"
    sd = walk.scale.text if walk.scale else number(walk.sd)
    detail = f"Slopes have sd {sd} per {unit}. First knot: {prior_text(first)}. {first.source}"
    return [
        name_cell(str(curve.key), note.description, note.unit),
        Cell("varies with time", spacing, _curve_flag(run, curve)),
        Cell(""),
        Cell(f"random walk on the {walk.link} scale", detail.strip()),
    ]


def _derived(run: CheckedRun) -> TableBlock:
    rows = []
    for _, row in derived_table(run).iterrows():
        name = row["key"].name
        note = run.study.model.note(name)
        about = note.description
        if row["key"] in run.fit.quantities.basic:
            about = "R0, by the next-generation matrix"
        elif name == REPRODUCTION_NUMBER:
            about = (
                "Neither R0 nor R_t: whether infection could invade the model's disease-free state, at the last rates"
            )
        rows.append(
            [
                name_cell(row["quantity"], about, note.unit),
                Cell(with_interval(row["value"], row["lower"], row["upper"])),
            ]
        )

    return TableBlock("Quantities that follow from the parameters", ["Quantity", _heading(run)], rows)
