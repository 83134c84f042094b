"""Until when a model depends on time itself. It has a steady state only from then on."""

import math
from collections.abc import Collection, Sequence

import sympy

from calib.formats.petab.experiments import Period
from calib.model import TIME, names_in, parse
from calib.model.functions import Switch
from calib.model.model import in_order
from calib.model.sbml.draft import Draft, Value
from calib.model.sbml.terms import symbols_in


def last_switch(
    formulas: Sequence[Value], periods: Sequence[Period], draft: Draft, estimated: Collection[str]
) -> float:
    """The last time at which the formulas switch, once these periods have begun. A dose of zero is no switch.

    Minus infinity if they never depend on time, and infinity if they may do so for ever.
    """
    changes = {name: value for one in periods for name, value in one.changes.items() if name in draft.parameters}
    if "t" not in (needed := draft.needs(formulas, changes)):
        return -math.inf
    known = {**draft.parameters, **draft.define, **changes}
    plain: dict[sympy.Symbol, sympy.Expr] = {}
    lasts = {"t": math.inf}

    def in_the_end(value: Value) -> tuple[sympy.Expr, float]:
        formula, times = parse(value, needed).xreplace(plain), [-math.inf]

        def late_branch(switch: Switch) -> sympy.Expr:
            test, above, below = switch.branches()
            if not (line := _line(test)):
                return switch
            times.append(-line[0] / line[1])
            return above if line[1] > 0 else below

        times += [lasts.get(name, -math.inf) for name in names_in(formula) - {"t"}]
        formula = formula.replace(lambda node: isinstance(node, Switch), late_branch)
        return formula, math.inf if formula.has(TIME) else max(times)

    for name in in_order({name: symbols_in(known[name]) for name in (needed & known.keys()) - {*estimated}}):
        formula, lasts[name] = in_the_end(known[name])
        if (
            formula.is_Number
            and formula.is_finite
            and lasts[name] == -math.inf
            and abs(formula := formula.evalf()) < 1e300
        ):
            plain[sympy.Symbol(name)] = formula or sympy.S.Zero
    return max(in_the_end(formula)[1] for formula in formulas)


def _line(test: sympy.Expr) -> tuple[float, float] | None:
    """The level at zero and the slope, if it is a straight line in time alone."""
    level, rest = test.as_coeff_Add()
    slope, rest = rest.as_coeff_Mul()
    return (
        (float(level), float(slope)) if rest == TIME and level.is_finite and slope.is_finite and float(slope) else None
    )
