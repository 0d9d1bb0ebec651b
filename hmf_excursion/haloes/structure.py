"""The methods of ``Haloes`` for what is inside a halo."""

from numpy.typing import ArrayLike

from ..assembly import fitted
from ..support.checks import Array
from ..support.warning import one_call
from .base import Base


@one_call
class Structure(Base):
    """The insides of haloes."""

    def subhalo_mass_function(
        self, mass: ArrayLike, *, parent_mass: ArrayLike, order: int | None = None
    ) -> Array:
        """dN/dlnm of a parent's unevolved subhaloes: all that ever fell in, by their mass then.

        ``order=1`` counts those that fell into the main branch, 2 those that fell into them, and
        the default all. It comes from the fitted rate, and needs ``mdef``.
        """
        return fitted.subhalo_mass_function(self.population, mass, parent_mass, order)
