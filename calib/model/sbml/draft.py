"""An SBML model in our terms, before it becomes the keys of a model file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from calib.errors import InputError
from calib.model.model import fresh_name
from calib.model.sbml.terms import symbols_in
from calib.words import listed

Value = float | str


@dataclass
class Draft:
    """A formula in `parameters` is an initial assignment: it is worked out once, at the start.

    `names` gives our name for each identifier. Those that are `unset` have no value in the file, and 0 here.
    """

    about: dict[str, str] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, Value] = field(default_factory=dict)
    compartments: dict[str, Value] = field(default_factory=dict)
    define: dict[str, Value] = field(default_factory=dict)
    equations: dict[str, Value] = field(default_factory=dict)
    resets: list[dict[str, Any]] = field(default_factory=list)
    unset: set[str] = field(default_factory=set)
    species: set[str] = field(default_factory=set)
    """Whether they change or, as `parameters`, do not."""
    _taken: set[str] = field(default_factory=lambda: {"t"})

    def new_name(self, wanted: str) -> str:
        name = fresh_name(wanted, self._taken) if wanted in self._taken else wanted
        self._taken.add(name)
        return name

    def following(self, names: Iterable[str], changed: Mapping[str, Value] | None = None) -> set[str]:
        """`names`, and the parameters and definitions that depend on them, some with `changed` values."""
        users: dict[str, list[str]] = {}
        for name, value in {**self.parameters, **self.define, **(changed or {})}.items():
            for used in symbols_in(value):
                users.setdefault(used, []).append(name)
        return _reached(names, users)

    def needs(self, values: Iterable[object], changed: Mapping[str, Value] | None = None) -> set[str]:
        """Every name on which these formulas depend, directly or through parameters and definitions."""
        formulas = {**self.parameters, **self.define, **(changed or {})}
        return _reached(symbols_in(*values), {name: symbols_in(value) for name, value in formulas.items()})

    def make_states(self, names: Iterable[str] = ()) -> None:
        """Make these parameters compartments that stay as they are, so that a reset can change them.

        So become all whose initial assignment uses something that varies, which they must not go on following.
        """
        moved = self.following([*names, "t", *self.compartments])
        for name in [name for name in self.parameters if name in moved]:
            self.compartments[name], self.equations[name] = self.parameters.pop(name), 0

    @property
    def dynamics(self) -> list[Value]:
        """The formulas that decide how the compartments change."""
        of_resets = [one for reset in self.resets for one in (f"if({reset['when']}, 1, 0)", *reset["set"].values())]
        return [*self.equations.values(), *of_resets]

    def require_values(self, given: Iterable[str] = (), others: Iterable[object] = ()) -> None:
        """Of all that has no value `given` from elsewhere, and that the model or the `others` formulas use."""
        if not (unset := self.unset - {*given}):
            return
        formulas = [*self.dynamics, *self.define.values(), *self.compartments.values(), *others]
        if lacking := sorted(unset & {*self.needs(formulas), *self.compartments}):
            raise InputError(f"the model gives no value to {listed(lacking, 8)}")

    def document(self) -> dict[str, Any]:
        """The keys of a model file."""
        self.make_states()
        if not self.compartments:  # a model file needs one
            name = self.new_name("nothing")
            self.compartments[name] = self.equations[name] = 0
            self.descriptions[name] = "The model has no quantity that changes by an equation"
        keys: dict[str, Any] = dict(self.about)
        for section in ("parameters", "compartments", "define"):
            keys[section] = {
                name: {"value": value, "description": self.descriptions[name]} if name in self.descriptions else value
                for name, value in getattr(self, section).items()
            }
        return {
            key: part for key, part in (keys | {"equations": self.equations, "resets": self.resets}).items() if part
        }


def _reached(first: Iterable[str], onward: Mapping[str, Iterable[str]]) -> set[str]:
    found = set(first)
    waiting = list(found)
    while waiting:
        new = set(onward.get(waiting.pop(), ())) - found
        found |= new
        waiting += new
    return found
