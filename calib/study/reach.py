"""What in a model is the epidemic itself, and what only reports on it."""

import sympy

from calib.model import Model


def course_of(model: Model) -> list[sympy.Expr]:
    """The rates that decide the epidemic's course. Those that only feed a tally, or only count, are left out."""
    read = model.needs(*model.derivatives.values(), *model.event_formulas)
    linked = {end for flow in model.transfers if flow.source for end in (flow.source, flow.target)}
    rates = [rate for name, rate in model.derivatives.items() if name in read | linked]
    rates += [flow.rate for flow in model.flows if flow.infection or flow.death]
    for event in model.events:
        if event.infection or event.death or not (read | linked).isdisjoint([event.source, event.target]):
            rates += [event.amount, *event.timing]
    rates += [formula for reset in model.resets for formula in reset.formulas]
    return rates or list(model.derivatives.values())


def results_of(model: Model) -> list[str]:
    """The outputs whose change is an effect. Any other can change merely by repeating a scenario's own values."""

    def follows_state(rate: sympy.Expr) -> bool:
        return not model.needs(rate).isdisjoint(model.compartments)

    read = model.needs(*model.derivatives.values())
    moved = {end for flow in model.transfers for end in (flow.source, flow.target)}
    stocks = [name for name, rate in model.derivatives.items() if name in read | moved or follows_state(rate)]
    flows = [
        flow.name
        for flow in model.transfers
        if flow.name and (flow.source or flow.target or flow.infection or flow.death or follows_state(flow.formula))
    ]
    return [*(stocks or model.compartments), *flows]
