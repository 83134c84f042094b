"""The reproduction number, as the spectral radius of the next-generation matrix F V^-1.

The method is that of van den Driessche and Watmough (2002): F holds the rates of new infection and V
every other movement of the infected, both linearized at the disease-free state.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from calib.dynamics.disease_free import DiseaseFree, disease_free
from calib.dynamics.errors import NotApplicable
from calib.dynamics.field import TRACE, Field, Values, generic_state, lanes_of, solve_each, trace_of
from calib.dynamics.freezing import freeze, freezing_time, varies_with_time
from calib.dynamics.structure import NOTHING, Structure
from calib.model import Model
from calib.words import listed

BATCH_CELLS = 1_000_000  # entries of Jacobians at once: 16 MB of complex numbers
_MOST_TURNS = 60  # of the search for a mix of the infected that reproduces itself; the later ones are damped
_SAME = 1e-11  # of a column's rates: matrices that differ by less do so by round-off


@dataclass(frozen=True)
class Generation:
    """The linearized epidemic in each lane. `faults` maps each reason for a NaN to the lanes that have it."""

    numbers: np.ndarray
    infection: np.ndarray
    transition: np.ndarray
    mix: np.ndarray
    """(lanes, infected): the shares of the infected compartments over one generation."""
    faults: dict[str, np.ndarray]


class NextGeneration:
    """The matrices F and V of a frozen model, at any uninfected state."""

    def __init__(self, structure: Structure) -> None:
        self.structure, model = structure, structure.model
        self.carriers = np.flatnonzero(structure.infected & structure.live)
        names = [structure.names[index] for index in self.carriers]
        infections = structure.infections
        self.gains = [sympy.Add(*(rate for target, rate in infections if target == name)) for name in names]
        if not names:
            raise NotApplicable("no rate depends on an infected compartment, so nothing is transmitted")
        self._rates = Field(model, [*self.gains, *(model.derivatives[name] for name in names)])

    def generation(self, states: np.ndarray, values: Values, allows_imports: bool = False) -> Generation:
        """The next generation of a few infected people who arrive in each of these states."""
        states = np.where(self.structure.live & ~self.structure.infected, states, 0)
        with np.errstate(all="ignore"):
            even = np.ones((len(states), len(self.carriers)))
            infection, transition, entering = self._matrices(states, values, TRACE * even)
            is_defined = np.isfinite(infection + transition).all(axis=(1, 2))
            is_linear = _same((infection, transition), self._matrices(states, values, 1e20 * TRACE * even))
            numbers, mix = _dominant(infection, transition)
            # A rate such as max(0, coverage * infected - treated) depends on the mix of the infected.
            turning = np.flatnonzero(np.isfinite(numbers) & is_linear)
            for turn in range(_MOST_TURNS):
                if not len(turning):
                    break
                again = self._matrices(states[turning], lanes_of(values, turning), trace_of(mix[turning]))
                differs = ~_same((infection[turning], transition[turning]), again)
                turning = turning[differs]
                infection[turning], transition[turning] = again[0][differs], again[1][differs]
                numbers[turning], latest = _dominant(infection[turning], transition[turning])
                mix[turning] = latest if turn < _MOST_TURNS // 3 else (mix[turning] + latest) / 2
            is_linear[turning] = False
            is_negative = (infection < -1e-12 * np.abs(infection).max(axis=(1, 2), keepdims=True)).any(axis=(1, 2))
        if allows_imports:  # a rate of imports per head falls a little as the infected add to the population
            is_negative, entering = is_negative & ~entering, np.zeros_like(entering)
        faults = {
            "without the disease, the uninfected compartments do not settle: they cycle, fall below zero,"
            " or have an undefined rate": np.isnan(states).any(axis=1),
            "a rate is undefined at the disease-free state; look for a division by zero": ~is_defined,
            "infection is imported, so there is no disease-free state": entering,
            "near the disease-free state, the rates are not in proportion to the number infected": ~is_linear,
            "a rate of new infection is negative; look for a fraction above 1": is_negative,
            "some infected people never stop being infectious, so it is infinite": ~np.isfinite(numbers),
        }
        numbers[np.any(list(faults.values()), axis=0)] = np.nan
        return Generation(numbers, infection, transition, mix, faults)

    def averaged(self, states: np.ndarray, mix: np.ndarray, phases: Sequence[Values]) -> np.ndarray:
        """The reproduction number of the mean F and the mean V, over several sets of values."""
        states = np.where(self.structure.live & ~self.structure.infected, states, 0)
        totals = np.zeros((2, *mix.shape, mix.shape[1]))
        for values in phases:
            totals += self._matrices(states, values, trace_of(mix))[:2]
        return _dominant(*totals)[0]

    def _matrices(self, states: np.ndarray, values: Values, seed: np.ndarray) -> tuple[np.ndarray, ...]:
        states = states.copy()
        states[:, self.carriers] = seed
        rates, slopes = self._rates.linearized(states, values, self.carriers)
        infection, change = np.split(np.where(np.abs(slopes) < NOTHING, 0, slopes), 2, axis=1)
        return infection, infection - change, (np.abs(rates) > NOTHING).any(axis=1)


class ReproductionNumber(NextGeneration):
    """Built once for a model, then called with a batch of parameter values.

    Rates that vary with time are frozen at `at`, and `frozen` says whether there were any. Raises
    `NotApplicable` if the model, with its own values, has no reproduction number; that one is `value`.
    """

    def __init__(self, model: Model, at: float | None = 0.0) -> None:
        self.frozen = varies_with_time(model)
        self.at = freezing_time(model, at)
        self.model = freeze(model, at)
        super().__init__(Structure(self.model))
        self._check_entries()
        self.rest = self.disease_free({})
        self.own = self.generation(self.rest.states, {})
        for reason, lanes in self.own.faults.items():
            if lanes[0]:
                raise NotApplicable(reason)
        self.value = float(self.own.numbers[0])

    def __call__(self, values: Mapping[str, Any]) -> np.ndarray:
        """(lanes,) from arrays (lanes,); NaN where undefined. Names that are no parameter are ignored."""
        shape = np.broadcast_shapes((1,), *(np.shape(value) for value in values.values()))
        given = {
            name: np.broadcast_to(np.asarray(value, float), shape)
            for name, value in values.items()
            if name in self.model.parameters
        }
        numbers = np.full(shape, self.value)
        batch = max(1, BATCH_CELLS // len(self.structure.names) ** 2)
        for first in range(0, shape[0] if given else 0, batch):
            part = lanes_of(given, slice(first, first + batch))
            numbers[first : first + batch] = self.generation(self.disease_free(part).states, part).numbers
        return numbers

    def disease_free(self, values: Values) -> DiseaseFree:
        return disease_free(self.structure, values, max(map(len, values.values()), default=1))

    def _check_entries(self) -> None:
        """Nobody may become infected while nobody is."""
        structure = self.structure
        state = np.where(structure.infected, TRACE, generic_state(self.model))
        entering = (np.abs(structure.rates(state, {})[0]) > NOTHING) & structure.infected & structure.live
        if entering.any():
            raise NotApplicable(
                f"people enter {listed(structure.named(entering), 4)} even when nobody is in"
                f" {listed(self.model.infected, 8)}, so there is no disease-free state. If they come from"
                " a latent compartment, add it to `infected`; if infection is imported, set that rate to 0"
            )


def _same(first: tuple[np.ndarray, ...], second: tuple[np.ndarray, ...]) -> np.ndarray:
    slack = _SAME * (np.abs(first[0]) + np.abs(first[1])).sum(axis=1, keepdims=True)
    return (np.abs(first[0] - second[0]) + np.abs(first[1] - second[1]) <= slack).all(axis=(1, 2))


def _dominant(infection: np.ndarray, transition: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spectral radius of V^-1 F, which is that of F V^-1, and its eigenvector."""
    lanes, size = infection.shape[:2]
    numbers, mix = np.full(lanes, np.nan), np.full((lanes, size), 1 / size)
    # A dead end that transmits nothing needs no way out.
    is_dead_end = ~(infection != 0).any(axis=1) & ~(transition != 0).any(axis=1)
    transition = transition + is_dead_end[:, None] * np.eye(size)
    matrices = solve_each(transition, infection)
    usable = np.flatnonzero(np.isfinite(matrices).all(axis=(1, 2)))
    exits = np.linalg.eigvals(transition[usable]).real
    usable = usable[exits.min(axis=1) > 1e-13 * exits.max(axis=1)]
    roots, vectors = np.linalg.eig(matrices[usable])
    largest = roots.real.argmax(axis=1)
    numbers[usable] = np.abs(roots).max(axis=1)
    shares = np.abs(vectors[np.arange(len(usable)), :, largest])
    mix[usable] = np.where(numbers[usable, None] > 0, shares / shares.sum(axis=1, keepdims=True), 1 / size)
    return numbers, mix
