"""The shape of the cost around the best fit: how well, and whether, each parameter is determined."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from calib.inference.descent import Target
from calib.problem import Problem
from calib.problem.transform import UNCONSTRAINED_LIMIT

_FLAT = 1e-7  # a singular value of the column-scaled Jacobian below this is solver noise
_LEVEL = 1e-6  # a cost is no more exact than this
_NO_EFFECT = 1e-8  # the length of a column of the Jacobian, below which its parameter changes no residual
_ENTANGLED = 1e-6  # an entry of the projection onto the flat directions, above which it links two parameters
_TOWARDS_BOUND = 3  # on the unconstrained scale: this far out, a value may be creeping to its bound
_HELD_OFF = 0.5  # if one unit further out costs this much, the bound is not tried: the model may be stiff there
_RESIDUAL_STEP = 1e-2  # a difference moves the residuals by this much: above solver noise, and still linear
_LONGEST_STEP = 1e-3  # of a difference, for a parameter with little effect
_ROWS_AT_ONCE = 8


@dataclass(frozen=True)
class Curvature:
    """All on the unconstrained scale. `covariance` is zero along whatever is on a bound or not determined."""

    gradient: np.ndarray
    hessian: np.ndarray
    covariance: np.ndarray
    on_bound: np.ndarray
    """-1 on the lower bound, 1 on the upper, else 0."""
    no_effect: np.ndarray
    entangled: tuple[tuple[int, ...], ...]
    """Groups of parameters of which only a combination has any effect."""
    rank: int

    @property
    def is_undetermined(self) -> np.ndarray:
        undetermined = self.no_effect.copy()
        undetermined[[index for group in self.entangled for index in group]] = True
        return undetermined

    @property
    def newton_step(self) -> np.ndarray:
        return -self.covariance @ self.gradient

    @property
    def expected_gain(self) -> float:
        """How much a Newton step would lower the cost: g' H^-1 g / 2, for the gradient g. It is zero at an optimum."""
        return float(-0.5 * self.gradient @ self.newton_step)


def onto_bounds(target: Target, unconstrained: np.ndarray) -> np.ndarray:
    """Move onto its bound each parameter that is creeping towards it; the unconstrained scale never arrives."""
    unconstrained, objective = unconstrained.copy(), target.objective(unconstrained[None])[0]
    gradient = target.linearise(unconstrained[None]).gradient[0]
    for index in np.flatnonzero(
        target.transform.is_bounded & (np.abs(unconstrained) > _TOWARDS_BOUND) & (gradient != 0)
    ):
        trials = np.array([unconstrained, unconstrained, unconstrained])
        trials[0, index] += np.sign(unconstrained[index])
        if target.objective(target.transform.clip(trials[:1]))[0] > objective + _HELD_OFF:
            continue
        trials[:, index] = (
            _nearer_limits(target, unconstrained)[index],
            np.sign(unconstrained[index]) * UNCONSTRAINED_LIMIT,
            0,
        )
        on_bound, nearly, inside = target.objective(trials)
        if on_bound <= objective + _LEVEL and on_bound < inside - _LEVEL:
            # No further out than it takes: the way back is as long.
            unconstrained, objective = (
                (trials[1], nearly) if abs(nearly - on_bound) < _LEVEL / 10 else (trials[0], on_bound)
            )
    # Above a tiny positive bound, a value is as good as on it over much of its scale.
    for index in np.flatnonzero(
        target.transform.is_wide & ~target.is_noise & (np.abs(unconstrained) < UNCONSTRAINED_LIMIT)
    ):
        trials = np.array([unconstrained, unconstrained])
        trials[:, index] = -UNCONSTRAINED_LIMIT, 3
        on_bound, inside = target.objective(trials)
        if abs(on_bound - objective) <= _LEVEL and on_bound < inside - _LEVEL:
            unconstrained, objective = trials[0], on_bound
    return unconstrained


def _nearer_limits(target: Target, unconstrained: np.ndarray) -> np.ndarray:
    return np.where(unconstrained < 0, target.transform.limits[:, 0], target.transform.limits[:, 1])


def _bounds_reached(target: Target, unconstrained: np.ndarray) -> np.ndarray:
    """Far out on its scale, a value is on the bound only if the fit cannot tell it from the bound."""
    side = np.where(
        target.transform.is_bounded & (np.abs(unconstrained) >= UNCONSTRAINED_LIMIT - 1), np.sign(unconstrained), 0
    ).astype(int)
    limits = _nearer_limits(target, unconstrained)
    if len(short := np.flatnonzero((side != 0) & (np.abs(unconstrained) < np.abs(limits) - 1))):
        objectives = target.objective(
            np.vstack([unconstrained, np.where(np.eye(len(unconstrained), dtype=bool)[short], limits, unconstrained)])
        )
        side[short[objectives[1:] > objectives[0] + _LEVEL]] = 0
    return side


def curvature_at(target: Problem, unconstrained: np.ndarray) -> Curvature:
    """The Hessian H of the cost, and the covariance H^-1 of the normal approximation.

    H is inverted only along the right singular vectors of the column-scaled Jacobian whose singular values are above
    noise. Parameters that share one of the other, flat directions are entangled.
    """
    local = target.linearise(unconstrained[None])
    gradient, jacobian = local.gradient[0], local.jacobian[0]
    on_bound = _bounds_reached(target, unconstrained)
    effects = np.linalg.norm(jacobian, axis=0)
    no_effect = (effects < _NO_EFFECT) & (on_bound == 0)
    moving = np.flatnonzero(~no_effect & (on_bound == 0))
    scales = np.outer(effects[moving], effects[moving])
    hessian, covariance = np.zeros((2, len(unconstrained), len(unconstrained)))
    if not len(moving):
        return Curvature(gradient, hessian, covariance, on_bound, no_effect, (), 0)

    scaled = jacobian[:, moving] / effects[moving]
    _, strengths, directions = np.linalg.svd(scaled, full_matrices=len(scaled) < len(moving))
    rank = int((strengths > _FLAT).sum())
    firm, flat = directions[:rank], directions[rank:]
    reduced = firm @ (_hessian(target, unconstrained, moving, effects) / scales) @ firm.T
    if target.has_kinks or not np.isfinite(reduced).all() or np.linalg.eigvalsh(reduced)[0] <= 0:
        reduced = np.diag(strengths[:rank] ** 2)  # Gauss-Newton's, where differences cannot resolve the true one
    hessian[np.ix_(moving, moving)] = firm.T @ reduced @ firm * scales
    covariance[np.ix_(moving, moving)] = firm.T @ np.linalg.solve(reduced, firm) / scales

    together = np.abs(flat.T @ flat) > _ENTANGLED
    labels = connected_components(together)[1]
    groups = (tuple(moving[labels == label].tolist()) for label in np.unique(labels[together.diagonal()]))
    return Curvature(gradient, hessian, covariance, on_bound, no_effect, tuple(groups), rank)


def _hessian(target: Target, unconstrained: np.ndarray, moving: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Central differences of the exact gradient, a few parameters at a time to bound memory.

    Row i is (g(x + h e_i) - g(x - h e_i)) / (2 h), and the result is made symmetric.
    """
    steps = np.minimum(_RESIDUAL_STEP / effects[moving], _LONGEST_STEP)
    shifts = np.eye(len(unconstrained))[moving] * steps[:, None]
    rows = []
    for block in np.array_split(shifts, -(-len(shifts) // _ROWS_AT_ONCE)):
        ahead, behind = np.split(
            target.linearise(np.vstack([unconstrained + block, unconstrained - block])).gradient[:, moving], 2
        )
        rows.append(ahead - behind)
    hessian = np.vstack(rows) / (2 * steps[:, None])
    return (hessian + hessian.T) / 2
