"""Trees in the columns of consistent-trees (Behroozi et al. 2013), which both files share."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from ..linear.universe import CRITICAL_DENSITY
from ..support.checks import Array

if TYPE_CHECKING:
    from .forest import MergerTrees

FORMAT, VERSION = "hmf-excursion trees", 1
#: The format's first 35 columns, in its order, and then ours.
_NAMES = (
    "scale id desc_scale desc_id num_prog pid upid desc_pid phantom sam_Mvir Mvir Rvir rs vrms "
    "mmp? scale_of_last_MM vmax x y z vx vy vz Jx Jy Jz Spin Breadth_first_ID Depth_first_ID "
    "Tree_root_ID Orig_halo_ID Snap_idx Next_coprogenitor_depthfirst_ID "
    "Last_progenitor_depthfirst_ID Last_mainleaf_depthfirst_ID Msmooth"
)
COLUMNS = _NAMES.split()
#: ytree takes a column's unit from the brackets in its line.
_LEGEND = """\
scale: Scale factor of the halo.
id: ID of the halo, unique in this file.
desc_scale: Scale factor of its descendant, or 0.
desc_id: ID of its descendant, or -1.
num_prog: Number of progenitors.
pid/upid/desc_pid: Always -1. Haloes are followed only until they fall into another.
sam_Mvir/Mvir: Halo mass (Msun/h).
Rvir: Halo radius (kpc/h comoving).
mmp?: 1 for the most massive progenitor of its descendant, and for a root.
rs: Not modelled, so 0 (kpc/h comoving).
vrms/vmax/vx/vy/vz: Not modelled, so 0 (km/s physical).
x/y/z: Not modelled, so 0, and there is no box (Mpc/h comoving).
phantom/scale_of_last_MM/Jx/Jy/Jz/Spin: Not modelled, so 0.
Breadth_first_ID/Depth_first_ID: The halo's place in each ordering of the file.
Tree_root_ID: ID of the root of its tree.
Orig_halo_ID: Its row in the arrays of merger_trees.
Snap_idx: Index of its output, from 0 for the earliest.
Next_coprogenitor_depthfirst_ID: The next lighter halo with the same descendant, or -1.
Last_progenitor_depthfirst_ID: The last halo of its own subtree.
Last_mainleaf_depthfirst_ID: The end of its chain of most massive progenitors.
Msmooth: Mass accreted smoothly since the output before, or all of it at the first (Msun/h)."""


def stamped(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, after the format's name and version."""
    return {"format": FORMAT, "version": VERSION, "release": version("hmf-excursion"), **settings}


def as_json(value: Any) -> str:
    """One line of JSON, with nothing in it that a reader of the header would act on."""
    text = json.dumps(value, default=lambda item: np.asarray(item).tolist())
    for word in ("(", ")", "Omega_M", "Full box size"):
        text = text.replace(word, f"\\u{ord(word[0]):04x}{word[1:]}")
    return text


def header(settings: Mapping[str, Any]) -> list[str]:
    """The lines of the header, each with its #."""
    omega_m, omega_k = settings["omega_m"], settings["omega_k"]
    lines = [
        " ".join(f"{name}({i})" for i, name in enumerate(COLUMNS)),
        f"Omega_M = {omega_m:.8g}; Omega_L = {1 - omega_m - omega_k:.8g}; "
        f"h0 = {settings['h'] or 1:.8g}",
        "Full box size = 1 Mpc/h",
        *_LEGEND.splitlines(),
        "Consistent Trees format, from a branching rate that is fitted to simulations",
        *(f"{name} = {as_json(value)}" for name, value in stamped(settings).items()),
    ]
    return [f"#{line}" for line in lines]


def heaviest_progenitors(descendant: Array, mass: Array) -> Array:
    """The row of each halo's most massive progenitor, or -1."""
    most = np.zeros(len(mass) + 1)  # Roots write to the last entry.
    np.maximum.at(most, descendant, mass)
    rows, heaviest = np.flatnonzero(mass == most[descendant]), np.full(len(most), -1)
    heaviest[descendant[rows]] = rows
    return heaviest[:-1]


def catalogue(trees: "MergerTrees", first_id: int) -> tuple[dict[str, Array], Array]:
    """The columns that vary, in the file's order, and the ID of each row of ``trees``.

    Each tree runs from its root back in time. IDs count the file's rows from ``first_id``.
    """
    outputs = np.unique([trees.settings["parent_z"], *trees.settings["z"]])
    level = np.searchsorted(outputs, trees.z)
    depth_first, size, leaf, has_next, heaviest = _depth_first(trees, level)
    by_depth = np.empty_like(depth_first)
    by_depth[depth_first] = np.arange(len(level))
    rows = by_depth[np.argsort((trees.tree * len(outputs) + level)[by_depth], kind="stable")]
    ids = np.empty_like(rows)
    ids[rows] = first_id + np.arange(len(rows))
    root, depth_first = trees.descendant < 0, first_id + depth_first
    density = CRITICAL_DENSITY * trees.settings["omega_m"] * np.array(trees.settings["overdensity"])
    columns = {
        "scale": 1 / (1 + trees.z),
        "id": ids,
        "desc_scale": np.where(root, 0, 1 / (1 + trees.z[trees.descendant])),
        "desc_id": np.where(root, -1, ids[trees.descendant]),
        "num_prog": np.bincount(trees.descendant[~root], minlength=len(rows)),
        "Mvir": trees.mass,
        "Rvir": 1000 * np.cbrt(3 * trees.mass / (4 * np.pi * density[level])),
        "mmp?": heaviest.astype(np.int64),
        "Depth_first_ID": depth_first,
        "Tree_root_ID": ids[root][trees.tree - trees.tree[0]],
        "Orig_halo_ID": first_id + np.arange(len(rows)),
        "Snap_idx": len(outputs) - 1 - level,
        "Next_coprogenitor_depthfirst_ID": np.where(has_next, depth_first + size, -1),
        "Last_progenitor_depthfirst_ID": depth_first + size - 1,
        "Last_mainleaf_depthfirst_ID": depth_first + leaf,
        "Msmooth": trees.smooth,
    }
    columns = {name: column[rows] for name, column in columns.items()}
    none = np.full(len(rows), -1)
    columns |= {"pid": none, "upid": none, "desc_pid": none}
    return columns | {"sam_Mvir": columns["Mvir"], "Breadth_first_ID": columns["id"]}, ids


def _depth_first(trees: "MergerTrees", level: Array) -> tuple[Array, ...]:
    """For each halo: its place in a depth-first walk that takes heavier progenitors first, its
    subtree's size, the steps to its main leaf, whether it has a lighter sibling, and whether it
    has no heavier one.
    """
    descendant = trees.descendant
    order = np.lexsort((np.where(descendant < 0, 0, -trees.mass), descendant, level))
    roots, *levels = np.split(order, np.cumsum(np.bincount(level))[:-1])
    same = (np.diff(descendant[order]) == 0) & (descendant[order[1:]] >= 0)
    has_next, heaviest = np.zeros((2, len(order)), bool)
    has_next[order[:-1]], heaviest[order] = same, np.append(True, ~same)
    size, leaf, place = np.ones_like(order), np.zeros_like(order), np.empty_like(order)
    for rows in reversed(levels):
        np.add.at(size, descendant[rows], size[rows])
        firsts = rows[heaviest[rows]]
        leaf[descendant[firsts]] = leaf[firsts] + 1
    place[roots] = np.cumsum(size[roots]) - size[roots]
    for rows in levels:
        before = np.cumsum(size[rows]) - size[rows]
        among_siblings = before - np.maximum.accumulate(before * heaviest[rows])
        place[rows] = place[descendant[rows]] + 1 + among_siblings
    return place, size, leaf, has_next, heaviest
