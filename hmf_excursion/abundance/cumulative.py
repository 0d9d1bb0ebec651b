"""Integrals of the mass function over all larger masses."""

from collections.abc import Callable

import numpy as np

from ..support.checks import Array
from .population import Population

#: Sums run over cells of this width in ln r, by Gauss-Legendre: enough for 10⁻⁴ far into the tail.
CELL = 0.025
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
#: They stop once ν² has risen by this squared, when the tail has fallen by a further e⁻²⁰ or so.
TAIL = 7.0


def number_above(population: Population, lnr: Array, z: Array) -> Array:
    """n(>M)."""
    return _above(population, lnr, z, population.log_number)


def collapsed_fraction(population: Population, lnr: Array, z: Array) -> Array:
    """The fraction of the matter that is in larger haloes."""
    # Noise can carry the sum past 1, by a part in a thousand, once nearly all has collapsed.
    return np.minimum(_above(population, lnr, z, np.zeros_like), 1)


def _above(
    population: Population, lnr: Array, zs: Array, log_weight: Callable[[Array], Array]
) -> Array:
    """∫ weight df over all larger masses: whole cells of a lattice, plus a part of one."""
    population.log_rate(lnr, zs)  # For its warnings.
    total, variance = np.empty(lnr.shape), population.variance
    for z in np.unique(zs)[:, None]:
        here = zs == z
        start = lnr[here]
        nu = population.model.threshold / population.sigma(start.max(keepdims=True), z)[0]
        end = float(variance.radius_at(variance(start.max())[0] - np.log(np.hypot(1, TAIL / nu))))
        cell = np.floor(start / CELL).astype(int) + 1
        edges = CELL * np.arange(cell.min(), max(end / CELL, cell.max()) + 2)
        lower, upper = np.append(edges[:-1], start), np.append(edges[1:], CELL * cell)
        points = (lower[:, None] + np.outer(upper - lower, (_NODES + 1) / 2)).ravel()
        values = np.exp(population.log_rate(points, z, check=False) + log_weight(points))
        whole, part = np.split(
            values.reshape(len(lower), -1) @ _WEIGHTS * (upper - lower) / 2, [len(edges) - 1]
        )
        total[here] = part + np.cumsum(whole[::-1])[::-1][cell - cell.min()]
    return total
