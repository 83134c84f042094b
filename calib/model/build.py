"""From the keys of a model file to a checked `Model`, with every mistake reported at once."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import sympy

from calib import limits
from calib.errors import ErrorCollector, InputError, unknown
from calib.model.ageing import ageing_from
from calib.model.by_stratum import ByStratum
from calib.model.delays import Chain, chain_from, pending_name, with_delays
from calib.model.entries import Scope, check_name, revalued
from calib.model.events import check_event, event_from, in_turns
from calib.model.expansion import Written, expanded
from calib.model.formula import names_in
from calib.model.model import Event, Flow, Model, Note, Reset, fresh_name, in_order
from calib.model.resets import check_reset, reset_from
from calib.model.schema import FORMAT, SECTIONS, EventEntry, FlowEntry, ModelFile, ResetEntry
from calib.model.strata import split_name, strata_from
from calib.model.table import Table
from calib.schema import checked, refused_keys, require_format

T = TypeVar("T")
_TOP_KEYS = ("title", "citation", "time_unit", "infected", "base", "remove", "stratify", "start_at_equilibrium")


class FaultyModel(InputError):
    """`outline` holds the model's names and nothing else, so that a study of it can still be checked."""

    outline: Mapping[str, Any]


def model_from(document: Mapping[str, Any]) -> Model:
    require_format(document, "model", FORMAT)
    if "model" in document and "compartments" not in document:
        raise InputError("this is a study, where a model is needed; its model is named under `model`")
    return _Builder(document).model()


class _Builder:
    def __init__(self, document: Mapping[str, Any]) -> None:
        self.document = document
        self.errors = ErrorCollector()
        self.file = checked(ModelFile, document, self.errors)
        self.refused = refused_keys(document, self.file)
        if self.refused & {*SECTIONS, "flows", "events", "equations", "strata"}:
            self.errors.raise_if_any()  # without that table, what uses it would all seem wrong
        self.check_size()
        strata = strata_from(self.file.strata, self.file.groups, self.errors)
        if len(strata.labels) < len(self.file.strata):
            self.errors.raise_if_any()
        self.section_of: dict[str, str] = {}
        for section in SECTIONS:
            for name in getattr(self.file, section):
                with self.errors.at(f"[{section}] {name}"):
                    if not (strata and split_name(name)[1]):
                        self.check_new(name)
                        self.section_of[name] = section
        self.turns = list(in_turns(self.file.events))
        self.flow_names = [
            flow["name"]
            for flow in (*self.file.flows, *(event for _, event in self.turns))
            if isinstance(flow, Mapping) and isinstance(flow.get("name"), str)
        ]
        self.scope = Scope(
            [*self.section_of, *filter(None, map(pending_name, self.file.flows))], self.flow_names, strata
        )
        self.written = Written(strata, self.section_of)
        self.notes: dict[str, Note] = {}
        self.outline_flows: list[dict[str, Any]] = []
        self.chains: list[Chain] = []
        self.resets: dict[str, Reset] = {}

    def check_size(self) -> None:
        file = self.file
        for place, size, limit in (
            ("[compartments]", len(file.compartments), limits.COMPARTMENTS),
            ("[parameters] and [define]", len(file.parameters) + len(file.define), limits.NAMES),
            ("[[flows]]", len(file.flows), limits.FLOWS),
            ("[[events]]", len(file.events), limits.EVENTS),
            ("[[resets]]", len(file.resets), limits.EVENTS),
        ):
            if size > limit:
                raise InputError(f"{place}: {size:,} are more than the limit of {limit:,}")

    def check_new(self, name: str) -> None:
        check_name(name)
        if name in self.section_of:
            raise InputError(f"the name is already used in [{self.section_of[name]}]")

    def each(self, items: Iterable[T]) -> Iterator[T]:
        for item in items:
            if self.errors.are_many:
                raise InputError(*self.errors.problems[:20], "... and many more")
            yield item

    def model(self) -> Model:
        given = {section: self.entries(section) for section in SECTIONS}
        self.written.changes.sort(key=lambda change: change[0] != "define")  # a study's go in [parameters], and win
        rates = given["parameters"] | given["define"]
        formulas = {name: value for name, value in rates.items() if not isinstance(value, Table)}
        constants = {name for name in given["parameters"] if name in formulas and formulas[name].is_number}
        model = Model(
            title=self.file.title,
            description=self.file.description,
            citation=self.file.citation,
            time_unit=self.file.time_unit,
            parameters={name: float(value) for name, value in formulas.items() if name in constants},
            compartments=given["compartments"],
            definitions={name: value for name, value in formulas.items() if name not in constants},
            tables={name: value for name, value in rates.items() if isinstance(value, Table)},
            flows=self.flows(),
            events=self.events(),
            resets=self.read_resets(),
            start_at_equilibrium=self.file.start_at_equilibrium,
            equations=self.equations(),
            infected=tuple(dict.fromkeys(self.file.infected)),
            notes=self.notes,
            document=self.document,
        )
        self.check_whole(model)
        with self.errors.at("[ageing]"):
            if self.file.ageing:
                self.written.ageing = ageing_from(self.file.ageing, model, self.chains, self.scope, self.written.strata)
        if self.errors.problems:
            error = FaultyModel(*dict.fromkeys(self.errors.problems))
            error.outline = {} if self.written.strata else self.outline(model)
            raise error
        if self.chains:
            model = with_delays(model, self.chains)
            self.written.like |= {stage: chain.like for chain in self.chains for stage in chain.stages}
        if self.written.strata:
            model = expanded(model, self.written, self.errors)
        if self.chains or self.written.strata:
            self.check_values(model)
            self.errors.raise_if_any()
        return model

    def entries(self, section: str) -> dict[str, Any]:
        """A value that differs by stratum goes to `written`, and has a stand-in here."""
        found: dict[str, Any] = {}
        for name, given in self.each(getattr(self.file, section).items()):
            with self.errors.at(f"[{section}] {name}"):
                try:
                    value, note = self.entry(section, name, given)
                except InputError:
                    if name in _TOP_KEYS:
                        raise InputError("this key belongs at the top of the file, above every [table]") from None
                    raise
                if self.written.strata and split_name(name)[1]:
                    self.add_change(section, name, value)
                    continue
                if isinstance(value, ByStratum):
                    self.written.by_stratum[name] = value
                    value = sympy.S.One if value.shared is None else value.shared
                found[name] = value
                if note != Note():
                    self.notes[name] = note
        return found

    def entry(self, section: str, name: str, given: Any) -> tuple[Any, Note]:
        takes_default = section == "compartments" and self.file.stratify and name in self.section_of
        if takes_default and not (isinstance(given, Mapping) and "by" in given):
            given = revalued({"by": self.file.stratify, "value": 0}, given)
            self.written.by_default.add(name)
        return self.scope.entry(given, may_be_table=section != "compartments")

    def add_change(self, section: str, key: str, value: Any) -> None:
        name = split_name(key)[0]
        if name not in self.section_of:
            raise InputError(unknown("name", name, self.section_of))
        if (section == "compartments") != (self.section_of[name] == "compartments"):
            raise InputError(f"belongs in [{self.section_of[name]}], with '{name}'")
        if isinstance(value, ByStratum):
            raise InputError(f"'by' belongs to the entry of '{name}' itself")
        self.written.changes.append((section, key, value))

    def check_compartment(self, place: str, name: str | None) -> None:
        name = split_name(name)[0] if name and self.written.strata else name
        if name is not None and self.file.compartments and name not in self.file.compartments:
            hint = " (leave the key out for people who enter or leave the model)" if name == "" else ""
            self.errors.add(place, unknown("compartment", name, self.file.compartments) + hint)

    def flows(self) -> tuple[Flow, ...]:
        flows = []
        for position, given in self.each(enumerate(self.file.flows, start=1)):
            label = given.get("name") if isinstance(given, Mapping) else None
            place = f"[[flows]] {label if isinstance(label, str) and label else f'number {position}'}"
            with self.errors.at(place):
                flows.append(self.flow(checked(FlowEntry, given, self.errors, place), place))
        return tuple(flows)

    def events(self) -> tuple[Event, ...]:
        events = []
        for position, (turn, given) in self.each(enumerate(self.turns, start=1)):
            label = given.get("name") if isinstance(given, Mapping) else None
            place = f"[[events]] {label if isinstance(label, str) and label else f'number {position}'}"
            with self.errors.at(place):
                entry = checked(EventEntry, given, self.errors, place)
                event = event_from(entry, self.name_of(entry, place), turn, self.scope, self.file.time_unit)
                events.append(replace(event, place=place))
        return tuple(events)

    def read_resets(self) -> tuple[Reset, ...]:
        if self.file.resets and self.written.strata:
            self.errors.add("[[resets]]", "a model with [strata] cannot have them; move people with [[events]]")
            return ()
        for position, given in self.each(enumerate(self.file.resets, start=1)):
            with self.errors.at(place := f"[[resets]] number {position}"):
                entry = checked(ResetEntry, given, self.errors, place)
                self.resets[place] = reset_from(entry, self.scope, self.file.time_unit)
        return tuple(self.resets.values())

    def name_of(self, entry: FlowEntry | EventEntry, place: str) -> str | None:
        """What a flow or an event is counted under. Its ends are checked, and its note is kept."""
        self.check_compartment(f"{place}: from", entry.source)
        self.check_compartment(f"{place}: to", entry.target)
        if entry.source is not None and entry.source == entry.target and not self.written.strata:
            self.errors.add(place, "'from' and 'to' are the same compartment")
        name = entry.name or None
        if name is None and (entry.infection or entry.death):
            name = "new_infections" if entry.infection else "deaths"
            name = fresh_name(f"{name}_flow", self.section_of) if name in self.section_of else name
        if name is None and entry.source is None and entry.target is None:
            self.errors.add(place, "needs 'from', 'to', or a 'name' to count under")
        if name is not None:
            with self.errors.at(place):
                self.check_new(name)
                self.outline_flows.append({"name": name, "infection": entry.infection, "death": entry.death})
            if entry.description or entry.unit:
                self.notes[name] = Note(entry.description, entry.unit)
        return name

    def flow(self, entry: FlowEntry, place: str) -> Flow:
        name, rate = self.name_of(entry, place), sympy.S.Zero
        with self.errors.at(f"{place}: rate"):
            rate = self.scope.formula(entry.rate)
        flow = Flow(name, entry.source, entry.target, rate, entry.infection, entry.death, place=place)
        if entry.delay is not None:
            with self.errors.at(f"{place}: delay"):
                taken = [*self.section_of, *self.flow_names, *(one for chain in self.chains for one in chain.stages)]
                self.chains.append(chain_from(flow, entry.delay, self.scope, taken, self.written.by_stratum))
        return flow

    def equations(self) -> dict[str, sympy.Expr]:
        equations = {}
        for name, text in self.each(self.file.equations.items()):
            self.check_compartment("[equations]", name)
            if split_name(name)[1]:
                self.errors.add(f"[equations] {name}", "one equation serves all of a compartment's strata")
            with self.errors.at(f"[equations] {name}"):
                equations[name] = self.scope.formula(text)
        return equations

    def check_whole(self, model: Model) -> None:
        if not self.file.compartments:
            self.errors.add("", "the model has no [compartments]")
        elif not (self.file.flows or self.file.events or self.file.resets or self.file.equations or self.file.ageing):
            self.errors.add("", "the model has neither [[flows]] nor [equations]")
        for name in self.each(model.infected):
            self.check_compartment("infected", name)
        self.check_equations(model)
        self.check_presets()
        if not self.written.strata:
            self.check_values(model)

    def check_values(self, model: Model) -> None:
        for name, value in model.compartments.items():
            if model.layout.key(name).name not in self.file.equations and value.is_number and value < 0:
                self.errors.add(f"[compartments] {name}", f"the initial value {float(value):g} is negative")
        with self.errors.at(""):
            in_order(model.uses)
            for name, table in model.tables.items():
                if moving := names_in(*table.values) & model.varying:
                    self.errors.add(
                        f"[{self.section_of.get(name, 'parameters')}] {name}",
                        f"a table's values cannot use '{min(moving)}', which varies",
                    )
            for event in model.events:
                with self.errors.at(event.place):
                    check_event(event, model)
            for place, reset in self.resets.items():
                with self.errors.at(place):
                    check_reset(reset, model)
            in_order(model.uses | {name: names_in(value) for name, value in model.compartments.items()})

    def check_presets(self) -> None:
        for preset, values in self.file.presets.items():
            for name, value in self.each(values.items()):
                if section := self.section_of.get(split_name(name)[0]):
                    with self.errors.at(f"[presets.{preset}] {name}"):
                        before = getattr(self.file, section).get(name, 0) if self.written.strata else 0
                        self.entry(section, name, revalued(before, value))
                elif name in ("time_unit", "description"):
                    checked(ModelFile, {name: value}, self.errors, f"[presets.{preset}]")
                else:
                    self.errors.add(f"[presets.{preset}]", unknown("name", name, self.section_of))

    def check_equations(self, model: Model) -> None:
        equations = self.file.equations
        moved = {end and split_name(end)[0] for flow in model.flows for end in (flow.source, flow.target)}
        # A misspelt compartment has been reported, and its equation would now seem to be missing.
        should_be_whole = equations and not any(moved) and equations.keys() <= self.file.compartments.keys()
        for name in self.file.compartments:
            if name in equations and name in moved:
                self.errors.add(f"[equations] {name}", "flows move this compartment too; use one or the other")
            elif name not in equations and should_be_whole and len(model.flows) == len(self.file.flows):
                self.errors.add("[equations]", f"'{name}' has no equation; write {name} = 0 if it is constant")

    def outline(self, model: Model) -> dict[str, Any]:
        compartments = [name for name, section in self.section_of.items() if section == "compartments"]
        others = [name for name in self.section_of if name not in {*compartments, *model.parameters}]
        counters = [*self.outline_flows, *({"name": name} for name in self.flow_names)]
        return {
            # With no usable unit, dates must not be refused for the want of one.
            "time_unit": "day" if "time_unit" in self.refused else model.time_unit,
            "parameters": {name: value for name, value in model.parameters.items() if name in self.section_of},
            "compartments": dict.fromkeys(compartments, 1),
            "define": dict.fromkeys(others, 1),
            "equations": dict.fromkeys(compartments, 0),
            "flows": [flow | {"rate": 0} for flow in counters if flow["name"] not in self.section_of],
            "presets": {name: {} for name in self.file.presets},
        }
