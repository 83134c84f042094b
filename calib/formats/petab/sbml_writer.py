"""A study's joined model, as the text of an SBML Level 3 file."""

from typing import Any

from calib.errors import ComputationError
from calib.formats.petab.joined import Joined
from calib.model.sbml.document import from_extra
from calib.model.sbml.terms import is_number, symbols_in
from calib.model.schema import DAYS_IN


def sbml_text(joined: Joined) -> str:
    libsbml, study = from_extra("libsbml"), joined.study
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()

    def named(part: Any, identifier: str, description: str = "") -> Any:
        part.setId(identifier)
        if text := description or joined.descriptions.get(identifier):
            part.setName("".join(one if one.isprintable() else " " for one in text).replace("&", "and"))
        return part

    def formula(part: Any, text: str) -> Any:
        if (tree := libsbml.parseL3Formula(text)) is None:
            raise ComputationError(f"libsbml cannot take the formula {text[:200]}.")
        part.setMath(tree)
        return part

    named(model, joined.identifiers.new("model"), study.model.title)
    if (unit := study.model.time_unit) in DAYS_IN:
        name = named(model.createUnitDefinition(), "time_unit", unit)
        own = name.createUnit()
        own.initDefaults()
        own.setKind(libsbml.UNIT_KIND_SECOND)
        own.setMultiplier(float(round(DAYS_IN[unit] * 86400)))
        model.setTimeUnits(name.getId())
    place = named(model.createCompartment(), joined.identifiers.new("population"))
    place.setConstant(True)
    place.setSize(1)
    for name, initial in joined.initial.items():
        species = named(model.createSpecies(), name)
        species.setCompartment(place.getId())
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(False)
        species.setConstant(False)
        if is_number(initial):
            species.setInitialAmount(float(initial))
        else:
            formula(model.createInitialAssignment(), initial).setSymbol(name)
    # The conditions replace these. A helper of PEtab's library passes over a zero there, so that is the model's own.
    given = dict.fromkeys(joined.columns, 0.0) | ({joined.running: 1.0} if joined.running else {})
    for name, value in (given | joined.constants).items():
        parameter = named(model.createParameter(), name)
        parameter.setConstant(True)
        parameter.setValue(value)
    for name, text in joined.rules.items():
        named(model.createParameter(), name).setConstant(False)
        formula(model.createAssignmentRule(), text).setVariable(name)
    for name, text in joined.equations.items():
        formula(model.createRateRule(), text).setVariable(name)
    for name, (source, target, rate) in joined.reactions.items():
        reaction = named(model.createReaction(), name)
        reaction.setReversible(False)
        for end, create in ((source, reaction.createReactant), (target, reaction.createProduct)):
            if end:
                reference = create()
                reference.setSpecies(end)
                reference.setStoichiometry(1)
                reference.setConstant(True)
        formula(reaction.createKineticLaw(), rate)
        for other in sorted(symbols_in(rate) & joined.initial.keys() - {source, target}):
            reaction.createModifier().setSpecies(other)
    for position, jump in enumerate(joined.jumps):
        event = named(model.createEvent(), joined.identifiers.new(f"event_{position + 1}"))
        event.setUseValuesFromTriggerTime(not jump.in_turn)
        trigger = formula(event.createTrigger(), jump.trigger)
        trigger.setInitialValue(not jump.at_start)
        trigger.setPersistent(jump.persistent)
        formula(event.createPriority(), str(len(joined.jumps) - position))
        for name, text in jump.values.items():
            formula(event.createEventAssignment(), text).setVariable(name)
    return str(libsbml.writeSBMLToString(document))
