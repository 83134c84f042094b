"""Our names and formulas, as SBML and PEtab write them. The two agree on all that is used here but `floor`."""

import re
import unicodedata
from itertools import pairwise

import sympy

from calib.model import Table, fresh_name
from calib.model.functions import Bracket, Choose, Modulo, logistic
from calib.model.printing import PythonPrinter

_RESERVED = re.compile(
    r"time|true|false|inf|infinity|nan|notanumber|pi|exponentiale|avogadro|na|null|none"
    r"|(arc)?(sin|cos|tan|cot|sec|csc)h?|exp|sqrt|pow|ln|log|log2|log10|abs|sign|min|max|piecewise",
    re.IGNORECASE,
)


class Identifiers:
    """Gives out identifiers of ASCII letters, digits and _, no two of them the same."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, wanted: str) -> str:
        spelt = "".join(map(_spelt, unicodedata.normalize("NFKD", wanted).rstrip("]")))
        name = "_" * (not spelt or spelt[0].isdigit()) + spelt + "_" * bool(_RESERVED.fullmatch(spelt))
        name = fresh_name(name, self._taken) if name in self._taken else name
        self._taken.add(name)
        return name


def _spelt(character: str) -> str:
    if character.isascii() and character.isalnum():
        return character
    about = unicodedata.name(character, "")
    if about.startswith("GREEK"):
        letter = about.rpartition(" ")[2].lower().replace("lamda", "lambda")
        return letter.capitalize() if "CAPITAL" in about else letter
    return "" if unicodedata.combining(character) else "_"


class Infix(PythonPrinter):
    """`variable_of` gives the identifier of each name."""

    def __init__(self, identifiers: dict[str, str]) -> None:
        self.variable_of = identifiers

    def __call__(self, node: sympy.Expr) -> str:
        return self.number(node) if node.is_Number and node >= 0 else super().__call__(node)

    def number(self, node: sympy.Expr) -> str:
        return repr(float(node)).removesuffix(".0")

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> str:
        return self.divide("1", self(base)) if exponent == -1 else f"({self(base)}^{self(exponent)})"

    def call(self, node: sympy.Expr) -> str:
        if isinstance(node, Modulo):
            return self(node.written_out())
        first, *others = map(self, node.args)
        if isinstance(node, Choose):
            return f"piecewise({others[0]}, {first} >= 0, {others[1]})"
        if isinstance(node, Bracket | logistic):
            return first if isinstance(node, Bracket) else f"(1/(1+exp(-{first})))"
        name = "ln" if isinstance(node, sympy.log) else getattr(node, "spelling", type(node).__name__)
        return f"{name}({', '.join([first, *others])})"

    def truth(self, condition: sympy.Expr) -> str:
        """Of a formula that is 1 or 0. Other tools find the root of a comparison's two sides, so those are kept."""
        if isinstance(condition, Choose) and set(condition.args[1:]) == {0, 1}:
            return f"{self(condition.args[0])} {'>=' if condition.args[1] else '<'} 0"
        return f"{self(condition)} > 0.5"

    def table(self, table: Table) -> str:
        time, values = self.variable_of["t"], list(map(self, table.values))
        pieces = [f"{values[0]}, {time} < {table.times[0]!r}"]
        for row, (begin, end) in enumerate(pairwise(table.times)):
            value = values[row]
            if end > begin and table.interpolation == "linear" and value != values[row + 1]:
                value += f"+({values[row + 1]}-{value})*({time}-({begin!r}))/{end - begin!r}"
            pieces.append(f"{value}, {time} < {end!r}")
        return f"piecewise({', '.join(pieces)}, {values[-1]})"
