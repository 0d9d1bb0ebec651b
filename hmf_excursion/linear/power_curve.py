"""The shape of a spectrum at every k: interpolated in its table, and continued past its ends."""

import hashlib
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator, PPoly

from ..support.checks import Array

#: ln Δ², relative to the peak, that stands for no power at all.
NOTHING = -250.0
#: A table whose last Δ² is below this share of its peak has ended in a cut-off.
CUT_OFF = 1e-6
#: Each end is continued by the power law through this span of ln k: a factor of two.
END_SPAN = np.log(2)


class PowerCurve:
    """ln Δ²(ln k), up to a constant. Equal fingerprints mean equal shapes."""

    fingerprint: str
    #: n for a pure power law, else None.
    index: float | None = None
    #: The range of ln k that is tabulated.
    span: tuple[float, float]
    #: dlnΔ²/dlnk below and above the table.
    end_slopes: tuple[float, float]
    #: The width in ln k of the narrowest feature.
    resolution: float = np.inf

    def __call__(self, lnk: Array) -> Array:
        """ln Δ²."""
        raise NotImplementedError

    def below(self, lnk: Array) -> Array:
        """ln of the integral of Δ² over all lower ln k."""
        raise NotImplementedError

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PowerCurve) and self.fingerprint == other.fingerprint


class PowerLaw(PowerCurve):
    """P ∝ kⁿ at every k."""

    def __init__(self, n: float) -> None:
        self.index = n
        self.fingerprint = f"power law {n!r}"
        self.span = (0.0, 0.0)
        self.end_slopes = (n + 3, n + 3)

    def __call__(self, lnk: Array) -> Array:
        return self.end_slopes[0] * lnk

    def below(self, lnk: Array) -> Array:
        return self(lnk) - np.log(self.end_slopes[0])


class TabulatedCurve(PowerCurve):
    """A table of ln Δ² whose peak is 0."""

    def __init__(self, lnk: Array, log_power: Array) -> None:
        # Rounding lets spectra that differ only in amplitude share one solution, bit for bit.
        self.lnk = lnk
        self.log_power = np.round(np.maximum(log_power, NOTHING), 9) + 0.0
        self.fingerprint = hashlib.sha256(lnk.tobytes() + self.log_power.tobytes()).hexdigest()
        self.span = (float(lnk[0]), float(lnk[-1]))
        self.cut_off = bool(self.log_power[-1] < np.log(CUT_OFF))

        reach = min(END_SPAN, lnk[-1] - lnk[0])
        inner = np.interp([lnk[0] + reach, lnk[-1] - reach], lnk, self.log_power)
        low = (inner[0] - self.log_power[0]) / reach
        high = (self.log_power[-1] - inner[1]) / reach
        # A continuation that diverges is held just short of it. It then decides
        # most of σ², and the radius is refused, unless the power there is nil.
        self.end_slopes = (max(low, 1e-3), min(high, -20.0 if self.cut_off else 3.999))

    @cached_property
    def _spline(self) -> PPoly:
        """A cubic spline, or a monotone cubic if the table has jumps that make a spline ring."""
        spline = CubicSpline(self.lnk, self.log_power)
        middle = spline((self.lnk[1:] + self.lnk[:-1]) / 2)
        first, second = self.log_power[:-1], self.log_power[1:]
        overshoot = np.abs(middle - (first + second) / 2) - np.abs(first - second) / 2
        return spline if overshoot.max() < 0.1 else PchipInterpolator(self.lnk, self.log_power)

    def __call__(self, lnk: Array) -> Array:
        inside = np.clip(lnk, *self.span)
        slope = np.where(lnk < inside, *self.end_slopes)
        return np.maximum(self._spline(inside) + slope * (lnk - inside), 2 * NOTHING)

    @cached_property
    def resolution(self) -> float:  # type: ignore[override]
        # Features are weighed against the power on larger scales, which they must compete with.
        power = np.exp(self.log_power)
        steps = np.diff(self.lnk)
        curvature = 2 * np.diff(np.diff(power) / steps) / (steps[1:] + steps[:-1])
        scale = np.maximum.accumulate(power)[2:] + 1e-9
        return float((np.abs(curvature) / scale).max(initial=1.0) ** -0.5)

    @cached_property
    def _cumulative(self) -> PPoly:
        step = lattice_step(self)
        lnk = np.arange(self.span[0], self.span[1] + 20, step)
        power = np.exp(self(lnk))
        total = power[0] / self.end_slopes[0] + cumulative_simpson(power, dx=step, initial=0)
        total = np.maximum.accumulate(total)
        return CubicHermiteSpline(lnk, np.log(total), np.minimum(power / total, 3 / step))

    def below(self, lnk: Array) -> Array:
        inside = np.clip(lnk, self._cumulative.x[0], self._cumulative.x[-1])
        return self._cumulative(inside) + self.end_slopes[0] * np.minimum(lnk - inside, 0)


def lattice_step(curve: PowerCurve) -> float:
    """The step in ln k that integrates this shape: 0.02, halved up to four times for features."""
    step = 0.02
    while step > curve.resolution / 4 and step > 0.002:
        step /= 2
    return step
