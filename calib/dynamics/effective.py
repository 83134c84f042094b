"""R_t: the infections that one case would cause if the state and the rates stayed as they are at a time.

It is the spectral radius of F V^-1, as R0 is, but at the state that the epidemic has reached. Every rate is shared out
per head among the infected compartments that drive it, so that F x is the rate of new infections and V x the other
changes, at the infected state x itself. R_t is therefore 1 at any endemic equilibrium, whatever the form of the rates.
Imported infections are not counted as caused.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from calib.dynamics.errors import NotApplicable
from calib.dynamics.field import STEP, TRACE
from calib.dynamics.floating import Floating, rewritten
from calib.dynamics.structure import Structure
from calib.dynamics.terms import Term
from calib.model import Formulas, Model, names_in, stacked
from calib.model.numeric import Values

_NO_EXIT = 1e-30  # stands for the rate of leaving a compartment that nobody leaves
_INFINITE = 1e20  # a number above this comes of such a compartment

_Sparse = dict[tuple[int, int], Any]
"""The entries of a matrix by row and column, each an array over the lanes."""


class EffectiveNumber:
    """Built once for a model. Raises `NotApplicable` if the model does not show which flows are new infections."""

    def __init__(self, model: Model, start: float) -> None:
        self._floating = Floating(model, start)
        structure = Structure(model := self._floating.model)
        self._names = structure.named(structure.infected & structure.live)
        self._place = {name: place for place, name in enumerate(self._names)}
        self._infected, self._compartments = model.infected, structure.names
        infections = [(name, rate) for name, rate in structure.infections if name in self._place]
        if not infections:
            raise NotApplicable("no rate depends on an infected compartment, so nothing is transmitted")
        self._entries = sorted({self._place[name] for name, _ in infections})
        left, terms = Counter(infections), []
        for term in structure.terms:
            if left[term.compartment, term.rate] and term.is_gain:
                left[term.compartment, term.rate] -= 1
            elif term.compartment in self._place:
                terms.append(term)

        self._divisors: dict[sympy.Expr, sympy.Symbol] = {}
        gains = [sympy.Add(*(rate for name, rate in infections if self._place[name] == row)) for row in self._entries]
        held = rewritten(model, lambda formula: self._with_divisors_held(formula, model))
        self._gains = Formulas(held, [self._with_divisors_held(gain, model) for gain in gains])
        moves = [(term, self._driver(term)) for term in terms]
        self._moves = [(self._place[term.compartment], column) for term, column in moves if column is not None]
        self._rates = Formulas(model, [term.rate for term, column in moves if column is not None])
        # What no one compartment loses, such as virus that is shed, goes by its slope in each that it depends on.
        others = [(term, self._with_divisors_held(term.rate, model)) for term, column in moves if column is None]
        self._others = [
            (self._place[term.compartment], Formulas(held, [rate]), sorted(held.needs(rate) & self._place.keys()))
            for term, rate in others
        ]
        self._divisor_values = Formulas(model, list(self._divisors))

    @property
    def work(self) -> int:
        """Roughly, the array operations that one call takes."""
        return (len(self._entries) + 2) * (len(self._moves) + len(self._names)) + 20 * (len(self._entries) ** 2 - 1)

    def __call__(self, states: np.ndarray, values: Values, times: np.ndarray) -> np.ndarray:
        """(times, lanes), from the compartments (compartments, times, lanes). NaN where it is undefined."""
        with np.errstate(all="ignore"):
            known, shape = self._known(states, values, times), states.shape[1:]
            factors, weights = _factorised(self._transitions(known), len(self._names)), self._weights(known, shape)
            columns = [weights * self._slopes(known, _solved(factors, row), shape) for row in self._entries]
            numbers = _spectral_radius(np.moveaxis(np.array(columns), (0, 1), (-1, -2)))
        return np.where(numbers < _INFINITE, numbers, np.nan)

    def _with_divisors_held(self, formula: sympy.Expr, model: Model) -> sympy.Expr:
        """The infected also count in a population's size, and that is not how they transmit."""
        held = {}
        for power in formula.atoms(sympy.Pow):
            if power.exp.is_negative and names_in(power.base) & model.varying:
                held[power] = (
                    self._divisors.setdefault(power.base, sympy.Symbol(f"held:{len(self._divisors)}")) ** power.exp
                )
        return formula.xreplace(held)

    def _driver(self, term: Term) -> int | None:
        """The compartment that loses what the term moves."""
        sources = [name for name in term.sources if name in self._place] if term.is_gain else [term.compartment]
        return self._place[sources[0]] if len(sources) == 1 else None

    def _known(self, states: np.ndarray, values: Values, times: np.ndarray) -> dict[str, Any]:
        known = {**values, **self._floating.at(values, times[:, None])}
        known |= dict(zip(self._compartments, states, strict=True))
        known |= {name: np.maximum(known[name], TRACE) for name in self._infected}
        return known | dict(zip(map(str, self._divisors.values()), self._divisor_values(known), strict=True))

    def _transitions(self, known: Mapping[str, Any]) -> _Sparse:
        """V."""
        entries: _Sparse = defaultdict(float)
        for (row, column), rate in zip(self._moves, self._rates(known), strict=True):
            entries[row, column] = entries[row, column] - rate / known[self._names[column]]
        for row, rate, drivers in self._others:
            for name in drivers:
                slope = np.imag(rate({**known, name: known[name] + 1j * STEP})[0]) / STEP
                entries[row, self._place[name]] = entries[row, self._place[name]] - slope
        return entries

    def _slopes(self, known: Mapping[str, Any], direction: Mapping[int, Any], shape: tuple[int, ...]) -> np.ndarray:
        """(entries, times, lanes): of the new infections, along a direction of the infected state."""
        moved = {self._names[row]: known[self._names[row]] + 1j * STEP * size for row, size in direction.items()}
        return np.imag(stacked(self._gains({**known, **moved}), shape)) / STEP

    def _weights(self, known: Mapping[str, Any], shape: tuple[int, ...]) -> np.ndarray:
        """What turns the slopes into F: 1 where infections are in proportion to the infected."""
        whole, imported = (
            stacked(self._gains({**known, **infected}), shape) for infected in ({}, dict.fromkeys(self._names, 0.0))
        )
        linear = self._slopes(known, {row: known[name] for row, name in enumerate(self._names)}, shape)
        caused = whole - np.nan_to_num(imported)
        return np.where((linear != 0) & (caused > 1e-8 * whole), caused / linear, 1.0)


def _factorised(matrix: _Sparse, size: int) -> tuple[list[dict[int, Any]], list[dict[int, Any]]]:
    """The rows of L and of U. V is sparse and its diagonal dominates, so it needs no pivoting."""
    upper: list[dict[int, Any]] = [{} for _ in range(size)]
    lower: list[dict[int, Any]] = [{} for _ in range(size)]
    for (row, column), entry in matrix.items():
        upper[row][column] = entry
    for row, own in enumerate(upper):
        while (pivot := min(own, default=row)) < row:
            lower[row][pivot] = factor = own.pop(pivot) / upper[pivot][pivot]
            own |= {at: own.get(at, 0.0) - factor * entry for at, entry in upper[pivot].items() if at != pivot}
        own[row] = np.maximum(own.get(row, 0.0), _NO_EXIT)
    return lower, upper


def _solved(factors: tuple[list[dict[int, Any]], list[dict[int, Any]]], entry: int) -> dict[int, Any]:
    """The time that someone who enters one compartment spends in each: a column of V^-1, without its zeros."""
    lower, upper = factors
    found: dict[int, Any] = {entry: 1.0}
    for row in range(entry + 1, len(lower)):
        if parts := [factor * found[at] for at, factor in lower[row].items() if at in found]:
            found[row] = -sum(parts)
    for row in reversed(range(len(upper))):
        parts = [value * found[at] for at, value in upper[row].items() if at != row and at in found]
        if parts or row in found:
            found[row] = (found.get(row, 0.0) - sum(parts)) / upper[row][row]
    return found


def _spectral_radius(matrices: np.ndarray) -> np.ndarray:
    """Of each of the matrices (..., n, n)."""
    if matrices.shape[-1] == 1:
        return np.abs(matrices[..., 0, 0])
    is_defined = np.isfinite(matrices).all(axis=(-2, -1))
    radii = np.full(is_defined.shape, np.nan)
    radii[is_defined] = np.abs(np.linalg.eigvals(matrices[is_defined])).max(axis=-1)
    return radii
