"""Reading a function of δ off a table, for a grid of any size, shape and precision."""

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks
from ..support.checks import Array

#: The table is spread over this many even steps, so that a division finds each cell's place.
STEPS = 2**15
#: Cells are handled this many at a time, which keeps them in the processor's cache.
CHUNK = 2**14


def as_grid(delta: ArrayLike) -> Array:
    """A user's densities as an array. One that holds plain numbers is not copied."""
    plain = type(delta) in (np.ndarray, np.memmap) and np.asarray(delta).dtype.kind in "fiu"
    return np.asarray(delta) if plain else checks.numbers("delta", delta)


def look_up(grid: Array, delta: Array, values: Array) -> Array:
    """``np.interp(grid, delta, values)``, with no search and no copy of the grid."""
    low, high = float(delta[0]), float(delta[-1])
    level = np.interp(np.linspace(low, high, STEPS + 1), delta, values)
    rise = np.diff(level, append=level[-1])
    result = np.empty_like(grid, dtype=float)
    with np.nditer(
        [grid, result],
        flags=["external_loop", "buffered", "zerosize_ok"],
        op_flags=[["readonly"], ["writeonly"]],
        op_dtypes=[float, float],
        casting="same_kind",
        buffersize=CHUNK,
    ) as chunks:
        for cells, out in chunks:
            least, most = cells.min(), cells.max()
            if not (np.isfinite(least) and np.isfinite(most)):
                raise _not_finite(grid)
            x = (cells if low <= least and most <= high else np.clip(cells, low, high)) - low
            x *= STEPS / (high - low)
            step = x.astype(np.intp)
            x -= step
            x *= rise.take(step, mode="clip")
            np.add(x, level.take(step, mode="clip"), out=out)
    return result


def _not_finite(grid: Array) -> ValueError:
    bad = ~np.isfinite(grid)
    first = tuple(int(i) for i in np.unravel_index(bad.argmax(), grid.shape))
    return ValueError(
        f"delta must be finite, but is {grid[first]} at index {first}, and {bad.sum():,} of its "
        f"{grid.size:,} cells are not. Fill them, or pass only the others."
    )
