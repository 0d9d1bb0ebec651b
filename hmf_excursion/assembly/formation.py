"""When a halo first had a progenitor with half of its mass."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from ..estimators.quasi_random import Effort
from ..linear.variance import Variance
from ..solver.conditional import Anchor, Conditioned
from ..support.checks import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class Formation:
    """The mean number of progenitors above half the mass, ∫ (M/M_prog) df, against the threshold.

    A halo can have only one of them, so this is the chance that it had formed by then.
    Thresholds are in units of the parent's σ, and ``rise`` is their excess over the parent's.
    """

    def __init__(self, variance: Variance, anchor: Anchor, effort: Effort) -> None:
        self._variance, self._anchor, self._effort = variance, anchor, effort
        self._half = anchor.lnr - np.log(2) / 3
        log_sigma = variance(np.array([self._half, anchor.lnr]))[0]
        # The walk's mean rise to the half mass sets the scale for rare haloes, its scatter
        # for the rest.
        length = float(variance.path(anchor.lnr) - variance.path(self._half))
        spread = np.hypot(np.sqrt(max(np.expm1(2 * (log_sigma[0] - log_sigma[1])), 0)), 2 * length)
        step = spread / 5
        rises, numbers = [0.0], [1.0]
        while numbers[-1] > 1e-9 and len(rises) < 400:
            rises.append(rises[-1] + step * min(len(rises) / 4, 1))
            numbers.append(self._number(rises[-1]))
        self._end = rises[-1]
        self._spline = CubicSpline(rises, np.log(np.maximum(numbers, 1e-14)))

    def _number(self, rise: float) -> float:
        # Gauss-Legendre panels in ln(distance from the parent), where short look-backs peak.
        edges = np.log(self._anchor.lnr - self._half) - np.arange(10.0)
        distance = np.exp((edges[1:] + 0.5)[:, None] + _NODES / 2).ravel()
        threshold = (self._anchor.delta or 0) + rise
        walk = Conditioned(self._variance, self._anchor, threshold, self._effort)
        rate = np.exp(walk.log_rate(self._anchor.lnr - distance, floor=-30) + 3 * distance)
        return float((rate * distance) @ np.tile(_WEIGHTS / 2, len(edges) - 1))

    def number(self, rise: Array) -> Array:
        """The mean number of such progenitors. Below 10⁻⁹ it is given as zero."""
        return np.asarray(np.exp(self._spline(np.minimum(rise, self._end))) * (rise < self._end))

    def density(self, rise: Array) -> Array:
        """-d(number)/d(rise), where the number is a probability: zero while it is above 1."""
        number = self.number(rise)
        return np.asarray(
            np.maximum(-number * self._spline(np.minimum(rise, self._end), 1), 0) * (number <= 1)
        )

    def median(self) -> float:
        """The rise at which half of the haloes have formed."""
        return float(brentq(lambda rise: self._spline(rise) + np.log(2), 0, self._end))


@lru_cache(maxsize=64)
def formation_of(variance: Variance, anchor: Anchor, effort: Effort) -> Formation:
    """The shared :class:`Formation` of a parent."""
    return Formation(variance, anchor, effort)
