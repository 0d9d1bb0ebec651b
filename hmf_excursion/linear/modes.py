"""A walk as a sum of independent Fourier modes.

δ(r) = Σ_k a_k W(kr) ξ_k with unit normals ξ_k, so δ(r) is a vector, a covariance
is a dot product, and conditioning is a projection. Subtracting vectors before
multiplying them keeps small steps free of cancellation.
"""

import copy
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline
from scipy.special import hyp2f1, ndtr

from ..support.checks import Array
from .variance import Variance
from .windows import SharpK, TopHat

#: The width in ln k of the filter that separates resolved from unresolved oscillations.
FADE = 0.2
#: The range of steps in ln k that the estimators use.
COARSEST, FINEST = 0.03, 0.003
#: Across one step in ln k, a polynomial through these points follows a faded window to 10⁻¹⁰.
_WITHIN = np.polynomial.chebyshev.chebpts1(10) / 2
_TO_POWERS = np.linalg.inv(np.vander(_WITHIN))


class Modes:
    """The modes that matter between two radii, in units of σ at the smaller one.

    A step h in ln k cannot follow the top-hat's oscillations beyond kr ≈ π/h.
    :meth:`value` and :meth:`slope` fade those out. :meth:`ripple` holds them.
    """

    def __init__(
        self,
        variance: Variance,
        smallest: float,
        largest: float,
        step: float,
        *,
        reach: float = 1.0,
        origin: float | None = None,
    ) -> None:
        self.window = variance.window
        self._edge, self._reach = np.log(np.pi / step), reach
        step = min(step, max(variance.curve.resolution, 0.002))
        self._step = step
        # The grid moves with one radius, so that its errors do not ripple as that radius changes.
        if origin is not None:
            smallest = origin - step * np.ceil((origin - smallest) / step)
        top = self._edge + reach - smallest
        self.lnk = top - step * np.arange((top + largest + 3 + reach / 2) // step, -1, -1)
        log_weight = variance.curve(self.lnk) + np.log(step)
        log_weight[0] = variance.curve.below(self.lnk[0] + step / 2)
        self.amplitude = np.exp(log_weight / 2 - variance(np.array(smallest))[0])

    def blocks(self, size: int) -> Iterator["Modes"]:
        """These modes, ``size`` at a time."""
        for start in range(0, len(self.lnk), size):
            block = copy.copy(self)
            block.lnk = self.lnk[start : start + size]
            block.amplitude = self.amplitude[start : start + size]
            yield block

    def _grid(self, lnx: Array) -> tuple[Array, Array]:
        return np.exp(lnx.clip(-60, self._edge + self._reach + 1)), (self._edge - lnx) / FADE

    def value(self, lnr: Array | float) -> Array:
        """δ at each ln r."""
        # The same function of kr serves every radius. For many radii, it pays to tabulate it.
        lnr = np.asarray(lnr)
        if lnr.ndim == 1 and len(lnr) > 2 * len(_WITHIN):
            whole = np.rint(lnr / self._step)
            shift = (whole - whole.min()).astype(np.intp)
            if len(_WITHIN) * shift.max() < len(lnr) * len(self.lnk) / 2:
                start = self.lnk[0] + self._step * whole.min()
                return self._shifted(start, shift, lnr / self._step - whole) * self.amplitude
        return self._faded(np.add.outer(lnr, self.lnk)) * self.amplitude

    def _faded(self, lnx: Array) -> Array:
        """The window, less the oscillations that the step cannot follow."""
        x, margin = self._grid(lnx)
        value = self.window.value(x)
        fading = margin < 7
        value[fading] *= ndtr(margin[fading]) * (margin[fading] > -5)
        return value

    def _shifted(self, start: float, shift: np.ndarray, within: Array) -> Array:
        """:meth:`_faded` on our lattice, from ln kr = start + step · (shift + within)."""
        size = len(self.lnk)
        live = min(size + shift.max(), max(int((self._edge + 5 * FADE - start) / self._step), 0))
        samples = self._faded(start + self._step * np.add.outer(_WITHIN, np.arange(live)))
        table = np.zeros((len(shift), size + shift.max()))
        np.matmul(np.vander(within, len(_WITHIN)) @ _TO_POWERS, samples, out=table[:, :live])
        return sliding_window_view(table, size, axis=1)[np.arange(len(shift)), shift]

    def slope(self, lnr: Array | float) -> Array:
        """-dδ/dlnr: positive when the walk is rising."""
        x, margin = self._grid(np.add.outer(lnr, self.lnk))
        fade_slope = np.exp(-0.5 * np.minimum(margin**2, 200)) / (FADE * np.sqrt(2 * np.pi))
        slope = self.window.value(x) * fade_slope - self.window.slope(x) * ndtr(margin)
        return slope * self.amplitude * (margin > -5)

    def ripple(self, lnr: Array | float) -> Array:
        """The part of δ that :meth:`value` leaves out, as a second, independent set of modes."""
        x, margin = self._grid(np.add.outer(lnr, self.lnk))
        ripple = np.zeros_like(x)
        kept = (margin < 7) & (margin > -(self._reach + 1) / FADE)
        ripple[kept] = self.window.value(x[kept]) * np.sqrt(1 - ndtr(margin[kept]) ** 2)
        return ripple * self.amplitude


class Ripples:
    """The top-hat's fast oscillations at one radius, which modes with a given step leave out."""

    def __init__(self, variance: Variance, lnr: float) -> None:
        lnx = np.log(np.pi / COARSEST) + np.arange(0, 14, 0.1)
        log_variance = 2 * variance(np.array(lnr))[0]
        power = 0.45 * np.exp(variance.curve(lnx + 0.05 - lnr) - 4 * (lnx + 0.05) - log_variance)
        self._log_step = np.log(np.pi) - lnx[::-1]
        self._log_rms = 0.5 * np.log(
            np.cumsum(power[::-1]) * isinstance(variance.window, TopHat) + 1e-60
        )
        #: Whether the walk has too much fine structure to have a useful slope.
        self.rough = isinstance(variance.window, SharpK) or self.rms(FINEST) > 2.5e-4

    def rms(self, step: float) -> float:
        """Their rms over σ, for this step in ln k."""
        return float(np.exp(np.interp(np.log(step), self._log_step, self._log_rms)))

    def step_for(self, tolerance: float) -> float:
        """A step at which they move the crossing rate by well under the tolerance."""
        return max(
            float(np.exp(np.interp(np.log(tolerance / 6), self._log_rms, self._log_step))), FINEST
        )


@lru_cache(maxsize=8)
def _power_law_form(n: float) -> CubicSpline:
    """C(a, b)/σ²(a) - 1 for the top-hat and b < a, as a fast spline in ln ln(a/b)."""
    log_gap = np.arange(np.log(1e-10), 3.01, 0.002)
    form = hyp2f1((n + 3) / 2, n / 2, 2.5, np.exp(-2 * np.append(0, np.exp(log_gap))))
    return CubicSpline(log_gap, form[1:] / form[0] - 1)


def covariance(variance: Variance, lnr: Array, step: float = 0.005) -> Array:
    """C(r, r') in units of σ² at the smallest radius."""
    log_sigma = variance(lnr)[0]
    sigma = np.exp(log_sigma - log_sigma[np.argmin(lnr)])
    if isinstance(variance.window, SharpK):
        return np.minimum.outer(sigma, sigma) ** 2
    n = variance.curve.index
    if n is not None and isinstance(variance.window, TopHat):
        # A rough power law has power too far out in k for any sum. It has a closed form.
        total = np.empty((len(lnr), len(lnr)))
        for first in range(0, len(lnr), 32):
            rows, rest = slice(first, first + 32), slice(first, None)
            gap = np.abs(lnr[rows, None] - lnr[rest])
            form = 1 + _power_law_form(n)(np.log(np.clip(gap, 1e-10, 20))) * (gap > 0)
            total[rows, rest] = form * np.minimum(sigma[rows, None], sigma[rest]) ** 2
            total[rest, rows] = total[rows, rest].T
        return total

    modes = Modes(variance, lnr.min(), lnr.max(), step, reach=7.0)
    total = np.zeros((len(lnr), len(lnr)))
    for block in modes.blocks(512):
        for vectors in (block.value(lnr), block.ripple(lnr)):
            live = np.flatnonzero(vectors.any(axis=1))
            rows = slice(live.min(initial=len(lnr)), live.max(initial=0) + 1)
            total[rows, rows] += vectors[rows] @ vectors[rows].T
    scale = sigma / np.sqrt(np.diag(total))
    return total * np.outer(scale, scale)
