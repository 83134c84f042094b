"""Choosing rows by country, indicator and any other column."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from calib.data import vocabulary
from calib.data.cells import Cell, show
from calib.data.countries import country_code, same_place
from calib.data.reading import MissingSeries
from calib.data.spans import parse_span
from calib.data.table import Column, NotHere, RawTable
from calib.data.words import fold, listing, quote
from calib.errors import InputError, unknown
from calib.words import counted, plural


@dataclass(frozen=True)
class Choice:
    """A column, and the labels in it that are wanted. Without labels, the column itself is wanted."""

    column: Column
    labels: frozenset[Cell] = frozenset()

    @property
    def name(self) -> str:
        return " or ".join(sorted(map(show, self.labels))) if self.labels else self.column.name


def texts(table: RawTable, column: Column, rows: Iterable[int] | None = None) -> list[str]:
    """The distinct labels of a column."""
    cells = table.cells(column) if rows is None else (table.rows[row][column.index] for row in rows)
    return [show(cell) for cell in dict.fromkeys(cells) if cell != ""]


def country_share(table: RawTable, column: Column) -> float:
    labels = {show(cell) for cell in table.sample(column)}
    # Two letters are too often something else, such as "M", "F", "NO" or a state.
    short = column.is_called(vocabulary.PLACE)
    return sum((short or len(label) > 2) and bool(country_code(label)) for label in labels) / max(len(labels), 1)


def names_countries(table: RawTable, measures: Sequence[Column], sheet: str) -> bool:
    """Whether the rows, the columns or the sheet are labelled by country."""
    titles = [sheet, *(part for column in measures for part in column.parts)]
    return any(len(title) > 3 and country_code(title) for title in titles) or any(
        country_share(table, column) > 0.3 or "country" in fold(" ".join(column.parts))
        for column in table.labels
        if column.kind == "text"
    )


def choose_country(table: RawTable, country: str, measures: Sequence[Column]) -> Choice:
    # Namibia's code, NA, is also a missing mark.
    columns = [column for column in table.labels if column.kind in ("text", "missing")]
    ranks = {column: (column.is_called(vocabulary.PLACE), country_share(table, column)) for column in columns}
    columns.sort(key=ranks.__getitem__, reverse=True)
    places = [column for column in columns if any(ranks[column])]
    for column in columns:
        labels = texts(table, column)
        found = same_place(country, labels) if column in places else {x for x in labels if fold(x) == fold(country)}
        if found:
            return Choice(column, frozenset(found))
    named = [column for column in measures if same_place(country, column.parts)]
    if len(named) == 1:
        return Choice(named[0])
    if not places:
        raise NotHere(
            f"{table.origin}: no column names {quote(country)} or any other country; leave `country` out, "
            "or choose rows with `where`"
        )
    labels = max((texts(table, column) for column in places[:2]), key=lambda found: len(found[0]))
    if country_code(country):
        raise NotHere(f"{table.origin}: `country`: no rows for {quote(country)}; the file has {listing(labels, 6)}")
    raise NotHere(f"{table.origin}: `country`: {unknown('country', country, labels[:5000])}")


def choose_indicator(
    table: RawTable, indicator: str, measures: Sequence[Column], skipped: Collection[Column], *, partly: bool
) -> Choice:
    """The column or the label that `indicator` names: exactly, else as a phrase, else word by word."""
    columns = [c for c in table.labels if c.kind == "text" and c not in skipped]
    named = [column for column in columns if column.is_called(vocabulary.INDICATOR)]
    labelled = {c: [Choice(c, frozenset([label])) for label in texts(table, c)] for c in columns}
    likely = [Choice(column) for column in measures] + [choice for c in named for choice in labelled[c]]
    others = [choice for c in columns if c not in named for choice in labelled[c]]
    key = fold(indicator)
    tests = [
        lambda choice: choice.name == indicator,
        lambda choice: fold(choice.name) == key,
        lambda choice: not choice.labels and key in choice.column.keys,
    ]
    if partly and key:
        tests += [
            lambda choice: f" {key} " in f" {fold(choice.name)} ",
            lambda choice: all(f" {word}" in f" {fold(choice.name)}" for word in key.split()),
            lambda choice: not key.isascii() and key in fold(choice.name),  # scripts without spaces
        ]
    for number, test in enumerate(tests):
        found = _distinct(table, [c for c in likely if test(c)] or [c for c in others if test(c)])
        if len(found) > 1 and number == 1 and len({c.column for c in found}) == 1:
            return Choice(found[0].column, frozenset().union(*(c.labels for c in found)))
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{table.origin}: {quote(indicator)} matches {counted(len(found), 'indicator')}; "
                f"set `indicator` to one of {listing((choice.name for choice in found), 20)}"
            )
    names = [choice.name for choice in likely if fold(choice.name) not in vocabulary.VALUE]
    if not names:
        topics = {column for column in columns if column not in named and country_share(table, column) < 0.5}
        names = [choice.name for choice in others if choice.column in topics]
    if not names:
        raise NotHere(f"{table.origin}: the file names no indicator, so leave `indicator` out")
    raise NotHere(f"{table.origin}: `indicator`: {unknown('indicator', indicator, names[:5000])}")


def _distinct(table: RawTable, choices: list[Choice]) -> list[Choice]:
    """Without bounds whose estimate is there too, and with a name and its code as one."""
    stems = {vocabulary.stem_of(choice.name) for choice in choices}
    choices = [c for c in choices if not ((bound := vocabulary.bound_of(c.name))[0] and bound[1] in stems)]
    if len(choices) > 20 or len({choice.column for choice in choices}) == 1:
        return choices
    unique: dict[object, Choice] = {}
    for choice in choices:
        rows = tuple(matching_rows(table, choice, range(len(table.rows)))) if choice.labels else choice.column
        unique.setdefault(rows, choice)
    return list(unique.values())


def choose_labels(table: RawTable, name: str, wanted: Sequence[Cell]) -> Choice:
    """One entry of `where`."""
    column = table.find(name, "where", table.labels)
    cells = list(dict.fromkeys(table.cells(column)))
    labels: set[Cell] = set()
    for label in wanted:
        for key in (_spelling, _meaning):
            target = key(label)
            if found := [cell for cell in cells if key(cell) == target]:
                labels.update(found)
                break
        else:
            found = list(same_place(show(label), map(show, cells))) if column.is_called(vocabulary.PLACE) else []
            if not found:
                cause = unknown(f"{quote(column.name)} value", show(label), (show(c) for c in cells[:5000] if c != ""))
                raise NotHere(f"{table.origin}: `where`: {cause}")
            labels.update(found)
    return Choice(column, frozenset(labels))


def _spelling(cell: Cell) -> object:
    text = show(cell).casefold()
    return float(text) if re.fullmatch(r"-?\d{1,15}(\.\d+)?", text) else text


def _meaning(cell: Cell) -> object:
    return parse_span(cell) or fold(show(cell)) or cell


def matching_rows(table: RawTable, choice: Choice, rows: Iterable[int]) -> list[int]:
    place, labels = choice.column.index, choice.labels
    return [row for row in rows if table.rows[row][place] in labels]


def select_rows(table: RawTable, choices: Sequence[Choice], notes: list[str]) -> list[int]:
    rows = list(range(len(table.rows)))
    said: list[str] = []
    for choice in choices:
        said.append(f"{quote(choice.column.name)} is {quote(choice.name)}")
        kept = matching_rows(table, choice, rows)
        if not kept:
            raise MissingSeries(
                f"{table.origin}: no rows where {' and '.join(said)}; the other rows have "
                f"{listing(texts(table, choice.column, rows))}"
            )
        notes += _near_misses(table, choice, rows, kept)
        rows = kept
    if said:
        notes.append(f"Kept {len(rows):,} of {counted(len(table.rows), 'row')}, where {' and '.join(said)}.")
    return rows


def without_subdivisions(table: RawTable, rows: list[int], columns: Sequence[Column], notes: list[str]) -> list[int]:
    """Of a country's rows, those with no province are the country's own, if it has both kinds."""
    for column in (column for column in columns if column.is_called(vocabulary.SUBDIVISION)):
        own = matching_rows(table, Choice(column, frozenset([""])), rows)
        labels = texts(table, column, rows)
        # A label that is written once for a block of rows leaves as many empty, but more of them than any label has.
        if own and labels and (table.across or 2 * len(own) <= len(rows) <= len(own) * (len(labels) + 1)):
            notes.append(
                f"Kept the {plural('row', len(own))} with no {quote(column.name)}, and left out {listing(labels, 6)}. "
                f"To add them all up, set `sum_over` to {quote(column.name)}."
            )
            return own
    return rows


def _near_misses(table: RawTable, choice: Choice, rows: list[int], kept: list[int]) -> list[str]:
    """Notes on rows that were left out but may have been meant."""
    notes = []
    # A label written once for a block of rows would lose the rest of the block.
    following = {row + 1 for row in kept} & set(rows)
    blank = sorted(row for row in following if table.rows[row][choice.column.index] == "")
    if blank and "" not in choice.labels:
        notes.append(
            f"Row {table.numbers[blank[0]]} has nothing in {quote(choice.column.name)} and was left out; "
            "if a label is meant for the rows below it too, repeat it in each."
        )
    if len(choice.name) < 30 and not re.search(r"\d", choice.name):
        others = [label for label in texts(table, choice.column, rows)[:5000] if label not in choice.labels]
        alike = difflib.get_close_matches(choice.name, others, cutoff=0.9)
        if alike := [label for label in alike if not country_code(label)]:
            notes.append(f"Rows with {listing(alike)} were left out; correct them if they mean {quote(choice.name)}.")
    return notes
