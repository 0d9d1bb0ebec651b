"""The main branches of many parents at once, from one master equation.

The rate does not depend on which parent a halo belongs to. So one matrix L, on an even grid of
ln M that spans all the parents, serves them all, and each is interpolated between its nodes. The
nodes are fixed multiples of the step, so that the results are smooth in every parameter.

Times are look-backs on the rate's clock, and masses are given as ln M.
"""

import math
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline, RectBivariateSpline

from ..support.checks import Array
from .master import MARGIN, Equation, evolve, grid_of
from .rate import BranchingRate

#: The grid's step for the means, which are then good to about 10⁻⁴.
MEAN_STEP = 0.2
#: Main branches are followed at most this far down in ln M. One of 10¹⁵ M☉/h is near 20 at z = 20.
DEEPEST = 32.0
#: A mean mass below this share of the parent's is near that limit, and is given as zero.
LEAST_SHARE = 1e-13
#: Nodes are added beyond the lightest and the heaviest parent, so that none is at a spline's end.
SPARE = 3
#: The distribution is solved for parents that lie about this far apart in ln M.
PARENT_STEP = 0.35
#: It is followed for this many times as long as a branch takes, on average, to reach the depth.
LONGEST = 12.0
#: A smaller chance than this is below the scheme's error, and is given as zero.
NO_CHANCE = 1e-6

#: The quintic through six nodes, continued to the two nodes before them.
_CONTINUED = np.array([[21.0, -70, 105, -84, 35, -6], [6, -15, 20, -15, 6, -1]])


class MeanHistories:
    """Means over the main branches of some parents, each at its own look-back.

    The mean of any φ(M) over a halo's main branch, u(M, τ), obeys the backward equation
    du/dτ = L u, and starts as φ itself. One solution gives it for every M.
    """

    def __init__(self, rate: BranchingRate, log_mass: Array, time: Array) -> None:
        self._log_mass, self._time = log_mass, time
        # The grid reaches well below the lightest parent's typical progenitor.
        depths = np.arange(DEEPEST + 1)
        arrival = np.cumsum(1 / rate.growth(log_mass.min() - depths))
        depth = min(5 + 1.5 * np.interp(time.max(), arrival, depths + 1), DEEPEST)
        self._equation = _spanning(rate, log_mass, depth, MEAN_STEP, MEAN_STEP)

    def share(self, derivative: int = 0) -> Array:
        """The main progenitor's mean mass over the parent's, or its derivative in time."""
        equation = self._equation
        times, shares = self._solve(equation.by_mass(equation.main), 1.0 - self._too_deep)
        # Where branches end at a cut-off, the solution rings about zero. It must not rise again.
        shares = np.minimum.accumulate(shares)
        alive = self._at_parents(times, shares) > LEAST_SHARE
        return np.where(alive, self._at_parents(times, shares, derivative), 0)

    def depth(self) -> tuple[Array, Array]:
        """The mean of ln(parent/M), and the chance that a branch is too deep to count in it."""
        depths = self._equation.grid.depths
        times, means = self._solve(self._equation.main, np.array([depths, self._too_deep]))
        return self._at_parents(times, means[:, 0] - depths), self._at_parents(times, means[:, 1])

    @property
    def _too_deep(self) -> Array:
        depths = self._equation.grid.depths
        return np.asarray(depths >= depths[-1] - MARGIN)

    def _solve(self, matrix: Array, start: Array) -> tuple[Array, Array]:
        return evolve(matrix.T, start, self._equation.grid.ticks, self._time.max())

    def _at_parents(self, times: Array, table: Array, derivative: int = 0) -> Array:
        depth, depths = self._equation.log_mass - self._log_mass, self._equation.grid.depths
        kept = depths < depth.max() + (SPARE + 1) * MEAN_STEP
        spline = RectBivariateSpline(times, depths[kept], table[:, kept])
        return np.asarray(spline.ev(self._time, depth, dx=derivative))


class MainProgenitors:
    """The distribution of the main progenitor's mass, down to ``depth`` below each parent.

    A parent needs only the block of L that lies within that depth of it. The blocks of a lattice
    of parents are evolved side by side, each in units of its own :meth:`duration`. In those units
    the distribution changes slowly from one parent to the next. By default the depth is that of
    half the mass, at which a halo is said to form.
    """

    def __init__(
        self, rate: BranchingRate, log_mass: Array, depth: float = math.log(2), cells: int = 16
    ) -> None:
        step = depth / cells
        stride = max(round(PARENT_STEP / step), 2)
        # Each block ends a few nodes past the depth. Branches that go further are dropped.
        size, spacing = cells + 8, stride * step
        equation = _spanning(rate, log_mass, size * step + SPARE * spacing, step, spacing)
        count = math.ceil((equation.log_mass - log_mass.min()) / spacing) + SPARE - 1
        first = stride * np.arange(count, 0, -1)
        rows = first[:, None] + np.arange(size)
        #: ln M of the parents that are solved, in rising order, and the depths of their nodes.
        self.parents, self.depths = equation.log_mass - step * first, step * np.arange(size)
        speed = (equation.main @ equation.grid.depths)[rows[:, : cells + 1]]
        durations = np.trapezoid(1 / speed, dx=step)
        self._log_duration = CubicSpline(self.parents, np.log(durations))
        # The quintics at the top of a block reach two nodes above it, so those are continued.
        blocks = equation.main[rows[:, :, None], rows[:, None, :]]
        above = equation.main[rows[:, :, None], first[:, None, None] + [-2, -1]]
        blocks[..., :6] += above @ _CONTINUED
        #: L of each parent, in units of its duration: (parent, from, to).
        self.matrices = blocks * durations[:, None, None]
        self._depth, self._grid = depth, grid_of(size * step, step)

    def duration(self, log_mass: Array) -> Array:
        """The time in which a branch that always had the mean speed would reach the depth."""
        return np.asarray(np.exp(self._log_duration(log_mass)))

    @cached_property
    def weights(self) -> tuple[Array, Array]:
        """Times in units of the duration, and the nodes' weights: (time, parent, node)."""
        start = np.zeros((len(self.parents), 1, len(self.depths)))
        start[..., 0] = 1
        times, weights = evolve(self.matrices, start, self._grid.ticks, LONGEST)
        return times, weights[:, :, 0]

    def above(self, depth: Array | float) -> Array:
        """What to multiply the weights by, for the chance of being at less than each depth."""
        return self._grid.above(np.eye(len(self.depths), len(self._grid.depths)), depth)

    def formed(self, log_mass: Array, time: Array) -> Array:
        """The chance that the main progenitor is still at less than the full depth."""
        chance = self._formed.ev(time / self.duration(log_mass), log_mass)
        return np.where(time > 0, np.clip((chance - NO_CHANCE) / (1 - NO_CHANCE), 0, 1), 1)

    def forming(self, log_mass: Array, time: Array) -> Array:
        """The fall of :meth:`formed` in unit time."""
        duration = self.duration(log_mass)
        fall = -self._formed.ev(time / duration, log_mass, dx=1) / duration
        return np.asarray(np.maximum(fall, 0) * (self.formed(log_mass, time) > 0))

    def median(self, log_mass: Array) -> Array:
        """The time at which :meth:`formed` is a half, by Newton's method."""
        times, half = self.weights[0], (1 + NO_CHANCE) / 2
        guesses = [np.interp(-half, -row, times) for row in self._table.T]
        time = np.interp(log_mass, self.parents, guesses)
        for _ in range(3):
            time -= (self._formed.ev(time, log_mass) - half) / self._formed.ev(time, log_mass, dx=1)
        return np.asarray(time * self.duration(log_mass))

    @cached_property
    def _table(self) -> Array:
        # Behind a sharp front, as at a cut-off, the solution rings. The chance must not rise again.
        return np.asarray(np.minimum.accumulate(self.weights[1] @ self.above(self._depth)))

    @cached_property
    def _formed(self) -> RectBivariateSpline:
        return RectBivariateSpline(self.weights[0], self.parents, self._table)


def mean_growth(rate: BranchingRate, log_mass: Array) -> Array:
    """The rate's :meth:`~.BranchingRate.growth` for any number of masses, from a table."""
    step = MEAN_STEP / 2
    nodes = step * np.arange(log_mass.min() // step - SPARE, log_mass.max() // step + SPARE + 2)
    return np.asarray(np.exp(CubicSpline(nodes, np.log(rate.growth(nodes)))(log_mass)))


def _spanning(
    rate: BranchingRate, log_mass: Array, depth: float, step: float, unit: float
) -> Equation:
    """The equation from a multiple of ``unit`` above all the parents to ``depth`` below them."""
    top = unit * (math.ceil(log_mass.max() / unit) + SPARE)
    # The span is rounded up, so that like requests share a grid.
    return Equation(rate, top, grid_of(2.0 * math.ceil((top - log_mass.min() + depth) / 2), step))
