"""The calibrated model: the theory, with a threshold and an amplitude fitted to simulations."""

import math
import os
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np

from ..abundance.masses import SPHERE, MassDefinition, mass_definition
from ..abundance.model import Model
from ..abundance.multiplicity import Multiplicity, Scales
from ..abundance.population import Population
from ..assembly.fitted import FittedAssembly
from ..calibration.history import History
from ..calibration.stored import Calibration, load_calibration
from ..linear.universe import Universe
from ..linear.windows import TopHat
from ..regions.fitted import Reweighting
from ..support.checks import Array, Span
from ..support.warning import warn
from .window import ChosenWindow

#: In a region, a threshold that is extrapolated far outside its range of mass is held to these.
REGION_THRESHOLDS = 1.0, 2.5


@dataclass(frozen=True, kw_only=True)
class FittedMultiplicity(Multiplicity):
    """A calibration at one epoch, or at one for each scale."""

    calibration: Calibration
    #: Δ over the mean density.
    overdensity: Array | float
    history: History
    z: Array | float = 0.0
    omega_m_today: float = 1.0

    def adjusted(self, scales: Scales, sigma: Array) -> tuple[Array, Array]:
        return self.calibration.adjust(sigma, scales.n_eff, self.overdensity, self.history)

    def response(self, scales: Scales, sigma: Array) -> tuple[Array, Array, float, Array | float]:
        return self.calibration.response(sigma, scales.n_eff, self.overdensity, self.history)

    def calibration_error(self, scales: Scales, sigma: Array) -> Array:
        return self.calibration.error(
            sigma, scales.n_eff, self.overdensity, self.history, self.z, self.omega_m_today
        )


@dataclass(frozen=True, kw_only=True)
class Calibrated(Model):
    """Counts and bias from a calibration, and assembly from its branching rate."""

    name = "calibrated"
    mdef: MassDefinition
    calibration: Calibration

    @classmethod
    def from_options(
        cls,
        window: ChosenWindow,
        mdef: MassDefinition | None,
        shared: dict[str, Any],
        *,
        calibration: str | os.PathLike[str] | None = None,
    ) -> Self:
        """The keyword-only options are this model's own, and ``shared`` those of every model."""
        fitted = load_calibration(calibration, window.window.name)
        return cls(
            window=fitted.window,
            volume=_fitted_volume(fitted, window),
            mdef=mdef or mass_definition("200m"),
            calibration=fitted,
            **shared,
        )

    @property
    def theory(self) -> Multiplicity:
        return Multiplicity()

    @property
    def limits(self) -> tuple[Span, Span]:
        return self.calibration.ranges.mass, self.calibration.ranges.z

    def at(self, universe: Universe, z: Array | float) -> FittedMultiplicity:
        if isinstance(z, np.ndarray) and z.size and (z.size == 1 or (z == z.flat[0]).all()):
            z = z.item(0)
        history = self.calibration.history(universe, z if isinstance(z, np.ndarray) else float(z))
        return FittedMultiplicity(
            calibration=self.calibration,
            overdensity=self.mdef.over_mean(history.omega_m),
            history=history,
            z=z,
            omega_m_today=universe.omega_m,
        )

    def check(self, population: Population, masses: Span | None, z: Array | float) -> None:
        universe = population.universe
        for caveat in universe.caveats:
            warn(caveat)
        epoch = self.at(universe, z)
        if masses is not None:
            # The smooth-k window is fitted to spectra with features too.
            fitted = not isinstance(self.window, TopHat) or population.is_like_lcdm
            self.calibration.ranges.check(
                universe, fitted, masses, z, epoch.overdensity, epoch.history
            )
        epoch.history.check()

    def region_thresholds(self, population: Population, lnr: Array, z: float) -> Array:
        when = np.full(lnr.shape, z)
        fitted = population.evaluate(Multiplicity.nu, lnr, when) * population.sigma(lnr, when)
        return np.asarray(np.clip(fitted, *REGION_THRESHOLDS))

    def reweighting(self, region: Any, smallest: float) -> Reweighting:
        return Reweighting(region, smallest)

    def assembly(self, population: Population) -> FittedAssembly:
        return FittedAssembly(population)

    def require_fit(self, what: str) -> Calibration:
        return self.calibration

    def require_theory(self, what: str) -> NoReturn:
        raise ValueError(
            f"The calibrated model, which mdef= selects, has no {what}: only the theory does. "
            "Make Haloes with model='theory'."
        )

    def __str__(self) -> str:
        return f"calibrated for {self.mdef}"


def _fitted_volume(calibration: Any, chosen: ChosenWindow) -> float:
    """M/(ρr³) of a calibration's window. What the user chose of that window must agree with it."""
    window, factor = calibration.window, calibration.mass_factor
    if factor is None:
        return chosen.volume
    if (chosen.shape_given and chosen.window != window) or not math.isclose(
        chosen.mass_factor or factor, factor
    ):
        raise ValueError(
            f"The calibration holds only for the smooth-k window with slope {window.beta:g}, edge "
            f"{window.edge:g} and mass factor {factor:g}. Drop the options that change "
            "those (in hmf, filter_params), or use the theory."
        )
    return float(SPHERE * factor**3)
