"""The methods of ``Haloes`` for σ, counts and bias."""

import numpy as np
from numpy.typing import ArrayLike

from ..abundance import cumulative
from ..abundance.multiplicity import Multiplicity
from ..abundance.population import Quantity
from ..linear.universe import redshifts
from ..support import checks
from ..support.checks import MASS, Array, span
from ..support.warning import one_call
from ..theory.walk import Walk
from .base import Base


@one_call
class Counts(Base):
    """σ, the mass function and the bias."""

    @property
    def walk(self) -> Walk:
        """The walk behind these haloes, at z = 0."""
        return self.population.walk

    def radius(self, mass: ArrayLike) -> Array:
        """The window's comoving radius for each mass, in Mpc/h."""
        return np.exp(self.population.log_radius(mass))

    def sigma(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The rms linear overdensity on the scale of each mass."""
        shape, (lnr, z) = checks.flatten(mass=self.population.log_radius(mass), z=redshifts("z", z))
        return self.population.sigma(lnr, z).reshape(shape)[()]

    def nu(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The peak height ν = B/σ, for this model's own threshold B."""
        return self._pointwise(Multiplicity.nu, mass, z)

    def multiplicity(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """f = df/dlnσ, which hmf calls ``fsigma``."""
        return self._pointwise(Multiplicity.multiplicity, mass, z)

    def dndlnm(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The comoving number density per unit ln M, in (h/Mpc)³."""
        shape, lnr, z = self.population.request(mass, z)
        log_rate = self.population.log_rate(lnr, z) + self.population.log_number(lnr)
        return (np.exp(log_rate) / 3).reshape(shape)[()]

    def relative_error(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The numerical error of :meth:`dndlnm` over its value. Simulations differ by much more."""
        return self._pointwise(Multiplicity.relative_error, mass, z)

    def calibration_error(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The relative uncertainty of the calibrated counts. It needs ``mdef``.

        About two thirds of the simulations' points lie within it when their suite is left out
        of the fit. It grows outside the data.
        """
        self.population.model.require_fit("calibration_error")
        return self._pointwise(
            lambda model, scales, sigma: model.calibration_error(scales, sigma), mass, z
        )

    def bias(self, mass: ArrayLike, z: ArrayLike = 0.0, *, order: int = 1) -> Array:
        """The Eulerian bias b₁, or with ``order=2`` the b₂ of δ_h = b₁δ + b₂δ²/2."""
        return self._pointwise(
            lambda model, scales, sigma: model.bias(scales, sigma, order), mass, z
        )

    def number_above(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """n(>M), in (h/Mpc)³."""
        shape, lnr, z = self.population.request(mass, z)
        return cumulative.number_above(self.population, lnr, z).reshape(shape)[()]

    def collapsed_fraction(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The fraction of all matter that is in haloes above each mass."""
        shape, lnr, z = self.population.request(mass, z)
        return cumulative.collapsed_fraction(self.population, lnr, z).reshape(shape)[()]

    def mass_with_baryons(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The mass that a halo of a gravity-only simulation has with this model's baryons."""
        universe = self.population.universe
        shape, (masses, zs) = checks.flatten(
            mass=checks.positive("mass", mass, MASS, universe.h), z=redshifts("z", z)
        )
        moved = np.exp(self.population.model.mass_shift(universe, zs).with_baryons(np.log(masses)))
        self.population.check(span(moved), zs)
        return moved.reshape(shape)[()]

    def _pointwise(self, quantity: Quantity, mass: ArrayLike, z: ArrayLike) -> Array:
        shape, lnr, z = self.population.request(mass, z)
        return self.population.evaluate(quantity, lnr, z).reshape(shape)[()]
