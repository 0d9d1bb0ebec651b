"""The unconditional side of Haloes: σ, abundance and bias."""

import copy
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from numpy.typing import ArrayLike

from ..estimators.barriers import BarrierLike
from ..estimators.quasi_random import Effort
from ..hosts.sources import colossus_spectrum, hmf_window
from ..linear.spectrum import Spectrum
from ..linear.windows import TopHat, Window, get_window
from ..solver.first_crossing import SolvedScales
from ..support import checks
from ..support.checks import MASS, Array
from ..theory.walk import Walk
from .lcdm import looks_like_lcdm
from .masses import CRITICAL_DENSITY, MASS_LABEL, SPHERE, mass_definition, warn_of_cut_off
from .model import THRESHOLD, TOLERANCE, Model, calibrated_model, paper_model, span

#: Cumulative quantities are summed over cells of this width in ln r, by Gauss-Legendre.
CELL = 0.025
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


class Abundance:
    """The base of :class:`~hmf_excursion.Haloes`, which documents the arguments."""

    def __init__(
        self,
        spectrum: Spectrum,
        *,
        omega_m: float,
        growth: Callable[[float], Any],
        threshold: float = THRESHOLD,
        window: str | Window = "tophat",
        mass_factor: float | None = None,
        barrier: BarrierLike = "constant",
        mdef: str | None = None,
        calibration: str | os.PathLike[str] | None = None,
        omega_m_z: Callable[[float], Any] | None = None,
        tolerance: float = TOLERANCE,
        h: float | None = None,
    ) -> None:
        window = get_window(window)
        self._walk = Walk(spectrum, window)
        self._omega_m = checks.positive_number("omega_m", omega_m)
        self._density = CRITICAL_DENSITY * self._omega_m
        self._h = None if h is None else checks.positive_number("h", h)
        self._effort = Effort(tolerance)

        if mass_factor is not None and isinstance(window, TopHat):
            raise ValueError(
                "A top-hat's mass is fixed by its radius. mass_factor is for window='sharpk'."
            )
        volume = (
            window.volume
            if mass_factor is None
            else SPHERE * checks.positive_number("mass_factor", mass_factor) ** 3
        )
        self._log_unit_mass = np.log(volume * self._density)

        if not callable(growth):
            raise TypeError(
                f"growth must be a function of z, such as cosmo.growthFactor, not {growth!r}."
            )
        self._growth = growth
        today = float(self._growth_at(np.zeros(1))[0])
        if abs(today - 1) > 1e-4:
            raise ValueError(
                f"growth must be 1 at z = 0, but is {today:.5g}. Divide it by that value."
            )

        self._model = paper_model(threshold, barrier)
        self._mdef = None if mdef is None else mass_definition(mdef)
        if mdef is None and calibration is not None:
            raise ValueError(
                "A calibration needs a mass definition too. Pass mdef='200m', or another."
            )
        if mdef is not None:
            if self._model != Model():
                raise ValueError(
                    f"mdef={mdef!r} selects the calibrated model, which sets its own threshold "
                    "and barrier. Drop one or the other."
                )
            self._model = calibrated_model(calibration, 200, 1, window)
            self._omega_m_z = omega_m_z or FlatLambdaCDM(100, self._omega_m).Om

    @classmethod
    def from_hmf(cls, mass_function: Any, **options: Any) -> Self:
        """Haloes for the spectrum, growth and filter that an hmf ``MassFunction`` has now.

        ``options`` are those of :class:`Haloes`. The object's own fit, ``delta_c`` and
        mass definition play no part, and later updates to it do not carry over.
        """
        if not hasattr(mass_function, "filter"):
            raise TypeError(
                f"from_hmf needs an hmf MassFunction, not {type(mass_function).__name__}."
            )
        filter_, cosmo = mass_function.filter, mass_function.cosmo
        if "window" not in options or (options["window"], type(filter_).__name__) == (
            "sharpk",
            "SharpK",
        ):
            window, factor = hmf_window(filter_)
            options = {"mass_factor": factor, **options, "window": window}
        return cls(
            Spectrum(mass_function.k, mass_function.power / mass_function.growth_factor**2),
            omega_m=cosmo.Om0,
            growth=mass_function.growth.growth_factor,
            omega_m_z=cosmo.Om,
            h=cosmo.h,
            **options,
        )

    @classmethod
    def from_colossus(
        cls, cosmo: Any, *, ps_args: Mapping[str, Any] | None = None, **options: Any
    ) -> Self:
        """Haloes for a colossus cosmology as it is now, with the spectrum that ``ps_args`` selects.

        ``options`` are those of :class:`Haloes`. Later changes to ``cosmo`` do not carry over.
        """
        if not hasattr(cosmo, "matterPowerSpectrum"):
            raise TypeError(
                "from_colossus needs a colossus Cosmology, such as setCosmology returns, not "
                f"{cosmo!r}."
            )
        cosmo.checkForChangedCosmology()
        spectrum = colossus_spectrum(cosmo, ps_args)
        cosmo = copy.deepcopy(cosmo)
        return cls(
            spectrum,
            omega_m=cosmo.Om0,
            growth=cosmo.growthFactor,
            omega_m_z=cosmo.Om,
            h=cosmo.h,
            **options,
        )

    @property
    def walk(self) -> Walk:
        """The walk behind these haloes, at z = 0."""
        return self._walk

    def radius(self, mass: ArrayLike) -> Array:
        """The window's comoving radius for each mass, in Mpc/h."""
        return np.exp(self._log_radius(mass))

    def sigma(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The rms linear overdensity on the scale of each mass."""
        shape, (lnr, z) = flatten(mass=self._log_radius(mass), z=redshifts("z", z))
        return self._sigma(lnr, z).reshape(shape)[()]

    def nu(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The peak height ν = B/σ, for this model's own threshold B."""
        return self._pointwise(Model.nu, mass, z)

    def multiplicity(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """f = df/dlnσ, which hmf calls ``fsigma``."""
        return self._pointwise(Model.multiplicity, mass, z)

    def dndlnm(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The comoving number density per unit ln M, in (h/Mpc)³."""
        shape, lnr, z = self._request(mass, z)
        return np.exp(self._log_rate(lnr, z) + self._log_number(lnr) - np.log(3)).reshape(shape)[()]

    def relative_error(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The numerical error of :meth:`dndlnm` over its value. Simulations differ by much more."""
        return self._pointwise(Model.relative_error, mass, z)

    def bias(self, mass: ArrayLike, z: ArrayLike = 0.0, *, order: int = 1) -> Array:
        """The Eulerian bias b₁, or with ``order=2`` the b₂ of δ_h = b₁δ + b₂δ²/2."""
        return self._pointwise(
            lambda model, scales, sigma: model.bias(scales, sigma, order), mass, z
        )

    def number_above(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """n(>M), in (h/Mpc)³."""
        return self._cumulative(mass, z, self._log_number)

    def collapsed_fraction(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The fraction of all matter that is in haloes above each mass."""
        # Noise can carry the sum past 1, by a part in a thousand, once nearly all has collapsed.
        return np.minimum(self._cumulative(mass, z, np.zeros_like), 1)

    def _log_radius(self, mass: ArrayLike, name: str = "mass") -> Array:
        masses = checks.positive(name, mass, MASS, self._h)
        lnr = (np.log(masses) - self._log_unit_mass) / 3
        self._walk.variance.check(lnr, MASS_LABEL.replace("mass", name), masses)
        return np.asarray(lnr)

    def _log_number(self, lnr: Array) -> Array:
        """ln(ρ/M)."""
        return np.asarray(np.log(self._density) - self._log_unit_mass - 3 * lnr)

    def _growth_at(self, z: Array) -> Array:
        return checks.positive("The growth factor", _at_each(self._growth, z))

    def _sigma(self, lnr: Array, z: Array) -> Array:
        return self._walk.sigma_at(lnr) * self._growth_at(z)

    def _warn_of_cut_off(self) -> None:
        warn_of_cut_off(self._walk.variance, self._density, "window='sharpk'")

    def _model_at(self, z: Array) -> Model:
        if self._mdef is None:
            return self._model
        omega_m = checks.positive("omega_m_z", _at_each(self._omega_m_z, z))
        return replace(self._model, overdensity=self._mdef.over_mean(omega_m), omega_m=omega_m)

    def _request(self, mass: ArrayLike, z: ArrayLike) -> tuple[tuple[int, ...], Array, Array]:
        """Check a request, and flatten it into ln r and z."""
        shape, (lnr, zs) = flatten(mass=self._log_radius(mass), z=redshifts("z", z))
        self._warn_of_cut_off()
        if self._mdef is not None:
            masses = span(np.exp(self._log_unit_mass + 3 * lnr))
            self._model_at(zs).check_range(
                looks_like_lcdm(self._walk.variance, self._omega_m), masses, zs, self._omega_m
            )
        return shape, lnr, zs

    def _pointwise(
        self, quantity: Callable[[Model, SolvedScales, Array], Array], mass: ArrayLike, z: ArrayLike
    ) -> Array:
        shape, lnr, zs = self._request(mass, z)
        scales = SolvedScales(self._walk.variance, self._effort, lnr)
        return quantity(self._model_at(zs), scales, self._sigma(lnr, zs)).reshape(shape)[()]

    def _log_rate(self, lnr: Array, z: Array, *, check: bool = True) -> Array:
        """ln(df/dlnr)."""
        scales = SolvedScales(self._walk.variance, self._effort, lnr)
        log_f = self._model_at(z).log_multiplicity(scales, self._sigma(lnr, z), check=check)
        return np.asarray(log_f + np.log(np.abs(scales.slope)))

    def _cumulative(
        self, mass: ArrayLike, z: ArrayLike, log_weight: Callable[[Array], Array]
    ) -> Array:
        """∫ weight df over all larger masses: whole cells of a lattice, plus a part of one."""
        shape, lnr, zs = self._request(mass, z)
        self._log_rate(lnr, zs)  # For its warnings.
        total = np.empty(lnr.shape)
        for redshift in np.unique(zs)[:, None]:
            here = zs == redshift
            start = lnr[here]
            # Stop where the Gaussian tail has fallen by a further e⁻²⁰ or so.
            nu = self._model.threshold / self._sigma(start.max(keepdims=True), redshift)[0]
            fall = np.log(np.hypot(1, 7 / nu))
            variance = self._walk.variance
            end = float(variance.radius_at(variance(start.max())[0] - fall))
            cell = np.floor(start / CELL).astype(int) + 1
            edges = CELL * np.arange(cell.min(), max(end / CELL, cell.max()) + 2)
            lower, upper = np.append(edges[:-1], start), np.append(edges[1:], CELL * cell)
            points = (lower[:, None] + np.outer(upper - lower, (_NODES + 1) / 2)).ravel()
            values = np.exp(self._log_rate(points, redshift, check=False) + log_weight(points))
            whole, part = np.split(
                values.reshape(len(lower), -1) @ _WEIGHTS * (upper - lower) / 2, [len(edges) - 1]
            )
            total[here] = part + np.cumsum(whole[::-1])[::-1][cell - cell.min()]
        return total.reshape(shape)[()]


def redshifts(name: str, z: ArrayLike) -> Array:
    """Checked redshifts."""
    return checks.above(name, z, -1)


def flatten(**arrays: Array) -> tuple[tuple[int, ...], list[Array]]:
    """The shape that the arrays broadcast to, and each of them spread over it in one dimension."""
    spread = checks.broadcast(**arrays)
    return spread[0].shape, [array.ravel() for array in spread]


def _at_each(function: Callable[[float], Any], z: Array) -> Array:
    """A function of z, called once for each different value: some hosts take no arrays."""
    values, where = np.unique(z, return_inverse=True)
    return np.array([np.asarray(function(float(one)), dtype=float).item() for one in values])[where]
