"""The expectation behind every first-crossing rate of a smooth walk.

Given a crossing at one radius, the gaps between the threshold and the walk at all
larger radii are jointly Gaussian, and so is the slope at the crossing. Durbin's
formula asks for the mean slope over the walks whose gaps are all positive.
"""

from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from ..support.checks import Array
from .quasi_random import BLOCKS, CHUNK, Single, bridge_factor, convergence_ratio, normal_chunks

#: A gap whose mean is this many standard deviations is never closed.
SAFE = 6.5
#: Beyond this many standard deviations, z is never found.
FAR = 12.0
#: Points are summed in runs of this length, and the runs in blocks.
RUN = 128


def positive_mean(
    mean: Array, modes: Array, weights: tuple[int, ...], points: list[int], even: int | None = None
) -> tuple[Array, Array]:
    """E[∏ Y[weights] · 1(all Y > 0)] for Gaussian Y, in several cases that differ in mean.

    ``mean`` has shape (case, gap), ``modes`` (gap, mode), and ``points`` one entry for
    each case. ``weights`` holds up to two even indices. Returns the block means and the
    convergence ratio that :func:`~.quasi_random.extrapolate` takes; the ratio is judged on the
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
    # Gaps are sorted into even and odd ones that bound it from below, then from above.
    kind = np.arange(len(width)) % 2 + 2 * (direction < 0)
    order = np.argsort(kind, kind="stable")
    factor = (bridge_factor(rest) / np.abs(direction)[:, None])[order].astype(np.float32)
    centres = np.clip(mean / np.abs(direction), -1e15, 1e15)[:, order, None].astype(np.float32)
    groups = _groups(kind[order], mean[:, order] < SAFE)
    rows, signs = np.argsort(order)[list(weights)], np.sign(direction[list(weights)]).tolist()

    sizes = np.array(points)
    runs = np.zeros((len(sizes), 2, sizes.max() // RUN))
    scatter, work = np.empty((2, len(width), CHUNK), dtype=np.float32)
    for i, normals in enumerate(normal_chunks(len(width), sizes.max())):
        np.matmul(factor, normals, out=scatter)
        cases = np.flatnonzero(sizes > i * CHUNK)
        room = np.full((len(cases), 4, CHUNK), FAR, dtype=np.float32)
        for out, case in zip(room, cases, strict=True):
            for which, part in groups[case]:
                np.add(scatter[part], centres[case, part], out=work[: part.stop - part.start]).min(
                    axis=0, out=out[which]
                )
        offsets = [
            sign * (scatter[row] + centres[cases, row])[:, None]
            for row, sign in zip(rows, signs, strict=True)
        ]
        values = _integrate(room, offsets, two_sided=bool(kind.max() > 1))
        runs[cases, :, i * CHUNK // RUN : (i + 1) * CHUNK // RUN] = values.reshape(
            len(cases), 2, -1, RUN
        ).sum(axis=-1)
    blocks = [
        run[:, : size // RUN].reshape(2, BLOCKS, -1).mean(axis=-1)
        for run, size in zip(runs, sizes, strict=True)
    ]
    scale = np.prod((width * direction)[list(weights)]) / RUN
    return np.array(blocks) * scale, convergence_ratio(
        correlation[:even, :even], relevance[:, :even]
    )


def _groups(kind: np.ndarray, matters: np.ndarray) -> list[list[tuple[int, slice]]]:
    """For each case and each kind of gap, the rows from its first to the last that may close."""
    starts = np.searchsorted(kind, range(4)).tolist()
    ends = (matters[:, None] * (kind == np.arange(4)[:, None]) * np.arange(1, len(kind) + 1)).max(
        axis=2
    )
    return [
        [(which, slice(starts[which], end)) for which, end in enumerate(row) if end]
        for row in ends.tolist()
    ]


def _integrate(room: Single, offsets: list[Single], two_sided: bool) -> Single:
    """∫ dz φ(z) ∏ (z + offsets) from -room[0 or 1] to room[2 or 3]: on even gaps, then on all."""
    np.minimum(room[:, ::2], room[:, 1::2], out=room[:, 1::2])
    lower = -room[:, :2]
    tail, density, z = _upper_tail(lower)
    moments = [tail, density, tail + z * density] if len(offsets) > 1 else [tail, density]
    if two_sided:
        tail, density, z = _upper_tail(np.maximum(room[:, 2:], lower))
        moments = [
            whole - beyond
            for whole, beyond in zip(moments, (tail, density, tail + z * density), strict=False)
        ]
    for offset in offsets:
        moments = [higher + offset * moment for moment, higher in pairwise(moments)]
    return moments[0]


def _upper_tail(z: Single) -> tuple[Single, Single, Single]:
    """Φ(-z), φ(z) and z, held within reach of single precision.

    Φ is Abramowitz & Stegun's 26.2.17, good to 10⁻⁷. It reuses φ, and is faster than ndtr.
    """
    z = np.minimum(np.maximum(z, -FAR), FAR)
    density = np.exp(-0.5 * z * z) * (2 * np.pi) ** -0.5
    t = 1 / (1 + 0.2316419 * np.abs(z))
    series = t * (
        0.31938153 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429)))
    )
    return np.signbit(z) + np.copysign(density * series, z), density, z
