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

from ...abundance.masses import (
    THEORY_MDEFS,
    mass_definition,
)
from ...abundance.model import THRESHOLD, TOLERANCE, Model, span
from ...abundance.population import Population, Quantity
from ...abundance.recipe import Recipe, make_recipe
from ...estimators.barriers import BarrierLike
from ...support import checks
from ...support.checks import Array
from .universe import ccl_universe


class _Paper:
    __repr_attrs__ = __eq_attrs__ = ("mass_def", "mass_def_strict", "_recipe")

    def __init__(
        self,
        *,
        mass_def: Any = "200m",
        mass_def_strict: bool = True,
        threshold: float = THRESHOLD,
        barrier: BarrierLike = "constant",
        tolerance: float = TOLERANCE,
    ) -> None:
        self._recipe = make_recipe(threshold=threshold, barrier=barrier, tolerance=tolerance)
        super().__init__(mass_def=mass_def, mass_def_strict=mass_def_strict)  # type: ignore[call-arg]

    def _check_mass_def_strict(self, mass_def: Any) -> bool:
        return mass_def.name not in THEORY_MDEFS  # True means incompatible.


class _Calibrated:
    __repr_attrs__ = __eq_attrs__ = ("mass_def", "mass_def_strict", "_recipe")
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
        super().__init__(mass_def=mass_def, mass_def_strict=mass_def_strict)  # type: ignore[call-arg]
        mdef = mass_definition(self.mass_def.name)
        self._recipe = make_recipe(mdef=mdef, calibration=calibration, tolerance=tolerance)

    def _check_mass_def_strict(self, mass_def: Any) -> bool:
        return bool(mass_def.Delta == "fof")


class _MassFunc:
    _recipe: Recipe

    def __call__(self, cosmo: Any, M: ArrayLike, a: float) -> Any:
        return super().__call__(cosmo, _masses(cosmo, M), a)  # type: ignore[misc]

    def _get_fsigma(self, cosmo: Any, sigM: Array, a: float, lnM: Array) -> Any:
        return _answer(Model.multiplicity, self._recipe, cosmo, np.exp(lnM), sigM, a)


class _HaloBias:
    _recipe: Recipe

    def __call__(self, cosmo: Any, M: ArrayLike, a: float) -> Any:
        # CCL's own hook is given σ but not the mass, and the bias depends on both.
        mass = _masses(cosmo, M)
        sigma = pyccl.sigmaM(cosmo, mass.ravel(), a)
        return _answer(Model.bias, self._recipe, cosmo, mass.ravel(), sigma, a).reshape(mass.shape)[
            ()
        ]


def _answer(
    quantity: Quantity, recipe: Recipe, cosmo: Any, mass: Array, sigma: Array, a: float
) -> Array:
    population, mass = Population(ccl_universe(cosmo), recipe), mass * cosmo["h"]
    scales = population.scales(population.log_radius(mass))
    return population.answer(quantity, scales, sigma, span(mass), float(1 / a - 1))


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
