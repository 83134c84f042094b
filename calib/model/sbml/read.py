"""An SBML model's quantities, rules and reactions, as equations.

A species keeps the meaning that it has in the model's formulas: its concentration, or with `hasOnlySubstanceUnits`
its amount. SBML allows either to be negative, so reactions become equations and not flows.
"""

import math
from pathlib import Path
from typing import Any

from calib import limits
from calib.errors import ErrorCollector, InputError, located
from calib.model.sbml.document import from_extra, read_document
from calib.model.sbml.draft import Draft, Value
from calib.model.sbml.events import resets_from
from calib.model.sbml.mathml import MathReader
from calib.model.sbml.terms import Term, applied, product, term_of
from calib.model.schema import DAYS_IN


def read_sbml(path: Path) -> dict[str, Any]:
    """The keys of a model file."""
    with located(str(path)):
        draft = draft_of(path)
        draft.require_values()
        return draft.document()


def draft_of(path: Path) -> Draft:
    document = read_document(path)
    return _Reader(document.getModel(), path.stem).read()


class _Reader:
    def __init__(self, model: Any, stem: str) -> None:
        self.model, self.errors = model, ErrorCollector()
        self.draft = Draft({"title": model.getName() or model.getId() or stem} | _time_unit(model))
        self.names = self.draft.names
        self.math = MathReader(model, self.names)
        self.species = list(model.getListOfSpecies())
        self.reactions = list(model.getListOfReactions())
        self.references = [one for reaction in self.reactions for _, one in _references(reaction) if one.isSetId()]
        self.changes: dict[str, list[Term]] = {}
        """What the reactions add to each species' amount in a unit of time."""
        self.amounts: dict[str, str] = {}
        """The species whose concentration is defined by another name, which holds their amount."""

    def read(self) -> Draft:
        model, draft = self.model, self.draft
        self.check_size()
        self.name_all()
        if model.getNumConstraints():
            self.errors.add("", "constraints have no equivalent in calib; remove them, since they change no solution")
        self.read_values()
        self.read_rules()
        for reaction in self.reactions:
            with self.errors.at(f"reaction {reaction.getId()}"):
                self.read_reaction(reaction)
            self.stop_if_many()
        self.errors.raise_if_any()
        assigned = {one.getVariable() for event in model.getListOfEvents() for one in event.getListOfEventAssignments()}
        states = [*draft.equations, *self.changes, *(self.names[one] for one in assigned if one in self.names)]
        self.add_species(draft.following(["t", *states]))
        sizes = {self.names[one.getId()]: size for one in self.species if (size := self.size_of(one))}
        draft.resets = resets_from(model, self.math, draft, sizes, self.amounts, self.errors)
        self.errors.raise_if_any()
        for name in [name for name in draft.parameters if name in draft.equations]:
            draft.compartments[name] = draft.parameters.pop(name)
        return draft

    def stop_if_many(self) -> None:
        if self.errors.are_many:
            raise InputError(*self.errors.problems[:20], "... and many more")

    def check_size(self) -> None:
        model = self.model
        for kind, count, limit in (
            ("species", model.getNumSpecies(), limits.NAMES),
            ("parameters", model.getNumParameters() + model.getNumCompartments(), limits.NAMES),
            ("reactions", model.getNumReactions(), limits.FLOWS),
            ("rules", model.getNumRules() + model.getNumInitialAssignments(), 2 * limits.NAMES),
            ("events", model.getNumEvents(), limits.EVENTS),
        ):
            if count > limit:
                raise InputError(f"{count:,} {kind} are more than the limit of {limit:,}")

    def name_all(self) -> None:
        model = self.model
        every = [*model.getListOfCompartments(), *self.species, *model.getListOfParameters()]
        for one in sorted([*every, *self.reactions, *self.references], key=lambda one: one.getId() == "t"):
            if (identifier := one.getId()) in self.names:
                raise InputError(f"'{identifier}' is defined twice")
            name = self.names[identifier] = self.draft.new_name(identifier)
            if one.getName() not in ("", identifier):
                self.draft.descriptions[name] = one.getName()
        self.draft.species = {self.names[one.getId()] for one in self.species}
        for one in self.species:
            if model.getCompartment(one.getCompartment()) is None:
                raise InputError(f"species {one.getId()}: its compartment '{one.getCompartment()}' is not defined")

    def name_of(self, identifier: str) -> str:
        if identifier not in self.names:
            raise InputError(f"'{identifier}' is not defined in the model")
        return self.names[identifier]

    def size_of(self, species: Any, always: bool = False) -> str:
        """The name of its compartment's size, if the species stands for a concentration, or `always`."""
        is_point = self.model.getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble() == 0
        is_amount = is_point or (species.getHasOnlySubstanceUnits() and not always)
        return "" if is_amount else self.names[species.getCompartment()]

    def give(self, name: str, value: Value) -> None:
        if isinstance(value, float) and math.isnan(value):
            self.draft.unset.add(name)
            value = 0
        self.draft.parameters[name] = value

    def read_values(self) -> None:
        for one in self.model.getListOfCompartments():
            self.give(self.names[one.getId()], one.getSize() if one.isSetSize() else 1.0)
        for one in self.species:
            with self.errors.at(f"species {one.getId()}"):
                self.give(self.names[one.getId()], self.first_value(one))
        for one in self.model.getListOfParameters():
            self.give(self.names[one.getId()], one.getValue() if one.isSetValue() else math.nan)
        for one in self.references:
            self.give(self.names[one.getId()], one.getStoichiometry())

    def first_value(self, species: Any) -> Value:
        is_amount = species.isSetInitialAmount()
        value = species.getInitialAmount() if is_amount else species.getInitialConcentration()
        if not (is_amount or species.isSetInitialConcentration()) or math.isnan(value):
            return math.nan
        if not value or is_amount != bool(self.size_of(species)):
            return value
        return (
            product(value, over=self.size_of(species))
            if is_amount
            else product(value, self.size_of(species, True) or 1)
        )

    def read_rules(self) -> None:
        """A rule or an assignment with no formula has no effect."""
        draft, ruled = self.draft, set()
        for one in self.model.getListOfInitialAssignments():
            with self.errors.at(f"initial assignment to {one.getSymbol()}"):
                if one.isSetMath():
                    name = self.quantity(one.getSymbol())
                    draft.parameters[name] = self.math(one.getMath()).value
                    draft.unset.discard(name)
            self.stop_if_many()
        for one in self.model.getListOfRules():
            if one.isAlgebraic():
                self.errors.add("", "algebraic rules have no equivalent in calib; solve each for one of its variables")
            elif one.isSetMath():
                with self.errors.at(f"rule for {one.getVariable()}"):
                    if one.getVariable() in ruled:
                        raise InputError("there are two")
                    ruled.add(one.getVariable())
                    name, value = self.quantity(one.getVariable()), self.math(one.getMath()).value
                    (draft.equations if one.isRate() else draft.define)[name] = value
                    if not one.isRate():
                        del draft.parameters[name]
                        draft.unset.discard(name)
            self.stop_if_many()

    def quantity(self, identifier: str) -> str:
        if (name := self.name_of(identifier)) not in self.draft.parameters:
            raise InputError("it is no species, parameter or compartment")
        return name

    def read_reaction(self, reaction: Any) -> None:
        draft, law, name = self.draft, reaction.getKineticLaw(), self.names[reaction.getId()]
        if reaction.isSetFast() and reaction.getFast():
            raise InputError("fast reactions have no equivalent in calib; give it a large rate instead")
        if law is None or not law.isSetMath():
            raise InputError("it has no kinetic law, so its rate is unknown")
        local = {}
        for one in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
            own = local[one.getId()] = draft.new_name(f"{reaction.getId()}_{one.getId()}")
            self.names[f"{reaction.getId()}.{one.getId()}"] = own
            self.give(own, one.getValue() if one.isSetValue() else math.nan)
        draft.define[name] = self.math(law.getMath(), local).value
        for sign, reference in _references(reaction):
            if (species := self.model.getSpecies(reference.getSpecies())) is None:
                raise InputError(f"the species '{reference.getSpecies()}' is not defined in the model")
            if species.getBoundaryCondition():
                continue
            own = self.names[species.getId()]
            if species.getConstant() or own in draft.define or own in draft.equations:
                raise InputError(f"it changes '{species.getId()}', which is constant or has a rule")
            change = applied("times", [self.stoichiometry(reference), Term(name)])
            self.changes.setdefault(own, []).append(change if sign > 0 else applied("minus", [change]))

    def stoichiometry(self, reference: Any) -> Term:
        if reference.isSetStoichiometryMath():
            return self.math(reference.getStoichiometryMath().getMath())
        if reference.isSetId():
            return Term(self.names[reference.getId()])
        if math.isnan(reference.getStoichiometry()):
            raise InputError(f"'{reference.getSpecies()}' has no stoichiometry")
        return term_of(reference.getStoichiometry())

    def add_species(self, varying: set[str]) -> None:
        """Where a compartment's size varies, it is a species' amount that stays, and not its concentration."""
        draft = self.draft
        for one in self.species:
            name, size = self.names[one.getId()], self.size_of(one)
            if name in draft.define or name in draft.equations:
                continue
            with self.errors.at(f"species {one.getId()}"):
                terms = []
                if name in self.changes:
                    factor = one.getConversionFactor() or self.model.getConversionFactor()
                    terms = [
                        applied(
                            "times",
                            [applied("plus", self.changes[name]), Term(self.name_of(factor) if factor else "1")],
                        )
                    ]
                if size in draft.define and size in varying:
                    amount = self.amounts[name] = draft.new_name(f"{name}_amount")
                    draft.parameters[amount] = product(draft.parameters.pop(name), size)
                    draft.define[name], draft.equations[amount] = f"{amount} / {size}", applied("plus", terms).value
                    continue
                if draft.equations.get(size):
                    terms.append(applied("minus", [term_of(product(name, draft.equations[size]))]))
                if terms:
                    change = applied("plus", terms)
                    draft.equations[name] = (applied("divide", [change, Term(size)]) if size else change).value


def _references(reaction: Any) -> list[tuple[int, Any]]:
    return [(-1, one) for one in reaction.getListOfReactants()] + [(1, one) for one in reaction.getListOfProducts()]


def _time_unit(model: Any) -> dict[str, str]:
    """Only one that the file states. Level 2's default, the second, is seldom what is meant."""
    name = model.getTimeUnits() if model.getLevel() > 2 else "time"
    if (definition := model.getUnitDefinition(name)) is None:
        return {"time_unit": name} if name == "second" else {}
    unit = definition.getUnit(0)
    if definition.getNumUnits() != 1 or unit.getKind() != from_extra("libsbml").UNIT_KIND_SECOND:
        return {}
    days = unit.getMultiplier() * 10.0 ** max(-99, min(unit.getScale(), 99)) / 86400
    known = [one for one, length in DAYS_IN.items() if math.isclose(days, length, rel_tol=0.02)]
    return {"time_unit": known[0]} if known and unit.getExponentAsDouble() == 1 else {}
