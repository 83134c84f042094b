"""PEtab's formulas, as the text of our own. Nothing is evaluated.

logic      = comparison (("&&" | "||") comparison)*
comparison = sum (("<" | "<=" | ">" | ">=" | "==" | "!=") sum)*
sum        = product (("+" | "-") product)*
product    = signed (("*" | "/") signed)*
signed     = ("+" | "-" | "!") signed | atom (("^" | "**") signed)?
"""

import re
from collections.abc import Callable
from typing import NoReturn

from calib import limits
from calib.errors import InputError
from calib.model.sbml.terms import ONE, ZERO, Term, applied, is_number, term_of

_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[A-Za-z_]\w*|\*\*|&&|\|\||[<>=!]=|\S", re.ASCII)
_LEVELS = (
    {"&&": "and", "||": "or"},
    {"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq"},
    {"+": "plus", "-": "minus"},
    {"*": "times", "/": "divide"},
)
_LITERALS = {"true": ONE, "false": ZERO}


def translated(text: str, meaning: Callable[[str], Term]) -> Term:
    """`meaning` gives the term that an identifier stands for."""
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(f"the formula is longer than the limit of {limits.FORMULA_LENGTH:,} characters")
    parser = _Parser(text, meaning)
    term = parser.binary()
    parser.expect("")
    return term


class _Parser:
    def __init__(self, text: str, meaning: Callable[[str], Term]) -> None:
        self.text, self.meaning, self.depth = text, meaning, 0
        self.pending = ["", *reversed(_TOKEN.findall(text))]

    def refuse(self, wanted: str) -> NoReturn:
        found = repr(self.pending[-1][:30]) if self.pending[-1] else "the end"
        raise InputError(f"expected {wanted} but found {found}, in {self.text[:80]!r}")

    def expect(self, token: str) -> None:
        if self.pending[-1] != token:
            self.refuse(repr(token) if token else "an operator such as *")
        self.pending.pop()

    def binary(self, level: int = 0) -> Term:
        if level == len(_LEVELS):
            return self.signed()
        term = self.binary(level + 1)
        while function := _LEVELS[level].get(self.pending[-1]):
            self.pending.pop()
            term = applied(function, [term, self.binary(level + 1)])
        return term

    def signed(self) -> Term:
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            raise InputError(f"the formula is nested deeper than the limit of {limits.FORMULA_DEPTH}")
        if function := {"+": "plus", "-": "minus", "!": "not"}.get(self.pending[-1]):
            self.pending.pop()
            term = applied(function, [self.signed()])
        else:
            term = self.atom()
            if self.pending[-1] in ("^", "**"):
                self.pending.pop()
                term = applied("power", [term, self.signed()])
        self.depth -= 1
        return term

    def atom(self) -> Term:
        token = self.pending[-1]
        if not re.match(r"[\w(]|\.\d", token, re.ASCII):
            self.refuse("a number, a name or '('")
        self.pending.pop()
        if token == "(":
            term = self.binary()
            self.expect(")")
            return term
        if is_number(token):
            return term_of(float(token))
        if self.pending[-1] != "(":
            return _LITERALS.get(token.lower()) or self.meaning(token)
        arguments: list[Term] = []
        while self.pending[-1] == ("," if arguments else "("):
            self.pending.pop()
            arguments.append(self.binary())
        self.expect(")")
        if token == "log":  # MathML has the base first, and 10 by default
            return applied("ln" if len(arguments) == 1 else "log", arguments[::-1])
        return applied("power" if token == "pow" else token, arguments)
