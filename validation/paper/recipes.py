"""The paper's recipes, written plainly in numpy, for the benchmark to race against."""

import numpy as np

from hmf_excursion import Walk
from hmf_excursion.support.checks import Array


def radii_between(walk: Walk, low: float, high: float, step: float = 0.002) -> Array:
    """Falling radii, evenly spaced in ln σ from σ = low to σ = high."""
    return radii_at(walk, np.exp(np.arange(np.log(low), np.log(high), step)))


def radii_at(walk: Walk, sigma: Array | float) -> Array:
    """The radii with these σ."""
    return np.exp(walk.variance.radius_at(np.log(sigma) - walk.spectrum.log_amplitude))


def eigen_factor(covariance: Array, dtype: type) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return np.ascontiguousarray((vectors * np.sqrt(values.clip(0))).T, dtype=dtype)


def plain_crossings(
    covariance: Array, size: int, threshold: float, mean: Array | float = 0.0
) -> Array:
    """Single-precision walks in batches, and a count of the step at which each first crosses."""
    factor, rng = eigen_factor(covariance, np.float32), np.random.default_rng(0)
    level, counts = np.float32(threshold - mean), np.zeros(len(factor))
    for start in range(0, size, 5000):
        over = (
            rng.standard_normal((min(5000, size - start), len(factor)), dtype=np.float32) @ factor
            > level
        )
        counts += np.bincount(over.argmax(axis=1), minlength=len(factor))
    return counts


def conditional_crossings(
    covariance: Array, anchor: int, delta: float, size: int, threshold: float
) -> Array:
    """The same for walks through δ at one step. None is rejected, which favours the baseline."""
    regression = covariance[anchor] / covariance[anchor, anchor]
    return plain_crossings(
        covariance - np.outer(regression, covariance[anchor]), size, threshold, regression * delta
    )


def double_walks(covariance: Array, size: int) -> Array:
    return np.random.default_rng(0).standard_normal((size, len(covariance))) @ eigen_factor(
        covariance, float
    )


def tensor_crossings(covariance: Array, size: int, threshold: float) -> Array:
    """Walks from the 6N × 6N covariance, eigenvalues by LAPACK, and f_ec by iteration."""
    i, j = np.triu_indices(3)
    same = np.equal.outer
    angular = (
        np.outer(i == j, i == j) * 1 + same(i, i) * same(j, j) + same(i, j) * same(j, i)
    ) / 15
    # The Kronecker product of two factors spares the baseline a 6N × 6N diagonalisation.
    factor = np.kron(eigen_factor(covariance, float), eigen_factor(angular, float))
    rng, counts = np.random.default_rng(0), np.zeros(len(covariance))
    for start in range(0, size, 500):
        walks = (rng.standard_normal((min(500, size - start), len(factor))) @ factor).reshape(
            -1, len(covariance), 6
        )
        tensors = np.zeros((*walks.shape[:2], 3, 3))
        tensors[..., j, i] = walks
        low, middle, high = np.moveaxis(np.linalg.eigvalsh(tensors), -1, 0)
        delta = low + middle + high
        e, p = (high - low) / (2 * delta), (high + low - 2 * middle) / (2 * delta)
        strength, f_ec = 0.47 * np.abs(5 * (e**2 - p * np.abs(p))) ** 0.615, np.ones_like(delta)
        for _ in range(15):
            f_ec = np.minimum(1 + strength * f_ec**1.23, 1e6)
        counts += np.bincount((delta > threshold * f_ec).argmax(axis=1), minlength=len(covariance))
    return counts
