"""Student's t noise, whose heavy tails keep a few outliers from pulling the fit. Rows are independent."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from calib.problem.noise.base import Noise, Observations, OwnScale, scale_in_data_units, within
from calib.problem.special import log_student_cdf, log_student_density, student_residual

_OUTLYING = 2.576  # as a quantile residual: outside the noise's 99% range


class StudentT(Noise):
    """The model's value plus `sigma` times a t variate. Rounding widens the scale as it does a normal sd."""

    name = "student_t"
    other_names = ("t", "student", "studentt", "students_t")
    allows_rounding = True
    allows_varying_scale = True

    def __init__(self, observations: Observations, degrees_of_freedom: float = 4.0) -> None:
        """Four is the usual choice for a robust fit: outliers count for little, and the variance is finite."""
        super().__init__(observations)
        self.degrees_of_freedom = degrees_of_freedom
        self._rounding = observations.resolution[:, None] / np.sqrt(12)

    @property
    def description(self) -> str:
        unit = "degree" if self.degrees_of_freedom == 1 else "degrees"
        return f"Student's t errors ({self.degrees_of_freedom:g} {unit} of freedom)"

    def own_scale(self) -> OwnScale:
        return scale_in_data_units(self.values, "Scale of the errors")

    def refitted(self, observations: Observations) -> Noise:
        return StudentT(observations, self.degrees_of_freedom)

    def discounts(self, quantile_residuals: np.ndarray) -> np.ndarray:
        return np.abs(quantile_residuals) > _OUTLYING

    def _scale(self, arguments: Sequence[Any]) -> np.ndarray:
        """(rows, lanes or 1)."""
        return np.sqrt(within(arguments[0], 0) ** 2 + self._rounding**2)

    def _log_tails(self, scores: np.ndarray) -> np.ndarray:
        rows = self.censored_rows
        return log_student_cdf(-self.observations.censored[rows, None] * scores[rows], self.degrees_of_freedom)

    def log_likelihood(self, mean: np.ndarray, arguments: Sequence[Any]) -> np.ndarray:
        scale = self._scale(arguments)
        scores = (self.values - mean) / scale
        terms = log_student_density(scores, self.degrees_of_freedom) - np.log(scale)
        if len(self.censored_rows):
            terms[self.censored_rows] = self._log_tails(scores)
        return terms.sum(axis=0)

    def residuals(self, mean: np.ndarray, arguments: Sequence[Any]) -> np.ndarray:
        scores = (self.values - mean) / self._scale(arguments)
        residuals = student_residual(scores, self.degrees_of_freedom)
        if len(self.censored_rows):
            residuals[self.censored_rows] = np.sqrt(1e-12 - 2 * self._log_tails(scores))
        return residuals

    def quantile_residuals(self, mean: np.ndarray, arguments: Sequence[Any], random: np.random.Generator) -> np.ndarray:
        scores = (self.values - mean) / self._scale(arguments)
        residuals = -np.sign(scores) * special.ndtri_exp(log_student_cdf(-np.abs(scores), self.degrees_of_freedom))
        residuals[self.censored_rows] = np.nan
        return residuals

    def draw(self, mean: np.ndarray, arguments: Sequence[Any], random: np.random.Generator) -> np.ndarray:
        return mean + self._scale(arguments) * random.standard_t(self.degrees_of_freedom, mean.shape)

    def forecast(
        self,
        past_mean: np.ndarray,
        later: Observations,
        mean: np.ndarray,
        arguments: Sequence[Any],
        random: np.random.Generator,
    ) -> np.ndarray:
        exact = np.flatnonzero(self.observations.censored == 0)
        step = self.observations.resolution[exact[-1] if len(exact) else -1]
        return self.refitted(replace(later, resolution=np.full(len(mean), step))).draw(mean, arguments, random)
