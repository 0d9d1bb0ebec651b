"""The first-crossing rate of a smooth walk, by conditioning on the crossing.

With δ = νσ at the radius of interest and a slope (ν s + v) σ there,

    df/dlnr = φ(ν) E[(ν s + v) · 1(the walk is rising, and was below νσ at all larger radii)],

where s = -dlnσ/dlnr and v is independent of δ. This is Durbin's formula. It is exact.
"""

import numpy as np

from ..linear.modes import Modes
from ..linear.variance import Variance
from ..support.checks import Array
from .barriers import Barrier
from .orthant import positive_mean
from .quasi_random import extrapolate

#: The look-back ends where the threshold is this many σ away.
LOOK_BACK = 5.0


def look_back(variance: Variance, lnr: float, nu: float) -> float:
    """The distance along the walk's path beyond which a crossing of νσ is out of reach."""
    log_sigma = variance(np.array(lnr))[0]
    far = variance.radius_at(log_sigma - np.log(np.hypot(1, LOOK_BACK / nu)))
    return max(float(variance.path(far) - variance.path(lnr)), 1e-3)


def crowded(steps: int, power: float = 1.5) -> Array:
    """Points from 0 to 1 that crowd near 0, where the walk is close to the threshold."""
    share = np.arange(steps) / (steps - 1)
    return np.asarray(share**power * np.exp(1.5 * (share - 1)))


def smooth_rate(
    variance: Variance,
    barrier: Barrier,
    lnr: float,
    nu: Array,
    steps: int,
    points: list[int],
    step: float,
) -> tuple[Array, Array]:
    """ln of the rate at one radius, over φ times :func:`typical_rate`, and its error.

    ``points`` has one entry for each ν, and ``step`` is the modes' step in ln k.
    """
    path = variance.path(lnr) + look_back(variance, lnr, nu.min()) * crowded(steps)[1:]
    earlier = variance.radius_at_path(path)
    modes = Modes(variance, lnr, earlier[-1], step)
    here, before = modes.value(lnr), modes.value(earlier)
    sigma = np.sqrt(here @ here)
    gaps = np.vstack([modes.slope(lnr), here - before]) / sigma

    # Given δ here, each gap has a mean in proportion to it, and keeps the modes orthogonal to it.
    here = here / sigma
    lean = gaps @ here
    height = barrier.height(nu)
    mean = np.outer(height, lean)
    mean[:, 0] -= barrier.rise(nu) * lean[0]
    mean[:, 1:] += (
        barrier.height(np.outer(nu, sigma / np.linalg.norm(before, axis=1))) - height[:, None]
    )
    mean *= nu[:, None]
    blocks, ratio = positive_mean(mean, gaps - np.outer(lean, here), (0,), points)

    speed = variance(np.array(lnr))[2]
    typical = typical_rate(mean[:, 0], speed)
    return extrapolate(blocks / typical[:, None, None], ratio, 1e-3 * np.minimum(nu, 1))


def typical_rate(drift: Array, speed: Array | float) -> Array:
    """A closed form close to (df/dlnr)/φ for a mean slope ``drift``, and equal to it at high ν.

    It carries the fast dependence on ν and r, and leaves a slow one to interpolate.
    """
    return np.asarray(0.5 * (drift + np.sqrt(drift * drift + 0.64 * speed * speed)))
