"""The one interface of a prior's terms, and the term that holds every prior of a single parameter."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from calib.keys import Key
from calib.problem.parameter import Parameter
from calib.problem.priors import FAMILIES, Prior


class PriorTerm(ABC):
    """A factor of the joint prior. `values` are arrays (parameters, lanes) of its own `keys`, in their order.

    Its log density is `log_constant + penalty + log_jacobian`. The fit maximises the penalty alone, which is the
    density on whichever scale the term takes its mode. `penalty` and `residuals` also take complex input.
    """

    keys: tuple[Key, ...]

    @property
    @abstractmethod
    def log_constant(self) -> float: ...

    @abstractmethod
    def penalty(self, values: np.ndarray) -> Any:
        """(lanes,)."""

    @abstractmethod
    def residuals(self, values: np.ndarray) -> np.ndarray:
        """(rows, lanes). Half their sum of squares has the curvature of minus the penalty."""

    @abstractmethod
    def log_jacobian(self, values: np.ndarray) -> Any:
        """What turns the density on the penalty's scale into that of the values."""

    def by_parameter(self, values: np.ndarray, with_jacobian: bool) -> np.ndarray:
        """The penalty, and perhaps the Jacobian, in a row for each parameter. What ties them is in the first."""
        parts = np.zeros(values.shape)
        parts[0] = self.penalty(values) + (self.log_jacobian(values) if with_jacobian else 0)
        return parts


class JointTerm(PriorTerm):
    """A term that ties parameters to each other. The first has a prior of its own, and the rest are given it."""

    @abstractmethod
    def start_points(self, first: np.ndarray, quantile_levels: np.ndarray) -> np.ndarray:
        """Plausible values of all, from the first's and a level between 0 and 1 for each of the rest."""

    @abstractmethod
    def draw(self, first: Prior, count: int, random: np.random.Generator) -> np.ndarray:
        """`count` draws of all, within their bounds."""

    def log_mass(self, first: Prior, random: np.random.Generator) -> tuple[float, float]:
        """The log of the density's integral within the bounds, and the variance of that estimate."""
        return 0.0, 0.0


class IndependentPriors(PriorTerm):
    """Each parameter's own prior. One NumPy call serves every parameter of a family.

    The mode is taken on the log or logit scale for a family of log x, and for a prior with a spike (see `Prior`).
    """

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.keys = tuple(one.key for one in parameters if one.prior)
        self._priors = priors = [one.prior for one in parameters if one.prior]
        self._of_log = [row for row, prior in enumerate(priors) if prior.is_of_log]
        self._of_log_complement = [row for row, prior in enumerate(priors) if prior.spikes[1]]
        self._families = []
        for name, family in FAMILIES.items():
            rows = [row for row, prior in enumerate(priors) if prior.family == name]
            if rows and not name.endswith("uniform"):
                arguments = np.array([priors[row].fit_arguments for row in rows]).T[:, :, None]
                self._families.append((family, np.array(rows), arguments))

    @property
    def is_flat(self) -> bool:
        return not self._families

    @cached_property
    def log_constant(self) -> float:
        return sum(prior.constant for prior in self._priors)

    def penalty(self, values: np.ndarray) -> Any:
        return sum(family.kernel(values[rows], *arguments).sum(axis=0) for family, rows, arguments in self._families)

    def residuals(self, values: np.ndarray) -> np.ndarray:
        parts = [family.residual(values[rows], *arguments) for family, rows, arguments in self._families]
        return np.concatenate([np.empty((0, values.shape[1])), *parts])

    def log_jacobian(self, values: np.ndarray) -> Any:
        total = -np.log(values[self._of_log]).sum(axis=0) if self._of_log else 0.0
        return total - np.log1p(-values[self._of_log_complement]).sum(axis=0) if self._of_log_complement else total

    def by_parameter(self, values: np.ndarray, with_jacobian: bool) -> np.ndarray:
        parts = np.zeros(values.shape)
        for family, rows, arguments in self._families:
            parts[rows] = family.kernel(values[rows], *arguments)
        if with_jacobian:
            parts[self._of_log] -= np.log(values[self._of_log])
            parts[self._of_log_complement] -= np.log1p(-values[self._of_log_complement])
        return parts
