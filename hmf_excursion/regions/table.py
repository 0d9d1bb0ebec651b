"""The share of a cell's mass in each bin of halo mass, at every density."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import exprel

from ..support.checks import Array
from .region import log_rate
from .theory import Volume

#: The greatest step in ln M at which rates are found, and the bins that each step is split into.
#: Within a bin df/dlnM is taken to be level, which is good to 0.2% up to ν = 10.
MASS_STEP, BINS = 0.05, 3
#: The step in asinh(δ/2σ) at which rates are found, and the rows that each step is split into.
#: Straight lines then serve between the rows.
DELTA_STEP, SPLIT = 0.04, 8
#: The table starts this many of the lightest halo's σ below δ = 0, and at least at -10.
#: No halo is left there.
EMPTIEST = 12.0
#: Only densities within this many σ of the mean, and below the threshold, can give a warning.
#: The others hold few of the haloes that are lighter than a cell.
COMMON = 5.0
#: The most that a row adds up to, so that rounding cannot carry it past 1.
WHOLE = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class Table:
    """One row for each δ. Masses are in units of the cell's."""

    #: The rows' densities, and the bins' edges, both rising.
    delta: Array
    edges: Array
    #: The share of the mass in each bin, and in the haloes that outweigh the cell.
    light: Array
    heavy: Array

    @property
    def counts(self) -> Array:
        """The mean number of haloes in each bin."""
        return np.asarray(self.light * -np.diff(1 / self.edges) / np.diff(np.log(self.edges)))


def tabulate(cell: Volume, smallest: float, largest: float) -> Table:
    """The table for haloes between two ln r. The first is below the cell's."""
    top = min(largest, cell.anchor)
    light, heavy = _radii(cell, smallest, top), _radii(cell, top, min(largest, cell.heaviest))
    lnr, last = np.append(light, heavy[1:]), len(light) - 1

    lightest = float(cell.population.sigma(lnr[:1], np.array([cell.z]))[0])
    ends = np.array([-max(EMPTIEST * max(lightest, cell.sigma), 10), cell.densest])
    low, high = np.arcsinh(ends / (2 * cell.sigma))
    t = np.linspace(low, high, SPLIT * math.ceil((high - low) / DELTA_STEP) + 1)
    delta = 2 * cell.sigma * np.sinh(t)

    radii, densities = (x.ravel() for x in np.meshgrid(lnr, delta[::SPLIT]))
    usual = (np.abs(densities) < COMMON * cell.sigma) & (densities < cell.threshold)
    checked = usual & (radii <= cell.anchor)
    rates = np.maximum(log_rate(cell, radii, densities, checked), -700).reshape(-1, len(lnr))
    beyond = np.logaddexp.reduce(_log_integrals(heavy, rates[:, last:]), axis=1, initial=-800)
    log_shares = np.column_stack([_log_integrals(light, rates[:, : last + 1]), beyond])
    shares = np.exp(PchipInterpolator(t[::SPLIT], log_shares)(t))
    # Where all of a cell has collapsed, noise can carry the sum past 1.
    shares *= WHOLE / np.maximum(shares.sum(axis=1, keepdims=True), WHOLE)
    return Table(delta, np.exp(3 * (_edges(light) - cell.anchor)), shares[:, :-1], shares[:, -1])


def _radii(cell: Volume, low: float, high: float) -> Array:
    """The radii at which to find rates, from one ln r to another."""
    lnr, steps = cell.lattice(MASS_STEP / 3)
    first, last = np.interp([low, high], lnr, steps)
    edges = np.interp(np.linspace(first, last, math.ceil(last - first) + 1), steps, lnr)
    edges[[0, -1]] = low, high
    return edges


def _edges(lnr: Array) -> Array:
    """The edges of the bins between these radii."""
    return np.interp(np.arange(BINS * (len(lnr) - 1) + 1) / BINS, np.arange(len(lnr)), lnr)


def _log_integrals(lnr: Array, log_rate: Array) -> Array:
    """ln of each row's integral over each bin, within which the rate is an exponential."""
    edges = _edges(lnr)
    if len(lnr) > 1:
        log_rate = PchipInterpolator(lnr, log_rate, axis=1)(edges)
    share = exprel(-np.abs(np.diff(log_rate))) * np.diff(edges)
    return np.asarray(np.maximum(log_rate[:, 1:], log_rate[:, :-1]) + np.log(share + 1e-300))
