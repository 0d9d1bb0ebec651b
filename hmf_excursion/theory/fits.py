"""The paper's fitting formula."""

import numpy as np

from ..support.checks import Array


def delos_fit(nu: Array) -> Array:
    """df/dlnν = 0.519 ν^0.582 exp(-0.469 ν²), from Delos (2024)."""
    return np.asarray(0.519 * nu**0.582 * np.exp(-0.469 * np.minimum(nu, 1e3) ** 2))
