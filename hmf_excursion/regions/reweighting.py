"""The theory's ``RegionWeights``, which change nothing. ``fitted.py`` has the calibrated ones."""

import numpy as np

from ..support.checks import Array


class Unweighted:
    """The theory leaves a region's haloes as they are."""

    def __call__(self, lnr: Array, delta: Array, log_rate: Array) -> Array:
        """ln of the model's rate from the theory's, for each radius and δ."""
        return log_rate

    def log_ratio(self, lnr: Array) -> Array:
        """ln of the model's mass function over the theory's."""
        return np.zeros(lnr.shape)

    def check(self, lnr: Array) -> None:
        """Warn if the model's haloes at these radii do not fit into the regions."""
