"""The spectrum of cold dark matter down to the smallest haloes, from CAMB."""

from functools import lru_cache
from typing import Any

import numpy as np
from astropy.cosmology import Planck18
from scipy.optimize import curve_fit
from scipy.special import digamma

from ...linear.spectrum import Spectrum
from ...support import checks
from ...support.checks import Array
from ...support.warning import warn

#: CAMB is run to this k, in 1/Mpc: well past the baryons' Jeans scale near 300.
LAST_SOLVED = 1.5e3


def cold_dark_matter_spectrum(
    cosmo: Any = Planck18, *, n_s: float = 0.9665, sigma8: float = 0.8102
) -> Spectrum:
    """The z = 0 spectrum of cold dark matter alone, for masses from 10⁻³⁰ to 10¹⁶ M☉ and beyond.

    It includes the slower growth below the baryons' Jeans scale, and has no cut-off. Past
    CAMB's last k it follows Hu & Sugiyama's (1996) solution, to k = 10¹⁸ h/Mpc. Neutrinos
    are taken as massless, which makes CAMB eight times faster. A new cosmology takes 15 to 30 s.

    Parameters
    ----------
    cosmo
        An astropy ΛCDM cosmology with baryons and a CMB temperature. For the paper's
        masses, give ``Haloes`` its ``Odm0`` as ``omega_m``.
    n_s, sigma8
        The primordial tilt, and σ₈ of all matter.
    """
    if (
        not getattr(cosmo, "Ob0", None)
        or not cosmo.Tcmb0.value
        or cosmo.w(0) != -1
        or cosmo.w(1) != -1
    ):
        raise ValueError(
            f"cosmo must be an astropy ΛCDM cosmology with Ob0 and Tcmb0 set, not {cosmo!r}."
        )
    if cosmo.m_nu.value.sum() > 0.1:
        warn(f"Neutrinos are taken as massless here, but cosmo gives them {cosmo.m_nu.sum():.2f}.")
    n_s, sigma8 = checks.positive_number("n_s", n_s), checks.positive_number("sigma8", sigma8)
    k, power = _table(cosmo.h, cosmo.Ob0, cosmo.Odm0, cosmo.Ok0, cosmo.Neff, cosmo.Tcmb0.value, n_s)
    return Spectrum(k, power * sigma8**2)


@lru_cache(maxsize=8)
def _table(
    h: float, baryons: float, cold: float, curvature: float, n_eff: float, t_cmb: float, n_s: float
) -> tuple[Array, Array]:
    """k and P for σ₈ = 1."""
    import camb

    settings = camb.set_params(
        H0=100 * h,
        ombh2=baryons * h * h,
        omch2=cold * h * h,
        omk=curvature,
        mnu=0,
        num_massive_neutrinos=0,
        nnu=n_eff,
        TCMB=t_cmb,
        ns=n_s,
        WantCls=False,
        WantTransfer=True,
        kmax=LAST_SOLVED,
    )
    settings.Transfer.high_precision = False
    results = camb.get_results(settings)
    k, _, (power,) = results.get_linear_matter_power_spectrum(
        "delta_cdm", "delta_cdm", nonlinear=False
    )
    power = power / results.get_sigma8_0() ** 2

    # A mode that enters the horizon early grows as ln a until equality, so k²T ∝ ln(k/k_log).
    neutrinos = 1 - 1 / (1 + 0.2271 * n_eff)
    entry = 0.594 * (1 - 0.631 * neutrinos + 0.284 * neutrinos**2)
    alpha = (1 + np.sqrt(1 + 24 * cold / (cold + baryons))) / 4
    matching = digamma(alpha) + digamma(alpha + 0.5) - 2 * digamma(1)
    k_log = results.get_derived_params()["keq"] / h / (np.sqrt(2) * entry) * np.exp(matching)

    def asymptote(k: Array) -> Array:
        return np.asarray(k ** (n_s - 4) * np.log(k / k_log) ** 2)

    def step(k: Array, floor: float, drop: float, middle: float, sharpness: float) -> Array:
        return np.asarray(floor + drop / (1 + (k / middle) ** sharpness))

    # Baryons' pressure takes a step down from it, which is all but complete at CAMB's last k.
    near = k > 150 / h
    ratio = power[near] / asymptote(k[near])
    shape, _ = curve_fit(step, k[near], ratio / ratio[0], (0.4, 0.6, 700, 2), bounds=(0, np.inf))
    beyond = np.geomspace(k[-1], 1e18, 200)
    continued = asymptote(beyond) * step(beyond, *shape)
    return np.append(k, beyond[1:]), np.append(power, continued[1:] * power[-1] / continued[0])
