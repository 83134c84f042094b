"""Standard errors, in a column of their own or beside the value in its cell."""

import re
from collections.abc import Sequence

import numpy as np

from calib.data import vocabulary
from calib.data.cells import show
from calib.data.quantities import Number, Quantity
from calib.data.table import Column, RawTable
from calib.data.words import quote

_STANDARD_ERROR = re.compile(
    r"\b(se|s e|sem|stderr|(standard|std|st) ?err(ors?)?|erreur (type|standard)|error (estandar|tipico)|erro padrao"
    r"|standardfehler)\b"
)
_RELATIVE = re.compile(r"\b(relative|rel|log|logit|ln)\b")
_OF_INTERVAL = re.compile(r"\b(95|ci|ic|ui|moe|margin of error)\b")


def error_columns(columns: Sequence[Column]) -> dict[Column, Column]:
    """Each estimate's standard errors: the column that shares its name, or a bare `SE` after it."""
    found: dict[Column, Column] = {}
    # Beside DK or NW, SE is Sweden or the south-east.
    has_codes = any(re.fullmatch(r"(?!SE|CI)[A-Z]{2}", column.name) for column in columns)
    estimates = [c for c in columns if not (_says_error(c) or vocabulary.bound_of(c.name)[0])]
    for column in filter(_says_error, columns):
        if stem := vocabulary.stem_of(_STANDARD_ERROR.sub(" ", vocabulary.plain(column.name)).replace(" of ", " ")):
            owners = [owner for owner in estimates if vocabulary.stem_of(owner.name) == stem]
        elif not (has_codes and column.name == "SE"):
            before = [owner for owner in estimates if owner.index < column.index]
            owners = [owner for owner in before if not owner.is_called(["n", "sample size"])][-1:]
        else:
            owners = []
        for owner in owners:
            found.setdefault(owner, column)
    return found


def _says_error(column: Column) -> bool:
    name = vocabulary.plain(column.name)
    return bool(_STANDARD_ERROR.search(name)) and not (_RELATIVE.search(name) or column.is_called(["week"]))


def with_spreads(
    table: RawTable, column: Column, quantities: list[Quantity], are_errors: bool, notes: list[str]
) -> tuple[list[Quantity], list[Number | None]]:
    """The quantities with any margins as bounds, and the standard errors within their cells.

    A second number is used only if the cell, the header or the user (`are_errors`) says what it is.
    """
    name, errors, unused = vocabulary.plain(column.name), [], []
    is_margin = bool(_OF_INTERVAL.search(name)) and not re.search(r"\b(80|90|99)\b", name)
    quantities = list(quantities)
    for index, one in enumerate(quantities):
        is_plain = one.spread_label in ("", "±")
        is_error = one.spread_label == "se" or are_errors or (is_plain and _says_error(column) and not is_margin)
        errors.append(one.spread if is_error else None)
        if one.spread and not is_error:
            if one.spread_label == "±" and is_margin and not _says_error(column):
                lower, upper = (Number(float(f"{one.number.value + side * one.spread.value:.15g}")) for side in (-1, 1))
                quantities[index] = one._replace(lower=lower, upper=upper)
            else:
                unused.append(index)
    if unused:
        notes.append(
            f"In cells such as {quote(show(table.rows[unused[0]][column.index]))} (row {table.numbers[unused[0]]}) "
            "only the first number was read, since the file does not call the second a standard error. If it is "
            f"one, set `standard_error` to {quote(column.name)}."
        )
    elif are_errors and not any(errors):
        raise table.error(
            0, f"`standard_error` names {quote(column.name)}, the values, but no cell is like 6.7 (0.4) or 6.7 ± 0.4"
        )
    return quantities, errors


def sizes_of(table: RawTable, column: Column, errors: Sequence[Number | None], is_asked: bool) -> np.ndarray | None:
    """NaN where a row has none. None for a column that was not asked for, and cannot be one of standard errors."""
    for index, error in enumerate(errors):
        if error and error.value < 0:
            if not is_asked:
                return None
            cell = show(table.rows[index][column.index])
            raise table.error(index, f"the standard error {quote(cell)} in {quote(column.name)} is negative")
    return np.array([np.nan if error is None or error.censored else error.value for error in errors])
