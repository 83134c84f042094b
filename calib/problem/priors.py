"""Prior distributions of single parameters."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from calib.errors import InputError, unknown
from calib.model import parse
from calib.problem.laplace import laplace_residual, magnitude
from calib.problem.special import binomial_residual, log1p, poisson_residual, student_residual

LOG_TEN = float(np.log(10))
_SPIKE = 2.0
"""A peak this far above the log density at the median would alone put the median outside a 95% interval."""


def split_call(text: str, example: str) -> tuple[str, list[str]]:
    """`"name(a, f(b, c))"` as `("name", ["a", "f(b, c)"])`."""
    call = re.fullmatch(r"\s*([\w\- ]+?)\s*(?:\((.*)\))?\s*", text[:2000], re.DOTALL)
    if not call:
        raise InputError(f"cannot read {text[:80]!r}; write it like {example}")
    arguments, depth = [""], 0
    for character in call[2] or "":
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            arguments.append("")
        else:
            arguments[-1] += character
    name = re.sub("[- ]", "_", call[1].lower()).replace("log_", "log").replace("half_", "half")
    return name, arguments if (call[2] or "").strip() else []


@dataclass(frozen=True)
class Family:
    """`kernel` is the log density up to a constant. Half the square of `residual` has its curvature.

    For a family that `is_of_log`, the kernel is that of log x, and the fit takes the mode on that scale.
    """

    distribution: Callable[..., Any]
    kernel: Callable[..., Any]
    residual: Callable[..., Any] = lambda x, *arguments: 0 * x
    is_of_log: bool = False


def _student_residual(x: Any, degrees_of_freedom: Any, centre: Any, scale: Any) -> Any:
    return student_residual((x - centre) / scale, degrees_of_freedom)


def _laplace_kernel(x: Any, centre: Any, scale: Any) -> Any:
    return -magnitude(x - centre) / scale


FAMILIES = {
    "normal": Family(
        lambda mean, sd: stats.norm(mean, sd),
        lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2,
        lambda x, mean, sd: (x - mean) / sd,
    ),
    "halfnormal": Family(lambda sd: stats.halfnorm(0, sd), lambda x, sd: -0.5 * (x / sd) ** 2, lambda x, sd: x / sd),
    "lognormal": Family(
        lambda log_median, log_sd: stats.lognorm(log_sd, scale=np.exp(log_median)),
        lambda x, centre, sd: -0.5 * ((np.log(x) - centre) / sd + sd) ** 2,
        lambda x, centre, sd: (np.log(x) - centre) / sd + sd,
    ),
    "uniform": Family(lambda lower, upper: stats.uniform(lower, upper - lower), lambda x, *limits: 0 * x),
    "loguniform": Family(lambda lower, upper: stats.loguniform(lower, upper), lambda x, *limits: 0 * x, is_of_log=True),
    "exponential": Family(lambda rate: stats.expon(0, np.divide(1, rate)), lambda x, rate: -rate * x),
    "gamma": Family(
        lambda shape, rate: stats.gamma(shape, scale=np.divide(1, rate)),
        lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x,
        lambda x, shape, rate: poisson_residual(np.maximum(shape - 1, 0), rate * x),
    ),
    "beta": Family(
        lambda a, b: stats.beta(a, b),
        lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * log1p(-x),
        lambda x, a, b: binomial_residual(
            np.maximum(a - 1, 1e-9), np.maximum(a - 1, 1e-9) + np.maximum(b - 1, 1e-9), x
        ),
    ),
    "student_t": Family(
        lambda degrees_of_freedom, centre, scale: stats.t(degrees_of_freedom, centre, scale),
        lambda x, *arguments: -0.5 * _student_residual(x, *arguments) ** 2,
        _student_residual,
    ),
    "laplace": Family(
        lambda centre, scale: stats.laplace(centre, scale),
        _laplace_kernel,
        lambda x, centre, scale: laplace_residual((x - centre) / scale),
    ),
    "loglaplace": Family(
        lambda log_median, log_scale: stats.loglaplace(np.divide(1, log_scale), scale=np.exp(log_median)),
        lambda x, centre, scale, power=1: _laplace_kernel(np.log(x), centre, scale) - power * np.log(x),
        lambda x, centre, scale, power=1: laplace_residual((np.log(x) - centre) / scale),
    ),
    "rayleigh": Family(
        lambda scale: stats.rayleigh(0, scale),
        lambda x, scale: np.log(x) - 0.5 * (x / scale) ** 2,
        lambda x, scale: poisson_residual(0.5, 0.5 * (x / scale) ** 2),
    ),
    "log10_normal": Family(
        lambda mean, sd: stats.lognorm(sd * LOG_TEN, scale=np.exp(mean * LOG_TEN)),
        lambda x, mean, sd: -0.5 * ((np.log(x) / LOG_TEN - mean) / sd) ** 2,
        lambda x, mean, sd: (np.log(x) / LOG_TEN - mean) / sd,
        is_of_log=True,
    ),
    "log10_laplace": Family(
        lambda centre, scale: stats.loglaplace(np.divide(1, scale * LOG_TEN), scale=np.exp(centre * LOG_TEN)),
        lambda x, centre, scale: _laplace_kernel(np.log(x) / LOG_TEN, centre, scale),
        lambda x, centre, scale: laplace_residual((np.log(x) / LOG_TEN - centre) / scale),
        is_of_log=True,
    ),
}


class Prior:
    """A distribution cut off at `lower` and `upper`.

    A mode depends on the scale on which it is taken. Where the density has a spike at 0 or 1, the natural scale's
    mode lies in the spike, however little mass that holds. The fit then takes the mode on the scale of log x,
    log(1 - x) or both, where the density is p(x) x, p(x) (1 - x) or p(x) x (1 - x). That is the same family with
    `fit_arguments`, and `spikes` says which of the two factors it has.
    """

    def __init__(
        self, family: str, arguments: tuple[float, ...], lower: float = -np.inf, upper: float = np.inf
    ) -> None:
        self.family, self.arguments = family, arguments
        with np.errstate(all="ignore"):
            self._distribution = FAMILIES[family].distribution(*arguments)
            first, last = self._distribution.support()
        if not first < last:
            raise InputError(
                f"{self} is no distribution: a scale, shape or rate must be above zero, and limits in order"
            )
        self.lower, self.upper = float(max(lower, first)), float(min(upper, last))
        # Far in the upper tail the cdf rounds to one, and only the survival function tells points apart.
        self._from_above = bool(self._distribution.cdf(self.lower) > 0.5)
        tail = self._distribution.sf if self._from_above else self._distribution.cdf
        self._ends = tail([self.lower, self.upper])
        mass = abs(self._ends[1] - self._ends[0])
        if not (self.lower < self.upper and mass > 0):
            raise InputError(f"{self} gives no probability to values between {lower:g} and {upper:g}")
        self.middle = float(self.quantile(0.5))
        """The median, unless a spike is so sharp that the median rounds to the bound."""
        if not self.lower < self.middle < self.upper:
            self.middle = self.lower + min(self._distribution.std(), (self.upper - self.lower) / 2)
        self.spikes, self.fit_arguments = self._without_spikes()
        kernel = FAMILIES[family].kernel(self.middle, *self.fit_arguments)
        kernel -= np.log(self.middle) if self.is_of_log else 0
        kernel -= np.log1p(-self.middle) if self.spikes[1] else 0
        self.constant = float(self._distribution.logpdf(self.middle) - np.log(mass) - kernel)

    @property
    def has_kink(self) -> bool:
        return self.family.endswith("laplace")

    @property
    def is_of_log(self) -> bool:
        """Whether the fit takes the mode on the scale of log x."""
        return self.spikes[0] or FAMILIES[self.family].is_of_log

    def _without_spikes(self) -> tuple[tuple[bool, bool], tuple[float, ...]]:
        """Only a gamma, a beta, a lognormal and a log-Laplace can pile up at an end of their range."""

        def towers(peak: float) -> bool:
            with np.errstate(all="ignore"):
                top, usual = FAMILIES[self.family].kernel(np.array([peak, self.middle]), *self.arguments)
            return not top - usual <= _SPIKE + 1e-9

        if self.family not in ("gamma", "beta", "lognormal", "loglaplace"):
            return (False, False), self.arguments
        first, second = self.arguments
        if self.family == "loglaplace":
            at_zero = second > 1 and towers(self.lower)
            return (at_zero, False), (first, second, 1 - at_zero)
        if self.family == "lognormal":
            at_zero = towers(np.clip(np.exp(first - second**2), self.lower, self.upper))
            return (at_zero, False), (first + at_zero * second**2, second)
        at_zero = first < 1 and towers(self.lower)
        at_one = self.family == "beta" and second < 1 and towers(self.upper)
        return (at_zero, at_one), (first + at_zero, second + at_one)

    def is_vague_at(self, value: float) -> bool:
        """Whether the prior has a spike, and on the fit's scale is nearly as dense at `value` as anywhere.

        The spike holds so much of the mass that any ordinary value is in the far tail, and yet is not argued against.
        """
        points = np.append(value, self.quantile(special.expit(np.linspace(-9, 9, 37))))
        with np.errstate(all="ignore"):
            heights = FAMILIES[self.family].kernel(points, *self.fit_arguments)
        return any(self.spikes) and bool(heights[0] > np.nanmax(heights) - _SPIKE)

    @property
    def far_above(self) -> float:
        """A value with little of the prior above it. Under a sharp spike even the 99% quantile is next to zero."""
        return float(max(self.quantile(0.99), self.quantile(0.9999) / 10))

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{argument:.4g}' for argument in self.arguments)})"

    def quantile(self, quantile_level: Any) -> Any:
        inverse = self._distribution.isf if self._from_above else self._distribution.ppf
        return np.clip(
            inverse(self._ends[0] + quantile_level * (self._ends[1] - self._ends[0])), self.lower, self.upper
        )


def parse_prior(text: str | None, lower: float = -np.inf, upper: float = np.inf) -> Prior | None:
    """Bounds truncate a prior, and alone mean a uniform one. Infinite bounds alone give None: a flat prior."""
    family, texts = split_call(text or "uniform", '"normal(1, 0.5)"')
    if family not in FAMILIES:
        raise InputError(unknown("prior", family, FAMILIES))
    arguments = tuple(float(parse(argument)) for argument in texts)
    if family.endswith("uniform") and not arguments:
        if np.isinf([lower, upper]).any() and family == "uniform":
            return None
        if family == "loguniform" and not 0 < lower < upper < np.inf:
            raise InputError("loguniform needs bounds that are finite and above zero")
        arguments = (lower, upper)
    wanted = inspect.signature(FAMILIES[family].distribution).parameters
    if len(arguments) != len(wanted):
        raise InputError(f"write this prior as {family}({', '.join(wanted)})")
    return Prior(family, arguments, lower, upper)
