"""The haloes in the cells of a grid."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..abundance.population import Population
from ..linear.universe import redshifts
from ..support import checks
from ..support.checks import LENGTH, MASS, Array
from ..support.warning import one_call
from ..theory.walk import Seed
from .catalogue import draw
from .grids import as_grid, look_up
from .region import check_request
from .table import tabulate
from .theory import Volume

Weight = Callable[[Array], ArrayLike]
#: A weight is averaged over this many masses in each bin, which places a step in it to 0.02%.
WEIGHT_POINTS = 48


class Catalogue(NamedTuple):
    """Haloes, one entry each."""

    #: The index of the halo's cell in ``delta.ravel()``. ``np.unravel_index`` gives its place.
    cell: Array
    #: Its mass, in M☉/h.
    mass: Array


@one_call
class Cells:
    """The haloes in cubic cells of one size at one redshift. :meth:`Haloes.cells` makes it.

    A cell is the sphere of the same volume, and ``delta`` is its linear overdensity at the cells'
    redshift, in a grid of any shape. Any finite δ will do. A dense cell is mostly part of a halo
    heavier than itself: if ``mass_range`` includes that halo, the cell's part of it counts as a
    halo of the cell's own mass.
    """

    def __init__(
        self, population: Population, z: ArrayLike, cell_size: ArrayLike, mass_range: ArrayLike
    ) -> None:
        h = population.universe.h
        when = checks.single("z", redshifts("z", z))
        size = checks.single("cell_size", checks.positive("cell_size", cell_size, LENGTH, h))
        #: The mean mass of a cell, in M☉/h.
        self.cell_mass = population.universe.density * size**3
        low, high = _mass_range(checks.numbers("mass_range", mass_range, MASS, h))
        anchor = float(population.log_radius(self.cell_mass, "a cell's mass"))
        smallest = float(population.log_radius(low, "mass_range"))
        if smallest >= anchor:
            raise ValueError(
                f"mass_range starts at {low:.3g} M☉/h, but a cell of {size:g} Mpc/h holds only "
                f"{self.cell_mass:.3g} M☉/h. Use larger cells, or lighter haloes."
            )
        check_request(population, (low, min(high, self.cell_mass)), when)
        cell = Volume(population, anchor, when)
        #: The rms of δ for which the cells average to the universe's mass function.
        self.sigma = cell.sigma
        self._table = tabulate(cell, smallest, smallest + math.log(high / low) / 3)
        self._label = f"{size:g} Mpc/h at z = {when:g}, for {low:.3g} to {high:.3g} M☉/h"

    def collapsed_fraction(self, delta: ArrayLike, weight: Weight | None = None) -> Array:
        """The share of each cell's mass that is in haloes.

        ``weight`` takes an array of masses in M☉/h, and each halo's mass counts that many times.
        """
        return self._sum(delta, weight, 0)

    def number(self, delta: ArrayLike, weight: Weight | None = None) -> Array:
        """The mean number of haloes in each cell, or the mean sum of their weights."""
        return self._sum(delta, weight, -1)

    def sample(self, delta: ArrayLike, *, rng: Seed = None) -> Catalogue:
        """A random catalogue of haloes. No cell holds more than :attr:`cell_mass` in them."""
        cell, mass = draw(self._table, as_grid(delta), np.random.default_rng(rng))
        mass *= self.cell_mass
        return Catalogue(cell, mass)

    def _sum(self, delta: ArrayLike, weight: Weight | None, power: int) -> Array:
        """∫ weight · (M/cell_mass)^power df in each cell."""
        table = self._table
        share = (np.arange(WEIGHT_POINTS) + 0.5) / WEIGHT_POINTS
        mass = table.edges[:-1, None] * (table.edges[1:] / table.edges[:-1])[:, None] ** share
        mass = np.append(mass, np.ones(WEIGHT_POINTS))
        terms = mass**power * (1 if weight is None else _weights(weight, mass * self.cell_mass))
        means = terms.reshape(-1, WEIGHT_POINTS).mean(axis=1)
        values = table.light @ means[:-1] + table.heavy * means[-1]
        return look_up(as_grid(delta), table.delta, values)[()]

    def __repr__(self) -> str:
        return f"<Cells of {self._label}>"


def _mass_range(masses: Array) -> tuple[float, float]:
    if masses.shape != (2,) or not 0 < masses[0] < masses[1]:
        raise ValueError(
            f"mass_range must be two positive masses, the lighter first, but got {masses}. "
            "For no upper limit, end it with np.inf."
        )
    return float(masses[0]), float(masses[1])


def _weights(weight: Weight, mass: Array) -> Array:
    if not callable(weight):
        raise TypeError(f"weight must be a function of mass, such as np.sqrt, not {weight!r}.")
    values = checks.above("weight(mass)", weight(mass), -np.inf)
    if values.shape not in ((), mass.shape):
        raise ValueError(
            f"weight must give one value for each mass, but gave the shape {values.shape} for "
            f"{mass.shape}."
        )
    return values
