"""A table of P(k) as a smooth function, in operations that JAX can differentiate.

This is the curve that :class:`~hmf_excursion.Spectrum` draws through a table: a cubic spline in
ln k and ln Δ², continued past each end by a power law. scipy's spline cannot be traced.
"""

import math
import sys
from typing import Any

from ..linear.power_curve import CUT_OFF, END_SPAN
from ..support.checks import Array

#: A spline would ring beside a jump. So over one row, a tangent may rise by no more than this in
#: ln Δ², plus three times the lesser of the rises on its two sides.
RINGING = 0.1


class PowerTable:
    """ln Δ² against ln k. ``xp`` is the array library, numpy or ``jax.numpy``."""

    def __init__(self, lnk: Array, log_power: Array, xp: Any) -> None:
        self.lnk, self.log_power, self._library = lnk, log_power, xp.__name__
        self._steps, y = lnk[1:] - lnk[:-1], log_power
        self._chords = (y[1:] - y[:-1]) / self._steps
        self._tangents = _tangents(self._steps, self._chords, xp)

        reach = xp.minimum(END_SPAN, lnk[-1] - lnk[0])
        low = (xp.interp(lnk[0] + reach, lnk, y) - y[0]) / reach
        high = (y[-1] - xp.interp(lnk[-1] - reach, lnk, y)) / reach
        steepest = xp.where(y[-1] < xp.max(y) + math.log(CUT_OFF), -20.0, 3.999)
        #: dlnΔ²/dlnk below and above the table.
        self.end_slopes = xp.maximum(low, 1e-3), xp.minimum(high, steepest)

    @property
    def xp(self) -> Any:
        """The array library. Only its name is kept, since a module cannot be pickled."""
        return sys.modules[self._library]

    def __call__(self, lnk: Array) -> Array:
        """ln Δ²."""
        xp = self.xp
        inside = xp.minimum(xp.maximum(lnk, self.lnk[0]), self.lnk[-1])
        row = xp.searchsorted(self.lnk[1:-1], inside)
        past, chord = inside - self.lnk[row], self._chords[row]
        share = past / self._steps[row]
        left, right = self._tangents[:-1] - self._chords, self._tangents[1:] - self._chords
        bend = (1 - share) * (left[row] - share * (left + right)[row])
        beyond = xp.where(lnk < inside, *self.end_slopes) * (lnk - inside)
        return self.log_power[row] + past * (chord + bend) + beyond


def _tangents(steps: Array, chords: Array, xp: Any) -> Array:
    """The spline's slope at each row. Its first and last pieces are parabolas.

    One step of Jacobi's method, from the slopes of parabolas, solves the spline's equations well
    enough: on a table of 200 rows, σ is then within 10⁻⁵ of scipy's.
    """
    widths, size = steps[1:] + steps[:-1], xp.abs(chords)
    before, after = steps[1:] / widths, steps[:-1] / widths
    limit = 3 * xp.minimum(size[:-1], size[1:]) + 2 * RINGING / widths

    def completed(inner: Array) -> Array:
        inner = xp.minimum(xp.maximum(inner, -limit), limit)
        return xp.concat([2 * chords[:1] - inner[:1], inner, 2 * chords[-1:] - inner[-1:]])

    parabolic = before * chords[:-1] + after * chords[1:]
    first = completed(parabolic)
    return completed(1.5 * parabolic - (before * first[:-2] + after * first[2:]) / 2)
