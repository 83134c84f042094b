"""A model in which time and the tables are parameters, so that each lane can be at a time of its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sympy

from calib.model import TIME, Formulas, Model, stacked
from calib.model.functions import Modulo
from calib.model.numeric import Values

NOW, SEASON = "time:", "season:"  # the colon keeps our names apart from the user's
_PERIODIC = (sympy.sin, sympy.cos, Modulo)


class Floating:
    """In `model`, time is the parameter `SEASON` inside periodic functions, and `NOW` elsewhere. It has no events."""

    def __init__(self, model: Model, start: float) -> None:
        self._original = model
        self._tables = Formulas(model, [sympy.Symbol(name) for name in model.tables])
        self.periods: list[sympy.Expr] = []
        """Of the periodic functions whose argument is linear in time, as formulas of the parameters."""
        levels = {name: float(level.item()) for name, level in self.at({}, np.array([[start]])).items()}
        self.model = replace(rewritten(model, self._without_time), tables={}, parameters={**model.parameters, **levels})

    def at(self, values: Values, times: np.ndarray) -> dict[str, np.ndarray]:
        """Time and the tables, (times, lanes or 1), for `times` (times, 1)."""
        levels = (
            stacked([level], np.broadcast_shapes(np.shape(level), times.shape))[0]
            for level in self._tables(values, times)
        )
        return {NOW: times, SEASON: times, **dict(zip(self._original.tables, levels, strict=True))}

    def _without_time(self, formula: sympy.Expr) -> sympy.Expr:
        model, cycles = self._original, {}
        for function in formula.atoms(*_PERIODIC):
            argument = model.expand(function.args[0])
            if (slope := argument.diff(TIME)) != 0 and model.varying.isdisjoint(map(str, slope.free_symbols)):
                length = function.args[1] if isinstance(function, Modulo) else 2 * sympy.pi
                if model.varying.isdisjoint(map(str, length.free_symbols)):
                    self.periods.append(length / slope)
                    cycles[function] = function.func(
                        argument.xreplace({TIME: sympy.Symbol(SEASON)}), *function.args[1:]
                    )
        return formula.xreplace(cycles).xreplace({TIME: sympy.Symbol(NOW)})


def rewritten(model: Model, write: Callable[[sympy.Expr], sympy.Expr]) -> Model:
    """With every formula of its state and its rates written anew, and without its events."""
    return replace(
        model,
        events=(),
        definitions={name: write(value) for name, value in model.definitions.items()},
        compartments={name: write(value) for name, value in model.compartments.items()},
        equations={name: write(value) for name, value in model.equations.items()},
        flows=tuple(flow.rewritten(write) for flow in model.flows),
    )
