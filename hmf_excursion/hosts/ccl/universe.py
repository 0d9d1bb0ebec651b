"""The universe of a CCL cosmology."""

from typing import Any

import numpy as np

from ...linear.spectrum import Spectrum
from ...linear.universe import Universe


def ccl_universe(cosmo: Any) -> Universe:
    """The universe of CCL's linear spectrum, over the k range of CCL's own σ."""
    h, limits = cosmo["h"], cosmo.cosmo.spline_params
    k = np.exp(np.arange(np.log(limits.K_MIN), np.log(limits.K_MAX), 0.02))
    return Universe(
        Spectrum(k / h, cosmo.linear_matter_power(k, 1.0) * h**3),
        cosmo["Omega_m"],
        lambda z: cosmo.growth_factor(1 / (1 + z)),
        lambda z: cosmo.omega_x(1 / (1 + z), "matter"),
        h,
        cosmo["Omega_b"],
        cosmo["Omega_k"],
    )
