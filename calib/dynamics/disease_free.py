"""The state that a population reaches without the disease, for a batch of parameter sets."""

from dataclasses import dataclass

import numpy as np

from calib.dynamics.field import NOBODY, TRACE, Values, lanes_of, solve_each
from calib.dynamics.structure import NOTHING, Structure

_MOST_STEPS = 150  # ample: steps that grow eightfold cover 18 powers of ten in twenty
_SETTLED = 1e-14  # a net rate this far below the gross rates is round-off
_MOVING = 1e-10  # a net rate above this share of the gross rates is real, with a margin over `_SETTLED`
_BOUNDLESS = 1e13  # times its initial size: the start is then all but lost in round-off
_DIED_OUT = 1e-15  # of its initial size, for the same reason
_ROUND_OFF = 1e-12  # of a sum of rates, or of a linear solve


@dataclass(frozen=True)
class DiseaseFree:
    states: np.ndarray
    """(lanes, compartments). NaN in a lane that does not settle, and for a counter that keeps growing."""
    growth: np.ndarray
    """(lanes, compartments): the growth rate of each one's population, if only its composition settles."""
    is_steady: np.ndarray
    """(lanes,): whether the state is a true equilibrium."""
    is_boundless: np.ndarray
    """(lanes,): whether some population grew without limit, and was scaled back to its initial size."""

    @property
    def fastest_growth(self) -> float:
        """In the first lane, the growth rate that is furthest from zero."""
        return float(self.growth[0, np.abs(self.growth[0]).argmax()])


def disease_free(structure: Structure, values: Values, lanes: int, start: np.ndarray | None = None) -> DiseaseFree:
    """Follow the uninfected compartments from the initial state, or from `start`, until they settle.

    Following the flow, where a root finder would jump, conserves the totals of a closed population and
    picks the equilibrium that is reached. A population that grows or shrinks is held at its initial size.
    """
    with np.errstate(all="ignore"):
        start = structure.cured_start(values, lanes) if start is None else start
        if not (structure.live & ~structure.infected).any():
            return DiseaseFree(start, np.zeros_like(start), np.ones(lanes, bool), np.zeros(lanes, bool))
        held = _held_populations(structure, start, values)
        states = _settle(structure, start, held, values)
        rates, slopes = _uninfected_rates(structure, states, values)
        sizes = structure.sizes(states)
        noise = _MOVING * np.einsum("lij,lj->li", np.abs(slopes), sizes[:, ~structure.infected])
        moving = np.zeros(states.shape, bool)
        moving[:, ~structure.infected] = np.abs(rates) > noise
        same = (structure.populations.T @ structure.populations & structure.live[:, None])[~structure.infected]
        change = np.where(moving[:, ~structure.infected], rates, 0) @ same
        # Births and deaths that cancel leave round-off, which is no growth.
        growth = np.where(np.abs(change / sizes) > 1e-15, change / sizes, 0)
        is_boundless = sizes > _BOUNDLESS * structure.sizes(start)
        states = np.where(is_boundless, states * structure.sizes(start) / sizes, states)
        is_steady = ~(growth != 0).any(axis=1) & ~is_boundless.any(axis=1)
        states[~structure.live & (moving | (growth != 0) | is_boundless)] = np.nan
        return DiseaseFree(states, growth, is_steady, is_boundless.any(axis=1))


def _uninfected_rates(structure: Structure, states: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
    well = np.flatnonzero(~structure.infected)
    rates, slopes = structure.rates.linearized(np.where(structure.infected, TRACE, states), values, well)
    rates, slopes = rates[:, well], slopes[:, well]
    return np.where(np.abs(rates) < NOTHING, 0, rates), np.where(np.abs(slopes) < NOTHING, 0, slopes)


def _held_populations(structure: Structure, start: np.ndarray, values: Values) -> np.ndarray:
    """(lanes, hosts): the populations with no size of their own to settle at."""
    states = np.where(structure.infected, TRACE, start)
    rates = structure.rates(states, values)
    held = np.zeros((len(start), len(structure.hosts)), bool)
    for column, population in enumerate(structure.hosts):
        if not (np.abs(rates[:, population]) > NOTHING).any():
            continue
        is_closed = np.abs(rates @ population) <= _ROUND_OFF * (np.abs(rates) @ population) + NOTHING
        # People who only move into a counter, as of the vaccinated, have not left a closed population.
        drains = is_closed & (np.abs(rates) @ (population & ~structure.live) > NOTHING)
        held[:, column] = structure.scales_freely(population, states, values) & (
            start @ (population & structure.live) > 0
        )
        held[:, column] &= ~drains | structure.is_frequency_dependent
    return held


def _settle(structure: Structure, start: np.ndarray, held: np.ndarray, values: Values) -> np.ndarray:
    """Implicit Euler steps of growing length, which end as Newton's method.

    This is pseudo-transient continuation (Kelley and Keyes 1998, SIAM J Numer Anal 35:508): x += (I / h - J)^-1 f(x).
    The first h is 0.3 of the fastest time scale, so as to follow the flow. It grows eightfold after a good step and
    falls to a third after a bad one, and stays short of the length at which I / h would be lost beside J.
    """
    well = ~structure.infected
    live = structure.live[well]
    counts_people = (start[:, well] >= 0) & live
    first_sizes = structure.sizes(start)[:, well]
    identity = np.eye(well.sum())
    states, settled = start.copy(), np.full_like(start, np.nan)
    spans = np.full(len(start), np.nan)
    active = np.flatnonzero(np.isfinite(start).all(axis=1))
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        here, sizes = states[active][:, well], structure.sizes(states[active], 0)[:, well]
        rates, slopes = _uninfected_rates(structure, states[active], lanes_of(values, active))
        gross = np.abs(slopes)
        for population, is_held in zip(structure.hosts[:, well] & live, held[active].T, strict=True):
            if is_held.any():
                _hold_size(population, is_held, here, rates, slopes)
                gross[is_held] += np.abs(slopes[is_held])
        sizes = np.maximum(sizes, _DIED_OUT * first_sizes[active])
        is_done = np.abs(rates) <= _SETTLED * np.einsum("lij,lj->li", gross, np.abs(here) + 1e-3 * sizes)
        is_done = (is_done | (sizes > _BOUNDLESS * first_sizes[active]))[:, live].all(axis=1)
        settled[active[is_done]] = states[active[is_done]]

        fastest = np.abs(np.diagonal(gross, axis1=1, axis2=2)).max(axis=1)
        pace = np.maximum(fastest, (np.abs(rates) / sizes)[:, live].max(axis=1))
        span = np.minimum(np.where(np.isnan(spans[active]), 0.3 / pace, spans[active]), 1e14 / fastest)
        moved = here + solve_each(identity / span[:, None, None] - slopes, rates[..., None])[..., 0]
        # A step too long for a growing population lands below zero.
        is_good = np.isfinite(moved).all(axis=1) & ~(counts_people[active] & (moved < -_ROUND_OFF * sizes)).any(axis=1)
        states[np.ix_(active[is_good], well)] = moved[is_good]
        spans[active] = np.where(is_good, 8 * span, span / 3)
        active = active[~is_done & np.isfinite(rates).all(axis=1) & (span * pace > 1e-6)]
    nobody = np.maximum(NOBODY * structure.sizes(settled, 0), 1e-3 * _DIED_OUT * structure.sizes(start))
    return np.where(structure.live & (np.abs(settled) < nobody), 0, settled)


def _hold_size(
    population: np.ndarray, lanes: np.ndarray, states: np.ndarray, rates: np.ndarray, slopes: np.ndarray
) -> None:
    """Turn x' = f into x' = f - g x in place, where g is the population's growth rate."""
    members = states[lanes] * population
    total = members.sum(axis=1, keepdims=True)
    growth = rates[lanes] @ population[:, None] / total
    gradient = (population @ slopes[lanes] - growth * population) / total
    rates[lanes] -= growth * members
    slopes[lanes] -= growth[..., None] * np.diag(population) + members[..., None] * gradient[:, None]
