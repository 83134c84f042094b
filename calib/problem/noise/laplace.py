"""Laplace noise, on the natural or the log scale. The fit follows the median of the data. Rows are independent.

An error e has the density exp(-|e| / scale) / (2 scale).
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from scipy import special

from calib.problem.laplace import laplace_residual, magnitude
from calib.problem.noise.base import SD_ADVICE, Noise, Observations, OwnScale, floored, scale_in_data_units, within
from calib.problem.special import log1p


def _log_cdf(x: np.ndarray) -> np.ndarray:
    log_tail = -magnitude(x) - np.log(2)
    return np.where(x.real < 0, log_tail, log1p(-np.exp(log_tail)))


class Laplace(Noise):
    """Errors of one size, in the units of the data. Their mean size is the argument."""

    name = "laplace"
    other_names: ClassVar[tuple[str, ...]] = ("double_exponential",)
    allows_varying_scale = True
    has_kinks = True
    is_log = False

    def __init__(self, observations: Observations) -> None:
        super().__init__(observations)
        if self.is_log:
            observations.require(observations.values > 0, f"has no logarithm, which {self.name} noise needs")
        self._target = np.log(self.values) if self.is_log else self.values

    @property
    def description(self) -> str:
        return "log-Laplace errors" if self.is_log else "Laplace errors"

    def own_scale(self) -> OwnScale:
        return scale_in_data_units(self.values, "Mean size of the errors")

    def _scores(self, mean: np.ndarray, arguments: Sequence[Any]) -> np.ndarray:
        return (self._target - (np.log(floored(mean)) if self.is_log else mean)) / within(arguments[0], 0)

    def _log_tails(self, scores: np.ndarray) -> np.ndarray:
        return _log_cdf(-self.observations.censored[self.censored_rows, None] * scores[self.censored_rows])

    def log_likelihood(self, mean: np.ndarray, arguments: Sequence[Any]) -> np.ndarray:
        scores = self._scores(mean, arguments)
        terms = -magnitude(scores) - np.log(2 * within(arguments[0], 0)) - self.is_log * self._target
        terms[self.censored_rows] = self._log_tails(scores)
        return terms.sum(axis=0)

    def residuals(self, mean: np.ndarray, arguments: Sequence[Any]) -> np.ndarray:
        scores = self._scores(mean, arguments)
        residuals = laplace_residual(scores)
        residuals[self.censored_rows] = np.sqrt(1e-12 - 2 * self._log_tails(scores))
        return residuals

    def quantile_residuals(self, mean: np.ndarray, arguments: Sequence[Any], random: np.random.Generator) -> np.ndarray:
        scores = self._scores(mean, arguments)
        residuals = -np.sign(scores) * special.ndtri_exp(_log_cdf(-np.abs(scores)))
        residuals[self.censored_rows] = np.nan
        return residuals

    def draw(self, mean: np.ndarray, arguments: Sequence[Any], random: np.random.Generator) -> np.ndarray:
        errors = within(arguments[0], 0) * random.laplace(size=mean.shape)
        return mean * np.exp(errors) if self.is_log else mean + errors


class LogLaplace(Laplace):
    """Errors in proportion to the value. The argument is their mean size on the log scale."""

    name = "loglaplace"
    other_names = ()
    is_log = True

    def own_scale(self) -> OwnScale:
        return OwnScale("sigma", "Mean size of the log errors", 1e-6, 10.0, 0.3, SD_ADVICE)
