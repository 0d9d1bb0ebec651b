"""When a halo first had a progenitor with half of its mass, by the theory."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from ..estimators.quasi_random import Precision
from ..linear.variance import Variance
from ..solver.conditional import Anchor, Conditioned
from ..support.checks import Array

#: ln(df/dlnr) below which progenitors are left out: of a number that may be as low as 10⁻⁹, and
#: of one that is near 1.
TAIL_FLOOR, BULK_FLOOR = -30, -7
#: The median's search ends at a step of this share. The secant's next would be 10⁻⁴ or less.
LAST_STEP = 0.005
#: Where that search starts: ΛCDM's median over the walk's scatter, and -dln(number)/dln(rise)
#: there. Their squares are these polynomials in the walk's mean rise over its scatter.
GUESS, STEEPNESS = (0.73, 0.16, 0.27), (9.0, 0.0, 4.8)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class Formation:
    """The mean number of progenitors above half the mass, ∫ (M/M_prog) df, against the threshold.

    A halo can have only one of them, so this is the chance that it had formed by then.
    Thresholds are in units of the parent's σ, and ``rise`` is their excess over the parent's.
    """

    def __init__(self, variance: Variance, anchor: Anchor, precision: Precision) -> None:
        self._variance, self._anchor, self._precision = variance, anchor, precision
        self._half = anchor.lnr - np.log(2) / 3
        log_sigma = variance(np.array([self._half, anchor.lnr]))[0]
        # The walk's mean rise to the half mass sets the scale for rare haloes, its scatter
        # for the rest.
        gain = max(log_sigma[0] - log_sigma[1], 0)
        length = float(variance.path(anchor.lnr) - variance.path(self._half))
        self._spread = float(np.hypot(np.sqrt(np.expm1(2 * gain)), 2 * length))
        self._climb = float((anchor.delta or 0) * np.expm1(gain))

    def estimate(self, rise: float) -> float:
        """The number at one rise, if it is near 1, with no warning of the solver's accuracy."""
        return self._sum(lambda lnr: self._walk(rise).estimate(lnr, BULK_FLOOR)[0])

    def number(self, rise: Array) -> Array:
        """The number at any rises, from a table. Below 10⁻⁹ it is given as zero."""
        end = self._spline.x[-1]
        return np.asarray(np.exp(self._spline(np.minimum(rise, end))) * (rise < end))

    def density(self, rise: Array) -> Array:
        """-d(number)/d(rise), where the number is a probability: zero while it is above 1."""
        number, slope = self.number(rise), self._spline(np.minimum(rise, self._spline.x[-1]), 1)
        return np.asarray(np.maximum(-number * slope, 0) * (number <= 1))

    @cached_property
    def median(self) -> float:
        """The rise at which half of the haloes have formed.

        The secant method takes two solves for ΛCDM, where the table takes over a dozen.
        """
        rarity = self._climb / self._spread
        rise = self._spread * math.sqrt(np.polyval(GUESS, rarity))
        slope = -math.sqrt(np.polyval(STEEPNESS, rarity)) / rise
        excess = 2 * self._solve(rise, BULK_FLOOR) - 1
        for tries in range(6):
            step = -excess / slope
            if abs(step) > rise / 2:
                break
            # The first slope is only a guess.
            if abs(step) < rise * (LAST_STEP if tries else 1e-9):
                return rise + step
            rise, before, excess = rise + step, excess, 2 * self._solve(rise + step, BULK_FLOOR) - 1
            slope = min((excess - before) / step, -1e-100)
        return _half_way(self._table)

    @cached_property
    def _spline(self) -> CubicSpline:
        """The table, stretched by a part in 10⁴ or so to pass through the median exactly."""
        rises = self._table.x
        return CubicSpline(rises * self.median / _half_way(self._table), self._table(rises))

    @cached_property
    def _table(self) -> CubicSpline:
        rises, numbers = [0.0], [1.0]
        while numbers[-1] > 1e-9 and len(rises) < 400:
            rises.append(rises[-1] + self._spread / 5 * min(len(rises) / 4, 1))
            numbers.append(self._solve(rises[-1], TAIL_FLOOR))
        return CubicSpline(rises, np.log(np.maximum(numbers, 1e-14)))

    def _solve(self, rise: float, floor: float) -> float:
        return self._sum(lambda lnr: self._walk(rise).log_rate(lnr, floor))

    def _walk(self, rise: float) -> Conditioned:
        threshold = (self._anchor.delta or 0) + rise
        return Conditioned(self._variance, self._anchor, threshold, self._precision)

    def _sum(self, log_rate: Callable[[Array], Array]) -> float:
        # Gauss-Legendre panels in ln(distance from the parent), where short look-backs peak.
        edges = np.log(self._anchor.lnr - self._half) - np.arange(10.0)
        distance = np.exp((edges[1:] + 0.5)[:, None] + _NODES / 2).ravel()
        rate = np.exp(log_rate(self._anchor.lnr - distance) + 3 * distance)
        return float((rate * distance) @ np.tile(_WEIGHTS / 2, len(edges) - 1))


def _half_way(table: CubicSpline) -> float:
    return float(brentq(lambda rise: table(rise) + np.log(2), 0, table.x[-1]))


@lru_cache(maxsize=64)
def formation_of(variance: Variance, anchor: Anchor, precision: Precision) -> Formation:
    """The shared :class:`Formation` of a parent."""
    return Formation(variance, anchor, precision)
