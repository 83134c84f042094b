"""Telling rates and shares, which cannot be added up, from counts."""

import re
from collections.abc import Sequence

import numpy as np

from calib.data import vocabulary
from calib.data.selection import texts
from calib.data.table import Column, RawTable
from calib.data.words import quote
from calib.errors import InputError

_RATE = re.compile(
    r"%|\b(rates?|ratio|percent\w*|pct|proportion|share|per|taux|tasa|taxa|tasso|mean|average|pou?rcent\w+"
    r"|prozent\w*|\w*(anteil|inzidenz|quote|positivrate)|positiv(ity|ite|idade?|ita)\w*|(per)?100 ?(k|000))\b"
)
# In whole numbers these are counts.
_RATE_IF_DECIMAL = re.compile(r"\b(pra?eval|incid|positiv|mortalit|mortalid|letali|fatality|coverage|cobertura|frac)")
_COUNT = re.compile(r"\b(number|counts?|anzahl|nombre|numero)\b")
_SAYS_UNIT = vocabulary.INDICATOR | {"metric", "metric name", "unit", "units", "unit of measure", "einheit"}


def units_of(table: RawTable, columns: Sequence[Column]) -> list[str]:
    """What a long table says beside its values of their kind, as `metric` does."""
    return [labels[0] for c in columns if c.is_called(_SAYS_UNIT) and len(labels := texts(table, c)) == 1]


def refuse_rates(
    values: np.ndarray, name: str, key: str, origin: str, notes: list[str], of_samples: bool = False
) -> None:
    """`key` is the setting that would add the values up. Estimated counts have decimals too, so a name must agree."""
    words, has_fractions = vocabulary.plain(name), bool((values[~np.isnan(values)] % 1 != 0).any())
    is_count = bool(_COUNT.search(words))
    if _RATE.search(words) or (has_fractions and (of_samples or (_RATE_IF_DECIMAL.search(words) and not is_count))):
        raise InputError(
            f"{origin}: `{key}` adds up counts, and {quote(name)} seems to hold rates or shares; name a column of "
            "counts in `value`, or choose one group with `where`"
        )
    if has_fractions and not is_count:
        notes.append(
            f"{quote(name)} has decimals, and was added up as counts are. If it holds rates or shares, the sum means "
            "nothing: choose one group with `where`."
        )
