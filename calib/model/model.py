"""A model, parsed and checked: what every other package works from."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy

from calib.errors import InputError, unknown
from calib.model.formula import names_in, parse
from calib.model.layout import Layout
from calib.model.strata import Selection, split_name
from calib.model.table import Table


@dataclass(frozen=True, kw_only=True)
class _Placed:
    """Where a flow or an event was written, and which stratum it is for."""

    place: str = field(default="", compare=False)
    stratum: tuple[tuple[str, str], ...] = ()
    """Its label in each dimension."""
    counted_in: str | None = None
    """The name of its stratum's count, such as `infections[old]`. Its `name` is that of the total."""


@dataclass(frozen=True)
class Flow(_Placed):
    """A movement of people, per unit of time. Without a source or a target it only counts."""

    name: str | None
    source: str | None
    target: str | None
    rate: sympy.Expr
    infection: bool = False
    death: bool = False

    @property
    def formula(self) -> sympy.Expr:
        return self.rate

    def rewritten(self, write: Callable[[sympy.Expr], sympy.Expr]) -> "Flow":
        return replace(self, rate=write(self.rate))


@dataclass(frozen=True)
class Event(_Placed):
    """A movement of people at each time in `at`, and from each again `every` so long, up to `until`."""

    name: str | None
    source: str | None
    target: str | None
    amount: sympy.Expr
    at: tuple[sympy.Expr, ...]
    every: sympy.Expr | None = None
    until: sympy.Expr | None = None
    infection: bool = False
    death: bool = False
    turn: int = 0
    """At one time, events happen in turn. Those with the same turn and timing happen together."""
    window: tuple[float, float] = (-math.inf, math.inf)
    """It happens only from the first of these times, and before the second."""

    @property
    def formula(self) -> sympy.Expr:
        return self.amount

    def rewritten(self, write: Callable[[sympy.Expr], sympy.Expr]) -> "Event":
        every, until = (None if one is None else write(one) for one in (self.every, self.until))
        return replace(self, amount=write(self.amount), at=tuple(map(write, self.at)), every=every, until=until)

    @property
    def timing(self) -> tuple[sympy.Expr, ...]:
        return (*self.at, *(one for one in (self.every, self.until) if one is not None))

    @property
    def label(self) -> str:
        ends = [f"{word} {end}" for word, end in (("from", self.source), ("to", self.target)) if end]
        return f"the event '{self.name}'" if self.name else " ".join(["the event", *ends])


@dataclass(frozen=True)
class Reset:
    """New `values` for compartments, at each time in `at` or `when` a formula turns from 0 to 1.

    One that `settles` takes them all to their steady state, and its `values` hold only while they get there.
    """

    name: str
    values: tuple[tuple[str, sympy.Expr], ...]
    at: tuple[sympy.Expr, ...]
    when: sympy.Expr | None = None
    settles: bool = False
    at_start: bool = True
    in_turn: bool = False
    persistent: bool = True

    @property
    def formulas(self) -> tuple[sympy.Expr, ...]:
        return (*(value for _, value in self.values), *self.at, *(() if self.when is None else [self.when]))

    @property
    def label(self) -> str:
        return f"the reset '{self.name}'" if self.name else "a reset"


@dataclass(frozen=True)
class Note:
    description: str = ""
    unit: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A compartmental model, from `load_model` or `build_model`.

    Attributes
    ----------
    title : str
        A short name, for reports.
    description : str
        What the model represents and assumes.
    citation : str
        Where it was published.
    time_unit : str
        The unit of time of its rates, such as "day" or "year".
    parameters : mapping of str to float
        The parameters that are plain numbers.
    compartments : mapping of str to sympy.Expr
        Each compartment's initial value, as a formula.
    definitions : mapping of str to sympy.Expr
        The named formulas, including any parameter that was given as a formula.
    tables : mapping of str to Table
        The quantities that were given over time.
    flows : tuple of Flow
        The movements of people, each with its source, target and rate.
    equations : mapping of str to sympy.Expr
        Rates of change that were written directly. The flows are added to them.
    infected : tuple of str
        The compartments that carry infection.
    notes : mapping of str to Note
        The description and the unit of each name.
    document : mapping
        The model in the form of its file, with any base model and changed values merged in.
    events : tuple of Event
        The movements that happen at an instant, each with its times and its amount.
    layout : Layout
        Internal: the strata of each name. All the fields above name a stratum as in `S[old]`.
    written : Model or None
        Internal: a stratified model before its expansion, for showing it.
    start_at_equilibrium : bool
        Whether it starts from the equilibrium that it tends to from its initial values.
    delays : mapping
        Internal: the stages of each delay, and its mean, for showing it.
    resets : tuple of Reset
        The instants at which compartments get new values, or jump to their steady state.

    Examples
    --------
    >>> import calib
    >>> model = calib.load_model("sir")
    >>> list(model.compartments), model.infected, model.time_unit
    (['S', 'I', 'R'], ('I',), 'day')
    >>> model.outputs
    ('S', 'I', 'R', 'force_of_infection', 'infections', 'recoveries')
    """

    title: str
    description: str
    citation: str
    time_unit: str
    parameters: Mapping[str, float]
    compartments: Mapping[str, sympy.Expr]
    definitions: Mapping[str, sympy.Expr]
    tables: Mapping[str, Table]
    flows: tuple[Flow, ...]
    equations: Mapping[str, sympy.Expr]
    infected: tuple[str, ...]
    notes: Mapping[str, Note]
    document: Mapping[str, Any] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    layout: Layout = field(default_factory=Layout)
    written: "Model | None" = None
    start_at_equilibrium: bool = False
    delays: Mapping[tuple[str, ...], sympy.Expr] = field(default_factory=dict)
    resets: tuple[Reset, ...] = ()

    def __repr__(self) -> str:
        by = f" by {', '.join(self.layout.strata.labels)}" * bool(self.written)
        return f"<Model {self.title!r}: compartments {', '.join((self.written or self).compartments)}{by}>"

    @property
    def presets(self) -> tuple[str, ...]:
        """The names of the sets of values that `load_model` takes as `preset`."""
        return tuple(self.document.get("presets", ()))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Every name that a formula of the model may use, but for `t`."""
        return (*self.parameters, *self.tables, *self.definitions, *self.compartments)

    @property
    def transfers(self) -> tuple[Flow | Event, ...]:
        """The flows and the events. Either kind can be named, counted, and marked as infections or deaths."""
        return (*self.flows, *self.events)

    @cached_property
    def event_formulas(self) -> tuple[sympy.Expr, ...]:
        """The amounts and the times of the events, and every formula of the resets."""
        own = (formula for event in self.events for formula in (event.amount, *event.timing))
        return (*own, *(formula for reset in self.resets for formula in reset.formulas))

    @cached_property
    def flow_rates(self) -> dict[str, sympy.Expr]:
        """The rate of each named flow. Flows that share a name are added up. A named event is one with no rate."""
        rates: dict[str, list[sympy.Expr]] = {}
        for flow in self.flows:
            for name in filter(None, (flow.name, flow.counted_in)):
                rates.setdefault(name, []).append(flow.rate)
        for event in self.events:
            for name in filter(None, (event.name, event.counted_in)):
                rates.setdefault(name, [])
        return {name: sympy.Add(*terms) for name, terms in rates.items()}

    @cached_property
    def derivatives(self) -> dict[str, sympy.Expr]:
        """The rate of change of each compartment, with definitions left as names."""
        terms = {name: [self.equations.get(name, sympy.S.Zero)] for name in self.compartments}
        for flow in self.flows:
            if flow.source:
                terms[flow.source].append(-flow.rate)
            if flow.target:
                terms[flow.target].append(flow.rate)
        return {name: sympy.Add(*parts) for name, parts in terms.items()}

    @cached_property
    def reported(self) -> tuple[str, ...]:
        """What is shown beside the compartments: the definitions, and parameters that vary."""
        declared = self.document.get("define", ())
        defined = [name for name in (*self.definitions, *self.tables) if self.layout.key(name).name in declared]
        defined = defined if self.written else declared
        varying = [name for name in (*self.tables, *self.definitions) if name in self.varying]
        return tuple(dict.fromkeys([*defined, *varying]))

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """Every name that can be reported: the compartments, then `reported`, then the named flows.

        In a stratified model, the totals and all else without strata come before the strata.
        """
        totals = [name for name in (self.written or self).compartments if name in self.definitions and self.written]
        names = dict.fromkeys([*totals, *self.compartments, *self.reported, *self.flow_rates])
        return tuple(sorted(names, key=lambda name: name in self.layout.keys))

    @cached_property
    def written_names(self) -> tuple[str, ...]:
        """The names that a user's formula may use, but for `t` and the flows."""
        return (self.written or self).names

    def has(self, name: str) -> bool:
        """Whether a user's `doses` or `doses[old]` has a name of the model before its brackets."""
        return split_name(name)[0] in self.written_names

    def flows_in(self, name: str) -> list[str]:
        """The flows that add up to a user's `infections` or `infections[adults]`."""
        if split_name(name)[0] not in self.flow_rates:
            raise InputError(unknown("flow", name, (self.written or self).flow_rates))
        return [name] if name in self.flow_rates else self.layout.members(name)

    def parse(self, text: Any, others: Iterable[str] = ("t",)) -> sympy.Expr:
        """A user's formula of the model's names and `others`, with its strata still as they were written."""
        return parse(text, dict.fromkeys([*self.written_names, *others]), self.layout.strata.labels)

    def output(self, text: Any, within: Selection | None = None, has_time: bool = True) -> sympy.Expr:
        """A user's formula, which may use flows, for the strata `within` together; by default for all."""
        flows = (self.written or self).flow_rates
        return self.layout.summed(self.parse(text, [*flows, *"t" * has_time]), within or {}, f"'{str(text)[:80]}'")

    @cached_property
    def uses(self) -> dict[str, set[str]]:
        """The names that each definition and table uses directly."""
        return {name: names_in(formula) for name, formula in self.definitions.items()} | {
            name: names_in(*table.values) for name, table in self.tables.items()
        }

    @cached_property
    def order(self) -> tuple[str, ...]:
        """The definitions and tables, each after those that it uses."""
        return in_order(self.uses)

    @cached_property
    def varying(self) -> frozenset[str]:
        """The names whose value changes along a trajectory."""
        return self.reached_from(["t", *self.tables, *self.compartments])

    def reached_from(self, names: Iterable[str]) -> frozenset[str]:
        """`names`, and every definition and table that depends on one of them."""
        found = set(names)
        for name in self.order:
            if not found.isdisjoint(self.uses[name]):
                found.add(name)
        return frozenset(found)

    def needs(self, *formulas: sympy.Expr) -> set[str]:
        """Every name on which the formulas depend, directly or through definitions and tables."""
        found = names_in(*formulas)
        for name in reversed(self.order):
            if name in found:
                found |= self.uses[name]
        return found

    def expand(self, formula: sympy.Expr) -> sympy.Expr:
        """The formula with every definition written out. Tables stay as names."""
        needed = self.needs(formula)
        written: dict[sympy.Symbol, sympy.Expr] = {}
        for name in self.order:
            if name in needed and name in self.definitions:
                written[sympy.Symbol(name)] = self.definitions[name].xreplace(written)
        return formula.xreplace(written)

    def note(self, name: str) -> Note:
        key = self.layout.key(name)
        note = self.notes.get(key.name, Note())
        if key.strata and note.description:
            return Note(f"{note.description} ({', '.join(key.strata)})", note.unit)
        return note


def in_order(uses: Mapping[str, set[str]]) -> tuple[str, ...]:
    """The keys of `uses`, each after those that it uses."""
    graph = {name: sorted(used for used in uses[name] if used in uses) for name in uses}
    try:
        return tuple(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise InputError(f"circular definition: {circle}; one of these must not use the next") from None


def fresh_name(wanted: str, taken: Iterable[str]) -> str:
    """`wanted`, lengthened until it is none of `taken`."""
    taken = set(taken)
    while wanted in taken:
        wanted += "_"
    return wanted
