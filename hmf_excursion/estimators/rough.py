"""The first-crossing rate where the walk, or the barrier, has no slope to condition on.

Write the walk as δ_j = u_j z + R_j, with z a unit normal and every u_j positive. It
crosses by some step exactly when z > U = min_j (B_j - R_j)/u_j, so the crossed
fraction is E[Φ(-U)]. Sliding the whole grid a little along the walk, with the same
normals, gives its derivative: E[φ(U) dU]. No step has to be infinitesimal.

This serves the top-hat with n ≳ -1.35, the sharp-k window and the ellipsoidal barrier.
"""

import numpy as np
from scipy.special import exprel

from ..linear.modes import Ripples, covariance
from ..linear.variance import Variance
from ..support.checks import Array
from .barriers import Barrier
from .durbin import crowded, look_back, typical_rate
from .quasi_random import (
    BLOCKS,
    CHUNK,
    SEED,
    bridge_factor,
    convergence_ratio,
    extrapolate,
    normal_chunks,
    stray,
)
from .tensor import anisotropy, ellipsoidal_height

#: How far along its path the grid slides.
SLIDE = 0.002
#: Each halving of the step raises a walk's peak by about this many times its stray from
#: a line. The value makes the sum equal -ζ(½)/√(2π) of a step's rms for Brownian motion.
OVERSHOOT = 2 * 0.5826 * (1 - 0.5**0.5)


def offsets(variance: Variance, lnr: float, nu: float, steps: int) -> Array:
    """Look-back distances along the path. At high ν only the first 1/ν² of them matters."""
    return look_back(variance, lnr, nu) * crowded(steps, power=2.5)


def rough_rate(
    variance: Variance, barrier: Barrier, lnr: float, nu: Array, steps: int, points: int
) -> tuple[Array, Array]:
    """ln of the rate at one radius, over φ times :func:`~.durbin.typical_rate`, and its error."""
    path = variance.path(lnr) + offsets(variance, lnr, nu.min(), steps)
    radii = variance.radius_at_path(path)
    _, slope, speed = variance(np.array(lnr))
    # A rough walk's fine structure keeps its pattern only if the grid slides rigidly.
    # A smooth one may be frozen, below a cut-off, and then only the path moves on.
    slid = (
        radii + SLIDE / speed
        if Ripples(variance, lnr).rough
        else variance.radius_at_path(path + SLIDE)
    )
    near, far = (_Grid(variance, barrier, grid, path, nu, lnr) for grid in (radii, slid))

    # z is the mean of δ over the steps where a walk that just touches the barrier does so.
    distance = near.heights / near.sigma
    relevance = np.exp(-0.5 * (distance**2 - (distance**2).min(axis=1, keepdims=True)))
    weights = relevance * np.gradient(path) / near.sigma**2

    ratio = convergence_ratio(near.covariance, relevance, path)

    height = nu * barrier.height(nu)
    rng = np.random.default_rng(SEED)
    samples = []
    for normals in normal_chunks(steps, points):
        shear = rng.standard_normal((5, *normals.shape), dtype=np.float32) if near.tidal else None
        first, second = (
            grid.least_crossing(weights, ratio, normals, shear) for grid in (near, far)
        )
        exponent = 0.5 * (height[:, None, None] ** 2 - first * first)
        rate = np.exp(np.minimum(exponent, 200)) * (second - first)
        samples.append(rate.reshape(len(nu), 2, CHUNK // 64, 64).mean(axis=-1))
    blocks = np.concatenate(samples, axis=-1).reshape(len(nu), 2, BLOCKS, -1).mean(axis=-1)

    # The length of the slide is ∫ speed dlnr, and the speed is close to a power of r.
    slide = (slid[0] - radii[0]) * exprel(np.log(variance(slid[0])[2] / speed))
    typical = typical_rate((height - nu * barrier.rise(nu)) * slope, speed)
    log_ratio, error = extrapolate(blocks / (slide * typical)[:, None, None], ratio, 1e-5)
    if barrier.profile is not None:
        # Under a barrier that runs away φ is nil, and anything far above it is noise.
        log_ratio = np.minimum(log_ratio, 5)
    return log_ratio, np.hypot(error, SLIDE / 4)


class _Grid:
    """A walk and its barrier on one look-back grid, in units of σ at ``lnr``."""

    def __init__(
        self, variance: Variance, barrier: Barrier, radii: Array, path: Array, nu: Array, lnr: float
    ) -> None:
        start = np.exp(variance(radii[0])[0] - variance(np.array(lnr))[0])
        self.covariance = covariance(variance, radii, step=0.015) * start**2
        self.sigma = np.sqrt(np.diag(self.covariance))
        self.factor = bridge_factor(self.covariance).astype(np.float32)
        self.nu = nu
        self.stray = stray(self.covariance, 1, path)
        self.heights = nu[:, None] * barrier.height(np.outer(nu, 1 / self.sigma))
        self.tidal = barrier.name == "ellipsoidal"

    def least_crossing(
        self, weights: Array, ratio: Array, normals: np.ndarray, shear: np.ndarray | None
    ) -> Array:
        """U on every other step and on all of them, of shape (ν, 2, point)."""
        delta = self.factor @ normals
        tides = None if shear is None else anisotropy(self.factor @ shear)
        lean = weights @ self.covariance
        norm = np.sqrt((lean * weights).sum(axis=1, keepdims=True))
        # A step that is not correlated with z is so far back that it never crosses.
        leverage = (1 / np.maximum(lean / norm, 1e-3 * self.sigma)).astype(np.float32)
        z = (weights / norm).astype(np.float32) @ delta

        least = np.empty((len(self.nu), 2, delta.shape[1]))
        for i, nu in enumerate(self.nu):
            reach = np.hypot(self.heights[i, 0], 7)
            used = np.flatnonzero(self.heights[i] < reach * self.sigma).max(initial=1) + 2
            gap = self.heights[i, :used, None].astype(np.float32) - delta[:used]
            if tides is not None:
                gap += ellipsoidal_height(float(nu), tides[:used]) - float(nu)
            # Between steps the walk peaks higher than on them: lower the barrier to match.
            rate = max(ratio[i], 1.25)
            missed = (OVERSHOOT / (rate - 1) * self.stray[:used, None]).astype(np.float32)
            for level, stride in enumerate((2, 1)):
                shifted = gap[::stride] - missed[::stride] * float(rate ** (1 - level))
                least[i, level] = (shifted * leverage[i, :used:stride, None]).min(axis=0)
        return least + z[:, None]
