"""The universe and the window of an hmf framework."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from hmf.cosmology.growth_factor import GrowthFactor

from ...linear.spectrum import Spectrum
from ...linear.universe import Universe
from ...linear.windows import Gaussian, SharpK, SmoothK, TopHat, Window


def hmf_universe(framework: Any) -> Universe:
    """The universe of a ``MassFunction`` as it is now."""
    if not hasattr(framework, "filter"):
        raise TypeError(f"from_hmf needs an hmf MassFunction, not {type(framework).__name__}.")
    return with_spectrum(framework, framework.power / framework.growth_factor**2)


def with_spectrum(framework: Any, power: Any) -> Universe:
    """The framework's universe, with this power at its wavenumbers."""
    spectrum = Spectrum(framework.k, power)
    return replace(
        background(framework.cosmo), spectrum=spectrum, growth_of=framework.growth.growth_factor
    )


_LOG_Z = np.linspace(0, np.log(101), 1000)
#: The last cosmology that was asked about, and its universe.
_last: list[Any] = [None, None]


def background(cosmo: Any) -> Universe:
    """What an astropy cosmology says alone: no spectrum, and hmf's default growth."""
    known, universe = _last
    if known is not cosmo:  # astropy's cosmologies cannot be changed, nor hashed.
        growth = GrowthFactor(cosmo).growth_factor
        universe = Universe(None, cosmo.Om0, growth, _OmegaM(cosmo), cosmo.h, cosmo.Ob0, cosmo.Ok0)
        _last[:] = cosmo, universe
    return universe


class _OmegaM:
    """astropy's Ωm(z), from a table: one call to it would add a tenth to an update."""

    def __init__(self, cosmo: Any) -> None:
        self._cosmo, self._table = cosmo, np.empty(0)

    def __call__(self, z: float) -> float:
        if not 0 <= z <= 100:
            return float(self._cosmo.Om(z))
        if not self._table.size:
            self._table = self._cosmo.Om(np.expm1(_LOG_Z))
        return float(np.interp(math.log1p(z), _LOG_Z, self._table))


def hmf_window_options(framework: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with the framework's filter unless they name another window."""
    if "window" in options and str(options["window"]) != type(framework.filter).__name__.lower():
        return options
    window, factor = hmf_window(framework.filter)
    return {"mass_factor": factor, **options, "window": window}


def hmf_window(filter_: Any) -> tuple[Window, float | None]:
    """The window of an hmf filter, and its mass factor if it has one."""
    name = type(filter_).__name__
    if type(filter_).__module__.startswith("hmf."):
        if name in ("TopHat", "Gaussian"):
            return TopHat() if name == "TopHat" else Gaussian(), None
        if name in ("SharpK", "SmoothK"):
            window = SharpK() if name == "SharpK" else SmoothK(float(filter_.params["beta"]))
            return window, float(filter_.params["c"])
    raise ValueError(
        f"The walk of hmf's filter {name} cannot be solved: it needs a fixed, known window W(kr). "
        "Set filter_model to TopHat, Gaussian, SharpK or SmoothK."
    )
