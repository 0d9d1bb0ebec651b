"""The fitted constants of halo structure, as a section of a calibration file holds them."""

from dataclasses import dataclass

from ..abundance.model import Model

VERSION = 1


@dataclass(frozen=True)
class Constants:
    """The numbers in the formulas of :mod:`.formulas`."""

    #: C: the mean density inside the scale radius, over the critical density when that mass formed.
    density: float
    #: The scatter of log₁₀ c that the main branch does not explain.
    extra_scatter: float
    #: The median A of the stripping rate, its power ζ, and the scatter of log₁₀ A at a fixed c.
    stripping: float
    stripping_slope: float
    stripping_scatter: float
    #: A is in proportion to this power of the host's concentration over the subhalo's.
    stripping_response: float = 1.0
    #: A subhalo that keeps less than this share of its mass is gone.
    least_bound: float = 1e-3
    #: The median of Peebles's spin in common haloes, the σ below which it falls, and the scatter
    #: of its log₁₀. These are read from MultiDark's relaxed haloes (Klypin et al. 2016).
    spin: float = 0.038
    spin_sigma: float = 0.9
    spin_scatter: float = 0.25


def constants_of(model: Model) -> Constants:
    """The constants of a model's calibration and window. The theory has none, and says so."""
    model.require_fit("concentrations or stripped subhaloes")
    return Constants(760.0, 0.08, 3.0, 0.18, 0.24)
