"""The models in colossus's registry of mass functions, and a bias function to match its own."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from colossus import defaults
from colossus.cosmology import cosmology
from colossus.lss import bias, mass_function, peaks
from numpy.typing import ArrayLike

from ...abundance.masses import THEORY_MDEFS
from ...abundance.model import THRESHOLD, TOLERANCE, Model, span
from ...abundance.population import Population, Quantity
from ...abundance.recipe import make_recipe
from ...estimators.barriers import BarrierLike
from ...support import checks
from ...support.checks import MASS, Array
from ...theory.fits import delos_fit
from .scales import host_walk
from .universe import with_spectrum

Options = Mapping[str, Any]
_SIGMA = "σ, which colossus found from your masses or peak heights,"


class _Haloes:
    """The haloes of one call, as the current cosmology describes them."""

    def __init__(
        self,
        sigma: ArrayLike,
        z: ArrayLike,
        ps_args: Options,
        sigma_args: Options,
        **options: Any,
    ) -> None:
        self._cosmo = cosmology.getCurrent()
        sigmas, self._z = checks.positive(_SIGMA, sigma), checks.above("z", z, -1)
        if self._z.ndim:
            sigmas, self._z = checks.broadcast(sigma=sigmas, z=self._z)
            self._z = self._z.ravel()
        self._shape, self._sigma = sigmas.shape, sigmas.ravel()
        self._walk, sigma_8 = host_walk(self._cosmo, self._z, ps_args, sigma_args)
        self._scales = self._walk.scales(self._sigma, sigma_8, options.get("tolerance", TOLERANCE))
        recipe = make_recipe(window=self._walk.variance.window, **options)
        self._population = Population(with_spectrum(self._cosmo, self._walk.spectrum), recipe)

    def multiplicity(self, error: bool) -> Array:
        value = self._answer(Model.multiplicity)
        return value * self._answer(Model.relative_error) if error else value

    def bias(self, order: int) -> Array:
        return self._answer(lambda model, scales, sigma: model.bias(scales, sigma, order))

    def _answer(self, quantity: Quantity) -> Array:
        z = self._z if self._z.ndim else float(self._z)
        masses = span(self._population.mass(self._scales.lnr))
        value = self._population.answer(quantity, self._scales, self._sigma, masses, z)
        return value.reshape(self._shape)[()]


def _excursion_delos(
    sigma: ArrayLike,
    z: ArrayLike,
    ps_args: Options,
    sigma_args: Options,
    *,
    threshold: float = THRESHOLD,
    barrier: BarrierLike = "constant",
    tolerance: float = TOLERANCE,
    error: bool = False,
) -> Array:
    options = {"threshold": threshold, "barrier": barrier, "tolerance": tolerance}
    return _Haloes(sigma, z, ps_args, sigma_args, **options).multiplicity(error)


def _excursion_calibrated(
    sigma: ArrayLike,
    z: ArrayLike,
    mdef: str,
    ps_args: Options,
    sigma_args: Options,
    *,
    calibration: str | os.PathLike[str] | None = None,
    tolerance: float = TOLERANCE,
    error: bool = False,
) -> Array:
    options = {"mdef": mdef, "calibration": calibration, "tolerance": tolerance}
    return _Haloes(sigma, z, ps_args, sigma_args, **options).multiplicity(error)


def _delos_fit(sigma: ArrayLike, *, threshold: float = THRESHOLD) -> Array:
    return delos_fit(
        checks.positive_number("threshold", threshold) / checks.positive(_SIGMA, sigma)
    )[()]


def haloBias(
    M: ArrayLike,
    z: ArrayLike,
    mdef: str | None = None,
    model: str = "excursion_delos",
    **kwargs: Any,
) -> Array:
    """The linear bias of haloes of mass ``M`` (M☉/h) in colossus's current cosmology.

    The signature is that of ``colossus.lss.bias.haloBias``, which is called for any
    model but ``"excursion_delos"`` (the default here) and ``"excursion_calibrated"``.
    Those two take ``order``, ``ps_args``, ``sigma_args`` and their mass function's keywords.
    """
    if model not in ("excursion_delos", "excursion_calibrated"):
        return bias.haloBias(M, z, mdef=mdef, model=model, **kwargs)
    calibrated = model == "excursion_calibrated"
    if mdef is None and calibrated:
        raise ValueError(
            "The model excursion_calibrated needs a mass definition, such as mdef='200m'."
        )
    if not calibrated and mdef not in (None, *THEORY_MDEFS):
        raise ValueError(
            f"The model excursion_delos is for mdef {', '.join(THEORY_MDEFS)}, not {mdef!r}. Use "
            "excursion_calibrated."
        )
    cosmo, order = cosmology.getCurrent(), kwargs.pop("order", 1)
    ps_args, sigma_args = (
        kwargs.pop("ps_args", defaults.PS_ARGS),
        kwargs.pop("sigma_args", defaults.SIGMA_ARGS),
    )
    mass, redshift = checks.broadcast(
        M=checks.positive("M", M, MASS, cosmo.h), z=checks.above("z", z, -1)
    )
    sigma = cosmo.sigma(
        peaks.lagrangianR(mass.ravel()), redshift.ravel(), ps_args=ps_args, **sigma_args
    )
    options = {"mdef": mdef if calibrated else None, **kwargs}
    return _Haloes(sigma.reshape(mass.shape), redshift, ps_args, sigma_args, **options).bias(order)


def _register(
    name: str, function: Callable[..., Array], mdefs: tuple[str, ...], *depends_on: str
) -> None:
    model = mass_function.HaloMassFunctionModel()
    model.func, model.mdefs = function, list(mdefs)
    for argument in depends_on:
        setattr(model, f"{argument}_dependence", True)
    mass_function.models[name] = model


_register("excursion_delos", _excursion_delos, THEORY_MDEFS, "z", "ps", "sigma")
_register("excursion_calibrated", _excursion_calibrated, ("*",), "z", "mdef", "ps", "sigma")
_register("delos_fit", _delos_fit, THEORY_MDEFS)
