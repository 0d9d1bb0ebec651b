"""The master equation of the branching rate: the mean over all trees, with no sampling.

Masses are given by their depth d = ln(parent/M). A population is a row of weights w on a grid of
depths, such that the mean of any smooth φ is Σ w φ. It obeys dw/dτ = w L, and L is constant.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

from ..support.checks import Array
from ..support.threads import one_thread
from .rate import BranchingRate

#: Weights below this are rounding noise, and their nodes have emptied.
EMPTY = 1e-15
#: The last nodes collect all that goes deeper, so nothing is read from them.
SINK = 3
#: Of the polynomial in each cell. A lower degree rings behind the main progenitors' narrow peak.
POWERS = np.arange(2 * SINK)
#: Nor is anything read within this depth of the end, whose mergers would leave the grid.
MARGIN = 2.0


class Grid:
    """Depths whose steps start at ``first``, grow by a share ``growth``, and level at ``step``.

    Between nodes, φ is the quintic through the nearest six.
    """

    def __init__(self, depth: float, step: float, first: float, growth: float) -> None:
        index = np.arange(np.log(step / first) / growth + (depth + MARGIN) / step + 1)
        self.depths = step / growth * np.log1p(first / step * np.expm1(growth * index))
        #: Times to keep in each doubling of the look-back, for a like resolution in time.
        self.ticks = round(1.3 / growth)
        size, self.widths = len(self.depths), np.diff(self.depths)
        stencil = np.clip(np.arange(size - 1) + 1 - SINK, 0, size - len(POWERS))[:, None] + POWERS
        offsets = (self.depths[stencil] - self.depths[:-1, None]) / self.widths[:, None]
        #: Each cell's quintic, in powers of the share of its width: (cell, power, node).
        quintics = np.zeros((size - 1, len(POWERS), size))
        powers = np.linalg.inv(offsets[:, :, None] ** POWERS)
        np.put_along_axis(quintics, stencil[:, None, :], powers, axis=2)
        #: φ' and φ''/2 at each node but the sink's.
        self.slope, self.bend = (
            (quintics[:, n] / self.widths[:, None] ** n)[: size - SINK] for n in (1, 2)
        )
        # Two Gauss-Legendre points a cell.
        shares = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
        self.points = (self.depths[:-1, None] + np.outer(self.widths, shares)).ravel()
        self.halves = (self.depths[:-1, None] + np.outer(self.widths, [0, 0.5])).ravel()
        self.point_widths = np.repeat(self.widths / 2, 2)
        self.at_points = (shares[:, None] ** POWERS @ quintics).reshape(-1, size)
        #: The range of depth that each node stands for.
        self.measure = self.point_widths @ self.at_points

    def above(self, weights: Array, depth: Array | float) -> Array:
        """The weight at less than each depth, along the last axis."""
        index = np.arange(len(self.depths))
        between = CubicSpline(index, self.depths)(index[:-1] + 0.5)
        total = np.cumsum(weights, axis=-1)[..., :-1] + np.diff(weights) / 24
        return np.asarray(CubicSpline(between, total, axis=-1)(depth))


@lru_cache(maxsize=8)
def grid_of(depth: float, step: float, first: float | None = None, growth: float = 0.1) -> Grid:
    """The shared :class:`Grid`. Without ``first`` its steps are even."""
    return Grid(depth, step, first or step, growth)


@dataclass(frozen=True, eq=False)
class Equation:
    """The matrices L of one grid below one mass."""

    rate: BranchingRate
    log_mass: float
    grid: Grid

    @cached_property
    @one_thread()
    def _parts(self) -> tuple[Array, Array]:
        rate, grid = self.rate, self.grid
        size, live = len(grid.depths), len(grid.slope)
        # A step beyond the next node is a jump to a point: as the heavier halo if it is short.
        node, point = np.nonzero(np.arange(len(grid.points)) // 2 > np.arange(size)[:, None])
        start, width = grid.depths[node], grid.point_widths[point]
        jump = grid.points[point] - start
        log_q = np.minimum(-jump, np.log(-np.expm1(-jump) / rate.gain))
        flow = rate.mergers(self.log_mass - start, log_q) * np.exp(-jump - log_q) * width
        heavier = np.clip((start - np.log(rate.equal) - grid.halves[point]) / width, 0, 1)
        jumps = np.zeros((2, size, len(grid.points)))
        jumps[:, node, point] = flow * heavier / rate.gain, flow * (1 - heavier)
        main, split = jumps @ grid.at_points
        main -= np.diag(jumps[0].sum(axis=1))
        # Shorter steps enter by their first two moments.
        log_q = np.log(-np.expm1(-grid.widths[:live]) / rate.gain)
        mean, variance = rate.drift(self.log_mass - grid.depths[:live], log_q)
        main[:live] += mean[:, None] * grid.slope + variance[:, None] * grid.bend
        return main, split

    @property
    def main(self) -> Array:
        """L for the main branch, which follows the heavier halo of each merger."""
        return self._parts[0]

    @property
    def split(self) -> Array:
        """The rate at which each node gives off lighter haloes. L for all haloes is the sum."""
        return self._parts[1]

    def by_mass(self, matrix: Array) -> Array:
        """The same matrix for weights that are shares of the mass, which stay below 1."""
        return np.asarray(matrix * np.exp(self.grid.depths[:, None] - self.grid.depths))


@one_thread()
def evolve(matrix: Array, start: Array, ticks: int, until: float = np.inf) -> tuple[Array, Array]:
    """Times from 0, and start · exp(time · matrix) at each, until all is in the sink.

    The step doubles after every ``ticks`` of them, by squaring the propagator. So stiffness
    costs little.
    """
    step = 0.25 / np.abs(np.diag(matrix)).max()
    propagator = expm(step * matrix)
    times, states, first = [0.0], [start], 0
    while times[-1] < until and first < len(matrix) - 3 * SINK:
        for _ in range(ticks * (1 + (len(times) == 1))):
            state = np.zeros(start.shape)
            state[..., first:] = states[-1][..., first:] @ propagator
            times.append(times[-1] + step)
            states.append(state)
        filled = np.abs(state[..., first:]).reshape(-1, len(propagator)).max(axis=0) > EMPTY
        emptied = int(np.append(filled, True).argmax())
        propagator = propagator[emptied:, emptied:]
        # Subnormal numbers would slow the product a hundredfold.
        propagator = np.where(np.abs(propagator) > 1e-100, propagator, 0)
        propagator, step, first = propagator @ propagator, 2 * step, first + emptied
    return np.array(times), np.array(states)
