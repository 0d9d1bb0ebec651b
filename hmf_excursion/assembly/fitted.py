"""Assembly from the fitted branching rate: the means of its merger trees, with no noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..abundance.conditioned import groups
from ..abundance.population import Population
from ..linear.universe import redshifts
from ..support import checks
from ..support.checks import Array
from .branching import Branching
from .lineage import Lineage, lineage_of

#: Main branches are followed to this depth in ln M. One of 10¹⁵ M☉/h is near 20 at z = 20.
MAIN_DEPTH = 32.0
#: The share of main branches that may be lost below that before a mean of ln M is refused.
MOST_LOST = 1e-4
#: Subhaloes of higher order than this are too rare to count.
HIGHEST_ORDER = 100


@dataclass(frozen=True)
class FittedAssembly:
    """Progenitors and formation times from the fitted branching rate."""

    population: Population

    def progenitors(
        self,
        mass: ArrayLike,
        z: ArrayLike,
        parent_mass: ArrayLike,
        parent_z: ArrayLike,
        conditioning: str = "weighted",
    ) -> Array:
        """df/dlnM of a parent at an earlier z."""
        population = self.population
        if conditioning != "weighted":
            checks.choose("conditioning", conditioning, "weighted", "paper")
            population.model.require_theory(f"conditioning={conditioning!r}")
        branching = Branching(population)
        shape, (mass, z, parent, parent_z) = checks.flatten(
            mass=branching.masses(mass),
            z=redshifts("z", z),
            parent_mass=branching.masses(parent_mass, "parent_mass"),
            parent_z=redshifts("parent_z", parent_z),
        )
        time = branching.look_back(z, parent_z, strictly=True)
        branching.check(parent, parent_z, mass.min(initial=np.inf))
        depth, result = np.log(parent / mass), np.empty(z.shape)
        for here, lineage in _lineages(branching, parent, depth, fine=True):
            result[here] = lineage.progenitors(time[here], depth[here])
        return (result * (depth > 0)).reshape(shape)[()]

    def formation(
        self,
        z: ArrayLike,
        parent_mass: ArrayLike,
        parent_z: ArrayLike,
        *,
        density: bool,
    ) -> Array:
        """The share of parents that had formed by z, or with ``density`` its fall per unit z."""
        population = self.population
        branching = Branching(population)
        shape, z, parent, time = _history(branching, z, parent_mass, parent_z)
        result = np.empty(z.shape)
        for here, lineage in _lineages(branching, parent, np.log(2)):
            result[here] = (lineage.forming if density else lineage.formed)(time[here])
        return (result * branching.pace(z) if density else result).reshape(shape)[()]

    def median_formation_z(self, parent_mass: ArrayLike, parent_z: ArrayLike) -> Array:
        """The redshift by which half of the parents had formed."""
        population = self.population
        branching = Branching(population)
        shape, parent_z, parent, _ = _history(
            branching, parent_z, parent_mass, parent_z, "parent_z"
        )
        medians = np.empty(parent.shape)
        for here, lineage in _lineages(branching, parent, np.log(2)):
            time = lineage.median()
            medians[here] = [branching.redshift(time, start) for start in parent_z[here].tolist()]
        return medians.reshape(shape)[()]


def main_branch_mass(
    population: Population, z: ArrayLike, parent_mass: ArrayLike, parent_z: ArrayLike, mean: str
) -> Array:
    """The arithmetic or geometric mean of the main progenitor's mass."""
    checks.choose("mean", mean, "arithmetic", "geometric")
    branching = Branching(population)
    shape, z, parent, time = _history(branching, z, parent_mass, parent_z)
    share, lost = np.empty((2, len(z)))
    for here, lineage in _lineages(branching, parent, MAIN_DEPTH):
        share[here], lost[here] = lineage.main_share(time[here]), lineage.main_lost(time[here])
        if mean == "geometric":
            share[here] = np.exp(-lineage.main_depth(time[here]))
    if mean == "geometric" and np.any(lost > MOST_LOST):
        raise ValueError(
            f"By z = {z[lost.argmax()]:g}, {lost.max():.2%} of the main branches have ended, as "
            "they do at a cut-off, so their geometric mean is zero. Use the arithmetic mean, or a "
            "lower z."
        )
    mass = parent * np.clip(share, 0, 1)
    population.log_radius(mass[lost < MOST_LOST], "the main progenitor's mass")
    return mass.reshape(shape)[()]


def accretion_rate(
    population: Population, z: ArrayLike, parent_mass: ArrayLike, parent_z: ArrayLike
) -> Array:
    """-dM/dz of the main progenitor's mean mass."""
    branching = Branching(population)
    shape, z, parent, time = _history(branching, z, parent_mass, parent_z)
    fall = np.empty(z.shape)
    for here, lineage in _lineages(branching, parent, MAIN_DEPTH):
        fall[here] = -lineage.main_share(time[here], derivative=1)
    return (parent * np.maximum(fall, 0) * branching.pace(z)).reshape(shape)[()]


def merger_rate(
    population: Population, ratio: ArrayLike, z: ArrayLike, parent_mass: ArrayLike
) -> Array:
    """dN/dξdz of a halo, for the mass ratio ξ of the two that merge into it."""
    branching = Branching(population)
    shape, (ratio, z, parent) = checks.flatten(
        ratio=checks.positive("ratio", ratio),
        z=redshifts("z", z),
        parent_mass=branching.masses(parent_mass, "parent_mass"),
    )
    if np.any(ratio > 1):
        raise ValueError(
            f"ratio is the lighter mass over the heavier, so at most 1, but got {ratio.max():g}."
        )
    whole = 1 + branching.rate.gain * ratio
    lighter = branching.masses(parent * ratio / whole, "the lighter halo's mass")
    branching.check(parent, z, lighter.min(initial=np.inf))
    rate = branching.rate.mergers(np.log(parent), np.log(ratio / whole))
    return (rate / (ratio * whole) * branching.pace(z)).reshape(shape)[()]


def subhalo_mass_function(
    population: Population, mass: ArrayLike, parent_mass: ArrayLike, order: int | None
) -> Array:
    """dN/dlnm of all haloes that ever fell into a parent, by their mass at infall."""
    order = None if order is None else checks.count("order", order)
    if order is not None and order > HIGHEST_ORDER:
        raise ValueError(f"order must be at most {HIGHEST_ORDER}, but got {order}.")
    branching = Branching(population)
    shape, (mass, parent) = checks.flatten(
        mass=branching.masses(mass), parent_mass=branching.masses(parent_mass, "parent_mass")
    )
    branching.check(parent, np.zeros(1), mass.min(initial=np.inf))
    depth, result = np.log(parent / mass), np.empty(mass.shape)
    for here, lineage in _lineages(branching, parent, depth):
        result[here] = lineage.subhaloes(depth[here], order)
    return result.reshape(shape)[()]


def _history(
    branching: Branching, z: ArrayLike, parent_mass: ArrayLike, parent_z: ArrayLike, name: str = "z"
) -> tuple[tuple[int, ...], Array, Array, Array]:
    """Check a request about main branches, and flatten it: its shape, z, parents and look-backs."""
    shape, (z, parent, parent_z) = checks.flatten(
        z=redshifts(name, z),
        parent_mass=branching.masses(parent_mass, "parent_mass"),
        parent_z=redshifts("parent_z", parent_z),
    )
    time = branching.look_back(z, parent_z)
    branching.check(parent, parent_z, parent.min(initial=np.inf) / 2)
    return shape, z, parent, time


def _lineages(
    branching: Branching, parent: Array, depth: Array | float, *, fine: bool = False
) -> Iterator[tuple[np.ndarray, Lineage]]:
    """For each different parent: where it is, and its lineage down to the greatest depth there."""
    for here, (mass,) in groups(parent):
        deepest = np.broadcast_to(depth, parent.shape)[here].max()
        yield here, lineage_of(branching.rate, float(np.log(mass)), deepest, fine=fine)
