"""The branching rate on a lattice of masses, in the form that the kernel samples.

Between mergers a halo slides down one curve of mass against the clock. So the time and the
expected number of mergers from any mass down to the resolution are two tables, and an
exponential draw places the next merger with no time steps.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..assembly.rate import BranchingRate
from ..support.checks import Array

#: The lattice's step in ln M. Rates are constant within a cell, which costs under 10⁻³.
CELL = 1 / 16
#: Bins of ln q in which a merger's mass ratio is drawn. It must be a power of two.
BINS = 128
#: A merger with an unresolved halo is still drawn if its q is above this. Haloes near the
#: resolution then grow in jumps, as they would in a finer tree.
SMALLEST_JUMP = 0.07
#: The same for main branches. They are few, and the rare ones that grow slowly need it lower.
SMALLEST_MAIN_JUMP = 0.005


class Tables(NamedTuple):
    """Cells run upwards from the resolution, and do not depend on how many there are.

    The first half of each array is for side branches, and the second for main branches.
    """

    #: At each cell's foot: the time, and the expected number of mergers, down to the resolution.
    time: Array
    hazard: Array
    #: In each cell: the least ln q that is drawn, and the chance of being below each bin's edge.
    least: Array
    chance: Array
    #: ln q of a merger of equals, and the mass that a merger adds over the lighter halo's.
    most: float
    gain: float
    #: The cells' width. The kernel reads no constant of this file, as its cache would keep it.
    step: float


def tables_of(rate: BranchingRate, resolution: float, heaviest: float) -> Tables:
    """The shared :class:`Tables` from the resolution to this mass or above."""
    return _tables(rate, resolution, span_of(resolution, heaviest))


def span_of(resolution: float, heaviest: float) -> int:
    """The range of ln M that the tables cover. It is rounded up, so that requests share them."""
    return int(np.log(heaviest / resolution)) + 2


@lru_cache(maxsize=8)
def _tables(rate: BranchingRate, resolution: float, span: int) -> Tables:
    parts = (_lattice(rate, resolution, span, jump) for jump in (SMALLEST_JUMP, SMALLEST_MAIN_JUMP))
    time, hazard, least, chance = (np.concatenate(pair) for pair in zip(*parts, strict=True))
    return Tables(time, hazard, least, chance, float(np.log(rate.equal)), rate.gain, CELL)


def _lattice(rate: BranchingRate, resolution: float, span: int, jump: float) -> tuple[Array, ...]:
    """One half of the tables, for mergers down to the resolution or to q = ``jump``."""
    height = np.arange(CELL / 2, span, CELL)
    log_mass = np.log(resolution) + height
    # Down to the resolution as seen from the top of the cell, so that no resolved merger is missed.
    least = np.minimum(-height - CELL / 2, np.log(jump))
    width = (np.log(rate.equal) - least)[:, None] / BINS
    log_q = least[:, None] + width * np.arange(0, BINS + 0.1, 0.5)
    density = rate.mergers(log_mass[:, None], log_q)
    simpson = (density[:, :-1:2] + 4 * density[:, 1::2] + density[:, 2::2]) * width / 6
    below = np.pad(np.cumsum(simpson + np.finfo(float).tiny, axis=1), ((0, 0), (1, 0)))
    stay = CELL / rate.drift(log_mass, least)[0]
    time, hazard = (np.append(0, np.cumsum(part[:-1])) for part in (stay, stay * below[:, -1]))
    return time, hazard, least, below / below[:, -1:]
