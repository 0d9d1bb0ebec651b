"""How long ago a main branch passed each share of its final mass: the distribution, with no noise.

Looking back, the main progenitor's ln M is a Markov process that only falls. On an even lattice of
depths d = ln(M/M_main) its weights obey dw/dτ = w L, with one small triangular matrix L for each
final mass. The main branch is above a depth at the time τ just if it passes that depth later, so
the sums of w give the distribution of the time of passage.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ..assembly.rate import BranchingRate
from ..support.checks import Array
from ..support.threads import one_thread

#: The lattice's step in ln M. Half of the mass lies midway between the node HALF and the next.
HALF = 5
STEP = np.log(2) / (HALF + 0.5)
#: The number of depths. The last is that of the scale radius for a concentration of 10⁴.
DEPTHS = 32
#: Time runs in 2^DOUBLINGS even steps, to this many times the mean time to the last depth.
DOUBLINGS, DURATION = 6, 2.0
#: The quantiles that are found, as normal deviates: the nodes of a Gauss-Hermite rule.
DEVIATES = np.sqrt(3) * np.array([-1.0, 0.0, 1.0])
#: If hardly any haloes are relaxed, those that are have only just met the condition. This weight
#: of such haloes is added, so that the limit is reached smoothly.
MARGINAL = 1e-3

#: Weights times this matrix give the chance to be above the middle of each cell, to second order.
_ABOVE = (np.tri(DEPTHS).T + (np.eye(DEPTHS, k=-1) - np.eye(DEPTHS)) / 24)[:, :-1]


class Passages:
    """The main branches of haloes whose ln M are STEP times ``nodes``."""

    @one_thread()
    def __init__(self, rate: BranchingRate, nodes: Array) -> None:
        lowest = nodes.min() - DEPTHS + 1
        band = _band(rate, STEP * np.arange(lowest, nodes.max() + 1))
        depth = np.arange(DEPTHS)
        # A negative index, which would be a rise in mass, finds the zeros that end each row.
        matrix = band[(nodes - lowest)[:, None, None] - depth[:, None], depth - depth[:, None]]
        mean_time = np.linalg.solve(-matrix, np.ones((len(nodes), DEPTHS, 1)))[:, 0, 0]
        self._tick = DURATION * mean_time / 2**DOUBLINGS
        self._propagators = [_exponential(matrix * self._tick[:, None, None])]
        for _ in range(DOUBLINGS - 1):
            self._propagators.append(self._propagators[-1] @ self._propagators[-1])
        self._weights = self._evolve(np.tile(np.eye(1, DEPTHS), (len(nodes), 1)))

    def times(self) -> Array:
        """The quantiles of the time to the middle of each cell, with the shape (3, node, cell)."""
        return self._quantiles(self._weights)

    def times_if_formed(self, time: float) -> tuple[Array, Array]:
        """The same for the haloes that had half of their mass this long ago, and their share."""
        ticks = self._weights.shape[1]
        index, shares = cubic(np.minimum(time / self._tick, ticks - 1), ticks)
        weights = np.einsum(
            "nt,ntd->nd", shares, self._weights[np.arange(len(index))[:, None], index]
        )
        weights = weights * _ABOVE[:, HALF]
        formed = weights.sum(axis=1)
        weights[:, HALF] += MARGINAL
        start = weights / (formed + MARGINAL)[:, None]
        return time + self._quantiles(self._evolve(start)), formed

    @one_thread()
    def _evolve(self, start: Array) -> Array:
        """The weights at every tick, with the shape (node, tick, depth)."""
        weights = start[:, None]
        for propagator in self._propagators:
            weights = np.concatenate([weights, weights @ propagator], axis=1)
        return weights

    @one_thread()
    def _quantiles(self, weights: Array) -> Array:
        passed, ticks = 1 - weights @ _ABOVE, []
        index = np.arange(passed.shape[1] - 1, dtype=np.int8)[:, None]
        for deviate in DEVIATES:
            # The last tick before the quantile, as the scheme may ring at earlier ones.
            before = ((passed[:, :-1] < ndtr(deviate)) * index).max(axis=1, keepdims=True)
            pair = np.take_along_axis(passed, np.concatenate([before, before + 1], axis=1), axis=1)
            # Against time, the normal deviate of the chance to have passed is nearly straight.
            early, late = ndtri(np.clip(pair, 1e-6, 1 - 1e-6)).swapaxes(0, 1)
            ticks.append(before[:, 0] + np.clip((deviate - early) / (late - early + 1e-12), 0, 1))
        return np.asarray(np.array(ticks) * self._tick[:, None])


def cubic(place: Array, size: int) -> tuple[Array, Array]:
    """The four nearest of ``size`` nodes to each fractional index, and their Lagrange weights."""
    first = np.clip(np.floor(place).astype(int) - 1, 0, size - 4)
    return first[..., None] + np.arange(4), (place - first)[..., None] ** np.arange(4) @ _LAGRANGE


#: The coefficients of each power in the cubic through the nodes 0 to 3, for each node.
_LAGRANGE = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))


def _band(rate: BranchingRate, log_mass: Array) -> Array:
    """The rate at which each mass falls by 0, 1, 2... steps, followed by zeros."""
    # Falls of more than a step, up to that in a merger of equals, by two Gauss points in a cell.
    longest = -np.log(rate.equal)
    edges = np.append(np.arange(STEP, longest, STEP), longest)
    falls = (edges[:-1, None] + np.diff(edges)[:, None] * (0.5 + DEVIATES[::2] / 6)).ravel()
    log_q = np.log(-np.expm1(-np.append(falls, STEP)) / rate.gain)
    flow = rate.mergers(log_mass[:, None], log_q[:-1]) / np.expm1(falls)
    flow *= np.repeat(np.diff(edges) / 2, 2)
    index, shares = cubic(falls / STEP, DEPTHS)
    spread = np.zeros((len(falls), 2 * DEPTHS))
    np.put_along_axis(spread, index, shares, axis=1)
    band = flow @ spread
    band[:, 0] -= flow.sum(axis=1)
    # Shorter falls enter by their first three moments.
    moments = np.transpose(rate.drift(log_mass, np.full(log_mass.shape, log_q[-1])))
    band[:, :4] += moments / STEP ** np.arange(1, 4) @ _LAGRANGE[1:]
    return np.asarray(band)


def _exponential(matrices: Array) -> Array:
    """exp of many small matrices at once, where scipy would take one at a time.

    Below a cut-off the rates span ten decades. Squaring exp - 1 keeps the slow ones exact.
    """
    halvings = max(int(np.log2(np.abs(matrices).max())) + 8, 0)
    small, identity = matrices / 2.0**halvings, np.eye(DEPTHS)
    change = small @ (identity + small @ (identity / 2 + small / 6))
    for _ in range(halvings):
        change = 2 * change + change @ change
    return np.asarray(identity + change)
