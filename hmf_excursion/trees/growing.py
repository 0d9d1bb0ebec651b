"""From a user's request to trees: all at once, or in batches for a file."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ..abundance.population import Population
from ..assembly.branching import Branching, check_earlier, check_rising
from ..linear.universe import redshifts
from ..support import checks
from ..support.checks import Array
from ..support.memory import check_memory
from ..support.progress import progress
from ..theory.walk import Seed
from .forest import Mergers, MergerTrees, Subhaloes
from .sizes import HALO_BYTES, MERGER_BYTES, expected_counts
from .tables import tables_of
from .writing import WRITING_BYTES, check_space, in_order, write_trees

#: Nodes per unit ln(1 + z) at which the clock is inverted. Mergers' redshifts are good to 10⁻⁵.
CLOCK_NODES = 12
#: The haloes and mergers in a batch for a file: some 40 MB in all, and enough to keep a core busy.
BATCH = 50_000
#: Room for this many times the expected haloes, and for this many more. A full batch goes on in
#: new arrays, so these set only the cost.
ROOM, SPARE = 1.1, 1000

_HALO_TYPES = np.int64, np.int32, float, np.int64, float, np.int64
_MERGER_TYPES = np.int64, float, float, float, np.int64, np.int32, np.int64


def merger_trees(
    population: Population,
    parent_mass: ArrayLike,
    z: ArrayLike,
    resolution: ArrayLike,
    parent_z: ArrayLike,
    rng: Seed,
) -> MergerTrees:
    """One tree for each parent."""
    return Request(Branching(population), parent_mass, z, resolution, parent_z, rng).trees()


class Request:
    """A checked request for ``copies`` trees of each parent. Any of them can be grown alone."""

    def __init__(
        self,
        branching: Branching,
        parent_mass: ArrayLike,
        z: ArrayLike,
        resolution: ArrayLike,
        parent_z: ArrayLike = 0.0,
        rng: Seed = None,
        copies: int = 1,
    ) -> None:
        self._parents = _list("parent_mass", branching.masses(parent_mass, "parent_mass"))
        self._resolution = checks.single("resolution", branching.masses(resolution, "resolution"))
        z = _list("z", redshifts("z", z))
        start = checks.single("parent_z", redshifts("parent_z", parent_z))
        check_earlier(z, np.full(z.shape, start), strictly=False)
        if self._parents.min() < self._resolution:
            raise ValueError(
                f"parent_mass = {self._parents.min():g} is below resolution = "
                f"{self._resolution:g}. That is the least mass to follow, in M☉/h: lower it."
            )
        branching.check(self._parents, np.array([start]), self._resolution)
        self._rate, self._copies = branching.rate, copies
        self.size = len(self._parents) * copies
        self._outputs = np.unique(np.append(z, start))
        times = branching.look_back(self._outputs, np.full(self._outputs.shape, start))
        self._times = np.maximum.accumulate(times)
        self._redshift = _inverse_clock(branching, start, self._outputs[-1])
        self._haloes, self._mergers = expected_counts(
            self._rate, self._resolution, self._parents, self._times
        )
        seed, self._key = _seed(rng)
        self.settings = {
            "seed": seed,
            "resolution": self._resolution,
            "parent_z": start,
            "z": z.tolist(),
            **_model(branching, self._outputs),
        }

    def trees(self) -> MergerTrees:
        """All of the trees."""
        haloes, mergers = self._copies * self._haloes.sum(), self._copies * self._mergers.sum()
        check_memory(
            HALO_BYTES * haloes + MERGER_BYTES * mergers,
            f"These trees, with about {haloes:.2g} haloes and {mergers:.2g} mergers,",
            "Use fewer trees or outputs, or a coarser resolution. The command `hmf-excursion "
            "trees` streams any number of trees to a file.",
        )
        return self.grow(0, self.size)

    def write(self, path: Path, cores: int = 1, notes: Mapping[str, Any] | None = None) -> None:
        """Stream the trees to a file, whose settings take the ``notes`` too."""
        largest = (self._haloes + self._mergers).max()
        # Each core holds a batch that it grows and one that it formats, and the file one more.
        check_memory(
            min(2 * cores + 1, self.size) * largest * WRITING_BYTES,
            f"The largest tree has about {self._haloes.max():.2g} haloes, and writing such trees",
            "Use fewer outputs or cores, or a coarser resolution.",
        )
        check_space(path, self._copies * self._haloes.sum(), self._copies * self._mergers.sum())
        step = math.ceil(BATCH / largest)
        firsts = progress(range(0, self.size, step), "Growing trees")
        batches = in_order(lambda i: self.grow(i, min(i + step, self.size)), firsts, cores)
        write_trees(path, batches, self.size, {**self.settings, **(notes or {})}, cores)

    def grow(self, first: int, last: int) -> MergerTrees:
        """The trees from the index ``first`` to just before ``last``."""
        haloes, mergers = self._columns(first, last)
        tree, output, mass, descendant, smooth, branch = haloes
        merged_tree, time, heavier, lighter, into, order, host = mergers
        for column in (mass, smooth, heavier, lighter):
            column *= self._resolution
        mass[descendant < 0] = self._parents[np.arange(first, last) // self._copies]
        # Rounding must not move a merger past either of the outputs around it.
        later = output[into]
        z = np.clip(self._redshift(time), self._outputs[later], self._outputs[later + 1])
        return MergerTrees(
            tree,
            self._outputs[output],
            mass,
            descendant,
            smooth,
            branch,
            Mergers(merged_tree, z, heavier, lighter, into),
            Subhaloes(merged_tree, z, lighter, order, host),
            self.settings,
        )

    def _columns(self, first: int, last: int) -> tuple[list[Array], list[Array]]:
        """The kernel's columns for these trees. It is run again for any that found no room."""
        from .kernel import grow

        tables = tables_of(self._rate, self._resolution, self._parents.max())
        parts: list[tuple[list[Array], list[Array]]] = []
        room, rows_before, count_before = ROOM, 0, 0
        while first < last:
            index = np.arange(first, last) // self._copies
            haloes, mergers = (
                [np.empty(int(room * (expected[index].sum() + SPARE)), kind) for kind in kinds]
                for expected, kinds in ((self._haloes, _HALO_TYPES), (self._mergers, _MERGER_TYPES))
            )
            parents = self._parents[index] / self._resolution
            done, rows, count = grow(
                tables, self._key, first, parents, self._times, tuple(haloes), tuple(mergers)
            )
            haloes, mergers = [c[:rows] for c in haloes], [c[:count] for c in mergers]
            if rows_before:
                (*_, descendant, _, branch), (*_, into, _, host) = haloes, mergers
                for links in (descendant, into):
                    links[links >= 0] += rows_before
                for links in (branch, host):
                    links[links >= 0] += count_before
            if done:
                parts.append((haloes, mergers))
            first, rows_before, count_before = (
                first + done,
                rows_before + rows,
                count_before + count,
            )
            room *= 1.5
        if len(parts) == 1:
            return parts[0]
        haloes, mergers = (
            [np.concatenate(column) for column in zip(*tables, strict=True)]
            for tables in zip(*parts, strict=True)
        )
        return haloes, mergers


def _list(name: str, values: Array) -> Array:
    if values.ndim > 1 or not values.size:
        raise ValueError(
            f"{name} must be a number or a list of at least one, but has shape {values.shape}."
        )
    return np.atleast_1d(values)


def _seed(rng: Seed) -> tuple[Any, Any]:
    """What a file needs to record of ``rng``, and the key of the trees' random streams."""
    if rng is None:
        rng = int(np.random.default_rng().integers(2**53))
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a whole number from 0 up, or a numpy Generator, not {rng!r}."
        ) from None
    seed = int(rng) if isinstance(rng, int | np.integer) else generator.bit_generator.state
    return seed, generator.integers(2**64, dtype=np.uint64)


def _inverse_clock(branching: Branching, start: float, end: float) -> Any:
    """The redshift as a function of the time before ``start``."""
    low = math.log1p(start)
    high = max(math.log1p(end), low + 1 / CLOCK_NODES)
    nodes = np.linspace(low, high, int(CLOCK_NODES * (high - low)) + 4)
    z = np.clip(np.expm1(nodes), start, None)
    z[-1] = end if high > low + 1 / CLOCK_NODES else z[-1]
    clock = branching.clock(z)
    check_rising(np.diff(clock), z[1:])
    spline = CubicSpline(np.log(clock), nodes)
    return lambda time: np.expm1(spline(np.log(clock[0] + time)))


def _model(branching: Branching, outputs: Array) -> dict[str, Any]:
    """The settings that describe the universe and the rate."""
    universe, model = branching.population.universe, branching.population.model
    overdensity = branching.mdef.over_mean(universe.omega_m_z(outputs))
    return {
        "mdef": str(branching.mdef),
        "overdensity": np.broadcast_to(overdensity, outputs.shape).tolist(),
        "window": model.window.name,
        "omega_m": universe.omega_m,
        "omega_k": universe.omega_k,
        "h": universe.h,
        "spectrum": repr(universe.spectrum),
        "branching_rate": asdict(branching.fitted.coefficients),
    }
