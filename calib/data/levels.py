"""Bounds that the file says are no 95% interval, which is what a study takes them for."""

import re
from collections.abc import Iterable
from statistics import NormalDist

from calib.data import vocabulary
from calib.data.words import quote

_INTERVAL = r"(?:ci|c i|ui|cri|ic|ki|pi|hdi|hpd|confidence|credible|uncertainty|prediction|interval)"
_LEVEL = r"(50|6[678]|75|8[059]|9[0589]|99)"
_STATED = re.compile(rf"(?<!\d)(?<!\d ){_LEVEL}(?: %)? ?{_INTERVAL}\b|\b{_INTERVAL} ?{_LEVEL}(?!\d)")
_IN_CELL = re.compile(rf"(?<![\d.]){_LEVEL} ?%?[ -]?(?:{_INTERVAL}|c\.i)|{_INTERVAL} ?{_LEVEL} ?%(?=:| \d)")
_OF_BOUND = re.compile(rf"(?<!\d){_LEVEL}(?!\d)")
_QUARTILES = re.compile(r"\b(iqr|inter ?quartile|quartiles?|q1|q3|[pq]25)\b")
_RANGE = re.compile(r"\b(range|min|minimum|max|maximum)\b")


def about_level(value: str, bounds: Iterable[str], cells: Iterable[str], title: str) -> tuple[str, str] | None:
    """A doubt and its remedy, from the names of the values and of their bounds, their cells and the table's title.

    Bounds that have no names are in the cells of the values.
    """
    own, bounds = vocabulary.plain(value), list(bounds)
    # "Max temperature" and "aged 15-50" say nothing about their bounds.
    names = {name: " ".join(w for w in vocabulary.plain(name).split() if w not in own.split()) for name in bounds}
    names = names or {value: vocabulary.plain(" ".join(re.findall(r"[(\[,].*|(?i:iqr)", value)))}
    cells = [cell for cell in cells if re.search(r"[a-zA-Z]", cell)]
    found = [(cell, _IN_CELL.search(cell.casefold())) for cell in cells]
    found += [(name, _STATED.search(vocabulary.plain(name))) for name in (*bounds, value)]
    found += [(name, _OF_BOUND.search(names[name])) for name in bounds if vocabulary.bound_of(name)[0]]
    levels = [(text, int(match[match.lastindex or 0])) for text, match in found if match]
    names |= {cell: vocabulary.plain(cell) for cell in cells}
    levels += [(text, 50) for text, words in names.items() if _QUARTILES.search(words)]
    if not levels and (ranges := [text for text, words in names.items() if _RANGE.search(words)]):
        return (
            f"{quote(ranges[0])} may give a range, but a study takes bounds for a 95% interval.",
            "If they are not one, choose noise that does not use bounds, such as lognormal.",
        )
    if not levels and (match := _STATED.search(vocabulary.plain(title))):
        levels = [(title, int(match[match.lastindex or 0]))]
    for text, level in levels:
        if level != 95:
            width = 2 * NormalDist().inv_cdf(0.5 + level / 200)
            remedy = f"Give `standard_error` a column of (upper - lower) / {width:.2f}, or choose"
            return (
                f"{quote(text)} gives bounds that cover {level}%. They are kept as written, but a study takes bounds "
                "for a 95% interval.",
                f"{'Choose' if level == 50 else remedy} noise that does not use bounds, such as lognormal.",
            )
    return None
