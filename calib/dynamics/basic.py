"""R0: the infections that one case causes where nobody is immune, at the rates with which a study starts."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from calib.dynamics.disease_free import disease_free
from calib.dynamics.field import TRACE, Values, initial_states, lanes_of
from calib.dynamics.floating import SEASON, Floating
from calib.dynamics.reproduction import BATCH_CELLS, NextGeneration
from calib.dynamics.structure import Structure
from calib.model import Formulas, Model, stacked

_POPULATION = re.compile(r"N|N_?0|N_?tot\w*|pop\w*", re.IGNORECASE)
_FEWEST_PHASES, _MOST_PHASES, _PHASE_CELLS = 12, 120, 2000  # a mean of n phases is exact below the nth harmonic


class BasicNumber:
    """Built once for a model, then called with a batch of parameter values. Raises `NotApplicable` if there is none.

    Rates that follow a cycle are averaged over it, and `is_seasonal` says whether there were any.
    """

    def __init__(self, model: Model, start: float) -> None:
        self._start, self._floating = start, Floating(model, start)
        self._structure = structure = Structure(self._floating.model)
        self._next = NextGeneration(structure)
        self._homes = _homes_of_immune(structure)
        exposed = set(np.flatnonzero(structure.origins.any(axis=0))) - self._homes.keys()
        self.groups = list(dict.fromkeys(model.layout.key(structure.names[at]).name for at in sorted(exposed)))
        """The compartments that stay susceptible, each to its own degree."""
        self._size = _constant_population(structure)
        self.is_seasonal = SEASON in structure.model.needs(*structure.model.derivatives.values())
        self.fault = ""
        """Why the first value that was undefined was so."""
        self._periods = Formulas(model, self._floating.periods)
        self._phases = int(np.clip(_PHASE_CELLS // len(self._next.carriers) ** 2, _FEWEST_PHASES, _MOST_PHASES))

    def __call__(self, values: Mapping[str, Any]) -> np.ndarray:
        """(lanes,) from arrays (lanes,); NaN where undefined."""
        (lanes,) = np.broadcast_shapes((1,), *(np.shape(value) for value in values.values()))
        now = {name: level[0] for name, level in self._floating.at(values, np.array([[self._start]])).items()}
        given = {name: np.broadcast_to(np.asarray(value, float), lanes) for name, value in {**values, **now}.items()}
        batch = max(1, BATCH_CELLS // len(self._structure.names) ** 2)
        with np.errstate(all="ignore"):
            parts = [self._numbers(lanes_of(given, slice(first, first + batch))) for first in range(0, lanes, batch)]
        return np.concatenate([[], *parts])

    def _numbers(self, values: Values) -> np.ndarray:
        states = self._susceptible_state(values)
        generation = self._next.generation(states, values, allows_imports=True)
        self.fault = self.fault or next((reason for reason, lanes in generation.faults.items() if lanes.any()), "")
        if not self.is_seasonal:
            return generation.numbers
        period = np.abs(stacked(self._periods(values))).max(axis=0)
        times = self._start + period * (np.arange(self._phases)[:, None] + 0.5) / self._phases
        numbers = self._next.averaged(states, generation.mix, [{**values, SEASON: time} for time in times])
        return np.where(np.isnan(generation.numbers), np.nan, numbers)

    def _susceptible_state(self, values: Values) -> np.ndarray:
        """The state without the disease, with the immune made susceptible again."""
        structure, lanes = self._structure, len(values[SEASON])
        first = self._without_immunity(
            structure.cured_start(values, lanes), initial_states(structure.model, values, lanes)
        )
        rest = disease_free(structure, values, lanes, first)
        states = self._without_immunity(rest.states, first)
        if self._size is not None:
            (people,) = structure.hosts & structure.live & ~structure.infected
            states[:, people] *= (stacked(self._size(values), (lanes,))[0] / states[:, people].sum(axis=1))[:, None]
        elif not self._homes and rest.is_boundless.any() and not structure.is_frequency_dependent:
            self.fault = "the model counts only the susceptible, and does not say how many people there are in all"
            states[rest.is_boundless] = np.nan
        return states

    def _without_immunity(self, states: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """Each immune compartment is shared out as the susceptibles are or, if there are none, as `otherwise`."""
        moved = states.copy()
        for immune, homes in self._homes.items():
            weights = (
                np.where(states[:, homes].any(axis=1, keepdims=True), states[:, homes], otherwise[:, homes]) + TRACE
            )
            moved[:, homes] += np.nan_to_num(states[:, [immune]]) * (weights / weights.sum(axis=1, keepdims=True))
            moved[:, immune] = 0
        return moved


def _homes_of_immune(structure: Structure) -> dict[int, list[int]]:
    """For each compartment of the recovered or the vaccinated, the nearest susceptible ones from which they came."""
    model, infected = structure.model, set(structure.model.infected)
    dead = {flow.target for flow in model.flows if flow.death}
    sources: dict[str, set[str]] = defaultdict(set)
    born: set[str] = set()
    for term in structure.terms:
        sources[term.compartment].update(term.sources)
        born |= {term.compartment} if term.is_gain and not term.sources else set()
    exposed = set(structure.named(np.asarray(structure.origins.any(axis=0))))
    # Those who can be infected again are still immune in part, if they are kept apart from the never infected.
    recovered = {name for name in exposed - born if sources[name] and sources[name] <= infected}
    homes = {}
    for name in (one for one in structure.names if one not in infected | dead | (exposed - recovered)):
        seen, front = {name}, sources[name] - {name}
        while front and not front & (exposed - recovered):
            seen |= front
            front = set().union(*(sources[one] for one in front)) - seen
        if front:
            homes[structure.index[name]] = sorted(structure.index[one] for one in front & (exposed - recovered))
    return homes


def _constant_population(structure: Structure) -> Formulas | None:
    """The N of `beta * S * I / N`, if it does not follow the compartments. Such a model need not count the immune."""
    model = structure.model
    needed = model.needs(*(rate for _, rate in structure.infections))
    formulas = [rate for _, rate in structure.infections] + [
        model.definitions[one] for one in needed & {*model.definitions}
    ]
    divisors = {power.base for formula in formulas for power in formula.atoms(sympy.Pow) if power.exp == -1}
    sizes = [
        one for one in divisors if one.is_Symbol and _POPULATION.fullmatch(one.name) and one.name not in model.varying
    ]
    return Formulas(model, sizes) if len(sizes) == len(structure.hosts) == 1 else None
