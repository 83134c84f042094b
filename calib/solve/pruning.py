"""A model without the compartments that stay empty, because all that would fill them is fixed at zero."""

from collections.abc import Collection
from dataclasses import replace

import sympy

from calib.model import Model


def without_empty(model: Model, varied: Collection[str]) -> Model:
    """Equal to `model` whatever the `varied` parameters are. An empty compartment becomes a definition."""
    if model.resets:  # they may fill any compartment, or settle under other values
        return model
    nothing = {name for name, value in model.parameters.items() if value == 0 and name not in varied}
    empty = set(model.compartments)
    while True:  # suppose that all are empty, and withdraw those that contradict it
        zeros = _zeros(model, nothing | empty)
        filled = {
            name
            for name in empty
            if not all(_vanishes(one[name], zeros) for one in (model.compartments, model.derivatives))
        }
        # An event that takes from an empty compartment must still be seen to fail.
        moved = [event for event in model.events if not _vanishes(event.amount, zeros)]
        filled |= empty & {end for event in moved for end in (event.source, event.target)}
        if not filled:
            break
        empty -= filled
    if not empty or len(empty) == len(model.compartments):
        return model
    return replace(
        model,
        compartments={name: value for name, value in model.compartments.items() if name not in empty},
        definitions={name: _folded(formula, zeros) for name, formula in model.definitions.items()}
        | {name: sympy.S.Zero for name in model.compartments if name in empty},
        flows=tuple(
            replace(
                flow,
                source=None if flow.source in empty else flow.source,
                target=None if flow.target in empty else flow.target,
                rate=_folded(flow.rate, zeros),
            )
            for flow in model.flows
        ),
        events=tuple(
            replace(
                event,
                source=None if event.source in empty else event.source,
                target=None if event.target in empty else event.target,
                amount=_folded(event.amount, zeros),
            )
            for event in model.events
        ),
        equations={name: _folded(rate, zeros) for name, rate in model.equations.items() if name not in empty},
        infected=tuple(name for name in model.infected if name not in empty),
    )


def _zeros(model: Model, names: set[str]) -> dict[sympy.Symbol, sympy.Expr]:
    """`names`, and the definitions and tables that vanish with them."""
    zeros = dict.fromkeys(map(sympy.Symbol, names), sympy.S.Zero)
    for name in model.order:
        formulas = model.tables[name].values if name in model.tables else [model.definitions[name]]
        if all(_vanishes(formula, zeros) for formula in formulas):
            zeros[sympy.Symbol(name)] = sympy.S.Zero
    return zeros


def _folded(formula: sympy.Expr, zeros: dict[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """With the zeros put in, unless that divides by one or takes its logarithm or a power of it."""
    try:
        folded = formula.xreplace(zeros)
    except (TypeError, ValueError, ZeroDivisionError):
        return formula
    is_singular = folded.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo) or any(
        power.base.is_Number and power.base.is_zero for power in folded.atoms(sympy.Pow)
    )
    return formula if is_singular else folded


def _vanishes(formula: sympy.Expr, zeros: dict[sympy.Symbol, sympy.Expr]) -> bool:
    folded = _folded(formula, zeros)
    return bool(folded.is_Number and folded.is_zero)
