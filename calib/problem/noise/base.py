"""What a noise model is given, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from calib.errors import InputError


@dataclass(frozen=True)
class Observations:
    """The rows of one series that have a value, in order of time. Every field is an array (rows,)."""

    times: np.ndarray
    values: np.ndarray
    censored: np.ndarray
    """-1 where the truth is below the value, 1 where it is above, and 0 elsewhere."""
    lower: np.ndarray
    upper: np.ndarray
    sample_sizes: np.ndarray
    resolution: np.ndarray
    """The step to which each value was rounded; 0 where rounding is ignored."""
    rows: np.ndarray
    """Row numbers in the file."""
    clusters: np.ndarray | None = None
    """Each row's label, if rows share effects."""
    standard_errors: np.ndarray | None = None
    """In the units of the values, if the noise is to use them."""

    @property
    def censoring_labels(self) -> np.ndarray:
        """`censored` as tables write it: "below", "above" or empty."""
        return np.array(["", "above", "below"])[self.censored]

    def select(self, rows: np.ndarray) -> "Observations":
        return replace(self, **{name: part[rows] for name, part in vars(self).items() if part is not None})

    def require(self, holds: np.ndarray, fault: str) -> None:
        if len(bad := np.flatnonzero(~holds)):
            more = f" (and {len(bad) - 1} more)" if len(bad) > 1 else ""
            raise InputError(f"row {self.rows[bad[0]]}{more}: the value {self.values[bad[0]]:g} {fault}")


@dataclass(frozen=True)
class OwnScale:
    """The parameter that a bare noise name estimates. Its prior is log-uniform between the bounds."""

    name: str
    description: str
    lower: float
    upper: float
    start: float
    advice: tuple[str, str]
    """What a fit on the lower and on the upper bound means, and what to do. Empty where the noise `vanishes_at` it."""


SD_ADVICE = (
    "The fit leaves no scatter from which to estimate the size of the errors, as with simulated, coarsely rounded or "
    "very few values. State the size that you expect.",
    "The errors are far larger than the data. Check `observes`, `scale` and the initial values.",
)


def scale_in_data_units(values: np.ndarray, description: str) -> OwnScale:
    size = float(np.abs(values).max()) or 1.0
    start = max(float(values.std()) / 3, 1e-3 * size)
    return OwnScale("sigma", description, 1e-7 * size, 100 * size, start, SD_ADVICE)


class Noise(ABC):
    """The distribution of a series' values around the model's.

    `mean` is the observed formula, (rows, lanes). `arguments` are each a scalar or (lanes,): the one in the
    noise's brackets if it takes one, and then the sd of the clusters' effects if it `is_clustered`, or else any
    autocorrelation. Any other setting is an attribute, which `refitted` hands on.
    `log_likelihood` and `residuals` also take complex input, for derivatives.
    """

    name: ClassVar[str]
    other_names: ClassVar[tuple[str, ...]] = ()
    """What users may write by mistake. They are told the right name."""
    is_count: ClassVar[bool] = False
    is_proportion: ClassVar[bool] = False
    """Whether the model gives a proportion, of which each row is a sample."""
    is_clustered: ClassVar[bool] = False
    is_published: ClassVar[bool] = False
    """Whether the values are estimates with limits of their own, and so smoothed and, by default, rounded."""
    takes_argument: ClassVar[bool] = True
    argument_limit: ClassVar[float] = np.inf
    """The argument lies between zero and this."""
    allows_rounding: ClassVar[bool] = False
    allows_autocorrelation: ClassVar[bool] = False
    allows_design_effect: ClassVar[bool] = False
    allows_varying_scale: ClassVar[bool] = False
    """Whether its argument, if it is the only one, may be (rows, lanes). In `forecast` those are the later rows."""
    has_kinks: ClassVar[bool] = False
    """Whether the log-likelihood's slope jumps, so that differences of it cannot measure a curvature."""
    allows_standard_errors: ClassVar[bool] = False
    if_too_narrow: str = ""
    """The remedy for data that scatter more than it allows, where estimating its argument is not."""
    lag = 1.0
    """The distance in time at which errors have the given autocorrelation."""

    def __init__(self, observations: Observations) -> None:
        self.observations = observations
        self.values = observations.values[:, None]
        self.censored_rows = np.flatnonzero(observations.censored)

    @property
    @abstractmethod
    def description(self) -> str:
        """Completes "The likelihood assumed ..." in the report's methods paragraph."""

    def own_scale(self) -> OwnScale | None:
        return None

    def vanishes_at(self, argument: float) -> bool:
        """Whether this argument makes it a simpler noise model, so that a fit on that bound is no fault."""
        return False

    def discounts(self, quantile_residuals: np.ndarray) -> np.ndarray:
        """Which rows it takes for outliers. The fit is not expected to follow those."""
        return np.zeros(quantile_residuals.shape, bool)

    def refitted(self, observations: Observations) -> "Noise":
        """The same noise model for other values."""
        return type(self)(observations)

    def expected(self, mean: np.ndarray) -> np.ndarray:
        """The prediction, in the units of the values."""
        return mean

    def adjusted(self, mean: np.ndarray, arguments: Sequence[Any], drawn: np.ndarray | None = None) -> np.ndarray:
        """The values, or `drawn` ones (rows, lanes), less the likeliest effect of each row's cluster if it has one."""
        return self.values if drawn is None else drawn

    @abstractmethod
    def log_likelihood(self, mean: np.ndarray, arguments: Sequence[Any]) -> np.ndarray:
        """(lanes,), with all constants. NaN where the mean or an argument is impossible."""

    @abstractmethod
    def residuals(self, mean: np.ndarray, arguments: Sequence[Any]) -> np.ndarray:
        """(rows, lanes). Half their sum of squares follows minus the log-likelihood as the mean changes."""

    @abstractmethod
    def quantile_residuals(self, mean: np.ndarray, arguments: Sequence[Any], random: np.random.Generator) -> np.ndarray:
        """(rows, lanes), independent and standard normal if the model is right. NaN for censored rows."""

    @abstractmethod
    def draw(self, mean: np.ndarray, arguments: Sequence[Any], random: np.random.Generator) -> np.ndarray:
        """New values (rows, lanes), in the units of the old."""

    def forecast(
        self,
        past_mean: np.ndarray,
        later: Observations,
        mean: np.ndarray,
        arguments: Sequence[Any],
        random: np.random.Generator,
    ) -> np.ndarray:
        """Values for `later` rows given this series' own. Of `later`, only when and how it was sampled is used."""
        return self.draw(mean, arguments, random)


def floored(mean: np.ndarray) -> np.ndarray:
    """Lift round-off at zero to a tiny positive number. A really negative mean becomes NaN."""
    real = mean.real
    if real.min() > 1e-100:
        return mean
    is_round_off = real >= -1e-6 * np.abs(real).max(axis=0)
    return np.where(real > 1e-100, mean, np.where(is_round_off, 1e-100, np.nan))


def floored_chance(mean: np.ndarray) -> np.ndarray:
    """As `floored`, at both 0 and 1."""
    mean = floored(mean)
    if mean.real.max() < 1 - 1e-15:
        return mean
    return np.where(mean.real < 1 - 1e-15, mean, np.where(mean.real < 1 + 1e-9, 1 - 1e-15, np.nan))


def within(argument: Any, lower: float, upper: float = np.inf) -> Any:
    """The argument where it lies strictly between the limits, and NaN elsewhere."""
    return np.where((np.real(argument) > lower) & (np.real(argument) < upper), argument, np.nan)
