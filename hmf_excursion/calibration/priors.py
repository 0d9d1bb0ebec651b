"""What a fit is told of the haloes that no table holds. Each function gives weighted residuals."""

import numpy as np

from ..support.checks import Array
from .form import PIVOT, RISE, Form

#: dln f/dlnΔ is kept below zero, less a margin, by a penalty of this weight.
PENALTY = 0.15
#: The guide from NFW profiles weighs this much beside one set: enough to settle what the data
#: leave open, and too little to move the fit where there are any.
GUIDE = 0.3
#: The step in ln Δ for a derivative.
STEP = 1e-4
#: Planck's σ today against n_eff, from Earth-mass haloes to superclusters.
_N_EFF, _SIGMA = (-3, -2.9, -2.6, -2.3, -2, -1.5, -1, 0), (25, 20, 7, 3.3, 2, 1, 0.5, 0.1)


def _far_and_wide() -> list[Array]:
    """σ, n_eff, Δ and g for all haloes, from z = 0 to 50 and up to 2500c."""
    n_eff, growth, log_delta, g = np.meshgrid(
        [-3, -2.85, -2.5, -2, -1.5, -0.8, 0],
        [1.2, 0.5, 0.2, 0.07, 0.02],
        [0, 1, 2.5, 3.8],
        [0, 0.17],
    )
    sigma = np.interp(n_eff, _N_EFF, _SIGMA) * growth
    # Growth slows only at late times, and only then is 2500c far above 2500m.
    real = np.where(g > 0, growth > 0.4, log_delta < 3)
    return [column[real] for column in (sigma, n_eff, PIVOT * np.exp(log_delta), g)]


def _galaxies() -> list[Array]:
    """σ, n_eff, Δ, g and ln(M_200m/M_Δ) for 10⁸ to 10¹² M☉/h, at 200c and 500c, z = 0, 1 and 3."""
    n_eff, epoch, over_critical = map(
        np.ravel, np.meshgrid([-2.6, -2.4, -2.2], range(3), [200, 500])
    )
    growth, omega_m, g = np.array([(1, 0.31, 0.17), (0.61, 0.78, 0.04), (0.32, 0.97, 0)])[epoch].T
    sigma = np.interp(n_eff, _N_EFF, _SIGMA) * growth
    # The concentration at 200c, after colossus's diemer19.
    concentration = (3.7**6 + (4.4 * sigma**0.8) ** 6) ** (1 / 6)
    radius = np.geomspace(300, 0.1, 400)
    enclosed = np.log(np.log1p(radius) - radius / (1 + radius))
    density = enclosed - 3 * np.log(radius)
    at_200c = np.interp(-np.log(concentration), -np.log(radius), density)
    outer, inner = (
        np.interp(at_200c + np.log(ratio), density, enclosed)
        for ratio in (omega_m, over_critical / 200)
    )
    return [sigma, n_eff, over_critical / omega_m, g, outer - inner]


_EVERYWHERE, _GALAXIES = _far_and_wide(), _galaxies()


def rise_with_overdensity(form: Form, margin: float) -> Array:
    """Penalties for counts that fail to fall with Δ: a denser sphere cannot hold more mass."""
    sigma, n_eff, overdensity, g = _EVERYWHERE
    change, height = _change(form, sigma, n_eff, overdensity, overdensity * np.exp(STEP), g)
    # The divisor keeps the far tail, where any change is large, from outweighing the rest.
    return np.asarray(PENALTY * np.maximum(change / STEP / (1 + height / 10) + margin, 0))


def departure_from_profiles(form: Form) -> Array:
    """How far the counts of galaxies' haloes at 200c and 500c are from NFW's, given those at 200m.

    The tables have no such haloes below 10¹² M☉/h, and left alone the form puts them 20% too low.
    """
    sigma, n_eff, overdensity, g, log_mass_ratio = _GALAXIES
    change, height = _change(form, sigma, n_eff, np.full(len(g), PIVOT), overdensity, g)
    # Among such haloes dn/dlnM falls as M^-0.9, and faster in the Gaussian tail.
    expected = -log_mass_ratio * (0.9 + (n_eff + 3) / 6 * np.maximum(height - 1, 0))
    return np.asarray(GUIDE * (change - expected) / np.sqrt(len(g)))


def _change(
    form: Form, sigma: Array, n_eff: Array, first: Array, second: Array, g: Array
) -> tuple[Array, Array]:
    """The change in ln f from one Δ to another, and ν² at the first."""
    (before, log_a), (after, log_a_after) = (
        form.adjust(sigma, n_eff, d, g) for d in (first, second)
    )
    height, ratio = (before / sigma) ** 2, after / before
    return log_a_after - log_a + RISE * (ratio - 1) - height * (ratio**2 - 1) / 2, height
