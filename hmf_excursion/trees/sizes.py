"""How large trees will be, before any is grown."""

import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from ..assembly.master import Equation, evolve, grid_of
from ..assembly.rate import BranchingRate
from ..support.checks import Array

#: The step in ln M of the estimate. It is good to a few per cent.
STEP = 0.25
#: Bytes at the peak of a run, for each halo and for each merger.
HALO_BYTES, MERGER_BYTES = 60, 100
#: The share of the machine's memory that a request may take.
MEMORY_SHARE = 0.75
#: The memory that is assumed where the system does not say.
USUAL_MEMORY = 16e9
#: Where Linux gives a container's limit.
_LIMIT_FILES = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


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


def check_memory(size: float, what: str, remedy: str) -> None:
    """Refuse a request of this many bytes if the machine cannot hold it."""
    limit = MEMORY_SHARE * _memory()
    if size > limit:
        raise ValueError(
            f"{what} would take about {gigabytes(size)} of memory, and this machine can spare "
            f"{gigabytes(limit)}. {remedy}"
        )


def gigabytes(size: float) -> str:
    """A number of bytes, for a message."""
    return f"{size / 1e9:,.1f} GB" if size < 1e15 else f"{size / 1e9:.1e} GB"


def _memory() -> float:
    limits = []
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in _LIMIT_FILES:
        with suppress(ValueError, OSError):  # There is no such file, or it says "max".
            limits.append(int(Path(name).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=USUAL_MEMORY)
