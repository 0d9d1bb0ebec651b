"""All that we need of a cosmology. Each adapter builds one, and nothing below it sees a host."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..support import checks
from ..support.checks import Array
from .spectrum import Spectrum

#: The critical density today, 3H₀²/8πG, in (M☉/h)/(Mpc/h)³.
CRITICAL_DENSITY = 2.775366272458308e11
#: A growth rate this far from ΛCDM's goes with an Ωm(z) that moves cluster counts by over 1%.
RATE_SLACK = 0.02
#: Neutrinos lighter than this, in eV, move counts by less than the calibration's own error.
LIGHT_NEUTRINOS = 0.1

OfRedshift = Callable[[float], Any]


@dataclass(frozen=True)
class Tail:
    """Beyond ``k``, in h/Mpc, the host's spectrum is an extrapolation."""

    k: float
    #: The share of σ² that it may decide before counts are off by a per cent or so.
    share: float
    #: How to get more of the real spectrum from this host.
    advice: str


@dataclass(frozen=True, eq=False)
class Universe:
    """A linear universe, as far as its host can describe it.

    "Matter" is the matter that forms haloes: with massive neutrinos, cold dark matter and baryons.
    """

    #: The linear spectrum today, or None if the host keeps it to itself.
    spectrum: Spectrum | None
    #: The matter's density parameter today.
    omega_m: float
    #: The growth factor, which is 1 today, and Ωm. Each is called with one redshift at a time.
    growth_of: OfRedshift
    omega_m_of: OfRedshift
    h: float | None = None
    omega_b: float | None = None
    omega_k: float = 0.0
    #: If the spectrum changes its shape with time: the spectrum at z, over the growth squared.
    spectrum_of: Callable[[float], Spectrum] | None = None
    tail: Tail | None = None
    #: Warnings of what the host cannot tell the calibrated model, each naming a route that can.
    caveats: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.omega_b is not None and self.omega_b > self.omega_m:
            raise ValueError(
                f"Ωb = {self.omega_b:g} exceeds Ωm = {self.omega_m:g}, which counts the baryons "
                "too. Check whether the two are swapped."
            )

    @property
    def density(self) -> float:
        """The matter's comoving density, in (M☉/h)/(Mpc/h)³."""
        return CRITICAL_DENSITY * self.omega_m

    def growth(self, z: Any) -> Any:
        """The growth factor: a float for a float, and an array for an array."""
        return _at_each("The growth factor", self.growth_of, z)

    def omega_m_z(self, z: Any) -> Any:
        """Ωm(z), likewise."""
        return _at_each("omega_m_z", self.omega_m_of, z)


def described_universe(
    spectrum: Spectrum,
    omega_m: float,
    growth: OfRedshift,
    omega_m_z: OfRedshift | None,
    h: float | None,
    *,
    needs_omega_m_z: bool = False,
) -> Universe:
    """The universe that a user describes piece by piece, checked. By default it is flat ΛCDM."""
    if not isinstance(spectrum, Spectrum):
        raise TypeError(
            f"spectrum must be a Spectrum, not {type(spectrum).__name__}. Use Spectrum(k, power)."
        )
    for name, function, example in (
        ("growth", growth, "growthFactor"),
        ("omega_m_z", omega_m_z, "Om"),
    ):
        if not callable(function) and (function is not None or name == "growth"):
            raise TypeError(
                f"{name} must be a function of z, such as cosmo.{example}, not {function!r}."
            )
    omega_m = checks.positive_number("omega_m", omega_m)
    h = None if h is None else checks.positive_number("h", h)
    universe = Universe(spectrum, omega_m, growth, omega_m_z or partial(_flat_omega_m, omega_m), h)
    today = universe.growth(0.0)
    if abs(today - 1) > 1e-4:
        raise ValueError(f"growth must be 1 at z = 0, but is {today:.5g}. Divide it by that value.")
    if needs_omega_m_z and omega_m_z is None and not _grows_like_lcdm(universe):
        caveat = (
            f"This growth is not that of flat ΛCDM with Ωm = {omega_m:g}, whose Ωm(z) the "
            "calibrated model assumes by default. Pass omega_m_z=, such as cosmo.Om."
        )
        return replace(universe, caveats=(caveat,))
    return universe


def _flat_omega_m(today: float, z: float) -> float:
    """Ωm(z) of flat ΛCDM. An astropy cosmology for this would cost a third of a solve."""
    return today / (today + (1 - today) / (1 + z) ** 3)


def _grows_like_lcdm(universe: Universe) -> bool:
    """Whether dlnD/dlna is Ωm^0.55 (Linder 2005) at z = 0.5, where dark energy shows most."""
    rate = math.log(universe.growth(0.4) / universe.growth(0.6)) / math.log(1.6 / 1.4)
    return bool(abs(rate / universe.omega_m_z(0.5) ** 0.55 - 1) < RATE_SLACK)


def neutrino_caveats(mass: float, remedy: str) -> tuple[str, ...]:
    """For a host that cannot take neutrinos of this total mass, in eV, out of its spectrum."""
    if mass <= LIGHT_NEUTRINOS:
        return ()
    return (
        f"Haloes follow the spectrum of cold dark matter and baryons, which this route does not "
        f"give. With {mass:.2g} eV of neutrinos, cluster counts may be off by {18 * mass:.0f}% or "
        f"more. Use {remedy}.",
    )


def redshifts(name: str, z: Any) -> Array:
    """Checked redshifts."""
    return checks.above(name, z, -1)


def _at_each(name: str, function: OfRedshift, z: Any) -> Any:
    """A positive function of z, called once for each different value: some hosts take no arrays."""
    if isinstance(z, float):
        return checks.positive_number(name, function(z))
    values, where = np.unique(z, return_inverse=True)
    results = [np.asarray(function(float(one)), dtype=float).item() for one in values]
    return checks.positive(name, np.array(results))[where].reshape(np.shape(z))
