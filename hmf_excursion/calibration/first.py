"""Version 1 of the calibration: the exact theory, with a fitted threshold and amplitude.

    f = A · f_exact(r, B/σ),
    B = b₀ + b₁L + b₂n,
    ln A = a₀ + a₁L + a₂x + a₃u + a₄n + a₅xn + a₆xL,

with L = ln(Δ_m/200), n = n_eff + 2, x = 1 - Ωm(z) and u = 1/(1 + σ).
Above the densest definition in the data, or 200c, masses are converted along an NFW profile.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..linear.universe import Universe
from ..linear.windows import TopHat, Window
from ..support.checks import Array
from .history import History
from .ranges import Ranges

COEFFICIENTS = ("b0", "b1", "b2", "a0", "a1", "a2", "a3", "a4", "a5", "a6")

#: A typical concentration at 200c. `adjust` varies it with σ, after colossus's diemer19.
CONCENTRATION = 4.0
#: dln(n_eff + 3)/dlnM for clusters in ΛCDM.
STEEPENING = 0.09
_RADIUS = CONCENTRATION * np.geomspace(1, 1e-4, 2000)
_ENCLOSED = np.log(np.log1p(_RADIUS) - _RADIUS / (1 + _RADIUS))
#: ln(M_200c/M_Δ) against ln(Δ/200c).
_NFW_MASS = _ENCLOSED[0] - _ENCLOSED
_NFW_EXCESS = 3 * np.log(CONCENTRATION / _RADIUS) - _NFW_MASS


@dataclass(frozen=True)
class FirstCalibration:
    """Fitted coefficients, and the range that they cover. Its methods are those of version 2."""

    coefficients: tuple[float, ...]
    ranges: Ranges
    window: ClassVar[Window] = TopHat()
    mass_factor: ClassVar[None] = None
    branching: ClassVar[None] = None

    def history(self, universe: Universe, z: Array | float) -> History:
        """Ωm(z) alone."""
        return History(universe.omega_m_z(z))

    def response(
        self, sigma: Array, n_eff: Array, overdensity: Array | float, history: History
    ) -> tuple[Array, Array, float, Array | float]:
        """The bias is not fitted: a long wave lowers the threshold of the counts by its δ."""
        return self.adjust(sigma, n_eff, overdensity, history)[0], sigma, 1.0, 0.0

    def error(self, *_: Any) -> Array:
        """Version 1 holds no uncertainty."""
        raise ValueError(
            "A version-1 calibration holds no uncertainty. Use calibration='v2', or fit your "
            "tables again with hmf-excursion calibrate."
        )

    def adjust(
        self, sigma: Array, n_eff: Array, overdensity: Array | float, history: History
    ) -> tuple[Array, Array]:
        """B and ln A, for this Δ over the mean density."""
        omega_m, densest = history.omega_m, max(self.ranges.overdensity[1], 200)
        excess = overdensity * omega_m / densest
        if not (excess > 1.000001 if isinstance(excess, float) else np.any(excess > 1.000001)):
            return self._fitted(sigma, n_eff, overdensity, omega_m)
        # At the densest fitted definition the same haloes are e^q times heavier, and σ is lower.
        excess = np.maximum(excess, 1)
        concentration = (3.7**6 + (4.4 * sigma**0.8) ** 6) ** (1 / 6)
        start = math.log(densest / 200)
        q = np.interp(start + np.log(excess), _NFW_EXCESS, _NFW_MASS) - np.interp(
            start, _NFW_EXCESS, _NFW_MASS
        )
        q = q * (concentration / CONCENTRATION) ** -0.45
        steeper = (n_eff + 3) * np.exp(STEEPENING * q)
        fall = np.exp(q * (n_eff + 3 + steeper) / 12)
        threshold, log_amplitude = self._fitted(
            sigma / fall, steeper - 3, overdensity / excess, omega_m
        )
        return threshold * fall, log_amplitude - q * (1 - STEEPENING)

    def _fitted(
        self, sigma: Array, n_eff: Array, overdensity: Array | float, omega_m: Array | float
    ) -> tuple[Array, Array]:
        b0, b1, b2, a0, a1, a2, a3, a4, a5, a6 = self.coefficients
        # For one number math is several times faster than numpy, which shows in a chain.
        log_delta = (
            math.log(overdensity / 200)
            if isinstance(overdensity, float)
            else np.log(overdensity / 200)
        )
        x, n = 1 - omega_m, n_eff + 2
        return (
            (b0 + b1 * log_delta) + b2 * n,
            (a0 + (a1 + a6 * x) * log_delta + a2 * x) + a3 / (1 + sigma) + (a4 + a5 * x) * n,
        )
