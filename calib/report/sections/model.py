"""The model: its flow diagram, compartments and equations."""

from functools import partial

import sympy

from calib.model import Model
from calib.model.ageing import PLACE as AGEING
from calib.model.functions import Choose
from calib.model.model import Reset
from calib.report import wording
from calib.report.blocks import Block, Cell, Drawing, Folded, Heading, Paragraph, TableBlock
from calib.report.diagram import flow_diagram
from calib.report.digits import number
from calib.report.equations import equations_mathml, event_times
from calib.report.sections.parameters import name_cell
from calib.report.unexpanded import for_equations, particular_flows
from calib.study.study import Study
from calib.words import listed

_MOST_OPEN_EQUATIONS = 30
_MOST_EQUATIONS = 300
_SETTLED = (
    "The model does not start from these values, but from the equilibrium that it tends to from them, with every rate "
    "held as it is at the start and with no events. Compartments that only accumulate keep the values shown."
)


def blocks(study: Study) -> list[Block]:
    model = study.model
    about = wording.sentence(model.title) if "title" in model.document else ""
    if study.clock.unit != "time unit":
        about += f" Time is in {study.clock.unit.removesuffix('s')}s."
    if len(study.problem.sites) > 1:
        about += f" Each site has its own copy of the model; this is that of {study.problem.sites[0].name}."
    shown, strata = for_equations(model), model.layout.strata
    if strata:
        about += f" It is stratified by {listed(f'{name} ({listed(own, 20)})' for name, own in strata.labels.items())}."
    rows = [
        [name_cell(name, model.note(name).description, model.note(name).unit), Cell(_initial_values(study, name))]
        for name in shown.compartments
    ]
    # A model's description may speak of values that this study has replaced.
    own_words = (
        model.description and f"From the model's file, whose values the study may change: “{model.description.strip()}”"
    )
    colours = " Infected compartments are orange." * bool(model.infected)
    colours += " Dotted arrows are events." * any(event.source or event.target for event in model.events)
    colours += " A box with stages is a delay, whose mean is on the arrow out." * any(
        len(stages) > 1 for stages in model.delays
    )
    found: list[Block] = [
        Paragraph(about.strip()),
        *(Paragraph(text, "aside") for text in (own_words, model.citation and f"Reference: {model.citation}") if text),
        Drawing(flow_diagram(model), f"Boxes are the model's compartments.{colours}"),
        TableBlock(
            "Compartments",
            ["Compartment", f"At the start, {wording.time_text(study, study.problem.sites[0].start)}"],
            rows,
        ),
        *([Paragraph(_SETTLED, "aside")] if model.start_at_equilibrium else []),
        *([_events(study)] if model.events else []),
        *([_resets(study)] if any(site.model.resets for site in study.problem.sites) else []),
    ]
    count = len(shown.compartments) + len(shown.definitions)
    if count > _MOST_EQUATIONS:
        return [*found, Paragraph("The equations are too many to print. The run's inputs folder has them.")]
    equations: list[Block] = [Drawing(equations_mathml(model)), _other_definitions(shown), *_of_strata(model)]
    if len(rows) > _MOST_OPEN_EQUATIONS:
        return [*found, Folded("Equations", equations)]
    return [*found, Heading("Equations"), *equations]


def _events(study: Study) -> TableBlock:
    events, rows = (study.model.written or study.model).events, []
    for event in events[:_MOST_OPEN_EQUATIONS]:
        note = study.model.note(event.name or "")
        when = event_times(event, partial(wording.time_text, study))
        cells = map(Cell, [when, event.source or "", event.target or "", wording.formula_text(event.amount)])
        rows.append([name_cell(event.name or "", note.description, note.unit), *cells])
    text = "Each moves its amount at an instant. A value at that very time is from just before it."
    text += f" The model's file has {len(events) - len(rows)} more." * (len(events) > len(rows))
    return TableBlock("Events", ["Event", "When", "From", "To", "Amount"], rows, text)


def _resets(study: Study) -> TableBlock:
    """Those of every site, since they are often what the sites differ in."""
    sites: dict[Reset, list[str]] = {}
    for site in study.problem.sites:
        for reset in site.model.resets:
            sites.setdefault(reset, []).append(site.name)
    rows = []
    for reset, names in list(sites.items())[:_MOST_OPEN_EQUATIONS]:
        when = listed(
            wording.time_text(study, float(one)) if one.is_number else wording.formula_text(one) for one in reset.at
        )
        what = ", ".join(f"{name} = {wording.formula_text(value)}" for name, value in reset.values)
        what = f"Goes to its steady state{f' under {what}' * bool(what)}" if reset.settles else what
        where = "" if len(names) == len(study.problem.sites) else f" (in {listed(names)})"
        rows.append([Cell(reset.name), Cell((when or _condition_text(reset.when)) + where), Cell(what)])
    text = "Each gives compartments new values at an instant. A value at that very time is from just after it."
    text += f" The run's inputs have {len(sites) - len(rows)} more." * (len(sites) > len(rows))
    return TableBlock("Resets", ["Reset", "When", "What"], rows, text)


def _condition_text(condition: sympy.Expr) -> str:
    if not isinstance(condition, Choose):
        return f"{wording.formula_text(condition)} > 0"
    return f"{wording.formula_text(condition.args[0])} {'≥' if condition.args[1] else '<'} 0"


def _other_definitions(model: Model) -> TableBlock:
    """Those that the equations do not use. As text, since a long formula in MathML cannot wrap."""
    used = model.needs(*model.derivatives.values())
    rows = [
        [name_cell(name, model.note(name).description, model.note(name).unit), Cell(wording.formula_text(formula))]
        for name, formula in model.definitions.items()
        if name not in used
    ]
    return TableBlock("Other definitions", ["Name", "Formula"], rows)


def _of_strata(model: Model) -> list[Block]:
    if not model.written:
        return []
    text = (
        "Each equation holds in every stratum. sum adds strata up, and mix(C, x) is the sum of C[i, j] · x[j] over the "
        "strata j, for each stratum i."
    )
    if ageing := dict.fromkeys(
        model.layout.key(flow.source or "").name for flow in model.flows if flow.place == AGEING
    ):
        text += f" Besides, people in {listed(ageing, 20)} move up an age group at one over its width."
    rows = [[flow.source or "", flow.target or "", wording.formula_text(flow.rate)] for flow in particular_flows(model)]
    return [
        Paragraph(text),
        TableBlock("Flows that add to these equations in some strata", ["From", "To", "Rate"], rows),
    ]


def _initial_values(study: Study, name: str) -> str:
    model, layout = study.model, study.model.layout
    formula = (model.written or model).compartments[name]
    if (
        formula.free_symbols
        and name in layout.axes
        and all(model.compartments[one] == layout.at(formula, layout.index(one)) for one in layout.members(name))
    ):
        return wording.formula_text(formula)
    return wording.by_stratum({layout.key(one): _initial_value(study, one) for one in layout.members(name)})


def _initial_value(study: Study, name: str) -> str:
    formula, site = study.model.compartments[name], study.problem.sites[0]
    if formula.is_Symbol and (drawn := study.drawn[site.name].get(formula.name)):
        return ("estimated" if drawn in study.problem.keys else "assumed") + f", as {drawn}" * (str(drawn) != name)
    return number(float(formula), 9) if formula.is_number else wording.formula_text(formula)
