"""Mass functions and bias for CCL. Importing this module lets ``from_name`` find them."""

import os
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

try:
    import pyccl
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("hmf_excursion.ccl needs CCL: pip install pyccl") from error

from ...abundance.lcdm import looks_like_lcdm
from ...abundance.masses import (
    CRITICAL_DENSITY,
    MASS_LABEL,
    THEORY_MDEFS,
    top_hat_log_radius,
    warn_of_cut_off,
)
from ...abundance.model import THRESHOLD, TOLERANCE, Model, calibrated_model, paper_model, span
from ...estimators.barriers import BarrierLike
from ...estimators.quasi_random import Effort
from ...linear.spectrum import Spectrum
from ...linear.variance import Variance
from ...solver.first_crossing import SolvedScales
from ...support import checks
from ...support.checks import Array
from ...theory.walk import Walk

__all__ = [
    "HaloBiasExcursionCalibrated",
    "HaloBiasExcursionDelos",
    "MassFuncExcursionCalibrated",
    "MassFuncExcursionDelos",
]


def _scales(cosmo: Any, mass: Array, effort: Effort) -> tuple[Variance, SolvedScales]:
    """The walk of CCL's linear spectrum at masses in M☉, over the k range of CCL's own σ."""
    h, density = cosmo["h"], CRITICAL_DENSITY * cosmo["Omega_m"]
    limits = cosmo.cosmo.spline_params
    k = np.exp(np.arange(np.log(limits.K_MIN), np.log(limits.K_MAX), 0.02))
    variance = Walk(Spectrum(k / h, cosmo.linear_matter_power(k, 1.0) * h**3)).variance
    lnr = top_hat_log_radius(mass * h, cosmo["Omega_m"])
    variance.check(lnr, MASS_LABEL, mass * h)
    warn_of_cut_off(variance, density, "hmf_excursion.Haloes(..., window='sharpk')")
    return variance, SolvedScales(variance, effort, lnr)


class _Paper:
    __repr_attrs__ = __eq_attrs__ = ("mass_def", "mass_def_strict", "_model", "_effort")

    def __init__(
        self,
        *,
        mass_def: Any = "200m",
        mass_def_strict: bool = True,
        threshold: float = THRESHOLD,
        barrier: BarrierLike = "constant",
        tolerance: float = TOLERANCE,
    ) -> None:
        self._model, self._effort = paper_model(threshold, barrier), Effort(tolerance)
        super().__init__(mass_def=mass_def, mass_def_strict=mass_def_strict)  # type: ignore[call-arg]

    def _check_mass_def_strict(self, mass_def: Any) -> bool:
        return mass_def.name not in THEORY_MDEFS  # True means incompatible.

    def _prepare(self, cosmo: Any, mass: Array, a: float) -> tuple[Model, SolvedScales]:
        return self._model, _scales(cosmo, mass, self._effort)[1]


class _Calibrated:
    __repr_attrs__ = __eq_attrs__ = ("mass_def", "mass_def_strict", "_calibration", "_effort")
    _mass_def_strict_always = True
    mass_def: Any

    def __init__(
        self,
        *,
        mass_def: Any = "200m",
        mass_def_strict: bool = True,
        calibration: str | os.PathLike[str] | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._calibration, self._effort = calibration, Effort(tolerance)
        super().__init__(mass_def=mass_def, mass_def_strict=mass_def_strict)  # type: ignore[call-arg]

    def _check_mass_def_strict(self, mass_def: Any) -> bool:
        return bool(mass_def.Delta == "fof")

    def _prepare(self, cosmo: Any, mass: Array, a: float) -> tuple[Model, SolvedScales]:
        variance, scales = _scales(cosmo, mass, self._effort)
        omega_m = pyccl.omega_x(cosmo, a, "matter")
        over_mean = self.mass_def.get_Delta(cosmo, a) / (
            omega_m if self.mass_def.rho_type == "critical" else 1
        )
        model = calibrated_model(self._calibration, over_mean, omega_m)
        model.check_range(
            looks_like_lcdm(variance, cosmo["Omega_m"]),
            span(mass * cosmo["h"]),
            1 / a - 1,
            cosmo["Omega_m"],
        )
        return model, scales


class _MassFunc:
    _prepare: Any

    def __call__(self, cosmo: Any, M: ArrayLike, a: float) -> Any:
        return super().__call__(cosmo, _masses(cosmo, M), a)  # type: ignore[misc]

    def _get_fsigma(self, cosmo: Any, sigM: Array, a: float, lnM: Array) -> Any:
        model, scales = self._prepare(cosmo, np.exp(lnM), a)
        return model.multiplicity(scales, sigM)


class _HaloBias:
    _prepare: Any

    def __call__(self, cosmo: Any, M: ArrayLike, a: float) -> Any:
        # CCL's own hook is given σ but not the mass, and the bias depends on both.
        mass = _masses(cosmo, M)
        model, scales = self._prepare(cosmo, mass.ravel(), a)
        return model.bias(scales, pyccl.sigmaM(cosmo, mass.ravel(), a)).reshape(mass.shape)[()]


def _masses(cosmo: Any, mass: ArrayLike) -> Array:
    return checks.positive("M", mass, u.Msun, cosmo["h"])


class MassFuncExcursionDelos(_Paper, _MassFunc, pyccl.halos.MassFunc):
    """The exact excursion-set mass function, dn/dlog₁₀M in Mpc⁻³ for masses in M☉."""

    name = "ExcursionDelos"


class HaloBiasExcursionDelos(_Paper, _HaloBias, pyccl.halos.HaloBias):
    """Its linear bias."""

    name = "ExcursionDelos"


class MassFuncExcursionCalibrated(_Calibrated, _MassFunc, pyccl.halos.MassFunc):
    """The calibrated mass function, for any spherical overdensity."""

    name = "ExcursionCalibrated"


class HaloBiasExcursionCalibrated(_Calibrated, _HaloBias, pyccl.halos.HaloBias):
    """Its linear bias."""

    name = "ExcursionCalibrated"
