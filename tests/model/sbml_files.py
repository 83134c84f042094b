"""Small SBML files, written by libsbml from formulas in its own infix notation."""

import pytest

libsbml = pytest.importorskip("libsbml", reason="the extra `petab` is not installed")


def with_math(part, text):
    part.setMath(libsbml.parseL3Formula(str(text)))
    return part


def write_sbml(
    path,
    *,
    sizes=None,
    species=None,
    parameters=None,
    reactions=None,
    initial=None,
    rules=None,
    rates=None,
    events=(),
    functions=None,
    level=(3, 2),
    change=None,
):
    """A species is its concentration, or a table of libsbml's attributes. A reaction is ({species: change}, rate)."""
    document = libsbml.SBMLDocument(*level)
    model = document.createModel()

    def made(part, **attributes):
        for name, value in attributes.items():
            if value is not None:
                getattr(part, f"set{name[0].upper()}{name[1:]}")(value)
        return part

    for name, text in (functions or {}).items():
        with_math(made(model.createFunctionDefinition(), id=name), text)
    for name, size in (sizes := sizes or {"cell": 1}).items():
        made(model.createCompartment(), id=name, size=size, constant=False)
    for name, own in (species or {}).items():
        usual = dict.fromkeys(["constant", "boundaryCondition", "hasOnlySubstanceUnits"], False)
        own = own if isinstance(own, dict) else {"initialConcentration": own}
        made(model.createSpecies(), **{"id": name, "compartment": next(iter(sizes)), **usual, **own})
    for name, value in (parameters or {}).items():
        made(model.createParameter(), id=name, value=value, constant=False)
    for name, (changes, rate, *local) in (reactions or {}).items():
        reaction = made(model.createReaction(), id=name, reversible=False, fast=False)
        for one, count in changes.items():
            reference = reaction.createProduct() if count > 0 else reaction.createReactant()
            made(reference, species=one, stoichiometry=abs(count), constant=True)
        law = with_math(reaction.createKineticLaw(), rate)
        for one, value in (local[0] if local else {}).items():
            made(law.createLocalParameter() if level[0] > 2 else law.createParameter(), id=one, value=value)
    for name, text in (initial or {}).items():
        with_math(made(model.createInitialAssignment(), symbol=name), text)
    for table, create in ((rules, model.createAssignmentRule), (rates, model.createRateRule)):
        for name, text in (table or {}).items():
            with_math(made(create(), variable=name), text)
    for own in events:
        event = made(model.createEvent(), useValuesFromTriggerTime=own.get("from_trigger", True))
        with_math(made(event.createTrigger(), initialValue=own.get("initially", True), persistent=True), own["when"])
        for key, create in (("delay", event.createDelay), ("priority", event.createPriority)):
            if key in own:
                with_math(create(), own[key])
        for name, text in own["set"].items():
            with_math(made(event.createEventAssignment(), variable=name), text)
    if change:
        change(model)
    path.write_text(libsbml.writeSBMLToString(document), encoding="utf-8")
    return path
