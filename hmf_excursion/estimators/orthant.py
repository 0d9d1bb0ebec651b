"""The expectation behind every first-crossing rate of a smooth walk.

Given a crossing at one radius, the gaps between the threshold and the walk at all
larger radii are jointly Gaussian, and so is the slope at the crossing. Durbin's
formula asks for the mean slope over the walks whose gaps are all positive.
"""

from itertools import accumulate, pairwise

import numpy as np
from scipy.special import ndtr

from ..support.checks import Array
from .quasi_random import BLOCKS, Single, bridge_factor, convergence_ratio, normal_chunks

#: A gap whose mean is this many standard deviations is never closed.
SAFE = 5.5
#: Beyond this many standard deviations, z is never found.
FAR = 12.0
#: Points are summed in runs of this length, and the runs in blocks.
RUN = 128
#: Gaps are drawn for this many points at once. numpy copies shorter rows before it adds to them.
WIDTH = 8192
#: Integrals are taken for this many points at once, which keeps them in the processor's cache.
BATCH = 8192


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
    width = np.sqrt(covariance.diagonal()) + 1e-150
    mean, correlation = mean / width, covariance / (width[:, None] * width)
    relevance = ndtr(-mean) + 1e-12
    tightness = relevance.sum(axis=0) / len(mean)
    direction = correlation @ tightness
    direction /= np.sqrt(direction @ tightness)
    rest = correlation - direction[:, None] * direction
    rest.flat[:: len(width) + 1] += 1e-10
    direction = np.copysign(np.maximum(np.abs(direction), 1e-9), direction)

    gaps = _Gaps(mean, direction, bridge_factor(rest), weights)
    runs = np.empty((len(points), 2, max(points) // RUN))
    start = 0
    for normals in normal_chunks(len(width), max(points), WIDTH):
        counts = [min(max(size - start, 0), normals.shape[1]) for size in points]
        for run, sums in zip(runs, gaps.sums(normals, counts), strict=True):
            run[:, start // RUN : start // RUN + sums.shape[1]] = sums
        start += normals.shape[1]

    blocks, sizes = np.empty((len(points), 2, BLOCKS)), np.array(points)
    for size in set(points):
        alike = runs[sizes == size, :, : size // RUN]
        blocks[sizes == size] = alike.reshape(len(alike), 2, BLOCKS, -1).sum(axis=-1) / size
    scale = BLOCKS * (width * direction)[list(weights)].prod()
    return blocks * scale, convergence_ratio(correlation[:even, :even], relevance[:, :even])


class _Gaps:
    """Gaps Y = direction · (z + offset), each of which bounds the unit normal z from one side.

    They are sorted into four kinds: even and odd ones that bound it from below, then from above.
    """

    def __init__(
        self, mean: Array, direction: Array, factor: Array, weights: tuple[int, ...]
    ) -> None:
        kind = np.arange(len(direction)) % 2 + 2 * (direction < 0)
        order = kind.argsort(kind="stable")
        kind, mean, size = kind[order], mean[:, order], np.abs(direction[order])
        self._factor = (factor[order] / size[:, None]).astype(np.float32)
        self._centres = (mean / size).clip(-1e15, 1e15)[..., None].astype(np.float32)
        self._weights = [(order.tolist().index(i), direction[i] < 0) for i in weights]
        #: The rows of each kind start here, and for each case end after the last that may close.
        self._edges = kind.searchsorted(range(5 if kind[-1] > 1 else 3)).tolist()
        last = (mean < SAFE) * np.arange(1, len(kind) + 1)
        self._ends = [
            last[:, first:end].max(axis=1, initial=first).tolist()
            for first, end in pairwise(self._edges)
        ]

    def sums(self, normals: Single, counts: list[int]) -> list[Single]:
        """For each case, the integrals over z at its first ``counts`` points, summed in runs."""
        spans = list(pairwise(accumulate(counts, initial=0)))
        room, offsets = self._bounds(normals, spans)
        runs = np.empty((2, room.shape[1] // RUN), dtype=np.float32)
        for first in range(0, room.shape[1], BATCH):
            part = slice(first, first + BATCH)
            values = _integrate(room[:, part], offsets[:, part]).reshape(2, -1, RUN)
            values.sum(axis=-1, out=runs[:, first // RUN : part.stop // RUN])
        return [runs[:, first // RUN : end // RUN] for first, end in spans]

    def _bounds(self, normals: Single, spans: list[tuple[int, int]]) -> tuple[Single, Single]:
        """The room that each kind leaves for z, and the weights' offsets, with cases end to end."""
        cases = [(case, slice(*span)) for case, span in enumerate(spans) if span[1] > span[0]]
        room = np.empty((len(self._ends), spans[-1][1]), dtype=np.float32)
        offsets = np.empty((len(self._weights), spans[-1][1]), dtype=np.float32)
        scatter, work = np.empty((2, *normals.shape), dtype=np.float32)
        for kind, (first, end) in enumerate(pairwise(self._edges)):
            # The factor is triangular: the even gaps need only the first half of the normals.
            used = len(normals) if kind % 2 else (len(normals) + 1) // 2
            np.matmul(self._factor[first:end, :used], normals[:used], out=scatter[first:end])
            for case, part in cases:
                rows, count = slice(first, self._ends[kind][case]), part.stop - part.start
                gaps = work[: rows.stop - first, :count]
                np.add(scatter[rows, :count], self._centres[case, rows], out=gaps)
                np.minimum.reduce(gaps, initial=FAR, out=room[kind, part])
        for offset, (row, flipped) in zip(offsets, self._weights, strict=True):
            for case, part in cases:
                np.add(
                    scatter[row, : part.stop - part.start], self._centres[case, row], offset[part]
                )
            if flipped:
                offset *= -1
        return room, offsets


def _integrate(room: Single, offsets: Single) -> Single:
    """∫ dz φ(z) ∏ (z + offsets) from -room[0 or 1] to room[2 or 3]: on even gaps, then on all."""
    np.minimum(room[::2], room[1::2], out=room[1::2])
    lower = -room[:2]
    moments = _upper_moments(lower, len(offsets))
    if len(room) > 2:
        beyond = _upper_moments(np.maximum(room[2:], lower), len(offsets))
        moments = [whole - part for whole, part in zip(moments, beyond, strict=True)]
    for offset in offsets:
        moments = [higher + offset * moment for moment, higher in pairwise(moments)]
    return moments[0]


def _upper_moments(z: Single, order: int) -> list[Single]:
    """∫ φ zⁿ dz from z upwards, for n = 0, 1 and perhaps 2, within reach of single precision.

    Φ is Abramowitz & Stegun's 26.2.17, good to 10⁻⁷. It reuses φ, and is faster than ndtr.
    """
    z = z.clip(-FAR, FAR)
    density = z * z
    density *= -0.5
    np.exp(density, out=density)
    density *= (2 * np.pi) ** -0.5
    t = np.abs(z)
    t += 1 / 0.2316419
    np.divide(1 / 0.2316419, t, out=t)
    tail = 1.330274429 * t
    for coefficient in (-1.821255978, 1.781477937, -0.356563782, 0.31938153):
        tail += coefficient
        tail *= t
    tail *= density
    np.copysign(tail, z, out=tail)
    tail += np.signbit(z)
    return [tail, density, tail + z * density] if order > 1 else [tail, density]
