"""The calibrated model: the exact theory, with a fitted threshold and amplitude.

    f = A · f_exact(r, B/σ),
    B = b₀ + b₁L + b₂n,
    ln A = a₀ + a₁L + a₂x + a₃u + a₄n + a₅xn + a₆xL,

with L = ln(Δ_m/200), n = n_eff + 2, x = 1 - Ωm(z) and u = 1/(1 + σ).
Above the densest definition in the data, or 200c, masses are converted along an NFW profile.
"""

import math
import os
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..support.checks import Array, warn
from ..support.stored import read_stored

VERSION = 1
COEFFICIENTS = ("b0", "b1", "b2", "a0", "a1", "a2", "a3", "a4", "a5", "a6")
#: The overdensity's lower end is over the mean density, and its upper end over the critical one.
RANGES = ("mass", "z", "overdensity", "omega_m")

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
class Calibration:
    """Fitted coefficients, and the two ends of each of the :data:`RANGES` that they cover."""

    coefficients: tuple[float, ...]
    ranges: tuple[tuple[float, float], ...]

    def adjust(
        self, sigma: Array, n_eff: Array, overdensity: Array | float, omega_m: Array | float
    ) -> tuple[Array, Array]:
        """B and ln A, for this Δ over the mean density and this Ωm(z)."""
        densest = max(self.ranges[2][1], 200)
        excess = overdensity * omega_m / densest
        if not (excess > 1.000001 if isinstance(excess, float) else np.any(excess > 1.000001)):
            return self.fitted(sigma, n_eff, overdensity, omega_m)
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
        threshold, log_amplitude = self.fitted(
            sigma / fall, steeper - 3, overdensity / excess, omega_m
        )
        return threshold * fall, log_amplitude - q * (1 - STEEPENING)

    def fitted(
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

    def check(self, lcdm: bool, *spans: tuple[float, float]) -> None:
        """Warn, once, if the spectrum or any span of :data:`RANGES` is outside the calibration.

        The text holds no value from the call, so Python shows it once, not at every step of a
        chain.
        """
        labels = (
            "mass {:.2g} to {:.2g} M☉/h",
            "z {:.2g} to {:.2g}",
            "Δ {:.0f}m to {:.0f}c",
            "Ωm {:.2f} to {:.2f}",
        )
        outside = [
            label.format(low, high)
            for label, (low, high), (least, most) in zip(labels, self.ranges, spans, strict=True)
            if least < 0.99 * low - 1e-6 or most > 1.01 * high
        ]
        if not lcdm:
            outside.append("ΛCDM-like spectra, without a cut-off, bump or other feature")
        if outside:
            warn(
                "The calibrated model is being used outside its calibrated range "
                f"({'; '.join(outside)}). The result is an extrapolation: compare it with the "
                "uncalibrated model."
            )


def load_calibration(path: str | os.PathLike[str] | None) -> Calibration:
    """The calibration in a file, or the shipped one."""
    if path is None:
        return _load(None, None)
    status = os.stat(path)
    return _load(os.path.abspath(path), (status.st_mtime_ns, status.st_size, status.st_ino))


@lru_cache(maxsize=16)
def _load(path: str | None, _stamp: object) -> Calibration:
    content = read_stored(path, "calibration", VERSION)
    try:
        coefficients = tuple(float(content["coefficients"][name]) for name in COEFFICIENTS)
        ranges = tuple(
            (float(low), float(high)) for low, high in (content["range"][name] for name in RANGES)
        )
        if not math.isfinite(sum(coefficients)):
            raise ValueError("a coefficient is not finite")
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"The calibration {path} is damaged ({error!r}). Fit it again.") from None
    return Calibration(coefficients, ranges)
