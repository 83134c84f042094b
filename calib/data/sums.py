"""Adding up the rows of a place's parts, or of a population's groups."""

import re

import numpy as np
import pandas as pd

from calib.data import vocabulary
from calib.data.countries import country_code
from calib.data.overlaps import counted_once, subtotals
from calib.data.periods import when
from calib.data.rates import refuse_rates
from calib.data.words import fold, listing
from calib.errors import InputError
from calib.words import counted, listed

_WHOLE = vocabulary.TOTAL | {"both", "national", "nationwide", "world", "todos", "todas", "tous", "alle", "ambos"}
_SAYS_WHOLE = re.compile(
    r"total .*|.* total|(all|both) (ages?|sexes|genders|\w+ groups|regions|provinces|states|areas)"
)
_NEARLY = 0.03  # totals are compiled apart from their parts, and may hold cases of no known part
_SPARSE = 0.1  # the share of absent rows from which a file without zeros is taken to leave its zeros out
_FEWEST_ABSENT = 5


def add_up(series: pd.DataFrame, name: str, over: str, origin: str, notes: list[str]) -> pd.DataFrame:
    """One row for each time and site. `series` has a tuple of labels in `part`, and `over` names their columns."""
    refuse_rates(series["value"].to_numpy(float), name, "sum_over", origin, notes, "sample_size" in series)
    if series[series.columns.intersection(["lower", "upper", "standard_error"])].notna().any(axis=None):
        notes.append("Bounds and standard errors were left out: those of the parts do not give those of their sum.")
    series = series.assign(value=series["value"].where(series["censored"] == ""))
    sites = pd.factorize(series["site"])[0] if "site" in series else np.zeros(len(series))
    sums = [_sum(rows, over, origin, notes) for _, rows in series.groupby(sites)]
    series = pd.concat(sums).assign(lower=np.nan, upper=np.nan, censored="")
    if series["value"].isna().all():
        raise InputError(f"{origin}: at no time is there a value for every {over}; choose some with `where`")
    return series.drop(columns=["part", "standard_error"], errors="ignore").reset_index(drop=True)


def _sum(rows: pd.DataFrame, over: str, origin: str, notes: list[str]) -> pd.DataFrame:
    codes, parts = pd.factorize(rows["part"])
    names = np.array([", ".join(label or "(empty)" for label in part) for part in parts], object)
    rows = rows.assign(part=codes)
    if "end" in rows and (is_mixed := rows.groupby("time")["end"].transform("nunique") > 1).any():
        raise InputError(
            f"{origin}, row {rows['row'][is_mixed].iloc[0]}: rows that begin together cover different periods, "
            "and cannot be added up; choose one kind with `where`"
        )
    values = rows.pivot(index="time", columns="part", values="value")
    has_row = rows.pivot(index="time", columns="part", values="row").notna()
    if wholes := _wholes(values, list(parts)):
        notes.append(f"{listing(names[wholes])} in {over} was not added, since it is the total of the others.")
    if (empty := [part for part in values if values[part].isna().all()]) and len(empty) + len(wholes) < len(parts):
        notes.append(f"{listing(names[empty])} in {over} has no values, and is not in the sum.")
        wholes += empty
    values, has_row = values.drop(columns=wholes), has_row.drop(columns=wholes)
    is_out = counted_once(values, list(parts), over, origin, notes)
    added = values.columns[~is_out.all()]
    values, has_row, is_out = values[added], has_row[added], is_out[added]
    notes.append(f"Added up {counted(values.shape[1], 'part')} in {over}: {listing(names[values.columns], 8)}.")
    if doubtful := _sums_of_others(values):
        notes.append(
            f"{listing(names[doubtful])} always equals the sum of the others, or nearly. If it is their total, "
            "everything is counted twice: choose it with `where` instead."
        )
    elif doubtful := subtotals(values):
        notes.append(
            f"{listing(names[doubtful])} always equals the sum of parts that are listed beside it. If it is their "
            "total, they are counted twice: list the parts to add in `where`."
        )

    absent = ~has_row & ~is_out
    is_sparse = absent.sum(axis=None).sum() >= max(_FEWEST_ABSENT, _SPARSE * absent.size) and values.min(axis=None) == 1
    is_sparse = is_sparse and not all(values[part].dropna().is_monotonic_increasing for part in values)
    is_zero = absent if is_sparse else ~has_row.cummax() & ~is_out
    if is_zero.any(axis=None):
        where = "where they have no row, since the file has no zeros" if is_sparse else "before their first rows"
        notes.append(f"{listing(names[values.columns[is_zero.any()]], 6)} count as 0 {where}.")
    is_zero |= is_out
    values = values.mask(is_zero, 0)
    total = values.sum(axis="columns", skipna=False)
    if len(gaps := total.index[total.isna() & values.notna().any(axis="columns")]):
        lacking = names[values.columns[values.loc[gaps].isna().any()]]
        notes.append(
            f"The sum is missing at {listed(map(when, gaps), 8)}, for want of an exact value for {listing(lacking, 6)}."
        )
    sums = rows.drop_duplicates("time")
    sums = sums.assign(value=sums["time"].map(total))
    if "sample_size" in rows:
        sizes = rows.pivot(index="time", columns="part", values="sample_size")[values.columns].mask(is_zero, 0)
        sums = sums.assign(sample_size=sums["time"].map(sizes.sum(axis="columns", skipna=False)))
    return sums


def _wholes(values: pd.DataFrame, parts: list[tuple[str, ...]]) -> list[int]:
    """The parts that are totals of the others, by their name, or as a country among its provinces."""

    def is_named(part: int) -> bool:
        labels = [fold(label) for label in parts[part]]
        if any(label in _WHOLE or _SAYS_WHOLE.fullmatch(label) for label in labels):
            return True
        # "All Saints" and "Grand Est" are places, unless they are as large as all the others.
        is_large = np.isclose(2 * values[part], values.sum(axis="columns"), rtol=0.05).mean() > 0.5
        return len(parts) > 2 and bool(is_large) and any(not _WHOLE.isdisjoint(label.split()) for label in labels)

    named = [part for part in values if is_named(part)]
    countries = [part for part in values if len(parts[part][0]) > 3 and country_code(parts[part][0])]
    named = named or [part for part in _sums_of_others(values) if part in countries and 2 * len(countries) < len(parts)]
    return named if len(named) < len(parts) else []


def _sums_of_others(values: pd.DataFrame) -> list[int]:
    full = values.dropna(thresh=3).fillna(0)
    if np.count_nonzero(full.sum(axis="columns")) < 2 or np.count_nonzero(full.sum()) < 3:
        return []
    misses = (2 * full).sub(full.sum(axis="columns"), axis="index").abs().sum()
    return [part for part in full if misses[part] <= _NEARLY * full[part].abs().sum()]
