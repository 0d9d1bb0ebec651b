"""The methods of ``Haloes`` for progenitors, formation times and accretion."""

from numpy.typing import ArrayLike

from ..assembly import exact, fitted
from ..support.checks import Array
from ..support.warning import one_call
from ..theory.walk import Seed
from .base import Base


@one_call
class Assembly(Base):
    """How haloes grow."""

    def progenitors(
        self,
        mass: ArrayLike,
        z: ArrayLike,
        *,
        parent_mass: ArrayLike,
        parent_z: ArrayLike = 0.0,
        conditioning: str = "weighted",
    ) -> Array:
        """df/dlnM: the share of a parent that was in haloes of each mass at an earlier ``z``.

        It is zero at and above the parent's mass. With ``mdef`` it comes from the fitted
        branching rate, as the next three do.

        Parameters
        ----------
        conditioning
            ``"weighted"`` weighs each walk by its slope at the parent's mass, which gives
            the parents in a narrow bin of mass that a simulation counts. ``"paper"`` does not.
            It is for the theory only.
        """
        return self._assembly.progenitors(mass, z, parent_mass, parent_z, conditioning)

    def formed_before(
        self, z: ArrayLike, *, parent_mass: ArrayLike, parent_z: ArrayLike = 0.0
    ) -> Array:
        """The share of parents that had a progenitor above half their mass at ``z``.

        This is ∫ (M/M_prog) df over M_prog > M/2, but at most 1. At short look-back the
        theory's integral exceeds 1, which no population can, and a warning says by how much.
        """
        return self._assembly.formation(z, parent_mass, parent_z, density=False)

    def formation_distribution(
        self, z: ArrayLike, *, parent_mass: ArrayLike, parent_z: ArrayLike = 0.0
    ) -> Array:
        """The probability per unit z of forming at ``z``: the fall of :meth:`formed_before`."""
        return self._assembly.formation(z, parent_mass, parent_z, density=True)

    def median_formation_z(self, parent_mass: ArrayLike, parent_z: ArrayLike = 0.0) -> Array:
        """The redshift by which half of the parents had a progenitor above half their mass."""
        return self._assembly.median_formation_z(parent_mass, parent_z)

    def sample_histories(
        self,
        z: ArrayLike,
        size: int,
        *,
        parent_mass: float,
        parent_z: float = 0.0,
        min_mass: float | None = None,
        conditioning: str = "weighted",
        rng: Seed = None,
    ) -> Array:
        """The host's mass at each ``z``, for ``size`` random particles that end in a parent.

        These are not main branches. A particle's host is the main progenitor for certain
        only while it has over half of the final mass. The result has the shape (size, z).
        Hosts below ``min_mass``, by default 10⁻⁴ of the parent, are given as 0.
        """
        return exact.sample_histories(
            self.population, z, size, parent_mass, parent_z, min_mass, conditioning, rng
        )

    def main_branch_mass(
        self,
        z: ArrayLike,
        *,
        parent_mass: ArrayLike,
        parent_z: ArrayLike = 0.0,
        mean: str = "arithmetic",
    ) -> Array:
        """The mean mass of the main progenitor at ``z``, from the fitted rate. It needs ``mdef``.

        ``mean="geometric"`` averages ln M.
        """
        return fitted.main_branch_mass(self.population, z, parent_mass, parent_z, mean)

    def accretion_rate(
        self, z: ArrayLike, *, parent_mass: ArrayLike, parent_z: ArrayLike = 0.0
    ) -> Array:
        """-dM/dz of :meth:`main_branch_mass`, in M☉/h. It counts mergers and smooth accretion."""
        return fitted.accretion_rate(self.population, z, parent_mass, parent_z)

    def merger_rate(self, ratio: ArrayLike, z: ArrayLike = 0.0, *, parent_mass: ArrayLike) -> Array:
        """dN/dξdz: mergers of mass ratio ξ ≤ 1 that make a halo of ``parent_mass`` at ``z``.

        It comes from the fitted rate, and needs ``mdef``.
        """
        return fitted.merger_rate(self.population, ratio, z, parent_mass)

    @property
    def _assembly(self) -> exact.ExactAssembly | fitted.FittedAssembly:
        assembly: exact.ExactAssembly | fitted.FittedAssembly = self.population.model.assembly(
            self.population
        )
        return assembly
