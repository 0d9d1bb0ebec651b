"""The expectation behind every first-crossing rate of a smooth walk.

Given a crossing at one radius, the gaps between the threshold and the walk at all
larger radii are jointly Gaussian, and so is the slope at the crossing. Durbin's
formula asks for the mean slope over the walks whose gaps are all positive.
"""

import numpy as np
from scipy.special import ndtr

from .checks import Array
from .points import BLOCKS, Single, bridge_factor, convergence_ratio, normal_chunks

#: A gap whose mean is this many standard deviations is never closed.
SAFE = 6.5
RUN = 32


def positive_mean(
    mean: Array, modes: Array, weights: tuple[int, ...], points: list[int], even: int | None = None
) -> tuple[Array, Array]:
    """E[∏ Y[weights] · 1(all Y > 0)] for Gaussian Y, in several cases that differ in mean.

    ``mean`` has shape (case, gap), ``modes`` (gap, mode), and ``points`` one entry for
    each case. ``weights`` holds up to two even indices. Returns the block means and the
    convergence ratio that :func:`~.points.extrapolate` takes; the ratio is judged on the
    first ``even`` gaps, which must lie on one unbroken grid.

    One direction, which opens the tightest gaps together, is integrated in closed
    form. That makes the integrand continuous: it is worth eight times the points,
    and the result is smooth in the mean and the covariance.
    """
    covariance = modes @ modes.T
    width = np.sqrt(np.diag(covariance)) + 1e-150
    mean, correlation = mean / width, covariance / np.outer(width, width)
    relevance = ndtr(-mean) + 1e-12
    direction = correlation @ relevance.mean(axis=0)
    direction /= np.sqrt(direction @ relevance.mean(axis=0))
    rest = correlation - np.outer(direction, direction) + 1e-10 * np.eye(len(width))
    direction = np.copysign(np.maximum(np.abs(direction), 1e-9), direction)

    # Y = direction · (z + offset), so each gap bounds the unit normal z from one side.
    factor = (bridge_factor(rest) / direction[:, None]).astype(np.float32)
    centres = np.clip(mean / direction, -1e15, 1e15).astype(np.float32)
    rising = direction > 0
    runs: list[list[Single]] = [[] for _ in points]
    done = 0
    for normals in normal_chunks(len(width), max(points)):
        scatter = factor @ normals
        for case, size in enumerate(points):
            if size > done:
                used = max(np.flatnonzero(mean[case] < SAFE).max(initial=0), *weights, 1) + 1
                offset = scatter[:used, : size - done] + centres[case, :used, None]
                values = _integrate(offset, rising[:used], weights)
                runs[case].append(values.reshape(2, -1, RUN).mean(axis=-1))
        done += normals.shape[1]
    blocks = np.array(
        [np.hstack(run).reshape(2, BLOCKS, -1).mean(axis=-1, dtype=float) for run in runs]
    )
    scale = np.prod((width * direction)[list(weights)])
    return blocks * scale, convergence_ratio(correlation[:even, :even], relevance[:, :even])


def _integrate(offset: Single, rising: np.ndarray, weights: tuple[int, ...]) -> Single:
    """∫ dz φ(z) ∏ (z + offset[weights]) between the bounds, on every other gap and on all."""
    if rising.all():
        lower = -np.stack([offset[::2].min(axis=0), offset[1::2].min(axis=0)])
        np.maximum(lower[0], lower[1], out=lower[1])
        m0, m1, m2 = _upper_moments(lower)
    else:
        bounds = np.empty((2, 2, offset.shape[1]), dtype=np.float32)
        for level in (0, 1):
            rows, up = offset[level::2], rising[level::2]
            bounds[:, level] = -rows[up].min(axis=0, initial=12), -rows[~up].max(axis=0, initial=-12)
        lower, upper = np.maximum.accumulate(bounds[0]), np.minimum.accumulate(bounds[1])
        m0, m1, m2 = np.subtract(_upper_moments(lower), _upper_moments(np.maximum(upper, lower)))
    if not weights:
        return m0
    first = offset[weights[0]]
    if len(weights) == 1:
        return np.asarray(m1 + first * m0)
    second = offset[weights[1]]
    return np.asarray(m2 + (first + second) * m1 + first * second * m0)


def _upper_moments(z: Single) -> tuple[Single, Single, Single]:
    """∫ φ, ∫ zφ and ∫ z²φ, from z to infinity."""
    z = np.clip(z, -12, 12)
    tail, density = ndtr(-z), np.exp(-0.5 * z * z) * np.float32((2 * np.pi) ** -0.5)
    return tail, density, tail + z * density
