"""A user's grid of densities, of any size, shape and precision: its checks, and its look-up."""

import numpy as np
from numpy.typing import ArrayLike

from ...support import checks
from ...support.checks import Array
from ...support.warning import warn
from .shares import MassShares

#: The table is spread over this many even steps, so that a division finds each cell's place.
STEPS = 2**15
#: Cells are handled this many at a time, which keeps them in the processor's cache.
CHUNK = 2**14
#: A grid's kind is judged from about this many of its cells, if it has at least the second number.
SAMPLE, FEWEST = 2**15, 500
#: A grid whose skewness passes this, by four times a Gaussian sample's error, is not linear.
SKEWED = 0.25
#: An evolved δ may be this far below -1, as rounding leaves an empty cell.
ROUNDING = 1e-5


def as_grid(delta: ArrayLike) -> Array:
    """A user's densities as an array. One that holds plain numbers is not copied."""
    plain = type(delta) in (np.ndarray, np.memmap) and np.asarray(delta).dtype.kind in "fiu"
    return np.asarray(delta) if plain else checks.numbers("delta", delta)


def check_kind(grid: Array, evolved: bool) -> None:
    """Warn of a grid that plainly holds 1 + δ, or evolved densities where linear ones are due."""
    if grid.size < FEWEST:
        return
    # An odd stride does not fall into step with the rows of a grid whose side is a power of two.
    sample = grid.flat[:: grid.size // SAMPLE | 1].astype(float)
    with np.errstate(all="ignore"):  # A constant grid has no skewness, and passes.
        mean, rms = sample.mean(), sample.std()
        skewness = np.mean((sample - mean) ** 3) / rms**3
    skewed = skewness > SKEWED + 4 * np.sqrt(6 / sample.size)
    if abs(mean - 1) < 0.05 and rms > 0.01 and (skewed or evolved) and grid.min() >= 0:
        warn(
            "This grid is never negative and has a mean of 1, so it looks like the evolved density "
            "1 + δ. Subtract 1 from it, and use evolved=True."
        )
    elif not evolved and skewed and abs(mean) < rms / 2 and grid.min() >= -1 - ROUNDING:
        warn(
            f"This grid is never below -1 and has a skewness of {skewness:.2g}, so it looks "
            "evolved. Taken as linear, it gives too many haloes. Pass evolved=True."
        )


def look_up(grid: Array, table: MassShares, values: Array, out: Array | None = None) -> Array:
    """Interpolate values on a table's rows at each cell, with no search and no copy of the grid."""
    low, high = float(table.density[0]), float(table.density[-1])
    level = np.interp(np.linspace(low, high, STEPS + 1), table.density, values)
    rise = np.diff(level, append=level[-1])
    result = np.empty_like(grid, dtype=float) if out is None else out
    with np.nditer(
        [grid, result],
        flags=["external_loop", "buffered", "zerosize_ok"],
        op_flags=[["readonly"], ["writeonly"]],
        op_dtypes=[float, float],
        casting="same_kind",
        buffersize=CHUNK,
    ) as chunks:
        for cells, part in chunks:
            least, most = cells.min(), cells.max()
            if not (np.isfinite(least) and np.isfinite(most)):
                raise _refusal(grid, ~np.isfinite(grid), "finite", "Fill them, or pass the others.")
            if table.evolved:
                _check_evolved(grid, least, most, np.expm1(high))
                x = np.log1p(np.clip(cells, np.expm1(low), np.expm1(high))) - low
            else:
                x = (cells if low <= least and most <= high else np.clip(cells, low, high)) - low
            x *= STEPS / (high - low)
            step = x.astype(np.intp)
            x -= step
            x *= rise.take(step, mode="clip")
            np.add(x, level.take(step, mode="clip"), out=part)
    return result


def _check_evolved(grid: Array, least: float, most: float, densest: float) -> None:
    if least < -1 - ROUNDING:
        remedy = "If the grid is linear, drop evolved=True."
        raise _refusal(grid, grid < -1 - ROUNDING, "at least -1 in evolved cells", remedy)
    if most > densest * (1 + ROUNDING):
        warn(
            f"Cells with δ above {densest:.0f}, such as one of {most:.3g}, are as dense as a halo. "
            f"They take the values for δ = {densest:.0f}. Larger cells are less dense."
        )


def _refusal(grid: Array, bad: Array, need: str, remedy: str) -> ValueError:
    first = tuple(int(i) for i in np.unravel_index(bad.argmax(), grid.shape))
    return ValueError(
        f"delta must be {need}, but is {grid[first]} at index {first}, and {bad.sum():,} of its "
        f"{grid.size:,} cells are not. {remedy}"
    )
