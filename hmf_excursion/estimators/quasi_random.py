"""Fixed quasi-random points, and what the estimators do with them in common."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..support.checks import Array, positive_number

Single = NDArray[np.float32]

#: Of 16 scrambles tried on ΛCDM and power laws, this one was closest to their common mean.
SEED = 6
#: Points are handled this many at a time, which keeps them in the processor's cache.
CHUNK = 1024
#: The points are split into this many blocks, whose scatter gives the sampling error.
BLOCKS = 8
TIGHTEST, LOOSEST = 1e-4, 0.05


@dataclass(frozen=True)
class Effort:
    """The work that it takes to meet a relative tolerance."""

    tolerance: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "tolerance", positive_number("tolerance", self.tolerance))
        if not TIGHTEST <= self.tolerance <= LOOSEST:
            raise ValueError(
                f"tolerance is a relative error from {TIGHTEST:g} to {LOOSEST:g}, "
                f"but got {self.tolerance:g}."
            )

    @property
    def scale(self) -> float:
        """How much tighter than 0.5% the tolerance is."""
        return 0.005 / self.tolerance

    @property
    def raised(self) -> "Effort":
        """The work that gets harder cases to about this tolerance."""
        return Effort(min(max(self.tolerance / 2.5, 0.0015), self.tolerance))

    @property
    def steps(self) -> int:
        """Look-back steps."""
        return 8 * min(max(round(8 * self.scale**0.7), 4), 64)

    @property
    def points(self) -> int:
        """Quasi-random points."""
        return 1 << min(max(round(13 + 1.5 * math.log2(self.scale)), 12), 19)

    @property
    def for_rough_walks(self) -> tuple[int, int]:
        """Steps and points for the estimator that has no slope to lean on."""
        return min(2 * self.steps, 512), min(2 * self.points, 2**17)


@lru_cache(maxsize=6)
def sobol_normals(dimension: int, size: int) -> Single:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, seed=SEED)
    width = min(size, CHUNK)
    normals = np.empty((size // width, dimension, width), dtype=np.float32)
    for chunk in normals:
        chunk[:] = ndtri(engine.random(width) + 2.0**-31).T
    return normals


def normal_chunks(dimension: int, size: int) -> Iterator[Single]:
    """The same ``size`` unit normals at every call, in arrays of shape (dimension, chunk).

    At most 2²³ numbers are stored. Larger sets reuse them with random signs.
    """
    stored = min(size, max(CHUNK, 2 ** int(np.log2(2**23 / dimension))))
    normals = sobol_normals(dimension, stored)
    yield from normals
    rng = np.random.default_rng(SEED)
    for _ in range(size // stored - 1):
        signs = rng.choice(np.array([-1, 1], dtype=np.float32), (dimension, 1))
        yield from (chunk * signs for chunk in normals)


@contextmanager
def unbuffered() -> Iterator[None]:
    """In here numpy works on rows of a chunk where they lie, and does not copy them end to end."""
    with np.errstate():  # It restores the size on leaving.
        np.setbufsize(CHUNK)
        yield


@lru_cache(maxsize=64)
def coarse_to_fine(size: int) -> NDArray[np.intp]:
    """Indices 0 to size - 1, with every eighth before every fourth, and so on."""
    index = np.arange(size)
    return np.argsort(-np.where(index, index & -index, 2 * size), kind="stable")


def bridge_factor(covariance: Array) -> Array:
    """A matrix L with L Lᵀ = covariance, which spends its first columns on the coarsest steps.

    That suits Sobol points as well as principal components do. Unlike eigenvectors,
    it is continuous in the covariance, so results are smooth in every parameter.
    """
    order = coarse_to_fine(covariance.shape[-1])
    ordered = covariance.take(order, axis=-2).take(order, axis=-1)
    ordered[..., order, order] += 1e-10 * ordered[..., order, order] + 1e-300
    return np.linalg.cholesky(ordered).take(order.argsort(), axis=-2)


def stray(covariance: Array, gap: int, position: Array | None = None) -> Array:
    """The rms distance of each step from the straight line between its neighbours ``gap`` away."""
    low, middle, high = slice(None, -2 * gap), slice(gap, -gap), slice(2 * gap, None)
    a = (
        0.5
        if position is None
        else (position[high] - position[middle]) / (position[high] - position[low])
    )
    b = 1 - a
    own, near, far = (covariance.diagonal(i * gap, -2, -1) for i in range(3))
    line = a * a * own[..., low] + b * b * own[..., high] + 2 * a * b * far
    variance = own[..., middle] + line - 2 * (a * near[..., :-gap] + b * near[..., gap:])
    padded = np.arange(own.shape[-1]) - gap
    return np.sqrt(np.maximum(variance, 1e-30)).take(padded, axis=-1, mode="clip")


def convergence_ratio(covariance: Array, relevance: Array, position: Array | None = None) -> Array:
    """The factor by which halving the step shrinks the missed crossings, for each row of weights.

    Crossings are missed in proportion to how far the walk strays from a straight line
    between steps. That falls by 4 for a smooth walk and by √2 for a Brownian one.
    """
    wide, narrow = (
        ((relevance + 1e-30) * stray(covariance, gap, position)[..., None, :]).sum(axis=-1)
        for gap in (2, 1)
    )
    return np.asarray((wide / narrow).clip(1.05, 4))


def extrapolate(blocks: Array, ratio: Array | float, floor: Array | float) -> tuple[Array, Array]:
    """ln of a mean at zero step, and its error.

    ``blocks`` has shape (case, 2, BLOCKS): block means on every other step, then on
    all of them. A value below ``floor`` is beyond the points' reach, and has an error of 100%.
    """
    means = np.hypot(blocks.mean(axis=-1), np.reshape(floor, (-1, 1)))
    change = np.log(means[:, 1] / means[:, 0])
    # Where convergence is slow, or the grids disagree wildly, the rest goes into the error.
    full_gain = np.reshape(1 / (np.asarray(ratio) - 1), -1)
    gain = np.minimum(np.minimum(full_gain, 2.5), 13 / full_gain)
    correction = gain * change / np.hypot(1, 3 * change)
    doubt = 0.25 * np.abs(correction) + np.abs(full_gain * change - correction)

    relative = blocks / means[..., None]
    scatter = relative[:, 1] + gain[:, None] * (relative[:, 1] - relative[:, 0])
    noise = scatter.std(axis=-1, ddof=1) / np.sqrt(BLOCKS)
    error = np.sqrt(noise**2 + doubt**2 + (floor / means[:, 1]) ** 4)
    return np.log(means[:, 1]) + correction, error
