"""The method of ``Haloes`` that grows merger trees."""

from numpy.typing import ArrayLike

from ..support.warning import one_call
from ..theory.walk import Seed
from ..trees.forest import MergerTrees
from ..trees.growing import merger_trees
from .base import Base


@one_call
class Trees(Base):
    """Monte Carlo merger trees."""

    def merger_trees(
        self,
        parent_mass: ArrayLike,
        z: ArrayLike,
        *,
        resolution: float,
        parent_z: float = 0.0,
        rng: Seed = None,
    ) -> MergerTrees:
        """One merger tree for each parent mass, with outputs at the redshifts ``z``.

        The trees come from a branching rate that is fitted to simulations of cold dark matter,
        not from the paper's theory. They need ``mdef``.

        Parameters
        ----------
        resolution
            The least mass that is followed. Lighter haloes count as smooth accretion.
        rng
            A seed or a numpy generator. The result's ``settings`` record it.
        """
        return merger_trees(self.population, parent_mass, z, resolution, parent_z, rng)
