"""Spectra and windows, read from the hosts' own objects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..linear.spectrum import Spectrum
from ..linear.windows import Gaussian, SharpK, SmoothK, TopHat, Window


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


def colossus_spectrum(
    cosmo: Any,
    ps_args: Mapping[str, Any] | None,
    kmin: float | None = None,
    kmax: float | None = None,
) -> Spectrum:
    """The z = 0 spectrum of a colossus cosmology, without power outside ``kmin`` to ``kmax``."""
    ps_args = dict(ps_args or {})
    if cosmo.power_law and kmin is None and kmax is None:
        return Spectrum.power_law(cosmo.power_law_n, sigma8=cosmo.sigma8)
    if ps_args.get("path") is not None:
        k, power = _colossus_table(cosmo, ps_args)
    else:
        low, high = (1e-4, 1e3) if ps_args.get("model") == "camb" else (1e-6, 1e14)
        low, high = ps_args.get("kmin") or low, ps_args.get("kmax") or high
        k = np.exp(np.arange(np.log(low) + 1e-6, np.log(high), 0.02))
        power = cosmo.matterPowerSpectrum(k, **ps_args)
    return Spectrum(k, power * (k >= (kmin or 0)) * (k <= (kmax or np.inf)))


def _colossus_table(cosmo: Any, ps_args: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    cosmo.sigma(8.0, ps_args=ps_args)  # Has colossus load the table, or say why it cannot.
    log_k, log_power = np.loadtxt(ps_args["path"], usecols=(0, 1), unpack=True)
    k = 10**log_k
    k[[0, -1]] *= 1 + 1e-9, 1 - 1e-9
    try:
        power = cosmo.matterPowerSpectrum(k, **ps_args)
        stale = np.ptp(np.log10(power) - log_power) > 1e-3
    except Exception as error:  # colossus raises nothing narrower.
        if "is too" not in str(error):
            raise
        stale = True
    if stale:
        raise ValueError(
            f"colossus is serving an older table under the model name {ps_args.get('model')!r}, "
            f"not the one now in {ps_args['path']}. Give each table a model name of its own in "
            "ps_args."
        )
    return k, power
