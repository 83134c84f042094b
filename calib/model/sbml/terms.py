"""The operators and functions of MathML and PEtab, written as the text of our own formulas.

The text then goes through the one parser, with its limits. Truth is 1 and falsehood 0.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from calib import limits
from calib.errors import InputError

_SYMBOL = re.compile(r"(?<![\w.])[A-Za-z_]\w*(?![\w(])")
_MOST_PIECES = 24
_SIGNS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
_OPPOSITES = {"lt": "geq", "leq": "gt", "gt": "leq", "geq": "lt"}


class Rank(IntEnum):
    """How tightly the outermost operator binds."""

    COMPARISON = 0
    SUM = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


class Term(NamedTuple):
    text: str
    rank: Rank = Rank.ATOM
    opposite: str = ""
    """Of a comparison."""

    def within(self, rank: Rank = Rank.SUM) -> str:
        """As a number, and in brackets unless it binds as tightly as `rank`."""
        if self.rank is Rank.COMPARISON:
            return f"if({self.text}, 1, 0)"
        return self.text if self.rank >= rank else f"({self.text})"

    @property
    def value(self) -> float | str:
        """As a model file has it."""
        return float(self.text) if is_number(self.text) else self.within()

    @property
    def truth(self) -> "Term":
        return self if self.rank is Rank.COMPARISON else _compared("gt", _call("abs", self), ZERO)


ZERO, ONE = Term("0"), Term("1")


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text, re.ASCII))


def term_of(value: float | str) -> Term:
    """Of a number, or of the text of a formula."""
    if isinstance(value, str):
        return Term(value, Rank.ATOM if re.fullmatch(r"\w+", value) else Rank.SUM)
    if not math.isfinite(value):
        raise InputError(f"{value} is not a finite number")
    return Term(repr(float(value)).removesuffix(".0"), Rank.SUM if math.copysign(1, value) < 0 else Rank.ATOM)


def symbols_in(*values: object) -> set[str]:
    """The names in formulas that were written here."""
    return {name for value in values if isinstance(value, str) for name in _SYMBOL.findall(value)}


def substituted(value: float | str, others: Mapping[str, float | str]) -> float | str:
    """With other values in place of some names."""
    if not isinstance(value, str) or value in others:
        return others.get(value, value) if isinstance(value, str) else value
    lengths = (len(str(others.get(name, ""))) for name in _SYMBOL.findall(value))
    _check_length(len(value) + sum(lengths))
    return _SYMBOL.sub(lambda name: term_of(others.get(name[0], name[0])).within(Rank.ATOM), value)


def _check_length(length: int) -> None:
    if length > limits.FORMULA_LENGTH:
        raise InputError(f"written out, the formula is longer than the limit of {limits.FORMULA_LENGTH:,} characters")


def _call(name: str, *arguments: Term) -> Term:
    return Term(f"{name}({', '.join(one.within() for one in arguments)})")


def _chain(sign: str, rank: Rank, empty: Term) -> Callable[..., Term]:
    def chain(*terms: Term) -> Term:
        kept = [one for one in terms if one != empty] or [empty]
        if len(kept) == 1:
            return kept[0]._replace(text=kept[0].within(), rank=kept[0].rank or Rank.ATOM)
        return Term(sign.join(one.within(rank) for one in kept).replace("+ -", "- "), rank)

    return chain


def _minus(first: Term, second: Term | None = None) -> Term:
    if second is None:
        return Term(f"-{first.within(Rank.PRODUCT)}", Rank.SUM)
    return Term(f"{first.within()} - {second.within(Rank.PRODUCT)}", Rank.SUM)


def _compared(relation: str, left: Term, right: Term) -> Term:
    if relation in ("eq", "neq"):
        return _compared("leq" if relation == "eq" else "gt", _call("abs", _minus(left, right)), ZERO)
    own, opposite = (f"{left.within()} {_SIGNS[one]} {right.within()}" for one in (relation, _OPPOSITES[relation]))
    return Term(own, Rank.COMPARISON, opposite)


def _relation(name: str) -> Callable[..., Term]:
    return lambda *terms: _all(*(_compared(name, *pair) for pair in pairwise(terms)))


def _all(*terms: Term) -> Term:
    return terms[0].truth if len(terms) == 1 else _compared("gt", _times(*(one.truth for one in terms)), ZERO)


def _any(*terms: Term) -> Term:
    return _compared("gt", _plus(*(one.truth for one in terms)), ZERO)


def _not(term: Term) -> Term:
    return Term(term.truth.opposite, Rank.COMPARISON, term.truth.text)


def _odd(*terms: Term) -> Term:
    result = ZERO
    for one in terms:
        result = _compared("neq", result, one.truth)
        _check_length(len(result.text))
    return result


def _piecewise(*terms: Term) -> Term:
    """Values and their conditions in turn. Where nothing holds and nothing is left, the standard leaves it open."""
    if len(terms) > 2 * _MOST_PIECES:  # in halves, or each piece would be nested within the one before
        half = len(terms) // 4 * 2
        return _piecewise(_piecewise(*terms[:half]), _any(*terms[1:half:2]), _piecewise(*terms[half:]))
    pieces = [f"if({test.truth.text}, {value.within()}, " for value, test in zip(terms[::2], terms[1::2], strict=False)]
    return Term(
        "".join(pieces)
        + (terms[-1] if len(terms) % 2 else ZERO).within(Rank.SUM if pieces else Rank.ATOM)
        + ")" * len(pieces)
    )


def _extreme(name: str) -> Callable[..., Term]:
    def extreme(*terms: Term) -> Term:
        while len(terms) > 1:
            terms = (*terms[12:], _call(name, *terms[:12]))
        return terms[0]

    return extreme


def _written(template: str) -> Callable[..., Term]:
    return lambda *terms: Term(template.format(*(one.within(Rank.ATOM) for one in terms)), Rank.SUM)


_plus, _times = _chain(" + ", Rank.SUM, ZERO), _chain(" * ", Rank.PRODUCT, ONE)
_QUOTIENT = "if({0} / {1} >= 0, floor({0} / {1}), -floor(-{0} / {1}))"
_OF_ONE = {
    "ceiling": "-floor(-{0})",
    "sign": "if({0} > 0, 1, if({0} < 0, -1, 0))",
    "log2": "log({0}) / log(2)",
    "tan": "sin({0}) / cos({0})",
    "cot": "cos({0}) / sin({0})",
    "sec": "1 / cos({0})",
    "csc": "1 / sin({0})",
    "sinh": "(exp({0}) - exp(-{0})) / 2",
    "cosh": "(exp({0}) + exp(-{0})) / 2",
    "coth": "1 / tanh({0})",
    "sech": "2 / (exp({0}) + exp(-{0}))",
    "csch": "2 / (exp({0}) - exp(-{0}))",
    "arcsinh": "if({0} >= 0, 1, -1) * log(abs({0}) + sqrt({0}^2 + 1))",
    "arccosh": "log({0} + sqrt({0}^2 - 1))",
    "arctanh": "log((1 + {0}) / (1 - {0})) / 2",
    "arccoth": "log(({0} + 1) / ({0} - 1)) / 2",
    "arcsech": "log((1 + sqrt(1 - {0}^2)) / {0})",
    "arccsch": "log(1 / {0} + sqrt(1 + 1 / {0}^2))",
}
_MANY = limits.FORMULA_LENGTH
# MathML's name: (builder, fewest arguments, most arguments)
_FUNCTIONS: dict[str, tuple[Callable[..., Term], int, int]] = {
    "plus": (_plus, 0, _MANY),
    "times": (_times, 0, _MANY),
    "minus": (_minus, 1, 2),
    "divide": (lambda a, b: Term(f"{a.within(Rank.PRODUCT)} / {b.within(Rank.POWER)}", Rank.PRODUCT), 2, 2),
    "power": (lambda a, b: Term(f"{a.within(Rank.ATOM)}^{b.within(Rank.ATOM)}", Rank.POWER), 2, 2),
    "root": (lambda degree, x: _call("sqrt", x) if degree.text == "2" else _written("{1}^(1 / {0})")(degree, x), 2, 2),
    "log": (lambda base, x: _call("log10", x) if base.text == "10" else _written("log({1}) / log({0})")(base, x), 2, 2),
    "ln": (lambda x: _call("log", x), 1, 1),
    "quotient": (_written(_QUOTIENT), 2, 2),
    "rem": (_written("{0} - {1} * " + _QUOTIENT), 2, 2),
    "min": (_extreme("min"), 1, _MANY),
    "max": (_extreme("max"), 1, _MANY),
    "piecewise": (_piecewise, 1, _MANY),
    "and": (_all, 0, _MANY),
    "or": (_any, 0, _MANY),
    "xor": (_odd, 0, _MANY),
    "not": (_not, 1, 1),
    "implies": (lambda a, b: _any(_not(a), b), 2, 2),
    **{name: (_relation(name), 2, _MANY) for name in (*_SIGNS, "eq", "neq")},
    **{name: (_written(template), 1, 1) for name, template in _OF_ONE.items()},
    **{name: (partial(_call, name), 1, 1) for name in ("exp", "sqrt", "log10", "sin", "cos", "tanh", "abs", "floor")},
}


def applied(function: str, arguments: Sequence[Term]) -> Term:
    if function not in _FUNCTIONS:
        raise InputError(f"the function {function[:80]}() has no equivalent in calib")
    build, fewest, most = _FUNCTIONS[function]
    if not fewest <= len(arguments) <= most:
        raise InputError(f"{function}() cannot take {len(arguments)} arguments")
    _check_length(sum(len(one.text) for one in arguments))
    result = build(*arguments)
    _check_length(len(result.text))
    return result


def product(*factors: float | str, over: float | str = 1.0) -> float | str:
    whole = applied("times", [term_of(one) for one in factors])
    return (whole if over == 1 else applied("divide", [whole, term_of(over)])).value
