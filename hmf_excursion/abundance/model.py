"""From σ to multiplicity and bias: the one recipe that Haloes and every host share."""

import os
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..calibration.history import History
from ..calibration.ranges import span
from ..calibration.stored import Calibration, load_calibration
from ..estimators.barriers import CONSTANT, Barrier, BarrierLike, get_barrier
from ..linear.universe import Universe
from ..linear.windows import TopHat, Window
from ..support import checks
from ..support.checks import Array
from .masses import MassDefinition

__all__ = ["THRESHOLD", "TOLERANCE", "Model", "Scales", "calibrated_model", "paper_model", "span"]

#: The paper's threshold, and our default accuracy for haloes.
THRESHOLD, TOLERANCE = 1.5, 0.005
_MATTER_ONLY = History(1.0)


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
    #: What :meth:`at` sets, for a calibration: Δ over the mean density, and where and when it is.
    overdensity: Array | float = 200.0
    history: History = _MATTER_ONLY
    z: Array | float = 0.0
    omega_m_today: float = 1.0

    def at(self, universe: Universe, z: Array | float) -> "Model":
        """This model at one redshift of a universe, or at one for each scale."""
        if self.calibration is None or self.mdef is None:
            return self
        if isinstance(z, np.ndarray) and z.size and (z.size == 1 or (z == z.flat[0]).all()):
            z = z.item(0)
        history = self.calibration.history(universe, z if isinstance(z, np.ndarray) else float(z))
        return Model(
            self.threshold,
            self.barrier,
            self.calibration,
            self.mdef,
            self.mdef.over_mean(history.omega_m),
            history,
            z,
            universe.omega_m,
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

    def calibration_error(self, scales: Scales, sigma: Array) -> Array:
        """The relative uncertainty of the calibrated counts."""
        if self.calibration is None:
            raise ValueError(
                "The uncalibrated theory has no calibration error. Pass mdef='200m', or another, "
                "for the calibrated model. relative_error gives the numerical error."
            )
        return self.calibration.error(
            sigma, scales.n_eff, self.overdensity, self.history, self.z, self.omega_m_today
        )

    def bias(self, scales: Scales, sigma: Array, order: int = 1) -> Array:
        """Eulerian b₁ or b₂.

        A long wave of overdensity δ lowers the barrier by δ. In a calibration it lowers it by
        ``gain`` times δ, and raises ln A by ``offset`` times δ.
        """
        if order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, but got {order!r}.")
        threshold, sigma, gain, offset = (
            (self.threshold, sigma, 1.0, 0.0)
            if self.calibration is None
            else self.calibration.response(sigma, scales.n_eff, self.overdensity, self.history)
        )
        nu = threshold / sigma
        # A calibrated b₁ checks its convergence at a neighbouring ν, which pays for the form.
        quick = order == 1 and self.calibration is not None
        if self.barrier == CONSTANT:
            shift = 0.01
            over = scales.log_multiplicity(nu * (1 - shift), CONSTANT)
            under = scales.log_multiplicity(nu * (1 + shift), CONSTANT, check=quick)
        else:
            # Each shifted barrier is a solve of its own, and a long step keeps their noise down.
            shift = 0.1
            over, under = (
                scales.log_multiplicity(nu, self.barrier.shifted(s)) for s in (shift, -shift)
            )
        step = shift / gain * threshold
        first = (over - under) / (2 * step) + offset
        if quick:
            return np.asarray(1 + first)
        middle = scales.log_multiplicity(nu, self.barrier, check=True)
        second = (over - 2 * middle + under) / step**2 + first**2
        return np.asarray(1 + first if order == 1 else 8 / 21 * first + second)

    def check_range(
        self, universe: Universe, lcdm: bool, masses: tuple[float, float], z: Array | float
    ) -> None:
        """Warn if a calibrated model is outside its range."""
        if self.calibration is not None:
            # The smooth-k window is fitted to spectra with features too.
            fitted = lcdm or not isinstance(self.calibration.window, TopHat)
            self.calibration.ranges.check(
                universe, fitted, masses, z, self.overdensity, self.history
            )

    def _adjusted(self, scales: Scales, sigma: Array) -> tuple[Array | float, Array | float]:
        """The threshold, and ln of the amplitude."""
        if self.calibration is None:
            return self.threshold, 0.0
        return self.calibration.adjust(sigma, scales.n_eff, self.overdensity, self.history)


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
    """The calibrated model for a kind of window, from a shipped calibration or a user's file."""
    return Model(THRESHOLD, CONSTANT, load_calibration(calibration, window.name), mdef)
