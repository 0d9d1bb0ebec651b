"""The mass function inside a region, and inside a periodic box."""

import numpy as np
from numpy.typing import ArrayLike

from ..abundance.conditioned import conditioned_log_rate, constant_threshold
from ..abundance.masses import SPHERE
from ..abundance.population import Population
from ..linear.universe import redshifts
from ..solver.conditional import Anchor
from ..support import checks
from ..support.checks import LENGTH, Array
from .environment import compression, fitted_rate


def conditional(
    population: Population,
    mass: ArrayLike,
    z: ArrayLike,
    region_mass: ArrayLike,
    region_delta: ArrayLike,
    quantity: str,
    method: str,
) -> Array:
    """The mass function at the centre of each region."""
    checks.choose("quantity", quantity, "fraction", "lagrangian", "eulerian")
    checks.choose("method", method, "exact", "fit")
    shape, (lnr, z, region, delta) = checks.flatten(
        mass=population.log_radius(mass),
        z=redshifts("z", z),
        region_mass=population.log_radius(region_mass, "region_mass"),
        region_delta=checks.above("region_delta", region_delta, -np.inf),
    )
    threshold = constant_threshold(population, lnr)
    if np.any(delta >= threshold):
        raise ValueError(
            f"region_delta = {delta.max():g} has itself crossed the threshold {threshold:g}, "
            "so the region is part of a halo. Use a lower overdensity, or progenitors() for "
            "a halo's past."
        )
    factor = 1 / 3 if quantity == "fraction" else np.exp(population.log_number(lnr)) / 3
    if quantity == "eulerian":
        factor = factor * compression(delta)
    sigma = population.sigma(region, z)
    if method == "fit":
        slope = population.variance(lnr)[1]
        rate = fitted_rate(population.sigma(lnr, z), slope, sigma, delta, threshold) * (
            lnr < region
        )
    else:
        rate = np.exp(
            conditioned_log_rate(
                population, lnr, Anchor(0, 0), region, delta / sigma, threshold / sigma
            )
        )
    return np.asarray(rate * factor).reshape(shape)[()]


def box_correction(
    population: Population, mass: ArrayLike, z: ArrayLike, box_size: ArrayLike
) -> Array:
    """The abundance in a periodic box, over that in the universe."""
    side = checks.positive("box_size", box_size, LENGTH, population.universe.h)
    region = population.log_radius(SPHERE * population.universe.density * side**3, "the box's mass")
    shape, (lnr, z, region) = checks.flatten(
        mass=population.log_radius(mass), z=redshifts("z", z), box_size=region
    )
    threshold = constant_threshold(population, lnr)
    height = threshold / population.sigma(region, z)
    # The same estimator for both lets their errors cancel.
    boxed, free = (
        conditioned_log_rate(population, lnr, Anchor(0, delta), region, 0 * height, height, -np.inf)
        for delta in (0, None)
    )
    return np.exp(boxed - np.where(lnr < region, free, 0)).reshape(shape)[()]
