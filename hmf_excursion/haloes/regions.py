"""The methods of ``Haloes`` for regions, boxes and grids."""

from numpy.typing import ArrayLike

from ..regions import conditional as regions
from ..regions.cells import Cells
from ..support.checks import Array
from ..support.warning import one_call
from .base import Base


@one_call
class Regions(Base):
    """Haloes in a given environment."""

    def conditional(
        self,
        mass: ArrayLike,
        z: ArrayLike = 0.0,
        *,
        region_mass: ArrayLike,
        region_delta: ArrayLike,
        quantity: str = "fraction",
        method: str = "exact",
        average: str = "centre",
    ) -> Array:
        """The mass function in a region. It is zero at and above the region's mass.

        Parameters
        ----------
        region_delta
            The region's linear overdensity at ``z``. Many cost little more than one.
        quantity
            ``"fraction"`` for df/dlnM. ``"lagrangian"`` or ``"eulerian"`` for dn/dlnM per
            unit of the region's initial volume, or of its volume after spherical collapse.
        method
            ``"exact"``, or ``"fit"`` for the paper's formula, which ignores ``average``.
        average
            ``"volume"`` for the mean over a sphere in real space: use it to count a region's
            haloes. ``"centre"`` for the paper's particle at the centre, which needs δ below the
            threshold.
        """
        return regions.conditional(
            self.population, mass, z, region_mass, region_delta, quantity, method, average
        )

    def box_correction(self, mass: ArrayLike, z: ArrayLike = 0.0, *, box_size: ArrayLike) -> Array:
        """The abundance in a periodic box of side ``box_size`` Mpc/h, over that in the universe.

        As in the paper, the box is a region with δ = 0 whose radius is the box's side. The result
        is zero for a halo that outweighs the box.
        """
        return regions.box_correction(self.population, mass, z, box_size)

    def cells(self, z: ArrayLike = 0.0, *, cell_size: ArrayLike, mass_range: ArrayLike) -> Cells:
        """A table of the haloes in cubic cells at one redshift, which takes whole grids of δ.

        ``cell_size`` is a cell's side in Mpc/h, and ``mass_range`` the lightest and the heaviest
        halo to count. End it with ``np.inf`` to count them all.
        """
        return Cells(self.population, z, cell_size, mass_range)
