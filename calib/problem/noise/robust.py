"""Counts of which a few are wrong: a backlog reported on one day, a holiday's zero, a slip of the hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from calib.problem.noise.counts import NegativeBinomial
from calib.problem.special import log1p

OUTLIER_SHARE = 0.02
_SMALL = 1e-4  # half a squared residual, below which the mixture's residual is in proportion to it


def _log_stray_mass(counts: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """An outlier is at least k with probability (1 + k / m)^-2: a Lomax variate of mean m, rounded down."""
    return 2 * np.log(mean) + np.log(2 * (mean + counts) + 1) - 2 * np.log((mean + counts) * (mean + counts + 1))


class _Mixture:
    """What `_Count` needs of a SciPy distribution."""

    @staticmethod
    def pmf(counts: np.ndarray, size: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return np.exp(_Mixture.logpmf(counts, size, mean))

    @staticmethod
    def logpmf(counts: np.ndarray, size: np.ndarray, mean: np.ndarray) -> np.ndarray:
        usual = stats.nbinom.logpmf(counts, size, size / (size + mean))
        return np.logaddexp(np.log1p(-OUTLIER_SHARE) + usual, np.log(OUTLIER_SHARE) + _log_stray_mass(counts, mean))

    @staticmethod
    def sf(counts: np.ndarray, size: np.ndarray, mean: np.ndarray) -> np.ndarray:
        usual = stats.nbinom.sf(counts, size, size / (size + mean))
        return (1 - OUTLIER_SHARE) * usual + OUTLIER_SHARE * (mean / (mean + counts + 1)) ** 2

    @staticmethod
    def cdf(counts: np.ndarray, size: np.ndarray, mean: np.ndarray) -> np.ndarray:
        usual = stats.nbinom.cdf(counts, size, size / (size + mean))
        return (1 - OUTLIER_SHARE) * usual - OUTLIER_SHARE * np.expm1(-2 * np.log1p((counts + 1) / mean))

    @staticmethod
    def rvs(size: np.ndarray, mean: np.ndarray, random_state: np.random.Generator) -> np.ndarray:
        strays = np.floor(mean * random_state.pareto(2, mean.shape))
        is_stray = random_state.random(mean.shape) < OUTLIER_SHARE
        return np.where(is_stray, strays, stats.nbinom.rvs(size, size / (size + mean), random_state=random_state))


class RobustNegativeBinomial(NegativeBinomial):
    """A negative binomial, but one row in fifty is an outlier, from a distribution with a heavy tail at both ends.

    However far a row is from the fit, its log-likelihood has a slope between -1 and 2 in the logarithm of the mean.
    That is about the pull of one ordinary row.
    """

    name = "robust_negative_binomial"
    other_names = ("robust", "robust_poisson", "robust_nb")
    description = f"negative binomial counts, with {OUTLIER_SHARE:.0%} of the rows outliers"
    family = _Mixture

    def discounts(self, quantile_residuals: np.ndarray) -> np.ndarray:
        return np.abs(quantile_residuals) > stats.norm.isf(OUTLIER_SHARE)

    def shape(self, mean: np.ndarray, arguments: Sequence[Any]) -> tuple[Any, ...]:
        return super().shape(mean, arguments)[0], mean

    def log_mass(self, mean: np.ndarray, arguments: Sequence[Any]) -> np.ndarray:
        usual = np.log1p(-OUTLIER_SHARE) + super().log_mass(mean, arguments)
        stray = np.log(OUTLIER_SHARE) + _log_stray_mass(self.counts, mean)
        larger = np.maximum(usual.real, stray.real)
        return larger + np.log(np.exp(usual - larger) + np.exp(stray - larger))

    def deviance_residuals(self, mean: np.ndarray, arguments: Sequence[Any]) -> np.ndarray:
        """The negative binomial's near the fit. Far from it they grow only as the root of a logarithm.

        A row gives way at about the residual at which it becomes likelier to be an outlier.
        """
        plain = super().deviance_residuals(mean, arguments)
        half_square = plain**2 / 2
        is_small = half_square.real < _SMALL
        safe = np.where(is_small, 1.0, half_square)
        odds = OUTLIER_SHARE / 10  # at its own count, an outlier's density is about a tenth of an ordinary row's
        objective = log1p(odds) - np.log(np.exp(-safe) + odds / (1 + safe))
        return plain * np.where(is_small, 1.0, np.sqrt(objective / safe))
