"""From σ to multiplicity and bias: the one recipe that Haloes and every host share."""

import os
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..calibration.first import Calibration, load_calibration
from ..estimators.barriers import CONSTANT, Barrier, BarrierLike, get_barrier
from ..linear.universe import Universe
from ..linear.windows import TopHat, Window
from ..support import checks
from ..support.checks import Array
from .masses import MassDefinition

#: The paper's threshold, and our default accuracy for haloes.
THRESHOLD, TOLERANCE = 1.5, 0.005


class Scales(Protocol):
    """Some halo scales, solved for their real spectrum or looked up in the ΛCDM table."""

    @property
    def n_eff(self) -> Array:
        """-3 - 6 dlnσ/dlnM."""

    def log_multiplicity(self, nu: Array, barrier: Barrier, *, check: bool = False) -> Array:
        """ln(df/dlnσ)."""

    def error(self, nu: Array, barrier: Barrier) -> Array:
        """Its numerical error."""


@dataclass(frozen=True)
class Model:
    """The paper's model, or the calibrated one at a given overdensity and epoch.

    Arrays are one-dimensional, and σ is at the haloes' redshift.
    """

    threshold: float = THRESHOLD
    barrier: Barrier = CONSTANT
    calibration: Calibration | None = None
    mdef: MassDefinition | None = None
    #: Δ over the mean density, and Ωm(z), which :meth:`at` sets. Only a calibration uses them.
    overdensity: Array | float = 200.0
    omega_m: Array | float = 1.0

    def at(self, universe: Universe, z: Array | float) -> "Model":
        """This model at one redshift of a universe, or at one for each scale."""
        if self.mdef is None:
            return self
        omega_m = universe.omega_m_z(z)
        return Model(
            self.threshold,
            self.barrier,
            self.calibration,
            self.mdef,
            self.mdef.over_mean(omega_m),
            omega_m,
        )

    def multiplicity(self, scales: Scales, sigma: Array) -> Array:
        """df/dlnσ."""
        return np.exp(self.log_multiplicity(scales, sigma))

    def log_multiplicity(self, scales: Scales, sigma: Array, *, check: bool = True) -> Array:
        """ln(df/dlnσ)."""
        threshold, log_amplitude = self._adjusted(scales, sigma)
        return scales.log_multiplicity(threshold / sigma, self.barrier, check=check) + log_amplitude

    def nu(self, scales: Scales, sigma: Array) -> Array:
        """The barrier's height over σ, without the ellipsoidal factor."""
        nu = self._adjusted(scales, sigma)[0] / sigma
        return nu * self.barrier.height(nu)

    def relative_error(self, scales: Scales, sigma: Array) -> Array:
        """The numerical error of the multiplicity, over its value."""
        return scales.error(self._adjusted(scales, sigma)[0] / sigma, self.barrier)

    def bias(self, scales: Scales, sigma: Array, order: int = 1) -> Array:
        """Eulerian b₁ or b₂. A long wave of overdensity δ lowers the barrier by δ."""
        if order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, but got {order!r}.")
        threshold = self._adjusted(scales, sigma)[0]
        nu = threshold / sigma
        middle = scales.log_multiplicity(nu, self.barrier, check=True)
        if self.barrier == CONSTANT:
            shift = 0.01
            over, under = (scales.log_multiplicity(nu * (1 - s), CONSTANT) for s in (shift, -shift))
        else:
            # Each shifted barrier is a solve of its own, and a long step keeps their noise down.
            shift = 0.1
            over, under = (
                scales.log_multiplicity(nu, self.barrier.shifted(s)) for s in (shift, -shift)
            )
        step = shift * threshold
        first = (over - under) / (2 * step)
        if order == 1:
            return np.asarray(1 + first)
        second = (over - 2 * middle + under) / step**2 + first**2
        return np.asarray(8 / 21 * first + second)

    def check_range(
        self, universe: Universe, lcdm: bool, masses: tuple[float, float], z: Array | float
    ) -> None:
        """Warn if a calibrated model is outside its range."""
        if self.calibration is not None:
            overdensity = span(self.overdensity)[0], span(self.overdensity * self.omega_m)[1]
            self.calibration.check(lcdm, masses, span(z), overdensity, span(universe.omega_m))

    def _adjusted(self, scales: Scales, sigma: Array) -> tuple[Array | float, Array | float]:
        """The threshold, and ln of the amplitude."""
        if self.calibration is None:
            return self.threshold, 0.0
        return self.calibration.adjust(sigma, scales.n_eff, self.overdensity, self.omega_m)


def span(values: Array | float) -> tuple[float, float]:
    """The least and the greatest value."""
    return (
        (float(values.min(initial=np.inf)), float(values.max(initial=-np.inf)))
        if isinstance(values, np.ndarray)
        else (values, values)
    )


def paper_model(threshold: float = THRESHOLD, barrier: BarrierLike = "constant") -> Model:
    """The uncalibrated model, from a user's options."""
    kind, height = get_barrier(barrier, checks.positive_number("threshold", threshold))
    if callable(barrier) and threshold != THRESHOLD:
        raise ValueError(
            f"threshold={threshold!r} has no effect on a barrier function. Put it in the function."
        )
    return Model(height, kind)


def calibrated_model(
    calibration: str | os.PathLike[str] | None, mdef: MassDefinition, window: Window
) -> Model:
    """The calibrated model, from the shipped coefficients or from a user's file."""
    if not isinstance(window, TopHat):
        raise ValueError(
            f"The calibration holds for the top-hat window only, not for {window.name!r}. "
            "Use the top-hat, or the uncalibrated model."
        )
    return Model(THRESHOLD, CONSTANT, load_calibration(calibration), mdef)
