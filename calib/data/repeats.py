"""Making sure that the chosen rows are one series."""

from collections.abc import Iterable, Sequence

import pandas as pd

from calib.data import vocabulary
from calib.data.cells import show
from calib.data.countries import country_code
from calib.data.measures import IF_CASES, is_serial
from calib.data.periods import when
from calib.data.selection import country_share, texts
from calib.data.settings import Settings
from calib.data.table import Column, RawTable
from calib.data.times import part_number
from calib.data.words import fold, listing, quote
from calib.errors import InputError
from calib.words import counted


def refuse_mixtures(table: RawTable, rows: list[int], columns: Sequence[Column]) -> None:
    """Several countries or indicators are never one series, even if their times happen not to clash."""
    problems: dict[str, str] = {}
    # Names before codes, as they are easier to choose from.
    for column in sorted(columns, key=lambda column: vocabulary.is_identifier(column.name)):
        labels = texts(table, column, rows)
        if len({fold(label) for label in labels}) < 2:
            continue
        if column.is_called(vocabulary.INDICATOR):
            cause = f"{counted(len(labels), 'indicator')} and none was chosen; set `indicator` to one of"
            problems.setdefault("indicator", f"{cause} {listing(labels, 20)}")
        elif country_share(table, column) > 0.5 and len({country_code(x) or x for x in labels}) > 1:
            cause = f"{len(labels)} countries or areas and none was chosen; set `country` to one of"
            if "country" not in problems or not all(len(label) == 3 for label in labels):
                problems["country"] = f"{cause} {listing(labels, 6)}"
    if problems:
        raise InputError(*(f"{table.origin}: the file has {problem}" for problem in problems.values()))


def check_repeats(
    series: pd.DataFrame,
    table: RawTable,
    columns: Sequence[Column],
    value: Column,
    settings: Settings,
    notes: list[str],
) -> None:
    """`series` has a row for each row of `table`; `columns` are those that could tell rows apart."""
    key = [name for name in ("time", "site", "part") if name in series]
    repeated = series.duplicated(key)
    if not repeated.any():
        for column in (column for column in columns if column.kind == "text" and "part" in series):
            labels = series.assign(label=table.cells(column))
            describes_parts = labels.groupby("part")["label"].nunique().max() == 1
            if not describes_parts and labels.groupby(key[:-1])["label"].nunique().max() > 1:
                differ = f"{quote(column.name)} ({listing(texts(table, column), 4)})"
                notes.append(f"The rows that were added up also differ in {differ}; `where` chooses among them.")
        for column in (column for column in columns if column.kind == "text" and key == ["time"]):
            labels = texts(table, column)
            if not column.is_called(vocabulary.REMARK) and 1 < len(labels) <= min(8, len(series) / 2):
                differ = f"{quote(column.name)} ({listing(labels, 4)})"
                notes.append(f"The rows differ in {differ} and were read as one series.")
        return
    second = int(repeated.to_numpy().argmax())
    sets = series.groupby(key, sort=False).ngroup()
    group = series.index[sets == sets.iloc[second]].tolist()
    differing = _differences(table, group, columns)
    if settings.repeats or (settings.sample_size and key == ["time"]):
        apart = f"; they differ in {listing(column.name for column in differing)}" if differing else ""
        notes.append(
            f"{len(series):,} rows share {counted(series['time'].nunique(), 'time')}, and each is taken as an "
            f"independent observation{apart}."
        )
        return
    moment = when(series["time"].iloc[second])
    if "site" in series:
        site = series["site"].iloc[second]
        moment += f" at the site {quote(site)}" if isinstance(site, str) else f" in {quote(', '.join(site))}"
    ways = "; ".join(f"{quote(c.name)} ({listing(labels, 8)})" for c, labels in [*differing.items()][:6])
    independent = "if they are independent observations" + f" of {quote(value.name)}" * bool(value.parts)
    is_guessed = not (settings.value or value.is_called(vocabulary.VALUE))
    if "part" in series:
        advice = f"the rows differ in {ways}. Choose with `where`, or add to `sum_over`" if ways else "remove one"
    elif is_guessed and (_lists_cases(table, columns) or is_serial(table, value)):
        advice = f"the rows have their own identifiers. {IF_CASES}; otherwise name the column of values in `value`"
    elif weeks := _may_be_weeks(series, table, differing):
        advice = (
            f"the rows differ in {ways}. If {quote(weeks.name)} numbers the weeks of each year, set `time` to it and "
            f'`weeks` to "iso" or "mmwr". Otherwise choose with `where`, add them up with `sum_over`, or set `site` '
            f"or `repeats` {independent}"
        )
    elif differing:
        advice = (
            f"the rows differ in {ways}. Choose with `where`, add them up with `sum_over`, or set `site` or "
            f"`repeats` {independent}"
        )
    else:
        advice = f"remove one, or set `repeats` {independent}"
    if is_guessed and IF_CASES not in advice and "part" not in series and sets.value_counts().nunique() > 1:
        advice += f". {IF_CASES}" * (series["time"].dtype.kind == "M")
    first = table.numbers[group[0]]
    raise table.error(second, f"a second row for {moment} (the first is row {first}); {advice}")


def _may_be_weeks(series: pd.DataFrame, table: RawTable, columns: Iterable[Column]) -> Column | None:
    if series["time"].dtype.kind != "f" or not series["time"].between(1800, 2200).all():
        return None
    numbers = (c for c in columns if c.kind == "number" and not vocabulary.describes_a_case(c.name))
    return next((c for c in numbers if all(part_number(cell, "week") for cell in table.sample(c))), None)


def _lists_cases(table: RawTable, columns: Sequence[Column]) -> bool:
    named = [column for column in columns if vocabulary.describes_a_case(column.name)]
    return any(len(set(table.cells(column))) == len(table.rows) > 2 for column in named)


def _differences(table: RawTable, rows: list[int], columns: Sequence[Column]) -> dict[Column, list[str]]:
    """The columns that tell these rows apart, with their labels. Words are more help than codes."""
    labels = {c: list(dict.fromkeys(show(table.rows[row][c.index]) for row in rows)) for c in columns}
    differing = [column for column in columns if len(labels[column]) > 1]
    differing = [column for column in differing if not vocabulary.is_identifier(column.name)] or differing
    differing = [column for column in differing if column.kind == "text"] or differing
    return {column: labels[column] for column in differing}
