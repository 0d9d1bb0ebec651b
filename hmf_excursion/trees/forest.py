"""Merger trees as flat arrays."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..support.checks import Array
from ..support.warning import one_call
from .catalogue import heaviest_progenitors
from .writing import write_trees


@dataclass(frozen=True, eq=False)
class Mergers:
    """Every merger of two resolved haloes, from the roots back to the earliest output."""

    #: The parent's index.
    tree: Array
    #: The exact redshift.
    z: Array
    #: The masses of the two haloes just before they merge, in M☉/h.
    heavier: Array
    lighter: Array
    #: The row of the trees that holds the merged halo at the next output.
    descendant: Array

    @property
    def ratio(self) -> Array:
        """The lighter mass over the heavier."""
        return np.asarray(self.lighter / self.heavier)


@dataclass(frozen=True, eq=False)
class Subhaloes:
    """The unevolved subhaloes of every order: the lighter halo of each merger, row for row."""

    #: The parent's index.
    tree: Array
    #: The redshift and the mass, in M☉/h, at infall.
    z: Array
    mass: Array
    #: 1 for a halo that fell into the main branch, 2 for one that fell into such a halo, and so on.
    order: Array
    #: The row of the subhalo that it fell into, or -1 for the main branch.
    host: Array


@one_call
@dataclass(frozen=True, eq=False, repr=False)
class MergerTrees:
    """Trees from :meth:`Haloes.merger_trees`, with a row for each halo at each output.

    A tree's rows are together. Its root comes first, and every halo comes after its descendant.
    """

    #: The parent's index.
    tree: Array
    z: Array
    #: In M☉/h.
    mass: Array
    #: The row of the halo that this one is part of at the next output, or -1 for a root.
    descendant: Array
    #: The mass accreted smoothly since the output before: with the progenitors' masses, it adds
    #: up to ``mass``. At the earliest output, where the trees end, it is the whole mass.
    smooth: Array
    #: The row of ``subhaloes`` and ``mergers`` in which the halo's branch ends, or -1 on the main
    #: branch. A branch follows the heavier halo of every merger.
    branch: Array
    mergers: Mergers
    subhaloes: Subhaloes
    #: All that made these trees, with the seed, as the files record it.
    settings: dict[str, Any] = field(default_factory=dict)

    def main_branch(self, *, by_outputs: bool = False) -> Array:
        """The main progenitor's mass, with the shape (tree, z). It is 0 below the resolution.

        The columns are in the order of the ``z`` that was asked for.

        Parameters
        ----------
        by_outputs
            Follow the most massive progenitor from each output to the next, as a simulation's
            trees must. That branch depends on the outputs, and is a little heavier.
        """
        main = self.branch < 0
        if by_outputs:
            heaviest = heaviest_progenitors(self.descendant, self.mass)
            main, rows = np.zeros_like(main), np.flatnonzero(self.descendant < 0)
            while rows.size:
                main[rows] = True
                rows = heaviest[rows][heaviest[rows] >= 0]
        outputs = np.unique([self.settings["parent_z"], *self.settings["z"]])
        masses = np.zeros((len(self), len(outputs)))
        where = self.tree[main] - self.tree[0], np.searchsorted(outputs, self.z[main])
        masses[where] = self.mass[main]
        return masses[:, np.searchsorted(outputs, self.settings["z"])]

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write consistent-trees text to a ``.dat`` file, or its HDF5 form to an ``.h5`` file."""
        write_trees(Path(path), [self], len(self), self.settings)

    def __len__(self) -> int:
        """The number of trees."""
        return int(self.tree[-1] - self.tree[0] + 1)

    def __repr__(self) -> str:
        return (
            f"<MergerTrees: {len(self):,} trees, {len(self.mass):,} haloes, "
            f"{len(self.mergers.z):,} mergers>"
        )
