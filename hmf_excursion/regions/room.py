"""Keeping the haloes of a region within its mass, heaviest first.

Let U be the share of the mass that heavier haloes would take if there were always room. Each rate
is multiplied by the room s'(U), so the haloes hold s(U). That is U itself until the region is
nearly full, and never reaches 1. Arrays of rates have the shape (radius, δ), with falling radii.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.special import exprel

from ..support.checks import Array

#: The room starts to fall at the first collapsed fraction, which never passes the second.
CROWDED, FULL = 0.95, 0.997
#: Each step between radii is split into this many, over which the rate is an exponential.
SPLIT = 4
#: A rate that is asked for may exceed the interpolated one by this share, since the total still
#: stays below 1.
SLACK = 0.002


def rough_room(radii: Array, log_rates: Array) -> Array:
    """The room at each of the radii, by the trapezoid rule."""
    return np.exp(_log_room(cumulative_trapezoid(np.exp(log_rates), -radii, axis=0, initial=0)))


def within_room(
    radii: Array, log_rates: Array, lnr: Array, column: Array, log_rate: Array
) -> Array:
    """ln of the rate times the room, for pairs of ``lnr`` and a column of ``log_rates``."""
    # The share that is taken above each of some finer radii, and then above each ``lnr``.
    index = np.arange(len(radii))
    steps = np.arange(SPLIT * index[-1] + 1) / SPLIT
    depth = np.interp(steps, index, -radii)
    fine = PchipInterpolator(-radii, np.maximum(log_rates, -700))(depth)
    shares = _integral(fine[:-1], fine[1:]) * np.diff(depth)[:, None]
    taken = np.cumsum(shares, axis=0) - shares

    row = np.clip(np.searchsorted(depth, -lnr) - 1, 0, len(depth) - 2)
    length = np.maximum(-lnr - depth[row], 0)
    start = fine[row, column]
    here = start + (fine[row + 1, column] - start) * length / np.diff(depth)[row]
    room = _log_room(taken[row, column] + _integral(start, here) * length)
    # The given rate is the more exact, but above the interpolated one it could overfill the region.
    # A rate that is tiny anyway is left as it is.
    return np.asarray(np.minimum(log_rate, np.maximum(here + SLACK, np.log(SLACK / 100))) + room)


def _integral(start: Array, end: Array) -> Array:
    """The mean of an exponential, from ln of its two ends."""
    return np.asarray(np.exp(np.maximum(start, end)) * exprel(-np.abs(end - start)))


def _log_room(taken: Array) -> Array:
    return np.asarray(-np.maximum(taken - CROWDED, 0) / (FULL - CROWDED))
