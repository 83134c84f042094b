"""What Laplace priors and Laplace noise share. Both functions carry a complex-step derivative."""

from typing import Any

import numpy as np


def magnitude(x: Any) -> Any:
    return x * np.sign(np.real(x))


def laplace_residual(x: Any) -> Any:
    """Of a standard Laplace variate. Half its square is the pseudo-Huber loss, sqrt(1 + x^2) - 1.

    That rises as |x| does. In place of the kink it has the distribution's Fisher information, 1, for its curvature.
    """
    return x * np.sqrt(2 / (1 + np.sqrt(1 + x**2)))
