"""Normal noise on the logit scale, for published proportions that each have a sampling error of their own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from calib.problem.noise.base import SD_ADVICE, Observations, OwnScale, floored_chance, within
from calib.problem.noise.gaussian import WIDTH_IN_SD, Normal, width_of_limits
from calib.problem.special import logit

_NEGLIGIBLE = 1e-3  # an sd of the logit: the sampling error of a sample of four million


class LogitNormal(Normal):
    """The variance of a row's logit is its sampling variance plus `sigma^2`. The model gives the median."""

    name = "logit_normal"
    other_names = ("logitnormal", "logit")
    is_proportion = True
    allows_varying_scale = False
    allows_design_effect = True

    def __init__(
        self, observations: Observations, design_effect: float = 1.0, sampling_sd: np.ndarray | None = None
    ) -> None:
        self.design_effect = design_effect
        self._proportions = _off_the_ends(observations)[:, None]
        self.sampling_sd = _sampling_sd(observations, design_effect) if sampling_sd is None else sampling_sd
        super().__init__(observations)

    @property
    def description(self) -> str:
        return "logit-normal errors" + " that include each value's sampling error" * bool(self.sampling_sd.any())

    def own_scale(self) -> OwnScale:
        advice = ("" if self.sampling_sd.all() else SD_ADVICE[0], SD_ADVICE[1])
        description = "Standard deviation of the logit errors, beyond sampling"
        return OwnScale("sigma", description, _NEGLIGIBLE / 10, 10.0, 0.2, advice)

    def vanishes_at(self, argument: float) -> bool:
        return argument <= _NEGLIGIBLE and bool(self.sampling_sd.all())

    def _for_other(self, observations: Observations) -> Normal:
        return type(self)(observations, self.design_effect, self.sampling_sd)

    def sd(self, arguments: Sequence[Any]) -> Any:
        return np.reshape(within(arguments[0], -1e-300 if self.sampling_sd.all() else 0), (1, -1))

    def _rescaled(self) -> tuple[np.ndarray, np.ndarray]:
        return logit(self._proportions), self._proportions * (1 - self._proportions)

    def _known_part(self, rounding: np.ndarray) -> np.ndarray:
        return np.hypot(rounding, self.sampling_sd[:, None])

    def _on_scale(self, mean: np.ndarray) -> np.ndarray:
        return logit(floored_chance(mean))

    def around(self, mean: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return np.clip(special.expit(self._on_scale(mean) + errors), 1e-300, 1 - 1e-16)

    def _later_sd(self, later: Observations, mean: np.ndarray) -> np.ndarray:
        """Each row keeps its effective sample size, and its sampling error is that of the forecast proportion."""
        seen = _off_the_ends(later)
        per_person = (_sampling_sd(later, self.design_effect) ** 2 * seen * (1 - seen))[:, None]
        least = np.maximum(0.5 * per_person / (1 + per_person), 1e-15)  # as for a sample with no positives
        chance = np.clip(mean, least, 1 - least)
        rounding = self.observations.resolution.max() / np.sqrt(12) / (chance * (1 - chance))
        return np.sqrt(per_person / (chance * (1 - chance)) + rounding**2)


def _off_the_ends(observations: Observations) -> np.ndarray:
    """The values, with `(x + 0.5) / (n + 1)` for a sample in which none or all were positive."""
    values, sizes = observations.values, observations.sample_sizes
    observations.require((values >= 0) & (values <= 1), "is not a proportion; for percentages add scale = 0.01")
    observations.require(~(sizes < 1), "has a sample size below 1")
    is_inside = (values > 0) & (values < 1)
    observations.require(is_inside | (observations.censored == 0), "is a limit that must lie between 0 and 1")
    observations.require(is_inside | (sizes >= 1), "has no logit; give its sample_size, or leave the row out")
    return np.where(is_inside, values, (values * sizes + 0.5) / (sizes + 1))


def _sampling_sd(observations: Observations, design_effect: float) -> np.ndarray:
    """Of each row's logit: from its standard error, or else its 95% limits or its sample size, or else zero."""
    values, lower, upper = observations.values, observations.lower, observations.upper
    is_exact, chance = observations.censored == 0, _off_the_ends(observations)
    observations.require(~((lower > values) | (upper < values)) | ~is_exact, "lies outside its own limits")
    # The limits of a corrected value are not about the correction, and may lie on the wrong side of it.
    has_use = is_exact & (chance == values)
    lower, upper = (np.where(has_use & (limit > 0) & (limit < 1), limit, np.nan) for limit in (lower, upper))
    width = width_of_limits(logit(chance) - logit(lower), logit(upper) - logit(chance))
    if (errors := observations.standard_errors) is not None:  # by the delta method
        width = np.where(has_use & (errors > 0), WIDTH_IN_SD * errors / (chance * (1 - chance)), width)
    by_size = np.sqrt(design_effect / (observations.sample_sizes * chance * (1 - chance)))
    observations.require((width != 0) | (by_size > 0), "has limits of no width; give more digits, or its sample_size")
    return np.where(width > 0, width / WIDTH_IN_SD, np.nan_to_num(by_size))
