"""A proposal from a quadratic that is fitted to the log density itself.

The covariance of draws in k dimensions needs many times k^2 independent ones. Where the posterior is close to normal,
the densities that came with those draws give its shape far more exactly, even while the walkers are still spreading.
"""

import numpy as np
from scipy import linalg

from calib.inference.mixture import Mixture

_FEWEST_PARAMETERS = 12  # with fewer, the draws' own covariance is good enough
_MOST_PARAMETERS = 80  # the quadratic has 3,321 terms by then
_POINTS_PER_TERM, _LEAST_POINTS_PER_TERM = 10, 1.5
_MOST_SCATTER = 1.5  # the sd of the log weights, beyond which the posterior is no bell
_RIDGE = 1e-6


def quadratic_terms(whitened: np.ndarray) -> np.ndarray:
    """(n, terms): 1, then for each coordinate itself and its products with those up to it."""
    extended = np.vstack([np.ones(len(whitened)), whitened.T])
    return np.concatenate([row * extended[: place + 1] for place, row in enumerate(extended)]).T


def regressed(proposal: Mixture, draws: np.ndarray, log_density: np.ndarray, random: np.random.Generator) -> Mixture:
    """The bell of the quadratic, if it follows the last ensemble's densities better than the `proposal` does.

    `draws` are (steps, ensembles, walkers, k).
    """
    size = draws.shape[3]
    if len(proposal.weights) > 1 or not _FEWEST_PARAMETERS <= size <= _MOST_PARAMETERS:
        return proposal
    terms = (size + 1) * (size + 2) // 2
    heights, firsts = np.unique(log_density[:, :-1], return_index=True)
    if len(firsts) < _LEAST_POINTS_PER_TERM * terms or not np.isfinite(log_density).all():
        return proposal
    chosen = random.permutation(len(firsts))[: _POINTS_PER_TERM * terms]
    design = quadratic_terms(proposal.whitened(draws[:, :-1].reshape(-1, size)[firsts[chosen]])[0])
    triangle = np.zeros((size + 1, size + 1))
    try:
        normal = linalg.cho_factor(design.T @ design + _RIDGE * np.eye(terms))
        triangle[np.tril_indices(size + 1)] = linalg.cho_solve(normal, design.T @ (heights[chosen] - heights.mean()))
        factor = np.linalg.cholesky(np.linalg.inv(-(triangle + triangle.T)[1:, 1:]))
    except np.linalg.LinAlgError:  # it has no peak
        return proposal
    centre = proposal.centres + proposal.factors @ (factor @ factor.T @ triangle[1:, 0])
    bell = Mixture(proposal.weights, centre, proposal.factors @ factor)
    held_out = draws[:, -1].reshape(-1, size)
    own, other = (np.std(log_density[:, -1].ravel() - one.log_density(held_out)) for one in (bell, proposal))
    return bell if own < min(other, _MOST_SCATTER) else proposal
