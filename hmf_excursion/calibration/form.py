"""The fitted form: the exact theory, with a threshold B and an amplitude A from simulations.

    f = A · f_exact(r, B/σ)

B and ln A are sums of products of these variables, and each coefficient is named for its product:

    L   ln(Δ/200), with Δ over the mean density
    Q   L²/(1 + L/4) above 200m, and 0 below: the curvature in L, which levels off
    g   the slowdown of growth, from history.py
    u   1/(1 + σ), which runs from 0 for common haloes to 1 for rare ones
    n   n_eff + 2, and at least -1
    t   a flattening of n, which is 0 at n = 0, falls to -0.77 at a cut-off and stays below 0.23

docs/calibrated.md gives each coefficient's meaning.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..support.checks import Array

#: The overdensity at which L is 0, and the L beyond which Q turns from a parabola into a line.
PIVOT, LEVELLING = 200.0, 4.0
#: t bends where n_eff + 3 is about this: at dwarf galaxies, and just above a cut-off.
KNEE = 0.3
#: At fixed σ, f is about ν to this power times exp(-ν²/2).
RISE = 0.6
#: How fast counts fall with ln M outside the Gaussian tail. With this value
#: :meth:`Form.abundance_matched`
#: follows an exact match of n(>M), which validation/scoring/extrapolation.py measures.
FALL = 0.6


class Form(NamedTuple):
    """The coefficients of B and of ln A. The defaults are the paper's theory."""

    b0: float = 1.5
    b_n: float = 0.0
    b_L: float = 0.0
    b_Ln: float = 0.0
    b_Lg: float = 0.0
    b_Lu: float = 0.0
    b_Q: float = 0.0
    b_Quu: float = 0.0
    a0: float = 0.0
    a_u: float = 0.0
    a_n: float = 0.0
    a_g: float = 0.0
    a_ut: float = 0.0
    a_t: float = 0.0
    a_L: float = 0.0
    a_Lgn: float = 0.0
    a_Lgu: float = 0.0
    a_Quu: float = 0.0

    def adjust(
        self, sigma: Array, n_eff: Array, overdensity: Array | float, g: Array | float
    ) -> tuple[Array, Array]:
        """B and ln A, for this Δ over the mean density and this slowdown."""
        b0, b_n, b_L, b_Ln, b_Lg, b_Lu, b_Q, b_Quu = self[:8]
        a0, a_u, a_n, a_g, a_ut, a_t, a_L, a_Lgn, a_Lgu, a_Quu = self[8:]
        L: Any = (math.log if isinstance(overdensity, float) else np.log)(overdensity / PIVOT)
        Q = (L > 0) * L * L / (1 + abs(L) / LEVELLING)
        # The factors of 1, n and t: in B, in ln A, and in the part of ln A that goes as u.
        factors = (
            (b0 + (b_L + b_Lg * g) * L + b_Q * Q, b_n + b_Ln * L, 0.0),
            (a0 + a_g * g + a_L * L, a_n + a_Lgn * L * g, a_t),
            (a_u + a_Lgu * L * g, 0.0, a_ut),
        )
        rows, over_u = _slope_terms(n_eff), 1.0 + sigma
        if isinstance(factors[0][0], float) and rows.ndim == 2:
            # For one redshift this is a single product, which shows in a chain.
            sums = np.dot(factors, rows)
            threshold, log_amplitude, with_u = sums[0], sums[1], sums[2]
            if L == 0:
                return threshold, log_amplitude + with_u / over_u
        else:
            threshold, log_amplitude, with_u = (
                a + b * rows[1] + c * rows[2] for a, b, c in factors
            )
        return (
            threshold + (b_Lu * L + b_Quu * Q / over_u) / over_u,
            log_amplitude + (with_u + a_Quu * Q / over_u) / over_u,
        )

    def abundance_matched(
        self, sigma: Array, n_eff: Array, overdensity: Array | float, g: Array | float
    ) -> tuple[Array, Array]:
        """B and σ of the same haloes under their 200m masses: those that are equally abundant."""
        threshold, log_amplitude = self.adjust(sigma, n_eff, PIVOT, g)
        if isinstance(overdensity, float) and overdensity == PIVOT:
            return threshold, sigma
        own_threshold, own_amplitude = self.adjust(sigma, n_eff, overdensity, g)
        height, ratio = (threshold / sigma) ** 2, own_threshold / threshold
        # ln of the 200m counts over our own, at one mass.
        excess = log_amplitude - own_amplitude + height * (ratio**2 - 1) / 2 - RISE * np.log(ratio)
        # The rise in ν² that takes it away, through the Gaussian tail and the power of M.
        slope = np.maximum(n_eff + 3, 0) / 6
        rise = 2 * excess * slope / (height * slope + FALL)
        # The rise is negative below 200m. The limit is reached only at a Δ that no halo has.
        return threshold, sigma / np.sqrt(np.maximum(1 + rise, 0.1))


class BiasForm(NamedTuple):
    """b₁ = 1 + c0 R + c_u u + c_g g, where R = -∂ln f/∂B. The defaults are the theory."""

    c0: float = 1.0
    c_u: float = 0.0
    c_g: float = 0.0

    def offset(self, sigma: Array, g: Array | float) -> Array:
        """The response of ln A to a long wave."""
        return np.asarray(self.c_u / (1 + sigma) + self.c_g * g)


#: The last array of n_eff that was asked about, and its terms. A chain asks about one many times.
_last: tuple[Array, Array] = (np.empty(0), np.empty((3, 0)))


def _slope_terms(n_eff: Array) -> Array:
    """The rows 1, n and t. An array of n_eff is never changed in place, so its identity will do."""
    global _last
    known, rows = _last
    if known is not n_eff:
        n = np.maximum(n_eff, -3) + 2
        rows = np.array([np.ones(n.shape), n, KNEE / (1 + KNEE) * n / (n + (1 + KNEE))])
        _last = n_eff, rows
    return rows
