"""The models of a study's sites as one, whose differences are the columns of a table of conditions.

PEtab's time begins at 0, so ours is that plus each site's start. It stands still in a pre-equilibration.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy

from calib.formats.petab.notation import Identifiers, Infix
from calib.model import Event, Formulas, Model, stacked
from calib.model.formula import number
from calib.model.model import Reset
from calib.model.sbml.terms import is_number
from calib.problem import Site
from calib.solve.equilibrium import settling
from calib.study.study import Study


@dataclass(frozen=True)
class Jump:
    """An SBML event."""

    trigger: str
    values: dict[str, str]
    at_start: bool
    in_turn: bool = True
    persistent: bool = True


def first_settling(site: Site) -> Reset | None:
    """The reset that is the site's pre-equilibration, if it has one."""
    first = next((one for one in site.model.resets if one.at), None)
    return first if first and first.settles and first.at == (number(site.start),) else None


def is_settled(site: Site) -> bool:
    return site.model.start_at_equilibrium or first_settling(site) is not None


def restarted(site: Site) -> list[tuple[str, sympy.Expr]]:
    """The values that compartments get at the end of the site's pre-equilibration.

    They belong in its condition: not every tool notices an event that the change of conditions sets off.
    """
    resets = [one for one in site.model.resets if not one.settles and number(site.start) in one.at]
    return [value for one in resets for value in one.values] if is_settled(site) else []


@dataclass
class Joined:
    """Everything is keyed by identifier, and every formula is text. `columns` have a value for each site."""

    study: Study
    identifiers: Identifiers = field(default_factory=Identifiers)
    constants: dict[str, float] = field(default_factory=dict)
    columns: dict[str, list[str]] = field(default_factory=dict)
    rules: dict[str, str] = field(default_factory=dict)
    initial: dict[str, str] = field(default_factory=dict)
    equations: dict[str, str] = field(default_factory=dict)
    reactions: dict[str, tuple[str | None, str | None, str]] = field(default_factory=dict)
    jumps: list[Jump] = field(default_factory=list)
    descriptions: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        problem = self.study.problem
        self.sites, model = problem.sites, self.study.model
        names = dict.fromkeys(name for site in self.sites for name in site.model.names)
        self.id_of = {name: self.identifiers.new(name) for name in names}
        held = {name for reset in filter(None, map(first_settling, self.sites)) for name, _ in reset.values}
        local_of = {key: name for site in self.sites for name, key in site.estimated.items() if name not in held}
        self.estimated = {
            key: self.id_of[local_of[key]] if key in local_of and not key.site else self.identifiers.new(str(key))
            for key in problem.keys
        }
        """The identifier of each estimated parameter."""
        self.constants |= dict(zip(self.estimated.values(), problem.start.tolist(), strict=True))
        self.running = self.identifiers.new("running") if any(map(is_settled, self.sites)) else ""
        """A parameter that is 0 in a pre-equilibration, and 1 after it."""
        self._place, self.write = "", Infix(self.id_of | {"t": "time"})
        self._add_time()
        for name in names:
            self.descriptions[self.id_of[name]] = model.note(name).description
            if name in model.compartments:
                self._add_compartment(name)
            elif self.id_of[name] not in self.constants:
                self._add(self.id_of[name], [self._formula(name, site) for site in self.sites])
        self._add_changes(model)
        self._add_jumps(model)

    def in_site(self, formula: sympy.Expr, site: Site) -> str:
        """With the site's own estimates under their own identifiers."""
        own = {name: self.estimated[key] for name, key in site.estimated.items()}
        return Infix(self.write.variable_of | own)(formula)

    def cell(self, value: sympy.Expr, site: Site) -> str:
        """A number or one of the site's parameters, as its condition gives it."""
        if value.is_Symbol and value.name in site.estimated:
            return self.estimated[site.estimated[value.name]]
        return self.write.number(number(site.model.parameters[value.name]) if value.is_Symbol else value)

    def _add_time(self) -> None:
        starts = [self.write(number(site.start)) for site in self.sites]
        if self.running or set(starts) != {"0"}:
            name = self.write.variable_of["t"] = self.identifiers.new("model_time")
            self._add(start := self.identifiers.new("start_time"), starts)
            self.rules[name] = f"{start} + {f'{self.running} * ' * bool(self.running)}time"

    def _formula(self, name: str, site: Site) -> str:
        model = site.model
        if name in model.tables:
            text = self.write.table(model.tables[name])
        elif name in model.definitions:
            text = self.write(model.definitions[name])
        elif name in site.estimated:
            text = self.estimated[site.estimated[name]]
        else:  # a site may lack the scale of another's noise
            text = self.write(number(model.parameters.get(name, 1)))
        if (first := first_settling(site)) and (before := dict(first.values).get(name)) is not None:
            return f"piecewise({text}, {self.running} > 0.5, {self.write(before)})"
        return text

    def _add(self, identifier: str, texts: Sequence[str]) -> None:
        """A quantity that is no compartment, from its formula in each site."""
        texts = [text[1:-1] if text[0] == "(" and is_number(text[1:-1]) else text for text in texts]
        if len(set(texts)) == 1 and is_number(texts[0]):
            self.constants[identifier] = float(texts[0])
        elif len(set(texts)) == 1:
            self.rules[identifier] = texts[0]
        elif all(is_number(text) or text in self.estimated.values() for text in texts):
            self.columns[identifier] = texts
        else:
            pieces = (f"{text}, {self._is_site(place)}" for place, text in enumerate(texts[:-1]))
            self.rules[identifier] = f"piecewise({', '.join(pieces)}, {texts[-1]})"

    def _is_site(self, place: int) -> str:
        if not self._place:
            self._place = self.identifiers.new("site")
            self.columns[self._place] = [str(one) for one in range(len(self.sites))]
        return f"abs({self._place} - {place}) < 0.5"

    def _add_compartment(self, name: str) -> None:
        texts = [self.write(site.model.compartments[name]) for site in self.sites]
        if len(set(texts)) == 1:
            self.initial[self.id_of[name]] = texts[0]
        else:
            self.initial[self.id_of[name]] = own = self.identifiers.new(f"initial_{name}")
            self._add(own, texts)

    def _add_changes(self, model: Model) -> None:
        """What only accumulates keeps its value until a start at equilibrium is reached."""
        idle = model.compartments.keys() - settling(model) if model.start_at_equilibrium else set()
        for name in model.compartments:
            if name in idle or name in model.equations:
                rate = self.write(model.derivatives[name])
                self.equations[self.id_of[name]] = f"{self.running} * {rate}" if name in idle else rate
        for flow in model.flows:
            source, target = (
                self.id_of[end] if end and end not in idle else None for end in (flow.source, flow.target)
            )
            if source or target:
                name = self.identifiers.new(flow.counted_in or flow.name or f"flow_{len(self.reactions) + 1}")
                self.reactions[name] = source, target, self.write(flow.rate)

    def _add_jumps(self, model: Model) -> None:
        """In their order at one time. A reading comes after a reset, but before an event, whose trigger is strict."""
        time, running = self.write.variable_of["t"], [f"{self.running} > 0.5"] * bool(self.running)
        for place, site in enumerate(self.sites):
            for reset in site.model.resets:
                values = {self.id_of[name]: self.write(value) for name, value in reset.values}
                for at in (self.write(one) for one in reset.at if not (is_settled(site) and one == number(site.start))):
                    here = [self._is_site(place)] if len(self.sites) > 1 else []
                    tests = [f"{time} >= {at}", f"{at} >= {site.start!r}", *running, *here]
                    self.jumps.append(Jump(" && ".join(tests), values, at_start=True))
        watched = [[one for one in site.model.resets if one.when is not None] for site in self.sites]
        for place, resets in enumerate(watched[:1] if all(one == watched[0] for one in watched) else watched):
            for reset in resets:
                tests = [self.write.truth(reset.when), *running * model.start_at_equilibrium]
                tests += [self._is_site(place)] if any(one != resets for one in watched) else []
                values = {self.id_of[name]: self.write(value) for name, value in reset.values}
                self.jumps.append(Jump(" && ".join(tests), values, reset.at_start, reset.in_turn, reset.persistent))
        together: dict[object, list[Event]] = {}
        for event in sorted(model.events, key=lambda event: event.turn):
            together.setdefault((event.turn, event.timing), []).append(event)
        for events in together.values():
            moved: dict[str, sympy.Expr] = {}
            for event in events:
                for end, sign in ((event.source, -1), (event.target, 1)):
                    if end:
                        moved[end] = moved.get(end, sympy.Symbol(end)) + sign * event.amount
            values = {self.id_of[name]: self.write(value) for name, value in moved.items()}
            for at in self._times(events[0]) if moved else ():
                tests = [f"{time} > {self.write(at)}", *running]
                tests += [] if events[0].until is None else [f"{self.write(at - events[0].until)} <= 1e-9"]
                tests += [f"{self.write(at)} >= {time} - time"] * bool(self.running)
                self.jumps.append(Jump(" && ".join(tests), values, at_start=False))

    def _times(self, event: Event) -> list[sympy.Expr]:
        """With its repeats, up to the end of the data."""
        if event.every is None:
            return list(event.at)
        count = 0
        for site in self.sites:
            *at, every = stacked(Formulas(site.model, [*event.at, event.every])({})).ravel()
            count = max(count, int(np.ceil((self.study.span.data_end - min(at)) / every)))
        return [at + repeat * event.every for at in event.at for repeat in range(count)]
