"""Normal noise on the natural or the log scale, which may be autocorrelated, rounded and censored.

The error of row i is `sd[i] * u[i] + known[i]`. The u are standard normal with correlation
`autocorrelation ^ (distance in time / lag)`, and the errors of known size, from rounding or sampling, are independent.
The likelihood is the density of the exact rows, times the chance that all the censored rows lie beyond their limits
given the exact ones.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from calib.problem.noise.base import SD_ADVICE, Noise, Observations, OwnScale, floored, scale_in_data_units, within
from calib.problem.noise.chain import Chain
from calib.problem.noise.orthant import draw_below_zero, log_chance, rough_log_chances
from calib.problem.special import HALF_LOG_TWO_PI, log_normal_cdf

WIDTH_IN_SD = 2 * 1.959964
_MOST_ROWS_FOR_MATRIX = 500
_LEAST_SQUARE = 1e-4  # of a residual whose chance is integrated: keeps the error of that out of its root


class Normal(Noise):
    """Errors of one size, `sigma`, in the units of the data. The arguments are sigma and any autocorrelation.

    A row with a standard error has the variance `sigma^2 + standard_error^2`, and sigma may then be 0.
    """

    name = "normal"
    other_names: ClassVar[tuple[str, ...]] = ("gaussian",)
    allows_rounding = True
    allows_autocorrelation = True
    allows_varying_scale = True
    allows_standard_errors = True
    is_log = False

    def __init__(self, observations: Observations) -> None:
        super().__init__(observations)
        if self.is_log:
            observations.require(
                observations.values > 0,
                f"has no logarithm, which {self.name} noise needs; for counts use negative_binomial",
            )
        self._exact = np.flatnonzero(observations.censored == 0)
        self._target, stretch = self._rescaled()
        self.given_sd = _given_sd(observations, stretch)
        if self.given_sd is not None and not (self.is_published or self.is_proportion):
            self.if_too_narrow = (
                f'Allow for errors beyond sampling: write noise = "{self.name}(extra)", and put extra in [estimate].'
            )
        self.known_sd = self._known_part(observations.resolution[:, None] / np.sqrt(12) / stretch)
        self._has_known_sd = bool(self.known_sd.any())
        self._log_jacobian = -np.log(stretch[self._exact]).sum()
        self._fixed_filter: tuple[Any, ...] = ((),)

    @property
    def description(self) -> str:
        errors = "log-normal errors" if self.is_log else "normal errors"
        return errors + " that include each value's standard error" * (self.given_sd is not None)

    def own_scale(self) -> OwnScale | None:
        return scale_in_data_units(self.values, "Standard deviation of the errors")

    def refitted(self, observations: Observations) -> Noise:
        noise = self._for_other(observations)
        noise.lag = self.lag
        return noise

    def _for_other(self, observations: Observations) -> "Normal":
        if self.is_log and self.given_sd is not None:  # each row keeps its relative error
            observations = replace(observations, standard_errors=self.given_sd[:, 0] * observations.values)
        return type(self)(observations)

    def sd(self, arguments: Sequence[Any]) -> Any:
        """Of each row's correlated part: (rows or 1, lanes or 1)."""
        return np.atleast_2d(within(arguments[0], 0 if self.given_sd is None else -1e-300))

    def _rescaled(self) -> tuple[np.ndarray, np.ndarray]:
        """The values on the scale of the errors, and the change in each for a unit step on that scale."""
        return (np.log(self.values), self.values) if self.is_log else (self.values, np.ones(self.values.shape))

    def _known_part(self, rounding: np.ndarray) -> np.ndarray:
        return rounding if self.given_sd is None else np.hypot(rounding, self.given_sd)

    def _on_scale(self, mean: np.ndarray) -> np.ndarray:
        return np.log(floored(mean)) if self.is_log else mean

    def errors(self, mean: np.ndarray) -> np.ndarray:
        return self._target - self._on_scale(mean)

    def _standardised(self, mean: np.ndarray, arguments: Sequence[Any]) -> tuple[np.ndarray, Any]:
        """Each row's surprise given the rows before it, and the sum of the log spreads of exact rows."""
        errors, sd = self.errors(mean), self.sd(arguments)
        spread = np.sqrt(sd**2 + self.known_sd**2) if self._has_known_sd else sd
        scores = errors / spread
        if len(arguments) > 1 and len(self._exact):
            scores = scores.astype(np.result_type(scores, arguments[1]))
            scores[self._exact], log_spread = self._whitened(errors[self._exact], arguments)
            return scores, log_spread
        logs = np.log(spread)
        return scores, len(self._exact) * logs[0] if len(logs) == 1 else logs[self._exact].sum(axis=0)

    def _whitened(self, errors: np.ndarray, arguments: Sequence[Any]) -> tuple[np.ndarray, Any]:
        if any(np.ndim(argument) for argument in arguments) or len(errors) > _MOST_ROWS_FOR_MATRIX:
            return self._filter(errors, arguments, self._exact)[:2]
        if self._fixed_filter[0] != tuple(arguments):  # the filter is linear, so it is worked out once
            self._fixed_filter = (tuple(arguments), *self._filter(np.eye(len(errors)), arguments, self._exact)[:2])
        return self._fixed_filter[1] @ errors, self._fixed_filter[2]

    def _filter(
        self, errors: np.ndarray, arguments: Sequence[Any], rows: np.ndarray | slice = slice(None)
    ) -> tuple[np.ndarray, Any, Any, Any]:
        """Kalman's recursion over `rows`: the scores, the summed log spreads, and the last u's mean and variance."""
        sd = self.sd(arguments)
        sd = np.broadcast_to(sd, (len(self.values), sd.shape[1]))[rows]
        links = _links(self.observations.times[rows] / self.lag, arguments[1])
        scores, log_spread, level, variance = [], 0.0, 0.0, 1.0
        for error, size, link, rounding in zip(errors, sd, links, self.known_sd[rows], strict=True):
            level, variance = link * level, link**2 * (variance - 1) + 1
            total = size**2 * variance + rounding**2
            surprise = error - size * level
            level, variance = level + variance * size / total * surprise, variance * rounding**2 / total
            scores.append(surprise / np.sqrt(total))
            log_spread = log_spread + 0.5 * np.log(total)
        return np.array(scores).reshape(len(errors), -1), log_spread, level, variance

    def _is_joint(self, arguments: Sequence[Any]) -> bool:
        return len(arguments) > 1 and len(self.censored_rows) > 0

    def _shortfalls(self, mean: np.ndarray, arguments: Sequence[Any]) -> tuple[Chain, np.ndarray]:
        """How far each censored row is from passing its limit, given the exact rows, and the sd of its rounding.

        The chain runs back in time, as in forward filtering and backward sampling (Carter and Kohn, Biometrika, 1994).
        """
        links = _links(self.observations.times / self.lag, arguments[1])
        errors, sd, links = np.broadcast_arrays(self.errors(mean), self.sd(arguments), links)
        sides = self.observations.censored[:, None]
        levels, variances = np.zeros((2, *errors.shape), np.result_type(errors, sd, links))
        level, variance = 0.0, 1.0
        for row, (error, size, link, rounding) in enumerate(zip(errors, sd, links, self.known_sd, strict=True)):
            level, variance = link * level, link**2 * (variance - 1) + 1
            if not sides[row, 0]:
                share = variance / (size**2 * variance + rounding**2)
                level, variance = level + share * size * (error - size * level), share * rounding**2
            levels[row], variances[row] = level, variance
        onward = np.roll(links, -1, axis=0)
        ahead = onward**2 * (variances - 1) + 1
        gain = onward * variances / ahead
        back = Chain(gain, levels * (1 - gain * onward), variances * (1 - onward**2) / ahead)[::-1, :]
        is_censored = sides[::-1] != 0
        chain = back.given(is_censored)[is_censored[:, 0]]

        rows = self.censored_rows[::-1]
        unit, limit = -sides[rows] * sd[rows], errors[rows] / sd[rows]  # a shortfall is unit * (u - limit)
        shift = unit * (chain.shift + chain.slope * np.roll(limit, 1, axis=0) - limit)
        slope = chain.slope * unit / np.roll(unit, 1, axis=0)
        return Chain(slope, shift, chain.variance * unit**2), self.known_sd[rows]

    def _completed(self, mean: np.ndarray, arguments: Sequence[Any], random: np.random.Generator) -> np.ndarray:
        """The errors, with those of censored rows drawn given the whole series."""
        errors = self.errors(mean)
        if len(rows := self.censored_rows[::-1]):
            shortfalls = draw_below_zero(*self._shortfalls(mean, arguments), random)
            errors = errors + np.zeros(shortfalls.shape[1])
            errors[rows] -= self.observations.censored[rows, None] * shortfalls
        return errors

    def _log_tails(self, scores: np.ndarray) -> np.ndarray:
        return log_normal_cdf(-self.observations.censored[self.censored_rows, None] * scores[self.censored_rows])

    def log_likelihood(self, mean: np.ndarray, arguments: Sequence[Any]) -> np.ndarray:
        scores, log_spread = self._standardised(mean, arguments)
        total = self._log_jacobian - len(self._exact) * HALF_LOG_TWO_PI - log_spread
        if self._is_joint(arguments):
            total, scores = total + log_chance(*self._shortfalls(mean, arguments)), scores[self._exact]
        elif len(self.censored_rows):
            total, scores = total + self._log_tails(scores).sum(axis=0), scores[self._exact]
        return total - 0.5 * np.einsum("ij,ij->j", scores, scores)

    def residuals(self, mean: np.ndarray, arguments: Sequence[Any]) -> np.ndarray:
        scores, _ = self._standardised(mean, arguments)
        if self._is_joint(arguments):
            # The rows share the joint chance by their own rough ones, which gives the optimiser their curvature.
            chain, blur = self._shortfalls(mean, arguments)
            parts = _LEAST_SQUARE - 2 * rough_log_chances(chain, blur)
            whole = _LEAST_SQUARE * len(parts) - 2 * log_chance(chain, blur)
            scores = scores + np.zeros_like(whole)
            scores[self.censored_rows[::-1]] = np.sqrt(whole * (parts / parts.sum(axis=0)))
        elif len(self.censored_rows):
            scores[self.censored_rows] = np.sqrt(1e-12 - 2 * self._log_tails(scores))
        return scores

    def quantile_residuals(self, mean: np.ndarray, arguments: Sequence[Any], random: np.random.Generator) -> np.ndarray:
        if self._is_joint(arguments):
            scores = self._filter(self._completed(mean, arguments, random), arguments)[0]
        else:
            scores, _ = self._standardised(mean, arguments)
        scores[self.censored_rows] = np.nan
        return scores

    def draw(self, mean: np.ndarray, arguments: Sequence[Any], random: np.random.Generator) -> np.ndarray:
        shocks = _correlated(self.observations.times / self.lag, random.standard_normal(mean.shape), arguments)
        return self.around(mean, self.sd(arguments) * shocks + self.known_sd * random.standard_normal(mean.shape))

    def forecast(
        self,
        past_mean: np.ndarray,
        later: Observations,
        mean: np.ndarray,
        arguments: Sequence[Any],
        random: np.random.Generator,
    ) -> np.ndarray:
        shocks = random.standard_normal((1 + len(mean), mean.shape[1]))
        last = self._exact[-1] if len(self._exact) else -1
        if len(arguments) > 1:  # the last error lingers
            _, _, level, variance = self._filter(self._completed(past_mean, arguments, random), arguments)
            shocks[0] = level + np.sqrt(variance) * shocks[0]
        shocks = _correlated(np.append(self.observations.times[-1], later.times) / self.lag, shocks, arguments)[1:]
        sd = self.sd(arguments)
        sd = sd if np.ndim(arguments[0]) == 2 else sd[min(last, len(sd) - 1)]
        return self.around(mean, sd * shocks + self._later_sd(later, mean) * random.standard_normal(mean.shape))

    def _later_sd(self, later: Observations, mean: np.ndarray) -> np.ndarray:
        """The known part of later rows' errors."""
        return self.known_sd[self._exact[-1] if len(self._exact) else -1]

    def around(self, mean: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return mean * np.exp(errors) if self.is_log else mean + errors


def _given_sd(observations: Observations, stretch: np.ndarray) -> np.ndarray | None:
    """The standard errors on the scale of the errors, by the delta method. A row without one takes their median."""
    if observations.standard_errors is None:
        return None
    sd = observations.standard_errors[:, None] / stretch
    return np.where(np.isnan(sd), np.nanmedian(sd), sd) if np.isfinite(sd).any() else None


def width_of_limits(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """From the distances to the two limits. One that is missing is taken to be as far as the other."""
    return np.where(np.isnan(below), 2 * above, np.where(np.isnan(above), 2 * below, below + above))


def _links(times: np.ndarray, autocorrelation: Any) -> np.ndarray:
    """The correlation of each row with the one before, which is 0 for the first."""
    links = within(autocorrelation, -1e-300, 1) ** np.diff(times, prepend=times[:1] - 1)[:, None]
    links[:1] *= 0
    return links


def _correlated(times: np.ndarray, shocks: np.ndarray, arguments: Sequence[Any]) -> np.ndarray:
    if len(arguments) > 1:
        for row, link in enumerate(_links(times, arguments[1])[1:], start=1):
            shocks[row] = link * shocks[row - 1] + np.sqrt(1 - link**2) * shocks[row]
    return shocks


class LogNormal(Normal):
    """Errors in proportion to the value: `sigma` is the sd of the logarithm, and the model gives the median."""

    name = "lognormal"
    other_names = ()
    is_log = True

    def own_scale(self) -> OwnScale | None:
        return OwnScale("sigma", "Standard deviation of the log errors", 1e-6, 10.0, 0.3, SD_ADVICE)


class Bounds(Normal):
    """Each row's sd comes from its published 95% limits: on the log scale, unless one is not above zero.

    A row's standard error, if it has one, is used in place of its limits.
    The argument is the relative sd of rows that have neither. Without it they take the others' median.
    """

    name = "bounds"
    other_names = ()
    is_published = True
    allows_varying_scale = False
    if_too_narrow = (
        'Let a rate vary with a curve, so that the fit can keep within the limits, or try noise = "lognormal".'
    )

    def __init__(self, observations: Observations, sd: np.ndarray | None = None, is_log: bool | None = None) -> None:
        values, lower, upper = observations.values, observations.lower, observations.upper
        self.is_log = bool((values > 0).all() and not (lower <= 0).any()) if is_log is None else is_log
        super().__init__(observations)
        if sd is None:
            is_censored = observations.censored != 0
            observations.require(~((lower > values) | (upper < values)) | is_censored, "lies outside its own limits")
            below, above = (
                (np.log(values / lower), np.log(upper / values)) if self.is_log else (values - lower, upper - values)
            )
            width = width_of_limits(below, above)
            # Rounding can make a limit equal its estimate; the interval is then up to a step wide.
            width = np.maximum(np.where(is_censored, np.nan, width), self.known_sd[:, 0] * np.sqrt(12))
            if (errors := observations.standard_errors) is not None:
                width = np.where(np.isnan(errors), width, WIDTH_IN_SD * errors / (values if self.is_log else 1))
            observations.require(width != 0, "has limits of no width; set rounding = true")
            sd = width[:, None] / WIDTH_IN_SD
        self._published = sd
        # Rounded limits jitter from row to row, and a correlated error would have to jitter with them.
        logs = pd.Series(np.log(sd[:, 0]))
        smooth = logs.rolling(13, center=True, min_periods=1, win_type="gaussian").mean(std=2)
        self._smoothed = np.exp(smooth.where(logs.notna()).to_numpy())[:, None]

    @property
    def description(self) -> str:
        has_limits = not np.isnan([self.observations.lower, self.observations.upper]).all()
        sized = "sized by the published limits" if has_limits else "in proportion to the values"
        sized = sized if self.given_sd is None else "sized by the published standard errors"
        return f"{'log-normal' if self.is_log else 'normal'} errors {sized}"

    def _known_part(self, rounding: np.ndarray) -> np.ndarray:
        return rounding

    def own_scale(self) -> None:
        return None

    @property
    def typical_relative_sd(self) -> float:
        """NaN if no row has limits."""
        relative = self._published / (1 if self.is_log else np.where(self.values == 0, np.nan, np.abs(self.values)))
        return float(np.nanmedian(relative)) if np.isfinite(relative).any() else np.nan

    def _for_other(self, observations: Observations) -> Normal:
        return Bounds(observations, self._published, self.is_log)

    def sd(self, arguments: Sequence[Any]) -> Any:
        assumed = within(arguments[0], 0) * (
            1 if self.is_log else np.maximum(np.abs(self.values), np.abs(self.values).mean())
        )
        published = self._smoothed if len(arguments) > 1 else self._published
        return np.where(np.isnan(published), assumed, published)
