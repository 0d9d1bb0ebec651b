"""The fit of the branching rate. The master equation makes it smooth, and grows no tree."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

from ..abundance.population import Population
from ..assembly.branching import Branching, FittedRate
from ..assembly.lineage import Lineage
from ..assembly.main_branch import MainProgenitors, MeanHistories
from ..assembly.master import Equation, evolve, grid_of
from ..assembly.rate import Coefficients
from ..files.table import Table
from ..hosts.colossus.peers import named_cosmology
from ..hosts.colossus.universe import colossus_universe
from ..support.checks import Array
from .branching_data import Measured, pooled, read_assembly

#: The rms of each score that costs as much as any other's. "evolved" is the mass function that
#: the progenitors of today's haloes make, and "far" is the same for dwarfs and at high z.
SCALES = {"small": 0.09, "large": 0.17, "formed": 0.01, "main": 0.01, "evolved": 0.04, "far": 0.15}
#: Where the fit starts: a little below Press and Schechter's rate.
START = Coefficients(g0=-0.4, kappa=0.2)
#: The cost of a unit change in a coefficient. It settles those that the data do not tell apart.
STIFFNESS = 0.15
#: The lineages' grid, which is good to 10⁻³ for these bins, and their parents' spacing in ln M.
GRID, PARENT_STEP = (8.0, 0.25, 6e-3, 0.15), 2.0

#: Counts are evolved to these redshifts, in bins with these edges and over this many (h/Mpc)³.
EVOLVED_Z, EDGES, RAREST = np.array([1.0, 2, 4, 6, 8]), 10 ** np.arange(9.5, 15.6, 0.5), 1e-5
#: The bins from this mass up, and up to this redshift, make the score "evolved".
NEAR_MASS, NEAR_Z = 3e11, 4
#: They are evolved in the simulation's cosmology, and in these changes to Planck's.
COSMOLOGIES = (
    {"Om0": 0.25, "sigma8": 0.74, "H0": 72.0},
    {"Om0": 0.38, "sigma8": 0.88, "H0": 63.0},
    {"de_model": "w0", "w0": -0.75, "sigma8": 0.77},
    {"de_model": "w0", "w0": -1.25, "sigma8": 0.85},
)
#: No halo is heavier than this.
HEAVIEST = 1e16

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def fit_branching(
    folder: Path, populations: Callable[[Table], Population]
) -> dict[str, Any] | None:
    """One window's entry for a calibration file, or None if the folder has no progenitors.

    ``populations`` gives the calibrated virial haloes of a table's cosmology.
    """
    sets = read_assembly(folder, populations)
    if not any(one.kind == "progenitors" for one in sets):
        return None
    home = sets[0].population
    others = (colossus_universe(named_cosmology("planck18", **one), None) for one in COSMOLOGIES)
    counts = [EvolvedCounts(home), *(EvolvedCounts(Population(u, home.model)) for u in others)]
    misfits = Misfits(sets, counts)
    parents = np.concatenate([one.parent for one in sets])
    z = np.concatenate([*(one.z for one in sets), *(one.z for one in counts)])
    fitted = FittedRate(
        fit_coefficients(misfits),
        (float(parents.min()), float(parents.max())),
        (0.0, float(z.max())),
    )
    scores = {name: round(_rms(part), 4) for name, part in misfits(fitted.coefficients).items()}
    return {**fitted.to_json(), "rms": scores}


def fit_coefficients(misfits: "Misfits", start: Coefficients = START) -> Coefficients:
    """The coefficients with the least sum of squared scores."""

    def residuals(values: Array) -> Array:
        parts = misfits(Coefficients(*values)).items()
        scaled = [part / (SCALES[name] * np.sqrt(part.size)) for name, part in parts]
        return np.concatenate([*scaled, STIFFNESS * (values - astuple(START))])

    low = Coefficients(-5, -2, -5, -5, -5, -5, gamma=-0.5, eta=-0.4, zeta=-0.6, kappa=0)
    high = Coefficients(5, 0.5, 5, 5, 5, 5, gamma=0.5, eta=0.4, zeta=0.6, kappa=1)
    best = least_squares(
        residuals, astuple(start), bounds=(astuple(low), astuple(high)), ftol=1e-4, max_nfev=20
    )
    return Coefficients(*best.x.round(4).tolist())


class Misfits:
    """The misfits of any coefficients to some tables, and to some calibrated counts."""

    def __init__(self, sets: Sequence[Measured], counts: Sequence["EvolvedCounts"]) -> None:
        self._sets, self._counts = sets, counts
        low = min(np.log(one.parent.min()) - one.parent_width / 2 for one in sets)
        high = max(np.log(one.parent.max()) + one.parent_width / 2 for one in sets)
        self._parents = np.linspace(low - 0.1, high + 0.1, int((high - low) / PARENT_STEP) + 2)
        self._shares = [self._mixture(one) for one in sets]

    def __call__(self, coefficients: Coefficients) -> dict[str, Array]:
        fitted, grid = FittedRate(coefficients), grid_of(*GRID)
        parts, lineages = [one.misfits(fitted) for one in self._counts], {}
        for one, shares in zip(self._sets, self._shares, strict=True):
            branching = Branching(one.population, fitted)
            if branching.rate not in lineages:
                lineages[branching.rate] = [Lineage(branching.rate, x, grid) for x in self._parents]
            time = branching.look_back(one.z, 0 * one.z)
            if one.kind == "progenitors":
                values = [_predict(one, lineage, time) for lineage in lineages[branching.rate]]
            else:
                log_mass, when = (
                    a.ravel() for a in np.meshgrid(self._parents, time, indexing="ij")
                )
                values = np.reshape(
                    MainProgenitors(branching.rate, log_mass).formed(log_mass, when)
                    if one.kind == "formed"
                    else -MeanHistories(branching.rate, log_mass, when).depth()[0] / np.log(10),
                    (len(self._parents), -1),
                ).tolist()
            parts.append(one.misfits((shares * np.transpose(values)).sum(axis=1)))
        return pooled(parts)

    def _mixture(self, one: Measured) -> Array:
        """Each row's mean over its bin of parents, as weights on the parents that are solved."""
        log_mass = np.log(one.parent)[:, None] + one.parent_width / 2 * _NODES
        weights = _WEIGHTS * number_density(one.population, log_mass, 0.0)
        cardinal = CubicSpline(self._parents, np.eye(len(self._parents)))(log_mass)
        return np.asarray(np.einsum("rn,rnp->rp", weights / weights.sum(axis=1)[:, None], cardinal))


class EvolvedCounts:
    """A population's counts at earlier times, which its haloes' progenitors should reproduce."""

    def __init__(self, population: Population) -> None:
        self.population, self._grid = population, grid_of(float(np.log(HEAVIEST / EDGES[0])), 0.15)
        # The grid's margin is never read, and the spectrum need not reach it.
        log_mass = np.log(np.maximum(HEAVIEST * np.exp(-self._grid.depths), EDGES[0] / 2))
        self._today = number_density(population, log_mass, 0.0) * self._grid.measure
        half = np.log(EDGES[1] / EDGES[0]) / 2
        nodes = np.log(EDGES[:-1, None]) + half * (1 + _NODES)
        counts = np.array([number_density(population, nodes, z) @ _WEIGHTS for z in EVOLVED_Z])
        z, low = np.meshgrid(EVOLVED_Z, EDGES[:-1], indexing="ij")
        (lightest, _), (_, earliest) = population.model.limits
        self._kept = (half * counts > RAREST) & (low >= lightest) & (z <= earliest)
        #: For each bin that is compared: its redshift, its lower edge, and haloes per (Mpc/h)³.
        self.z, self.low, self.value = z[self._kept], low[self._kept], half * counts[self._kept]

    def misfits(self, fitted: FittedRate | None = None) -> dict[str, Array]:
        """ln(evolved/calibrated), for this rate or the population's own."""
        branching = Branching(self.population, fitted)
        equation, grid = Equation(branching.rate, np.log(HEAVIEST), self._grid), self._grid
        time, per_mass = branching.look_back(EVOLVED_Z, 0 * EVOLVED_Z), np.exp(grid.depths)
        start = self._today / per_mass
        matrix = equation.by_mass(equation.main + equation.split)
        shares = CubicSpline(*evolve(matrix, start / start.max(), grid.ticks, time[-1]))(time)
        above = grid.above(shares * start.max() * per_mass, np.log(HEAVIEST / EDGES))
        return self.compare(-np.diff(above)[self._kept])

    def compare(self, counts: Array) -> dict[str, Array]:
        """The misfits of some counts in these bins."""
        misfit = np.log(np.maximum(counts / self.value, 1e-2))
        near = (self.low >= NEAR_MASS) & (self.z <= NEAR_Z)
        return {"evolved": misfit[near], "far": misfit[~near]}


def number_density(population: Population, log_mass: Array, z: float) -> Array:
    """dn/dlnM, with no warning of the calibration's range."""
    lnr = (log_mass.ravel() - population.log_unit_mass) / 3
    log_rate = population.log_rate(lnr, np.full(lnr.shape, z), check=False)
    return np.asarray(np.exp(log_rate + population.log_number(lnr)) / 3).reshape(log_mass.shape)


def _predict(one: Measured, lineage: Lineage, time: Array) -> Array:
    """What each row would hold for one parent."""
    sides = (one.depth + one.depth_width / 2 * np.array([[-1], [1]])).round(6)
    edges, where = np.unique(sides, return_inverse=True)
    above = lineage.number_above(time, edges) * (edges > 1e-3)
    near, far = above[np.arange(len(time)), where.reshape(sides.shape)]
    return np.asarray((far - near) * np.exp(-one.depth) / one.depth_width)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
