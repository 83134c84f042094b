"""libsbml's trees of MathML, as terms. The model's own functions are written out where they are called."""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from calib.errors import InputError
from calib.model.sbml.document import from_extra
from calib.model.sbml.terms import ONE, ZERO, Term, applied, term_of

MOST_STEPS = 2_000_000  # nodes visited in a whole model. Functions that call functions can multiply them
_MOST_DEPTH = 300
_AVOGADRO = 6.02214179e23  # as SBML Level 3 fixes it
_NAMED_OTHERWISE = {"FUNCTION_POWER": "power", "FUNCTION_RATE_OF": "rateOf"}


class MathReader:
    """`names` gives our name for each of the model's identifiers."""

    def __init__(self, model: Any, names: Mapping[str, str]) -> None:
        libsbml = from_extra("libsbml")
        self._kinds = {
            value: name.removeprefix("AST_")
            for name, value in vars(libsbml).items()
            if name.startswith("AST_") and not name.startswith("AST_TYPECODE") and isinstance(value, int)
        }
        self._functions = {one.getId(): one for one in model.getListOfFunctionDefinitions()}
        self._names, self._steps = names, 0
        self.equated: list[str] = []
        """The formulas that have been tested for equality."""

    def __call__(self, node: Any, local: Mapping[str, str] | None = None) -> Term:
        """`local` gives our names for a reaction's own parameters, which hide the model's."""
        if node is None:
            raise InputError("it has no formula")
        return self._term(node, {name: Term(own) for name, own in (local or {}).items()}, 0)

    def kind(self, node: Any) -> str:
        return self._kinds.get(node.getType(), "UNKNOWN")

    def _term(self, node: Any, bound: Mapping[str, Term], depth: int) -> Term:
        self._steps += 1
        if self._steps > MOST_STEPS:
            raise InputError(f"written out, the model's formulas have more than the limit of {MOST_STEPS:,} terms")
        if depth > _MOST_DEPTH:
            raise InputError("it is nested too deeply, or a function calls itself")
        if node.isNumber():
            return _number(node, self.kind(node))
        if (kind := self.kind(node)) == "NAME":
            if (name := node.getName()) not in bound and name not in self._names:
                raise InputError(f"'{name[:80]}' is not defined in the model")
            return bound[name] if name in bound else Term(self._names[name])
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        arguments = []
        for child in self._children(node, kind):
            arguments.append(self._term(child, bound, depth + 1))
        if kind in ("RELATIONAL_EQ", "RELATIONAL_NEQ"):
            self.equated += [one.text for one in arguments]
        if kind == "FUNCTION":
            return self._called(node.getName(), arguments, depth)
        return applied(_NAMED_OTHERWISE.get(kind) or kind.rpartition("_")[2].lower(), arguments)

    def _children(self, node: Any, kind: str) -> list[Any]:
        """The library holds a long sum or product as a deep tree of pairs."""
        found, waiting = [], children_of(node)[::-1]
        while waiting:
            if kind in ("PLUS", "TIMES") and self.kind(waiting[-1]) == kind:
                waiting += children_of(waiting.pop())[::-1]
            else:
                found.append(waiting.pop())
        return found

    def _called(self, name: str, arguments: list[Term], depth: int) -> Term:
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise InputError(f"the function '{name[:80]}' is not defined in the model")
        names = [function.getArgument(index).getName() for index in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise InputError(f"the function '{name[:80]}' takes {len(names)} arguments, not {len(arguments)}")
        return self._term(function.getBody(), dict(zip(names, arguments, strict=True)), depth + 2)


_CONSTANTS = {
    "NAME_TIME": Term("t"),
    "NAME_AVOGADRO": term_of(_AVOGADRO),
    "CONSTANT_E": Term("exp(1)"),
    "CONSTANT_PI": Term("pi()"),
    "CONSTANT_TRUE": ONE,
    "CONSTANT_FALSE": ZERO,
}


def children_of(node: Any) -> list[Any]:
    return [node.getChild(index) for index in range(node.getNumChildren())]


def _number(node: Any, kind: str) -> Term:
    if kind == "RATIONAL":
        return applied("divide", [term_of(node.getNumerator()), term_of(node.getDenominator())])
    if kind == "REAL_E" and math.isfinite(node.getMantissa()):  # the library's product is off in the last digit
        return term_of(float(Decimal(repr(node.getMantissa())).scaleb(max(-999, min(node.getExponent(), 999)))))
    return term_of(node.getValue())
