"""What a projection's table holds: the model's own outputs, the formulas that the study asks for, and R_t."""

from collections.abc import Sequence

import sympy

from calib.errors import InputError, unknown
from calib.model import Model
from calib.model.formula import NAME

R_T = "R_t"


def has_effective_number(model: Model) -> bool:
    """Whether R_t is ours to give. A model's own name goes first."""
    return bool(model.infected) and R_T not in (*model.written_names, *model.flow_rates)


def asked_output(text: str, model: Model) -> sympy.Expr:
    """An entry of [project] outputs. A flow in it means its total over the row's period."""
    if text in model.outputs or (text == R_T and has_effective_number(model)):
        return sympy.Symbol(text)
    if text == R_T and not model.has(text):
        raise InputError('R_t needs the model\'s infected compartments; list them, as in infected = ["E", "I"]')
    if NAME.fullmatch(text.strip()):
        raise InputError(unknown("output", text, model.outputs))
    return model.output(text)


def output_formulas(model: Model, asked: Sequence[str]) -> dict[str, sympy.Expr]:
    """All that are read off a solution, by their names in the table. A formula goes by its own text."""
    return {
        text: asked_output(text, model)
        for text in (*model.outputs, *asked)
        if text != R_T or not has_effective_number(model)
    }
