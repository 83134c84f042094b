"""The prior of a smooth curve: a random walk through its knots, whose steps may carry a trend."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from calib.errors import ComputationError
from calib.keys import Key
from calib.problem.pooling import Argument
from calib.problem.prior_terms import JointTerm
from calib.problem.priors import Prior
from calib.problem.special import Function, expit, logit

LINKS: dict[str, tuple[Function, Function]] = {
    "log": (np.log, np.exp),
    "logit": (logit, expit),
    "linear": (lambda x: x, lambda x: x),
}

START_ROUGHNESS = 0.2  # of the prior's; a start that is nearly flat is seldom unsolvable
_MOST_REDRAWS = 10_000
_CURVES_AT_ONCE, _MOST_CURVES = 20_000, 1_000_000
_ENOUGH_CURVES = 10_000  # within their bounds, for an error of at most 0.01 in the log mass


def log_link_slope(link: str, values: np.ndarray) -> Any:
    """log(d link / d value), which turns a density on the link's scale into one of the values."""
    return np.zeros(values.shape) if link == "linear" else -np.log(values if link == "log" else values * (1 - values))


@dataclass(frozen=True)
class RandomWalkPrior(JointTerm):
    """On the scale of `link`, the slope between two knots is `memory` times the slope before, plus noise.

    Every slope has mean `trend` and standard deviation `sd`. With `memory` 0 that is a plain random walk. Past the last
    knot the trend fades by `future_memory` a knot, and new noise keeps widening the band. There, each slope
    also gains `settling` times the distance to `settles_at`. So the slopes s are a stationary AR(1) series:

        s[j] - trend = memory (s[j - 1] - trend) + sd sqrt(1 - memory^2) z[j],  z ~ N(0, 1)
    """

    keys: tuple[Key, ...]
    """Of the knots that are estimated. A curve of a set shape has none, and only drifts past the data."""
    future_keys: tuple[Key, ...]
    spacing: float
    link: str
    sd: float
    memory: float
    future_sd: float
    future_memory: float
    lower: float
    upper: float
    trend: float = 0.0
    settles_at: float = 0.5
    settling: tuple[float, float] = (0.0, 0.0)
    """The range from which each future takes its own rate."""
    scale: Argument | None = None
    """A formula of hyperparameters that multiplies `sd`. Such a walk is part of the `Hierarchy`."""
    scales_future: bool = False
    """Whether it multiplies `future_sd` too."""
    ends_level: bool = False
    """Whether the curve is constant from its last knot to the end of the data, and so has no slope to remember."""

    @cached_property
    def whitening(self) -> np.ndarray:
        steps = np.diff(np.eye(len(self.keys)), axis=0) / (self.spacing * self.sd)
        return np.vstack([steps[:1], (steps[1:] - self.memory * steps[:-1]) / np.sqrt(1 - self.memory**2)])

    @cached_property
    def expected_rises(self) -> np.ndarray:
        return self.trend * self.spacing * np.arange(len(self.keys))[:, None]

    def penalty(self, knots: np.ndarray) -> np.ndarray:
        return -0.5 * (self.residuals(knots) ** 2).sum(axis=0)

    def residuals(self, knots: np.ndarray) -> np.ndarray:
        """The innovations, which are standard normal under the prior: (knots - 1, lanes)."""
        return self.whitening @ (LINKS[self.link][0](knots) - self.expected_rises)

    @cached_property
    def log_constant(self) -> float:
        return float(np.log(np.diag(self.whitening, 1) / np.sqrt(2 * np.pi)).sum())

    def log_jacobian(self, knots: np.ndarray) -> Any:
        """What turns the density on the link's scale into that of the knots after the first."""
        return log_link_slope(self.link, knots[1:]).sum(axis=0)

    def from_innovations(self, first: np.ndarray, innovations: np.ndarray) -> np.ndarray:
        """All knots, from the first and the innovations. They may lie outside the bounds."""
        forward, back = LINKS[self.link]
        rises = np.linalg.solve(self.whitening[:, 1:], innovations) + self.expected_rises[1:]
        return np.vstack([first, back(forward(first) + rises)])

    def start_points(self, first: np.ndarray, quantile_levels: np.ndarray) -> np.ndarray:
        innovations = START_ROUGHNESS * special.ndtri(0.01 + 0.98 * quantile_levels)
        return np.clip(self.from_innovations(first, innovations), self.lower, self.upper)

    def draw(self, first: Prior, count: int, random: np.random.Generator) -> np.ndarray:
        values, left = np.empty((len(self.keys), count)), np.arange(count)
        for _ in range(_MOST_REDRAWS):  # the bounds truncate whole curves
            values[:, left], is_inside = self._unbounded_draws(first, len(left), random)
            if not len(left := left[~is_inside]):
                return values
        raise self._out_of_bounds()

    def log_mass(self, first: Prior, random: np.random.Generator) -> tuple[float, float]:
        kept = drawn = 0
        while kept < _ENOUGH_CURVES and drawn < _MOST_CURVES:
            kept += int(self._unbounded_draws(first, _CURVES_AT_ONCE, random)[1].sum())
            drawn += _CURVES_AT_ONCE
        if not kept:
            raise self._out_of_bounds()
        return float(np.log(kept / drawn)), 1 / kept - 1 / drawn

    def _unbounded_draws(self, first: Prior, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Curves, and whether each stays within the bounds."""
        noise = random.standard_normal((len(self.keys) - 1, count))
        with np.errstate(over="ignore"):
            knots = self.from_innovations(first.quantile(random.random(count)), noise)
        return knots, np.asarray(~((knots < self.lower) | (knots > self.upper)).any(axis=0))

    def _out_of_bounds(self) -> ComputationError:
        return ComputationError(f"Almost no curve of the prior of {self.keys[0]} stays within its bounds.")

    def continued(self, knots: np.ndarray, noise: np.ndarray, pace: Any = 0.0) -> np.ndarray:
        """The future knots, given standard normal `noise` (future knots, lanes) and `pace` of settling (lanes,)."""
        settling = self.settling[0] + (self.settling[1] - self.settling[0]) * special.ndtr(pace)
        forward, back = LINKS[self.link]
        before, level = forward(knots[-2:]) if self.keys else (0.0, 0.0)
        step, goal = 0.0 if self.ends_level else level - before, forward(self.settles_at)
        future = np.empty_like(noise)
        for row, shock in enumerate(noise * self.spacing * self.future_sd * np.sqrt(1 - self.future_memory**2)):
            # Control can turn fast growth into decline, but a steep fall is no reason for a rebound.
            pull = np.minimum(settling * self.spacing, np.where(level < goal, 1, np.inf))
            step = self.future_memory * step + pull * (goal - level) + shock
            future[row] = level = level + step
        return np.clip(back(future), self.lower, self.upper)
