"""Numbers as people write them: `1 400 000 [1 200 000 - 1 600 000]`, `1.5 m`, `6,85`, `7.2%`, `<500`."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from calib.data.cells import Cell

_MISSING_MARKS = (
    "|.|..|...|....|…|-|--|---|:|?|*|na|n/a|n.a.|n.a|n/d|nd|n.d.|nr|nan|<na>|null|none|missing|unknown"
    "|no data|no data available|not available|data not available|not applicable|not reported"
    "|sin datos|sem dados|s/d|pas de données|non disponible|keine daten|k.a.|нет данных|н/д|无数据"
    "|#n/a|#n/d|#nv|#div/0!|#value!|#ref!|#num!|#name?|#null!"
)
_MISSING = frozenset(_MISSING_MARKS.split("|"))
_POWERS = {"k": 3, "thousand": 3, "m": 6, "mn": 6, "mio": 6, "million": 6, "millions": 6, "bn": 9, "billion": 9}
_PLAIN = re.compile(r"-?\d+(\.(\d{1,2}|\d{4,}))?")
_NUMBER = re.compile(
    r"(?P<sign>[<>]=?|[≤≥])? ?(?P<minus>[-+])?(?P<digits>\d(?:[\d.,'’ ]*\d)?\.?|[.,]\d+)"
    r"(?:e(?P<power>[-+]?\d{1,3}))?"
    rf" ?(?P<unit>%|{'|'.join(_POWERS)})?\**"
)
_INTERVAL = r"(?:c\.?i\.?|ui|cri|ic|ki|(?:confidence|credible|uncertainty) interval)"
_OF_BOUNDS = (
    rf"(?:(?:50|6[678]|75|8[059]|9[0589]) ?%?[ -]?{_INTERVAL}|iqr|range"
    rf"|{_INTERVAL}(?: ?95 ?%| ?95(?=[ :])| ?(?:50|6[678]|75|8[059]|9[089]) ?%(?=:| \d))?) ?[:,=]? ?"
)
_BOUNDED = re.compile(rf"([^\[(]+?) ?[\[(] ?(?:{_OF_BOUNDS})?([^\[\]()]+?) ?[\])] ?(%|[a-z]+)?\**")
_UNBRACKETED = re.compile(rf"([^\[(]+?)[,;]? {_OF_BOUNDS}[\[(]?([^\[\]()]+?)[\])]?()")
_SPREAD = re.compile(
    r"(?P<middle>[^\[(±]+?)[,;]? ?(?P<open>[\[(])? ?(?P<before>s\.?[ed]\.?m?)? ?[:=]? ?(?P<sign>±|\+/?-)? ?"
    r"(?(open)|(?(before)|(?(sign)|(?!))))(?P<size>[\d.,][\d.,'’ ]*?%?) ?(?P<after>s\.?[ed]\.?m?)? ?(?(open)[\])])"
    r" ?(?P<unit>%)?\**"
)
_BETWEEN = (r" (?:to|a|à|bis) ", r" ?; ?", r"(?<=[\d%a-df-z]) ?- ?", r"(?<=thousand) ?- ?", r", ", r",")


def _grammar(groups: str, mark: str) -> re.Pattern[str]:
    wholes = [
        r"\d*",
        rf"[1-9]\d{{0,2}}([{groups}])\d{{3}}(?:\1\d{{3}})*",
        r"[1-9]000(?: \d{3})+",  # WHO writes "1000 000" where it has rounded up
    ]
    if mark == ".":
        wholes.append(r"[1-9]\d?(?:,\d\d)+,\d{3}")  # India's 12,50,000
    return re.compile(rf"(?:{'|'.join(wholes)})(?:[{mark}]\d*)?")


_GRAMMARS = {".": _grammar(", '’", "."), ",": _grammar(". '’", ",")}


class Number(NamedTuple):
    value: float
    censored: str = ""
    percent: bool = False
    power: int = 0


class Quantity(NamedTuple):
    """A cell's number, and the bounds written beside it."""

    number: Number
    lower: Number | None = None
    upper: Number | None = None
    spread: Number | None = None
    """The second number of `6.7 (0.4)` or `6.7 ± 0.4`."""
    spread_label: str = ""
    """What the cell calls it: "se", "sd", "±" or nothing."""


MISSING = Quantity(Number(math.nan))


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def lacks_value(cell: Cell) -> bool:
    """Among numbers, an X is a missing one too, and so are the CDC's marks. Elsewhere they may be names."""
    return is_missing(cell) or cell in ("X", "x", "[x]", "[z]", "N", "U", "NN", "NP", "NC")


def parse_quantity(cell: Cell, decimal: str) -> Quantity | None:
    """What a cell says if `decimal` is its decimal mark; None if it is then no number."""
    if not isinstance(cell, str):
        return Quantity(Number(cell)) if isinstance(cell, float) and math.isfinite(cell) else None
    if len(cell) > 100:
        return None
    if decimal == "." and _PLAIN.fullmatch(cell):
        return Quantity(Number(float(cell)))
    text = cell.casefold().removeprefix("'")
    if text in _MISSING:
        return MISSING
    if number := _number(text, decimal):
        return Quantity(number)
    return _bounded(text, decimal) or _with_spread(text, decimal)


def _number(text: str, decimal: str) -> Number | None:
    match = _NUMBER.fullmatch(text)
    if not match or not _GRAMMARS[decimal].fullmatch(match["digits"]):
        return None
    digits = re.sub(rf"[^\d{decimal}]", "", match["digits"]).replace(",", ".")
    power = _POWERS.get(match["unit"], 0)
    # Scaled in the text, so that 1.1 m is exactly 1100000.
    value = float(f"{match['minus'] or ''}{digits}e{int(match['power'] or 0) + power}")
    censored = "" if not match["sign"] else "below" if match["sign"][0] in "<≤" else "above"
    return Number(value, censored, match["unit"] == "%", power) if math.isfinite(value) else None


def _with_spread(text: str, decimal: str) -> Quantity | None:
    match = text[-1] in "0123456789)]%*.edm" and _NUMBER.match(text) and _SPREAD.fullmatch(text)
    if not match:
        return None
    number, spread = _number(match["middle"] + (match["unit"] or ""), decimal), _number(match["size"], decimal)
    if number is None or spread is None or number.power:
        return None
    label = (match["before"] or match["after"] or "").replace(".", "")[:2] or "±" * bool(match["sign"])
    return Quantity(number, spread=spread, spread_label=label)


def _bounded(text: str, decimal: str) -> Quantity | None:
    match = _UNBRACKETED.fullmatch(text) or _BOUNDED.fullmatch(text)
    if not match:
        return None
    middle, inside, unit = match.groups()
    number = _number(middle + (unit or ""), decimal)
    if number is None:
        return MISSING if middle in _MISSING else None
    for between in _BETWEEN:
        ends = re.split(between, inside)
        if len(ends) != 2:
            continue
        lower, upper = (MISSING.number if end in _MISSING else _number(end, decimal) for end in ends)
        if lower and upper:
            # "1.5 million [1.2-1.8]" leaves the unit out; "1.1 million [900 000-1.3 million]" does not.
            scale = 10**number.power
            if number.power and not lower.power and lower.value * scale <= number.value * (1 + 1e-12):
                lower = lower._replace(value=round(lower.value * scale, 6))
            if number.power and not upper.power and upper.value < number.value:
                upper = upper._replace(value=round(upper.value * scale, 6))
            return Quantity(number, lower, upper)
    return None


@lru_cache(maxsize=50_000)
def decimal_marks(cell: Cell) -> str:
    """The decimal marks under which a cell is a number: both, one or neither."""
    marks = "".join(mark for mark in ".," if parse_quantity(cell, mark))
    if len(marks) == 2 and isinstance(cell, str) and "%" in cell and ("." in cell) != ("," in cell):
        return "." if "." in cell else ","  # 7.175% is not seven thousand percent
    return marks


def is_ambiguous(cell: Cell) -> bool:
    """True for `1,250` and `1.250`, which are one number or another."""
    if not isinstance(cell, str) or ("." not in cell and "," not in cell) or is_missing(cell):
        return False
    return len(decimal_marks(cell)) == 2 and parse_quantity(cell, ".") != parse_quantity(cell, ",")
