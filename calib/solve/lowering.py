"""From a model to a `System`: whatever is constant between two switches becomes a coefficient."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import sympy

from calib.errors import InputError
from calib.model import TIME, Formulas, Model, stacked
from calib.model.functions import Bracket, Choose, Floor, Modulo, Switch, logistic
from calib.model.numeric import TableValues, Values
from calib.solve.intervals import Enclosure
from calib.solve.system import CLOCK, Jump, System

PROBE = 468_947 / 2**20
"""How far along a segment its switches are read. Half-way, a symmetric curve would just touch its threshold.
This share is no simple fraction, and has few enough binary digits that round times stay exact."""

_TINY = 1e-300  # keeps a logarithm finite


class _Kind(IntEnum):
    """How a formula varies between two restarts."""

    CONSTANT = 0
    LINEAR = 1
    CURVED = 2
    WITH_STATE = 3


@dataclass(frozen=True)
class Trigger:
    """A function of time whose zeros are restarts."""

    test: Formulas
    depends_on: frozenset[str]
    bounds: Enclosure | None
    """None if the test is linear between the other restarts."""
    at_whole_numbers: bool = False
    """Whether the test restarts at every whole number, and not at zero alone."""
    is_after_floor: bool = False
    """Whether the model has a floor. Its jumps lie within round-off of their restarts, but not exactly on them."""


def floor_of_state(node: sympy.Expr) -> InputError:
    return InputError(
        f"{node} follows a compartment. In a rate, floor and mod may use only time and parameters, because the solver "
        "must know their jumps beforehand; for a threshold write if(...) or step(...)"
    )


def _trigger(model: Model, test: sympy.Expr, is_linear: bool, is_floor: bool, is_after_floor: bool) -> Trigger:
    bounds = None if is_linear else Enclosure(model, test)
    return Trigger(Formulas(model, [test]), frozenset(model.needs(test)), bounds, is_floor, is_after_floor)


class _Line:
    """A straight line in time, such as t - 1990."""

    def __init__(self, model: Model, line: sympy.Expr) -> None:
        self.level_and_slope = Formulas(model, [line, line.diff(TIME)])


class Lowered:
    """The system for a model's compartments, followed by a running total of each of `flows`."""

    def __init__(self, model: Model, flows: Sequence[str]) -> None:
        lowering = _Lowering(model)
        self.system = lowering.system([*model.derivatives.values(), *(model.flow_rates[name] for name in flows)])
        lowering.add_switches([one.when for one in model.resets if one.when is not None])
        has_floor = any(is_floor for _, is_floor in lowering.triggers)
        self.triggers = [
            _trigger(model, test, is_linear, is_floor, has_floor)
            for (test, is_floor), is_linear in lowering.triggers.items()
        ]
        self.knots = [time for name in lowering.needed & model.tables.keys() for time in model.tables[name].times]
        self._constants = Formulas(model, list(lowering.constants))
        self._ramps = [
            _Line(model, ramp) if ramp.has(TIME) else TableValues(model, ramp.name) for ramp in lowering.ramps
        ]

    def coefficients(self, values: Values, probes: np.ndarray, lengths: np.ndarray, lanes: int) -> np.ndarray:
        """(coefficients, segments, lanes), for segments given as (segments, 1 or lanes)."""
        parts = self._constants(values, probes)
        for ramp in self._ramps:
            level, slope = ramp.level_and_slope(values, probes)
            parts += [level - slope * lengths * PROBE, slope]
        return stacked(parts, (len(probes), lanes))

    def held(self, values: Values, time: np.ndarray, lanes: int) -> np.ndarray:
        """(coefficients, lanes), with all that varies with time kept as it is at this `time` (1, 1)."""
        coefficients = self.coefficients(values, time, np.zeros((1, 1)), lanes)[:, 0]
        coefficients[len(coefficients) - 2 * len(self._ramps) + 1 :: 2] = 0  # the slopes
        return coefficients


class _Lowering:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.kinds: dict[sympy.Expr, _Kind] = {TIME: _Kind.LINEAR}
        self.lowered: dict[sympy.Expr, sympy.Expr] = {}
        for position, name in enumerate(model.compartments):
            self.kinds[sympy.Symbol(name)] = _Kind.WITH_STATE
            self.lowered[sympy.Symbol(name)] = sympy.Symbol(f"x{position}")
        for name, table in model.tables.items():
            self.kinds[sympy.Symbol(name)] = _Kind.LINEAR if table.interpolation == "linear" else _Kind.CONSTANT
        self.triggers: dict[tuple[sympy.Expr, bool], bool] = {}
        """For each test, and whether it is the inside of a floor: whether it is linear."""
        self.constants: dict[sympy.Expr, sympy.Symbol] = {}
        self.ramps: dict[sympy.Expr, tuple[sympy.Symbol, sympy.Symbol]] = {}
        self.steps: list[tuple[sympy.Symbol, sympy.Expr]] = []
        self.needed: set[str] = set()
        self.switches_on_state = False

    def system(self, rates: Sequence[sympy.Expr]) -> System:
        self.needed = self.model.needs(*rates)
        for name in self.model.order:
            if name in self.needed and name in self.model.definitions:
                formula = self.model.definitions[name]
                self.kinds[sympy.Symbol(name)] = self.kind(formula)
                if self.kind(formula) > _Kind.CONSTANT:
                    self.lowered[sympy.Symbol(name)] = self.named(self.lower(formula))
        lowered = tuple(self.lower(rate) for rate in rates)
        return System(
            states=tuple(sympy.Symbol(f"x{position}") for position in range(len(rates))),
            coefficients=(*self.constants.values(), *(symbol for pair in self.ramps.values() for symbol in pair)),
            steps=tuple(self.steps),
            rates=lowered,
            switches_on_state=self.switches_on_state,
            totals=len(rates) - len(self.model.compartments),
        )

    def add_switches(self, conditions: Sequence[sympy.Expr]) -> None:
        """Restart wherever these switch with time, so that no window between two such times can be missed."""
        self.needed |= (needed := self.model.needs(*conditions))
        with suppress(InputError):  # unlike a rate, a condition may take the floor of a compartment
            for name in (one for one in self.model.order if one in needed and one in self.model.definitions):
                self.kinds[sympy.Symbol(name)] = self.kind(self.model.definitions[name])
            for condition in conditions:
                self.kind(condition)

    def kind(self, node: sympy.Expr) -> _Kind:
        if node not in self.kinds:
            self.kinds[node] = self.classify(node) if node.args else _Kind.CONSTANT
        return self.kinds[node]

    def classify(self, node: sympy.Expr) -> _Kind:
        kinds = [self.kind(argument) for argument in node.args]
        highest = max(kinds)
        if isinstance(node, Floor | Modulo) and highest is _Kind.WITH_STATE:
            raise floor_of_state(node)
        if isinstance(node, Modulo):
            return self.kind(node.written_out())
        if isinstance(node, Floor):
            if highest is not _Kind.CONSTANT:
                self.triggers[node.args[0], True] = highest is _Kind.LINEAR
            return _Kind.CONSTANT
        if isinstance(node, Switch):
            test, above, below = node.branches()
            if self.kind(test) is _Kind.WITH_STATE:
                return _Kind.WITH_STATE
            if self.kind(test) is not _Kind.CONSTANT:
                self.triggers[test, False] = self.kind(test) is _Kind.LINEAR
            return max(self.kind(above), self.kind(below))
        keeps_lines = node.is_Add or isinstance(node, Bracket) or (node.is_Mul and sum(kinds) == 1)
        return _Kind.CURVED if highest is _Kind.LINEAR and not keeps_lines else highest

    def named(self, formula: sympy.Expr) -> sympy.Expr:
        if not formula.args:
            return formula
        self.steps.append((sympy.Symbol(f"w{len(self.steps)}"), formula))
        return self.steps[-1][0]

    def lower(self, node: sympy.Expr) -> sympy.Expr:
        if node not in self.lowered:
            self.lowered[node] = self.translate(node)
        return self.lowered[node]

    def translate(self, node: sympy.Expr) -> sympy.Expr:
        if node.is_number:
            return node
        if self.kind(node) is _Kind.CONSTANT:
            return self.constants.setdefault(node, sympy.Symbol(f"c{len(self.constants)}"))
        if node.is_Symbol or self.is_shifted_time(node):  # the symbol is time itself, or a table
            level, slope = self.ramps[node] = sympy.symbols(f"level{len(self.ramps)} slope{len(self.ramps)}")
            return self.named(level + slope * CLOCK)
        if isinstance(node, Switch):
            return self.switch(node)
        if isinstance(node, Modulo):
            return self.lower(node.written_out())
        if isinstance(node, Bracket):
            return self.named(self.lower(node.args[0]))
        if isinstance(node, sympy.log) and isinstance(growing := node.args[0] - 1, sympy.exp):
            return self.softplus(self.lower(growing.args[0]))
        if node.is_Mul and node.could_extract_minus_sign():
            return -self.lower(-node)  # a flow's two ends then share one product
        if node.is_Add or node.is_Mul:
            constant = [part for part in node.args if self.kind(part) is _Kind.CONSTANT]
            varying = [self.lower(part) for part in node.args if self.kind(part) > _Kind.CONSTANT]
            return self.named(node.func(self.lower(node.func(*constant)), *varying))
        return self.named(node.func(*map(self.lower, node.args)))

    def is_shifted_time(self, node: sympy.Expr) -> bool:
        """Such a line is a ramp of its own. Near 1990, taking 1990 from t would leave only round-off."""
        is_line = node.is_Add and self.kind(node) is _Kind.LINEAR and not node.has(Switch)
        return is_line and all(self.kind(name) is _Kind.CONSTANT for name in node.free_symbols - {TIME})

    def softplus(self, x: sympy.Expr) -> sympy.Expr:
        """log(1 + e^x) = p x - p log p - q log q, with p = logistic(x) and q = logistic(-x). Nothing overflows."""
        shares = self.named(logistic(x)), self.named(logistic(-x))
        return self.named(shares[0] * x - sum(share * sympy.log(share + _TINY) for share in shares))

    def switch(self, node: Switch) -> sympy.Expr:
        test, above, below = node.branches()
        is_of_state = self.kind(test) is _Kind.WITH_STATE
        self.switches_on_state |= is_of_state
        kind = Jump if is_of_state and isinstance(node, Choose) else Choose
        test = test if is_of_state else Choose(test, 1, -1)
        return self.named(kind(self.lower(test), self.lower(above), self.lower(below)))
