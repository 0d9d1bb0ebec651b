"""What a plain hmf framework hides from its components, worked out from what it does show.

A fit or a bias is handed masses, ν and n_eff. It sees neither the filter nor the other
components, and halomod's bias is not even told the redshift.
"""

import math
from functools import lru_cache
from importlib.util import find_spec
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from astropy.cosmology import Planck18
from hmf.density_field import filters, transfer_models
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from ...abundance.lcdm import planck_curve, shape_parameter
from ...abundance.masses import top_hat_log_radius, top_hat_mass
from ...linear.universe import Universe
from ...support.checks import Array
from .filters import ExcursionSmoothK, LeoSmoothK
from .universe import RECENT

#: Our fits and biases that are in use, by the id of their array of ν². A framework hands
#: that same array to both, and each keeps it, so the id is not reused while an entry lasts.
FITS: WeakValueDictionary[int, Any] = WeakValueDictionary()
BIASES: WeakValueDictionary[int, Any] = WeakValueDictionary()

#: hmf's default wavenumbers, on which its own filters reproduce its n_eff to the last digit.
_K = np.exp(np.arange(np.log(1e-8), np.log(2e4), 0.05))
#: Filters are told apart between these top-hat radii, in Mpc/h, by this many masses.
RADII, PROBES = (3e-3, 20.0), 7
OTHERS = filters.SharpK, filters.Gaussian, LeoSmoothK, ExcursionSmoothK
#: Misfits of n_eff, as shifts in ln r. Below the first a match is exact. The second is more than
#: two Boltzmann codes differ by.
EXACT, PLAIN = 1e-3, 0.008
#: If another filter's misfit is within this factor of the top-hat's, CAMB's spectrum must decide.
CLOSE = 1.4
#: CAMB is run at multiples of these in Ωm, Ωb and h, so that a chain runs it only a few times.
ROUNDING = (0.02, 0.004, 0.025)


def is_extension(mass: Any) -> bool:
    """Whether these are the masses up to 10¹⁸ that hmf adds for ``ngtm``, and not a user's."""
    if np.size(mass) < 2 or mass[-1] * (mass[1] / mass[0]) < 0.999e18:
        return False
    before = mass[0] * (mass[0] / mass[1])
    ends = (np.ravel(fit.m)[-1] for fit in list(FITS.values()) if fit.m is not None)
    return any(math.isclose(end, before, rel_tol=1e-9) for end in ends)


def other_filter(mass: Array, n_eff: Array, universe: Universe, cosmo: Any) -> str | None:
    """The filter behind this n_eff, if it is plainly not the top-hat. It takes a decade in mass."""
    lnr = top_hat_log_radius(mass, universe.omega_m)
    used = np.flatnonzero((lnr > np.log(RADII[0])) & (lnr < np.log(RADII[1])))
    if len(used) < 3 or np.ptp(lnr[used]) < 0.85 * np.log(10) / 3 or not cosmo.Ob0:
        return None
    used = used[np.unique(np.linspace(0, len(used) - 1, PROBES).round().astype(int))]
    mass, n_eff = mass[used], n_eff[used]
    gamma = shape_parameter(cosmo.Om0, cosmo.Ob0, cosmo.h)
    _, tilt, shift = planck_curve(mass, cosmo.Om0, gamma)
    density = cosmo.Om0 * (cosmo.critical_density0 / cosmo.h**2).to_value("Msun/Mpc3")

    def misfit(kind: Any, log_transfer: Array) -> float:
        n_s = 0.9667
        for _ in range(3):
            window = kind(_K, _K**n_s * np.exp(2 * log_transfer))
            excess = (
                n_eff + 3 + 3 * window.dlnss_dlnm(window.mass_to_radius(mass, density))
            ) / shift
            step = excess @ (tilt / shift) / np.sum((tilt / shift) ** 2)
            n_s = float(np.clip(n_s + step, 0.7, 1.25))
            if abs(step) < 1e-4:
                break
        return float(np.std(excess - step * tilt / shift))

    transfers, top_hat = [], np.inf
    for model in (transfer_models.EH, transfer_models.EH_NoBAO, transfer_models.BBKS):
        transfers.append(model(cosmo).lnt(np.log(_K)))
        found = misfit(filters.TopHat, transfers[-1])
        if found < EXACT / 5:
            return None
        # BBKS is too far from the others to stand in for any spectrum but its own.
        top_hat = top_hat if model is transfer_models.BBKS else min(top_hat, found)
    best, name = min((misfit(kind, one), kind.__name__) for kind in OTHERS for one in transfers)
    if best < CLOSE * top_hat and find_spec("camb"):
        rounded = (
            round(value / step) * step
            for value, step in zip((cosmo.Om0, cosmo.Ob0, cosmo.h), ROUNDING, strict=True)
        )
        camb = transfers[0] + _camb_over_eisenstein_hu(*rounded)
        top_hat = min(top_hat, misfit(filters.TopHat, camb))
        best, name = min((best, name), *((misfit(kind, camb), kind.__name__) for kind in OTHERS))
    return name if best < top_hat / 2 and (best < EXACT or top_hat > PLAIN) else None


@lru_cache(maxsize=512)
def _camb_over_eisenstein_hu(omega_m: float, omega_b: float, h: float) -> Array:
    """ln of the ratio of hmf's two transfer functions. It changes slowly with the cosmology."""
    cosmo = Planck18.clone(Om0=omega_m, Ob0=float(np.clip(omega_b, 0.005, omega_m / 2)), H0=100 * h)
    params = {"extrapolate_with_eh": True, **({"matter_species": "cb"} if RECENT else {})}
    camb = transfer_models.CAMB(cosmo, **params).lnt(np.log(_K))
    return np.asarray(camb - transfer_models.EH(cosmo).lnt(np.log(_K)))


def redshift_of(
    mass: Array, sigma: Array, n_eff: Array, sigma8: float, universe: Universe
) -> float:
    """The redshift at which a top-hat's σ has these values, if σ₈ is today's."""
    lnr, target = top_hat_log_radius(mass, universe.omega_m), np.log(8.0)
    if lnr.min() < target < lnr.max() and np.all(np.diff(lnr) > 0):
        log_sigma = float(CubicSpline(lnr, np.log(sigma))(target))
    else:
        # From the nearest mass, n_eff runs parallel to Planck's.
        nearest = np.argmin(np.abs(lnr - target))
        path = np.linspace(lnr[nearest], target, 50)
        assert universe.h is not None
        gamma = shape_parameter(universe.omega_m, universe.omega_b or 0.0, universe.h)
        planck = planck_curve(top_hat_mass(path, universe.omega_m), universe.omega_m, gamma)[0]
        slope = (planck - planck[0] + n_eff[nearest] + 3) / 2
        log_sigma = float(np.log(sigma[nearest]) - np.trapezoid(slope, path))
    growth = math.exp(log_sigma) / sigma8
    if growth > 1 - 1e-5:
        return 0.0
    # Growth falls about as fast as the scale factor, so this z is beyond the one that we seek.
    return float(brentq(lambda z: universe.growth(z) - growth, 0.0, 5 / growth, xtol=1e-6))
