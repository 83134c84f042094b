"""Groups that overlap, such as the ages 0-4, 5-17 and 0-17, and so cannot simply be added up."""

import re
from collections.abc import Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from calib.data.words import listing, quote
from calib.errors import InputError

_AGE = re.compile(
    r"(\b|_)(age[sd]?|ages?_?(group|grp|band|class)\w*|[eé]dad|idade|et[aà]|alter\w*|leeftijd\w*|âge)(\b|_)|et[aá]ri"
)
_UNIT = r"(?: ?(?:y|yrs?|years?(?: old)?|ans|a[nñ]os|anni|jahre|(m|mos?|months?)))?"
_RANGE = re.compile(rf"(\d{{1,3}}){_UNIT}(?:(?: ?[-_] ?| to | a | à | bis )a?(\d{{1,3}}){_UNIT})?")
_FROM = re.compile(
    rf"(?:(?:>=?|≥|over) ?(?=\d))?(\d{{1,3}}){_UNIT}[ _]?(?:\+|plus|(?:and|or) (?:over|older|above))?{_UNIT}"
)
_UNDER = re.compile(rf"(<=|≤|<|under|u) ?(\d{{1,3}}){_UNIT}")
_MOST_GROUPS = 400

Ages = tuple[float, float]


def _ages(label: str) -> Ages | None:
    """The first and the last age in months. `0-5` and `5-10` share only an end, and so are taken not to overlap."""
    text = re.sub(r"^(age[sd]?|a|y)[ _]?(?=[\d<>])", "", label.casefold())
    if match := _RANGE.fullmatch(text):
        first = int(match[1]) * (1 if match[2] or match[4] else 12)
        last = int(match[3]) * (1 if match[4] else 12) if match[3] else first
        return (first, last) if first <= last else None
    if match := _UNDER.fullmatch(text):
        return 0, (int(match[2]) - (match[1] not in ("<=", "≤"))) * (1 if match[3] else 12)
    if match := _FROM.fullmatch(text):
        return int(match[1]) * (1 if match[2] else 12), np.inf
    return None


def counted_once(
    values: pd.DataFrame, parts: Sequence[tuple[str, ...]], over: str, origin: str, notes: list[str]
) -> pd.DataFrame:
    """Which of `values`, with a column for each part, stay out of the sum because others hold their cases."""
    is_out = pd.DataFrame(False, values.index, values.columns)
    for place in range(len(parts[0])):
        labels = {part: parts[part][place] for part in values}
        # Codes such as 1-2 and 1-3 are no ranges.
        if not (_AGE.search(over.casefold()) or any(re.search(r"[+<>≤≥]|\d ?y", label) for label in labels.values())):
            continue
        families: dict[tuple[str, ...], dict[int, Ages]] = {}
        for part, label in labels.items():
            if ages := _ages(label):
                families.setdefault(parts[part][:place] + parts[part][place + 1 :], {})[part] = ages
        for family in (family for family in families.values() if len(family) <= _MOST_GROUPS):
            _leave_out_nested(values, family, is_out)
            for (one, (first, last)), (other, (begins, ends)) in permutations(family.items(), 2):
                if (
                    first < begins < last < ends
                    and (values[[one, other]].notna() & ~is_out[[one, other]]).all(axis=1).any()
                ):
                    raise InputError(
                        f"{origin}: {quote(labels[one])} and {quote(labels[other])} in {over} overlap, so their sum "
                        "would count some cases twice; list groups that do not overlap in `where`"
                    )
    if len(left_out := values.columns[(is_out & values.notna()).any()]):
        names = listing((", ".join(parts[part]) for part in left_out), 8)
        notes.append(f"Left out {names} in {over} wherever a wider group holds the same cases.")
    return is_out


def _leave_out_nested(values: pd.DataFrame, family: dict[int, Ages], is_out: pd.DataFrame) -> None:
    """A group with a value stands for those within it. Where it has none, they stand for it if they fill it."""
    for wide, (first, last) in family.items():
        within = {
            part: ages
            for part, ages in family.items()
            if first <= ages[0] and ages[1] <= last and ages != (first, last)
            if ages[0] < ages[1] or first <= ages[0] < last or ages[0] - 12 in (own[1] for own in family.values())
        }
        if not within:
            continue
        has_value = values[wide].notna()
        is_out.loc[has_value, list(within)] = True
        reached = first - 12
        for begins, ends in sorted(within.values()):
            reached = max(reached, ends) if begins <= reached + 12 else reached
        if reached >= last and min(within.values())[0] == first:
            is_out[wide] |= ~has_value


def subtotals(values: pd.DataFrame) -> list[int]:
    """The parts that always equal the sum of several that are listed just before or just after them."""
    table = values.dropna().to_numpy()
    if len(np.unique(table.sum(axis=1))) < 3:
        return []
    sums, found = table.sum(axis=0), []
    for at in np.flatnonzero(np.count_nonzero(table, axis=0) >= 3):
        for others in (np.arange(at + 1, len(sums)), np.arange(at)[::-1]):
            run = others[: np.count_nonzero(np.cumsum(sums[others]) <= sums[at])]
            if np.count_nonzero(sums[run]) > 1 and np.array_equal(table[:, run].sum(axis=1), table[:, at]):
                found.append(values.columns[at])
    return found
