"""What a halo remembers of the universe's growth."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ..linear.universe import Universe
from ..support.checks import Array
from ..support.warning import warn

#: Haloes remember the growth since the universe was this many times smaller. 2 and 4 fit worse.
MEMORY = 3.0
#: The slowdown fades to zero at this z. Earlier it would only measure radiation, which some
#: hosts' growth factors hold and others do not.
FORGOTTEN = 9.0
#: In flat ΛCDM the growth rate is Ωm(z) to this power (Linder 2005).
GROWTH_INDEX = 0.55
#: Radiation adds less than this to the slowdown. More needs dark energy, neutrinos or a fault.
RADIATION = 0.004
#: More redshifts than this are interpolated from this many, which is good to 10⁻⁵.
MANY = 64


class History(NamedTuple):
    """The state of a universe at one redshift, or at one for each scale."""

    omega_m: Any
    #: g, which is 1 less the mean of dlnD/dlna over the memory. It is 0 if matter dominates.
    slowdown: Any = 0.0
    #: The slowdown of the flat ΛCDM universe that has the same Ωm at that time.
    usual: Any = 0.0
    #: Whether the growth factor did not reach back far enough, so that ``usual`` stands in.
    guessed: bool = False

    def check(self) -> None:
        """Warn if the history had to be guessed."""
        if self.guessed:
            warn(
                f"The calibrated model needs the growth factor back to {MEMORY:g}z + "
                f"{MEMORY - 1:g}, and this one fails or stays level before that. The growth "
                "history of flat ΛCDM is used instead. Give a growth function that reaches further."
            )


def slowdown(growth: Callable[[Any], Any], z: Any, xp: Any = np) -> Any:
    """g, from a growth factor that takes whatever ``z`` is. ``xp`` is the array library."""
    z = xp.minimum(z, FORGOTTEN)
    return _fade(z) * (1 - xp.log(growth(z) / growth(_earlier(z))) / math.log(MEMORY))


def history_of(universe: Universe, z: Array | float) -> History:
    """The history at each redshift."""
    if isinstance(z, float):
        return _history_at(universe, z)
    values, where = np.unique(z, return_inverse=True)
    if len(values) <= MANY:
        rows = np.array([_history_at(universe, one) for one in values.tolist()]).reshape(-1, 4)
        columns = rows[where, :3].T
    else:
        nodes = np.linspace(math.log1p(values[0]), math.log1p(values[-1]), MANY)
        within = np.clip(np.expm1(nodes), values[0], values[-1])
        rows = np.array([_history_at(universe, one) for one in within.tolist()])
        columns = CubicSpline(nodes, rows[:, :3])(np.log1p(z)).T
    return History(columns[0], columns[1], columns[2], bool(rows[:, 3].any()))


@lru_cache(maxsize=2 * MANY)
def _history_at(universe: Universe, z: float) -> History:
    omega_m = universe.omega_m_z(z)
    if z >= FORGOTTEN:
        return History(omega_m)
    usual, growth, earlier = _fade(z) * _usual_slowdown(omega_m), universe.growth, _earlier(z)
    # A user's table of the growth factor may end early, with an error or by staying level.
    with suppress(ValueError, LookupError):
        found = float(slowdown(growth, z))
        if found < 1.02 * usual + _fade(z) * RADIATION or growth(earlier - 0.01) != growth(earlier):
            return History(omega_m, found, usual)
    return History(omega_m, usual, usual, guessed=True)


def _earlier(z: Any) -> Any:
    """The redshift at which the memory starts."""
    return MEMORY * (1 + z) - 1


def _fade(z: Any) -> Any:
    return (1 - (z / FORGOTTEN) ** 2) ** 2


def _usual_slowdown(omega_m: float) -> float:
    """1 less the mean growth rate of flat ΛCDM over the memory, by Simpson's rule."""
    dark = max(1 / omega_m - 1, 0)
    now, halfway, then = (1 + dark), (1 + dark * MEMORY**-1.5), (1 + dark * MEMORY**-3)
    return float(1 - (now**-GROWTH_INDEX + 4 * halfway**-GROWTH_INDEX + then**-GROWTH_INDEX) / 6)
