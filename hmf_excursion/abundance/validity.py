"""Warnings of what a host could not tell us, or of a model that does not suit the question."""

import numpy as np

from ..linear.universe import Universe
from ..linear.variance import Variance
from ..support.warning import warn

#: How to reach the model for spectra with features, in words that serve every route.
SMOOTH_K_REMEDY = (
    "window='smoothk' with mdef= (in hmf, ExcursionMassFunction with "
    "hmf_model='ExcursionCalibrated' and filter_model='SmoothK')"
)


def warn_of_tail(universe: Universe, variance: Variance, lnr: float) -> None:
    """Warn if the host's extrapolation of its spectrum decides too much of σ² at this radius."""
    tail = universe.tail
    if tail is not None and lnr < variance.radius_needing(np.log(tail.k), tail.share):
        warn(
            f"The spectrum covers k up to {tail.k:.3g} h/Mpc, too little for the lowest masses: "
            f"extrapolation would decide over {tail.share:.0%} of their σ². {tail.advice}, or "
            "narrow the range that you ask for."
        )
