"""How large trees will be, before any is grown."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from ..assembly.master import Equation, evolve, grid_of
from ..assembly.rate import BranchingRate
from ..support.checks import Array

#: The step in ln M of the estimate. It is good to a few per cent.
STEP = 0.25
#: Bytes at the peak, for each halo and for each merger: of the trees, and of their structure.
TREE_BYTES, STRUCTURE_BYTES = (60, 100), (30, 50)


def expected_counts(
    rate: BranchingRate, resolution: float, parents: Array, times: Array
) -> tuple[Array, Array]:
    """The mean numbers of haloes and of mergers in each parent's tree."""
    heights = np.log(parents / resolution)
    table = _counts(rate, resolution, int(heights.max()) + 1, tuple(times))
    haloes, mergers = (np.expm1(np.interp(heights, table[0], column)) for column in table[1:])
    return 1 + haloes, mergers


@lru_cache(maxsize=8)
def _counts(rate: BranchingRate, resolution: float, span: int, times: tuple[float, ...]) -> Array:
    """ln(M/resolution), and ln(1 + N) for haloes and mergers, by the backward equation."""
    grid = grid_of(float(span), STEP)
    equation = Equation(rate, np.log(resolution) + span, grid)
    heights, per_mass = span - grid.depths, np.exp(grid.depths)
    resolved = np.clip(heights / STEP + 0.5, 0, 1)
    start = np.array([resolved, equation.split @ resolved]) * per_mass
    solved = evolve(
        equation.by_mass(equation.main + equation.split).T, start, grid.ticks, max(times[-1], 1e-9)
    )
    spline = CubicSpline(*solved)
    within = np.minimum(times, spline.x[-1])
    counts = spline(within[1:])[:, 0].sum(axis=0), spline.integrate(0, within[-1])[1]
    return np.array([heights, *np.log1p(np.maximum(counts / per_mass, 0))])[:, ::-1]
