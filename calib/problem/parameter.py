"""An estimated or assumed parameter."""

from dataclasses import dataclass

import numpy as np

from calib.keys import Key
from calib.problem.pooling import Pooling
from calib.problem.priors import Prior

USUAL_SIZES = 1e-6  # the share of a range down to which the first starts are spread


@dataclass(frozen=True)
class Parameter:
    """`prior` is None where it is flat and unbounded, and where a joint prior ties the parameter to others.

    The parameters of one joint prior share a `group`, such as the curve whose knots they are.
    """

    key: Key
    lower: float
    upper: float
    start: float
    prior: Prior | None = None
    is_noise: bool = False
    group: Key | None = None
    description: str = ""
    unit: str = ""
    source: str = ""
    pooling: Pooling | None = None
    """In place of `prior`, if its arguments are estimated."""
    advice_on_bounds: tuple[str, str] = ("", "")
    """What to do about a fit on its lower and on its upper bound, where calib chose them and not the user."""
    nominal: float | None = None
    """A published value, which may lie on a bound or beyond it. `start` never does."""

    @property
    def name(self) -> str:
        return str(self.key)

    @property
    def label(self) -> Key:
        """What a user calls it: a knot goes by its curve."""
        return self.group or self.key

    @property
    def is_tied(self) -> bool:
        """Whether its prior is given other parameters: those of its group, or hyperparameters."""
        return self.prior is None and bool(self.group or self.pooling)

    @property
    def has_informative_prior(self) -> bool:
        return self.prior is not None and not self.prior.family.endswith("uniform")

    def start_points(self, quantile_levels: np.ndarray) -> np.ndarray:
        """Plausible values to start from, for shares between 0 and 1."""
        if self.prior and self.prior.spikes[0]:
            # Most of such a prior's quantiles may be as good as zero.
            values, top = self.prior.quantile(0.01 + 0.98 * quantile_levels), self.prior.far_above
            least = max(top * USUAL_SIZES, self.lower)
            is_by_size = (values < least) | (np.arange(len(quantile_levels)) % 2 == 0)
            return np.where(is_by_size, least * (top / least) ** quantile_levels, values)
        if self.is_noise or self.is_tied:
            return np.full_like(quantile_levels, self.start)
        if self.prior and self.has_informative_prior:
            return self.prior.quantile(0.01 + 0.98 * quantile_levels)
        if self.prior:
            # A wide range may mean "any size" or "any value": serve both, alternately.
            width = self.upper - self.lower
            by_size = np.geomspace(self.lower or width * USUAL_SIZES, self.upper, 2) if self.lower >= 0 else None
            values = self.lower + width * quantile_levels
            if by_size is not None:
                values[::2] = by_size[0] * (by_size[1] / by_size[0]) ** quantile_levels[::2]
            return values
        bound = self.lower if np.isfinite(self.lower) else self.upper
        if np.isfinite(bound):
            return bound + (self.start - bound) * 100 ** (2 * quantile_levels - 1)
        return self.start + 3 * (abs(self.start) or 1) * (2 * quantile_levels - 1)
