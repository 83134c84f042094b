"""A cheap stand-in for a large model's posterior, along which walkers go far between two solves.

The stand-in only suggests. Each suggestion is judged by the real posterior, so a poor one costs time and no accuracy.
This is the surrogate transition method (Liu, Monte Carlo Strategies in Scientific Computing, 2001).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import emcee
import numpy as np

from calib.inference.moves import CrankNicolsonMove
from calib.inference.quadratic import quadratic_terms
from calib.problem import Problem

_LEAST_STATES = 20  # a smaller model is solved about as fast as the stand-in's steps are taken
_MOST_PARAMETERS = 48  # the quadratics have 1,225 terms by then
_POINTS_PER_TERM, _LEAST_POINTS_PER_TERM, _LEAST_POINTS = 6, 2, 1000
_MOST_ERROR = 1.5  # of log density, for three held-out draws in four
_RIDGE = 1e-6
_STEPS = 40  # on the stand-in, for each solve


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The exact prior, and a log-likelihood in which every residual is a quadratic in the parameters.

    Squaring them follows a thin, curved ridge, which a quadratic in the log-likelihood itself could not.
    """

    log_prior: Callable[[np.ndarray], np.ndarray]
    centre: np.ndarray
    whitener: np.ndarray
    coefficients: np.ndarray
    """A row for each term. The first column gives what the squares leave out, and the others the residuals."""

    def __call__(self, points: np.ndarray) -> np.ndarray:
        values = quadratic_terms((points - self.centre) @ self.whitener.T) @ self.coefficients
        log_density = self.log_prior(points) + values[:, 0] - np.einsum("nr,nr->n", values[:, 1:], values[:, 1:]) / 2
        return np.where(log_density < np.inf, log_density, -np.inf)


def is_worth_a_surrogate(problem: Problem) -> bool:
    """Judged by the model's size and never by the clock, so that a seed gives the same draws on every machine."""
    states = sum(len(site.solver.states) for site in problem.sites)
    return states >= _LEAST_STATES and len(problem.names) <= _MOST_PARAMETERS and not problem.prior.hierarchy


def learnt_surrogate(
    problem: Problem, draws: np.ndarray, log_density: np.ndarray, random: np.random.Generator
) -> Surrogate | None:
    """From draws (steps, ensembles, walkers, k) and their log density. None if it fails on the last ensemble."""
    size = draws.shape[3]
    terms = (size + 1) * (size + 2) // 2
    points = random.permutation(np.unique(draws[:, :-1].reshape(-1, size), axis=0))
    points = points[: max(_POINTS_PER_TERM * terms, _LEAST_POINTS)]
    if len(points) < _LEAST_POINTS_PER_TERM * terms:
        return None
    with np.errstate(all="ignore"):
        evaluated = list(problem.evaluate(problem.to_constrained(points)))
        residuals = np.vstack([series.noise.residuals(mean, arguments) for series, mean, arguments in evaluated]).T
        log_likelihood = sum(series.noise.log_likelihood(mean, arguments) for series, mean, arguments in evaluated)
        remainder = log_likelihood + (residuals**2).sum(axis=1) / 2
    if not np.isfinite(remainder).all():
        return None
    centre = points.mean(axis=0)
    try:
        whitener = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(points.T))))
    except np.linalg.LinAlgError:
        return None
    design = quadratic_terms((points - centre) @ whitener.T)
    found = np.linalg.solve(
        design.T @ design + _RIDGE * np.eye(terms), design.T @ np.column_stack([remainder, residuals])
    )
    # A rotation keeps the sum of squares, and leaves no more residuals than terms.
    coefficients = np.column_stack([found[:, 0], np.linalg.qr(found[:, 1:].T).R.T])
    surrogate = Surrogate(problem.unconstrained_log_prior, centre, whitener, coefficients)
    errors = surrogate(draws[:, -1].reshape(-1, size)) - log_density[:, -1].ravel()
    return surrogate if np.quantile(np.abs(errors), 0.75) < _MOST_ERROR else None


class SurrogateMove(emcee.moves.Move):
    """Many steps of `inner`, which samples a stand-in q, and then one test: (p / q)(new) / (p / q)(old)."""

    def __init__(self, log_density: Callable[[np.ndarray], np.ndarray], inner: CrankNicolsonMove) -> None:
        self.log_density, self.inner = log_density, inner

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, np.ndarray]:
        before = self.inner.log_density(state.coords)
        tried = emcee.State(state.coords.copy(), log_prob=before.copy())
        with np.errstate(invalid="ignore"):  # a walker where the stand-in has no density stays
            for _ in range(_STEPS):
                self.inner.propose(model, tried)
            log_density = self.log_density(tried.coords)
            gain = log_density - tried.log_prob - state.log_prob + before
        accepted = (np.log1p(-self.inner.random.random(len(gain))) < gain) & (tried.coords != state.coords).any(axis=1)
        state.coords[accepted], state.log_prob[accepted] = tried.coords[accepted], log_density[accepted]
        return state, accepted
