"""The link between mass and radius, and spherical-overdensity mass definitions."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..linear.universe import CRITICAL_DENSITY
from ..support.checks import Array

SPHERE = 4 * np.pi / 3
#: The definitions that the paper compares the theory with.
THEORY_MDEFS = ("200m", "200c", "vir")
MASS_LABEL = "mass {:.3g} M☉/h"


def top_hat_mass(lnr: Array, omega_m: float) -> Array:
    """The mean mass in a sphere of this ln r."""
    return np.asarray(SPHERE * CRITICAL_DENSITY * omega_m * np.exp(3 * lnr))


def top_hat_log_radius(mass: Array, omega_m: float) -> Array:
    """ln r of the sphere that holds this mass."""
    return np.asarray(np.log(mass / (SPHERE * CRITICAL_DENSITY * omega_m)) / 3)


@dataclass(frozen=True)
class MassDefinition:
    """A sphere of ``overdensity`` times the mean ("m") or critical ("c") density, or "vir"."""

    reference: str
    overdensity: float = 0.0

    def over_mean(self, omega_m: Array | float) -> Array | float:
        """Δ relative to the mean density, at a time when Ωm has this value."""
        if self.reference == "vir":  # Bryan & Norman (1998)
            return (18 * np.pi**2 - 82 * (1 - omega_m) - 39 * (1 - omega_m) ** 2) / omega_m
        return self.overdensity / omega_m if self.reference == "c" else self.overdensity

    def __str__(self) -> str:
        return "vir" if self.reference == "vir" else f"{self.overdensity:g}{self.reference}"


@lru_cache(maxsize=64)
def mass_definition(name: str) -> MassDefinition:
    """Parse a name such as "200m", "500c" or "vir"."""
    if name == "vir":
        return MassDefinition("vir")
    match = re.fullmatch(r"([1-9]\d*(?:\.\d+)?)([mc])", str(name))
    if match is None:
        raise ValueError(
            f"The mass definition {name!r} is not a spherical overdensity. "
            "Use one such as '200m', '200c', '500c' or 'vir'."
        )
    return MassDefinition(match[2], float(match[1]))
