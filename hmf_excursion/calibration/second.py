"""Version 2 of the calibration: fitted counts, bias and errors for one window."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..linear.universe import Universe
from ..linear.windows import Window
from ..support.checks import Array
from .form import BiasForm, Form
from .history import History, history_of
from .ranges import Ranges
from .uncertainty import Scatter, extrapolation_error


@dataclass(frozen=True)
class SecondCalibration:
    """One window's section of a file."""

    form: Form
    bias: BiasForm
    scatter: Scatter
    ranges: Ranges
    window: Window
    #: c in M = (4π/3) ρ (c r)³, or None for the top-hat.
    mass_factor: float | None = None
    #: The file's branching rates for merger trees, by window, which ``assembly`` reads.
    branching: dict[str, Any] | None = field(default=None, compare=False, repr=False)

    def __hash__(self) -> int:
        # Hosts look a model up at every call, and two coefficients tell fits apart.
        return hash((self.form.b0, self.form.a0))

    def history(self, universe: Universe, z: Array | float) -> History:
        """What this calibration needs to know of a universe."""
        return history_of(universe, z)

    def adjust(
        self, sigma: Array, n_eff: Array, overdensity: Array | float, history: History
    ) -> tuple[Array, Array]:
        """B and ln A, for this Δ over the mean density."""
        return self.form.adjust(sigma, n_eff, overdensity, history.slowdown)

    def response(
        self, sigma: Array, n_eff: Array, overdensity: Array | float, history: History
    ) -> tuple[Array, Array, float, Array | float]:
        """For the bias: B, σ, and how far a long wave of unit δ lowers B and raises ln A."""
        threshold, sigma = self.form.abundance_matched(sigma, n_eff, overdensity, history.slowdown)
        return threshold, sigma, self.bias.c0, self.bias.offset(sigma, history.slowdown)

    def error(
        self,
        sigma: Array,
        n_eff: Array,
        overdensity: Array | float,
        history: History,
        z: Array | float,
        omega_m: float,
    ) -> Array:
        """The relative uncertainty of the counts. ``omega_m`` is today's."""
        outside = extrapolation_error(self.ranges, n_eff, z, overdensity, omega_m, history)
        return np.asarray(np.hypot(self.scatter.at(sigma, z), outside))
