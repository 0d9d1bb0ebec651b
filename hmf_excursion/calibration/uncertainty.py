"""How far the calibrated counts may be from a simulation that they were not fitted to."""

from typing import NamedTuple

import numpy as np

from ..support.checks import Array, Span
from .history import History
from .ranges import Ranges

#: No data say how fast the error grows outside them. These rates cover, with room to spare, the
#: model's distance from the formulas that validation/scoring/counts.py compares it with there.
#: Each is per unit of: n_eff; ln(1 + z); ln Δ; ln Ωm; the slowdown.
PER_N_EFF, PER_LOG_Z, PER_LOG_DELTA, PER_LOG_OMEGA, PER_SLOWDOWN = 0.4, 0.4, 0.2, 0.2, 1.0


class Scatter(NamedTuple):
    """Parts of the relative error inside the data, which add in quadrature."""

    floor: float
    #: Times 1/σ², for rare haloes.
    rare: float
    #: Times z.
    early: float

    def at(self, sigma: Array, z: Array | float) -> Array:
        """The relative error."""
        return np.asarray(np.hypot(np.hypot(self.floor, self.early * z), self.rare / sigma**2))


def extrapolation_error(
    ranges: Ranges,
    n_eff: Array,
    z: Array | float,
    overdensity: Array | float,
    omega_m: float,
    history: History,
) -> Array:
    """The relative error that comes of being outside the data. ``omega_m`` is today's."""
    loosest, densest = ranges.overdensity
    parts = (
        PER_N_EFF * _beyond(n_eff, ranges.n_eff),
        PER_LOG_Z * _beyond(np.log1p(z), np.log1p(ranges.z)),
        PER_LOG_DELTA * np.log(np.maximum(loosest / overdensity, 1)),
        PER_LOG_DELTA * np.log(np.maximum(overdensity * history.omega_m / densest, 1)),
        PER_LOG_OMEGA * _beyond(np.log(omega_m), np.log(ranges.omega_m)),
        PER_SLOWDOWN * np.maximum(ranges.unusual_slowdown(history), 0),
    )
    return np.asarray(np.sqrt(sum(part**2 for part in parts)))


def _beyond(values: Array | float, ends: Span | Array) -> Array:
    return np.asarray(np.abs(values - np.clip(values, *ends)))
