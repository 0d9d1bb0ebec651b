"""Which filter a plain hmf framework is using. A fit is not told, but n_eff gives it away.

We remake n_eff with hmf's own filters and transfer functions, and see which pair matches. A misfit
is the rms of what is left, over n_eff's slope in ln r: a shift in scale.
"""

from collections.abc import Iterator
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from astropy.cosmology import Planck18
from hmf.density_field import filters, transfer_models

from ...abundance.lcdm import planck_curve, shape_parameter
from ...abundance.masses import top_hat_log_radius
from ...linear.universe import CRITICAL_DENSITY
from ...support.checks import Array
from .filters import ExcursionSmoothK, LeoSmoothK
from .universe import RECENT

OTHERS = filters.SharpK, filters.Gaussian, LeoSmoothK, ExcursionSmoothK
FORMULAS = transfer_models.EH, transfer_models.EH_NoBAO, transfer_models.BBKS
#: Filters are told apart between these top-hat radii, in Mpc/h, by this many masses that span
#: about a decade or more.
RADII, PROBES, LEAST_SPAN = (3e-3, 20.0), 7, 0.85 * np.log(10) / 3
#: A template's n_s may lie between these, and ln of its mass factor this far from the default.
#: Newton's method finds them in this many steps.
TILTS, FACTOR, NEWTON_STEPS = (0.8, 1.15), 0.2, 4
#: A top-hat with a misfit below this is right: for a formula, and for our rounded runs of CAMB.
EXACT, MATCH = 5e-4, 2e-3
#: hmf's default step in ln k puts up to this much noise into the top-hat's n_eff.
NOISE = 0.01
#: Another filter must fit this many times better than the top-hat: beyond that noise, and in it.
BETTER, FAR_BETTER = 2.0, 8.0
#: CAMB is run this far apart in each parameter, counted from Planck's, so a chain seldom runs it.
ROUNDING = {"Om0": 0.02, "Ob0": 0.004, "H0": 2.5, "Neff": 0.1, "m_nu": 0.03}
#: hmf stops CAMB early and goes on with a formula. People's own tables go to about this k.
TABLE_KMAX = 50.0
#: Wavenumbers close enough for the top-hat to have no noise. Every fifth gives hmf's default.
_LNK = np.arange(np.log(1e-8), np.log(2e4), 0.01)
_FINE, _DEFAULT = slice(1000, None), slice(None, None, 5)


def other_filter(mass: Array, n_eff: Array, cosmo: Any, sigma: Any = None) -> str | None:
    """The filter behind this n_eff, if it is plainly not the top-hat."""
    lnr = top_hat_log_radius(mass, cosmo.Om0)
    used = np.flatnonzero((lnr > np.log(RADII[0])) & (lnr < np.log(RADII[1])))
    if len(used) < 4 or np.ptp(lnr[used]) < LEAST_SPAN or not cosmo.Ob0:
        return None
    used = used[np.unique(np.linspace(0, len(used) - 1, PROBES).round().astype(int))]
    target = _Target(mass[used], n_eff[used], cosmo)

    top_hat, best, name, untried = np.inf, np.inf, "", []
    for kind, transfer in _transfers(cosmo):
        found = target.misfit(filters.TopHat, transfer, _DEFAULT)
        if EXACT < found < NOISE:  # The framework may have another step in ln k.
            found = min(found, target.misfit(filters.TopHat, transfer, _FINE))
        if found < (MATCH if kind.startswith("CAMB") else EXACT):
            return None
        # BBKS is too far from the others to stand in for any spectrum but its own.
        if kind != "BBKS" or found < NOISE / 2:
            top_hat = min(top_hat, found)
        untried.append(transfer)
        if kind.startswith("CAMB"):
            misfits = (
                (target.misfit(one, each, _DEFAULT), one.__name__)
                for one in OTHERS
                for each in untried
            )
            (best, name), untried = min((best, name), *misfits), []
            if best > top_hat or best < EXACT / 5:  # It is settled without another run of CAMB.
                break
    return name if best * (BETTER if top_hat > NOISE else FAR_BETTER) < top_hat else None


class _Target:
    """An n_eff to be matched."""

    def __init__(self, mass: Array, n_eff: Array, cosmo: Any) -> None:
        self._mass, self._n_eff, self._density = mass, n_eff, CRITICAL_DENSITY * cosmo.Om0
        gamma = shape_parameter(cosmo.Om0, cosmo.Ob0, cosmo.h)
        _, self._per_tilt, self._per_shift = planck_curve(mass, cosmo.Om0, gamma)

    def misfit(self, kind: Any, log_transfer: Array, rows: slice) -> float:
        """The misfit of a filter and a transfer function, at their best n_s and mass factor."""
        lnk, log_transfer, n_s, log_factor = _LNK[rows], log_transfer[rows], 0.9667, 0.0
        for _ in range(NEWTON_STEPS):
            window = kind(np.exp(lnk), np.exp(n_s * lnk + 2 * log_transfer))
            radius = window.mass_to_radius(self._mass, self._density) * np.exp(log_factor)
            n_eff = -3 - 3 * window.dlnss_dlnm(radius)
            responses = [self._per_tilt]
            if "c" in window.params:
                responses.append((-3 - 3 * window.dlnss_dlnm(1.01 * radius) - n_eff) / 0.01)
            design = np.transpose(responses / self._per_shift)
            excess = (self._n_eff - n_eff) / self._per_shift
            step = np.linalg.lstsq(design, excess)[0]
            n_s = float(np.clip(n_s + step[0], *TILTS))
            log_factor = float(np.clip(log_factor + step[1:].sum(), -FACTOR, FACTOR))
            if np.abs(step).max() < 1e-4:
                break
        return float(np.std(excess))


def _transfers(cosmo: Any) -> Iterator[tuple[str, Array]]:
    """The name and ln T of each of hmf's transfer functions, cheapest first."""
    formulas = {}
    for formula in FORMULAS:
        formulas[formula] = formula(cosmo).lnt(_LNK)
        yield formula.__name__, formulas[formula]
    exact = _parameters(cosmo)
    planck = _parameters(Planck18)
    nearby = {
        name: planck[name] + step * round((exact[name] - planck[name]) / step)
        for name, step in ROUNDING.items()
    }
    massive = 1 if cosmo.m_nu is None else max(int(np.count_nonzero(cosmo.m_nu.value)), 1)
    for name, kmax, parameters in (
        ("CAMB nearby", None, nearby),
        ("CAMB as in a user's table", TABLE_KMAX, nearby),
        ("CAMB", None, exact),
    ):
        ratio = _camb_over_eisenstein_hu(kmax, massive, **parameters)
        yield name, formulas[transfer_models.EH] + ratio


def _parameters(cosmo: Any) -> dict[str, float]:
    """What shapes a transfer function. ``m_nu`` is the sum of the masses, in eV."""
    m_nu = 0.0 if cosmo.m_nu is None else float(cosmo.m_nu.value.sum())
    return {
        "Om0": cosmo.Om0,
        "Ob0": cosmo.Ob0,
        "H0": 100 * cosmo.h,
        "Neff": cosmo.Neff,
        "m_nu": m_nu,
    }


@lru_cache(maxsize=128)
def _camb_over_eisenstein_hu(
    kmax: float | None, massive: int, *, Om0: float, Ob0: float, H0: float, Neff: float, m_nu: float
) -> Array:
    """ln of the ratio of the two transfer functions. It changes slowly with the cosmology."""
    if not find_spec("camb"):
        return np.zeros(_LNK.shape)
    Neff, Om0 = max(Neff, massive), max(Om0, ROUNDING["Om0"])
    masses = round(m_nu, 6) / massive * (np.arange(int(Neff)) < massive)
    baryons = np.clip(Ob0, ROUNDING["Ob0"], Om0 / 2)
    cosmo = Planck18.clone(Om0=Om0, Ob0=baryons, H0=H0, Neff=Neff, m_nu=masses)
    params = {"extrapolate_with_eh": True, **({"matter_species": "cb"} if RECENT else {})}
    camb = transfer_models.CAMB(cosmo, kmax=kmax, **params).lnt(_LNK)
    return np.asarray(camb - transfer_models.EH(cosmo).lnt(_LNK))
