"""The compiled loop that grows trees. Importing this module imports numba."""

import math
from typing import Any

import numpy as np

from ..support.checks import Array
from ..support.compiling import compiled
from .tables import Tables

#: SplitMix64's increment and multipliers (Steele, Lea & Flood 2014).
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def _scramble(state: Any) -> Any:
    state = (state ^ (state >> np.uint64(30))) * _MIX[0]
    state = (state ^ (state >> np.uint64(27))) * _MIX[1]
    return state ^ (state >> np.uint64(31))


def _uniform(state: Any) -> tuple[Any, float]:
    """The next state, and a number strictly between 0 and 1."""
    state += _GOLDEN
    return state, (np.int64(_scramble(state) >> np.uint64(12)) + 0.5) * 2.0**-52


def _locate(table: Array, value: float, cell: int) -> tuple[int, float]:
    """The cell at or below ``cell`` in which a rising table has this value, and how far into it."""
    while cell > 0 and table[cell] >= value:
        cell -= 1
    return cell, (value - table[cell]) / (table[cell + 1] - table[cell])


def _read(table: Array, cell: int, share: float) -> float:
    return float(table[cell] + share * (table[cell + 1] - table[cell]))


def _ratio(chance: Array, cell: int, least: float, most: float, draw: float) -> float:
    """The q below which lie this share of a cell's mergers."""
    bins = chance.shape[1] - 1
    low, step = 0, bins // 2
    while step:
        low += step * (chance[cell, low + step] < draw)
        step //= 2
    share = (draw - chance[cell, low]) / (chance[cell, low + 1] - chance[cell, low])
    return math.exp(least + (most - least) * (low + share) / bins)


def _grow(
    tables: Tables,
    key: Any,
    first: int,
    parents: Array,
    times: Array,
    haloes: Any,
    mergers: Any,
) -> tuple[int, int, int]:
    """Fill the columns with whole trees, and give the numbers of trees, haloes and mergers.

    Masses are in units of the resolution. ``times`` rise from the root's, which is 0. Each branch
    has a random stream of its own, which starts from its tree's index or from its host's stream.
    So a tree depends on neither the batch nor the outputs.
    """
    time, hazard, least, chance, most, gain, step = tables
    tree_of, output_of, mass_of, descendant_of, smooth_of, branch_of = haloes
    merged_tree, merged_at, heavier_of, lighter_of, merged_into, order_of, host_of = mergers
    streams = np.empty(len(merged_at), np.uint64)
    rows = count = 0
    for tree in range(len(parents)):
        whole = tree, rows, count
        if rows == len(mass_of):
            return whole
        tree_of[rows], output_of[rows], mass_of[rows] = first + tree, 0, parents[tree]
        descendant_of[rows], smooth_of[rows], branch_of[rows] = -1, 0.0, -1
        # The main branch comes first. The list of mergers is the queue of the other branches.
        branch, waiting, order, row = -1, count, 0, rows
        state = _scramble(key + np.uint64(first + tree) * _GOLDEN)
        mass, now = parents[tree], 0.0
        rows += 1
        while True:
            output, foot = output_of[row] + 1, len(time) // 2 * (branch < 0)
            while mass >= 1 and output < len(times):
                place = math.log(mass) / step
                cell, part = foot + int(place), place - int(place)
                end = now + _read(time, cell, part)
                state, draw = _uniform(state)
                left = _read(hazard, cell, part) + math.log(draw)
                next_cell, share, now = 0, 0.0, end
                if left > 0:
                    next_cell, share = _locate(hazard, left, cell)
                    now = end - _read(time, next_cell, share)
                # The outputs that the halo passes on its way there.
                while output < len(times) and times[output] < now:
                    if rows == len(mass_of):
                        return whole
                    cell, part = _locate(time, end - times[output], cell)
                    earlier = min(math.exp((cell - foot + part) * step), mass)
                    smooth_of[row] += mass - earlier
                    tree_of[rows], output_of[rows], mass_of[rows] = first + tree, output, earlier
                    descendant_of[rows], smooth_of[rows], branch_of[rows] = row, 0.0, branch
                    mass, row, rows, output = earlier, rows, rows + 1, output + 1
                if left <= 0 or output == len(times):
                    break
                merged = math.exp((next_cell - foot + share) * step)
                state, draw = _uniform(state)
                lighter = merged * _ratio(chance, next_cell, least[next_cell], most, draw)
                heavier = merged - gain * lighter
                smooth_of[row] += mass - heavier
                mass = heavier
                if lighter >= 1:
                    if count == len(merged_at):
                        return whole
                    smooth_of[row] -= lighter
                    merged_tree[count], merged_at[count], merged_into[count] = (
                        first + tree,
                        now,
                        row,
                    )
                    heavier_of[count], lighter_of[count] = heavier, lighter
                    order_of[count], host_of[count] = order + 1, branch
                    state += _GOLDEN
                    streams[count] = _scramble(state)
                    count += 1
            smooth_of[row] += mass
            if waiting == count:
                break
            branch, waiting = waiting, waiting + 1
            mass, now, row = lighter_of[branch], merged_at[branch], merged_into[branch]
            order, state = order_of[branch], streams[branch]
    return len(parents), rows, count


grow = compiled(_grow, _scramble, _uniform, _locate, _read, _ratio)
