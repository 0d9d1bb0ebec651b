"""The haloes that one recipe finds in one universe. Haloes and every adapter go through this."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..linear.universe import Universe, redshifts
from ..linear.variance import Variance
from ..solver.first_crossing import SolvedScales
from ..support import checks
from ..support.checks import MASS, Array
from ..theory.walk import Walk
from .lcdm import looks_like_lcdm
from .masses import MASS_LABEL, warn_of_cut_off
from .model import Model, Scales, span
from .recipe import Recipe

#: Something that a model gives for some scales and their σ, such as ``Model.multiplicity``.
Quantity = Callable[[Model, Any, Array], Array]


class Population:
    """Masses, σ, counts and bias. Arrays of ln r and z are one-dimensional, and already checked."""

    def __init__(self, universe: Universe, recipe: Recipe) -> None:
        self.universe, self.recipe = universe, recipe
        self.model, self.effort = recipe.model, recipe.effort
        #: ln of the mass at a radius of 1 Mpc/h.
        self.log_unit_mass = math.log(recipe.volume * universe.density)

    @cached_property
    def walk(self) -> Walk:
        """The walk of today's spectrum."""
        assert self.universe.spectrum is not None
        return Walk(self.universe.spectrum, self.recipe.window)

    @property
    def variance(self) -> Variance:
        """Its σ, slope and speed against ln r."""
        return self.walk.variance

    def at(self, z: float) -> "Population":
        """The population whose walk is that of the spectrum at z. It is usually this one."""
        universe = self.universe.at(z)
        return self if universe is self.universe else Population(universe, self.recipe)

    def epochs(self, z: Array) -> Iterator[tuple[Any, "Population"]]:
        """Indices into ``z``, and the population that holds there."""
        if self.universe.spectrum_of is None:
            yield slice(None), self
        else:
            yield from ((z == one, self.at(one)) for one in np.unique(z).tolist())

    def log_radius(self, mass: ArrayLike, name: str = "mass") -> Array:
        """ln r for a user's masses, which the spectrum's range of k must support."""
        masses = checks.positive(name, mass, MASS, self.universe.h)
        lnr = np.asarray((np.log(masses) - self.log_unit_mass) / 3)
        self.variance.check(lnr, MASS_LABEL.replace("mass", name), masses)
        return lnr

    def mass(self, lnr: Any) -> Array:
        """The mass at each ln r."""
        return np.exp(self.log_unit_mass + 3 * lnr)

    def log_number(self, lnr: Array) -> Array:
        """ln(ρ/M)."""
        return np.asarray(-math.log(self.recipe.volume) - 3 * lnr)

    def sigma(self, lnr: Array, z: Array) -> Array:
        """σ at each radius and redshift."""
        lnr, z = np.broadcast_arrays(lnr, z)
        sigma = np.empty(lnr.shape)
        for here, population in self.epochs(z):
            sigma[here] = population.walk.sigma_at(lnr[here])
        return np.asarray(sigma * self.universe.growth(z))

    def scales(self, lnr: Array) -> SolvedScales:
        """These radii of today's walk, ready to give df/dlnσ."""
        return SolvedScales(self.variance, self.effort, lnr)

    def evaluate(self, quantity: Quantity, lnr: Array, z: Array) -> Array:
        """A quantity of the model at each radius and redshift."""
        lnr, z = np.broadcast_arrays(lnr, z)
        sigma, values = self.sigma(lnr, z), np.empty(lnr.shape)
        for here, population in self.epochs(z):
            model = self.model.at(self.universe, z[here])
            values[here] = quantity(model, population.scales(lnr[here]), sigma[here])
        return values

    def log_rate(self, lnr: Array, z: Array, *, check: bool = True) -> Array:
        """ln(df/dlnr), with a warning where it has not converged if ``check`` is set."""

        def rate(model: Model, scales: SolvedScales, sigma: Array) -> Array:
            log_f = model.log_multiplicity(scales, sigma, check=check)
            return np.asarray(log_f + np.log(np.abs(scales.slope)))

        return self.evaluate(rate, lnr, z)

    def request(self, mass: ArrayLike, z: ArrayLike) -> tuple[tuple[int, ...], Array, Array]:
        """Check a user's masses and redshifts, and flatten them into a shape, ln r and z."""
        shape, (lnr, zs) = checks.flatten(mass=self.log_radius(mass), z=redshifts("z", z))
        self.check(span(self.mass(lnr)), zs)
        return shape, lnr, zs

    def check(self, masses: tuple[float, float], z: Any, model: Model | None = None) -> None:
        """Give every warning that is due between two masses, at these redshifts.

        Pass ``model.at(universe, z)`` if it is at hand.
        """
        self.check_spectrum(masses)
        if self.model.calibration is not None:
            model = model or self.model.at(self.universe, z)
            model.check_range(self.universe, self._is_lcdm, masses, z)

    def check_spectrum(self, masses: tuple[float, float]) -> None:
        """The part of :meth:`check` that is not about the calibration's range."""
        for caveat in self.universe.caveats:
            checks.warn(caveat)
        if self.universe.spectrum is not None:
            warn_of_cut_off(self.variance, self.universe.density, "window='sharpk'")

    def answer(
        self, quantity: Quantity, scales: Scales, sigma: Array, masses: tuple[float, float], z: Any
    ) -> Array:
        """A quantity at a host's own σ, with every warning that is due."""
        model = self.model.at(self.universe, z)
        self.check(masses, z, model)
        return quantity(model, scales, sigma)

    @cached_property
    def _is_lcdm(self) -> bool:
        if self.universe.spectrum is None:
            return True  # The table's own warning says otherwise.
        return looks_like_lcdm(self.variance, self.universe.omega_m)
