"""Score sampled merger trees against simulations: python -m validation.scoring.trees FOLDER

The folder holds the MultiDark, diffmah and Millennium tables that docs/assembly.md credits.
"""

import argparse
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hmf_excursion import Haloes, MergerTrees
from hmf_excursion.assembly.branching import Branching, FittedRate
from hmf_excursion.assembly.rate import Coefficients
from hmf_excursion.files.table import Table, read_table
from hmf_excursion.fitting.branching import NEAR_MASS, NEAR_Z, EvolvedCounts, number_density
from hmf_excursion.fitting.branching_data import Measured, measured, pooled, read_assembly
from hmf_excursion.fitting.cosmology import universe_of
from hmf_excursion.support.checks import Array
from hmf_excursion.trees.growing import Request

from ..report import markdown, rms
from ..spectra import make_cosmology

#: Published rates, in our coefficients, and None for our own.
RATES = {
    "ours": None,
    "Parkinson et al. 2008": FittedRate(Coefficients(np.log(0.57), 0.38, gamma=-0.01)),
    "Benson 2017": FittedRate(Coefficients(np.log(0.6353), 0.1761, gamma=0.0411)),
}
#: Trees for each bin of parents, by the kind of table, and for all of today's haloes.
TREES, CENSUS = {"progenitors": 4000, "formed": 8000, "main": 2000}, 60_000
#: Cosmologies that the fit has not seen.
UNSEEN = {
    "WMAP9": {"name": "WMAP9"},
    "Millennium's": {"name": "millennium"},
    "Ωm = 0.24, σ₈ = 0.7": {"Om0": 0.24, "sigma8": 0.7},
    "Ωm = 0.4, σ₈ = 0.9": {"Om0": 0.4, "sigma8": 0.9},
    "w = −0.7": {"de_model": "w0", "w0": -0.7},
    "w = −1.3": {"de_model": "w0", "w0": -1.3},
    "w₀ = −0.75, wₐ = −0.85": {"de_model": "w0wa", "w0": -0.75, "wa": -0.85},
}


def sampled(one: Measured, fitted: FittedRate | None, rng: np.random.Generator) -> Array:
    """Each row's value, from trees whose parents are drawn from the mass function in its bin."""
    branching, values = Branching(one.population, fitted), np.empty(one.z.shape)
    for centre in np.unique(one.parent):
        rows, count = np.flatnonzero(one.parent == centre), TREES[one.kind]
        log_mass = np.log(centre) + one.parent_width * np.linspace(-0.5, 0.5, 501)
        weights = number_density(one.population, log_mass, 0.0)
        parents = np.exp(rng.choice(log_mass, count, p=weights / weights.sum()))
        depth = {"formed": 1, "main": 6.9}.get(one.kind, one.depth.max() + one.depth_width)
        trees = Request(branching, parents, one.z[rows], parents.min() / np.exp(depth), rng=rng)
        values[rows] = _statistic(one, rows, trees.trees(), parents)
    return values


def _statistic(one: Measured, rows: Array, trees: MergerTrees, parents: Array) -> Array:
    main = trees.main_branch() / parents[:, None]
    if one.kind == "formed":
        return np.mean(main > 0.5, axis=0)
    if one.kind == "main":
        return np.log10(np.maximum(main, trees.settings["resolution"] / parents[0])).mean(axis=0)
    depth = np.log(parents[trees.tree] / trees.mass)
    depths = {z: depth[trees.z == z] for z in np.unique(one.z[rows])}
    counts = [np.sum(np.abs(depths[one.z[i]] - one.depth[i]) < one.depth_width / 2) for i in rows]
    return counts * np.exp(-one.depth[rows]) / (len(parents) * one.depth_width)


def evolved(haloes: Haloes, fitted: FittedRate | None, rng: np.random.Generator) -> float:
    """The rms of ln of the counts that the trees of all haloes make, over the calibrated ones."""
    counts, low, high = EvolvedCounts(haloes.population), np.log(NEAR_MASS), np.log(6e15)
    # Heavy parents are rare and their trees are large, so fewer of them are drawn.
    x = (np.arange(CENSUS) + 0.5) / CENSUS
    log_mass = low + (high - low) * x**2
    weights = number_density(haloes.population, log_mass, 0.0) * (high - low) * 2 * x / CENSUS
    z = np.unique(counts.z[counts.z <= NEAR_Z])
    branching = Branching(haloes.population, fitted)
    trees = Request(branching, np.exp(log_mass), z, NEAR_MASS, rng=rng).trees()
    found = [
        weights[
            trees.tree[(trees.z == when) & (trees.mass >= m) & (trees.mass < m * 10**0.5)]
        ].sum()
        for when, m in zip(counts.z, counts.low, strict=True)
    ]
    return rms(counts.compare(np.array(found))["evolved"])


def fakhouri(ratio: Array, z: Array, mass: Array) -> Array:
    """dN/dξdz by the fit of Fakhouri, Ma & Boylan-Kolchin (2010), whose masses are in M☉."""
    cut = np.exp((ratio / 9.72e-3) ** 0.263)
    return 0.0104 * (mass / 1e12) ** 0.133 * ratio**-1.995 * cut * (1 + z) ** 0.0993


def jiang(ratio: Array) -> Array:
    """dN/dlnm of unevolved subhaloes of all orders, by Jiang & van den Bosch (2014)."""
    return 0.22 * ratio**-0.91 * np.exp(-6 * ratio**3)


def against_fits() -> Iterator[str]:
    """Our merger rates and subhaloes over those fits, in Millennium's cosmology."""
    cosmo = make_cosmology("millennium")
    haloes, ratio = Haloes.from_colossus(cosmo, mdef="vir"), np.array([1e-3, 0.01, 0.1, 0.3, 1])
    rows = [
        [
            f"{m:.0e}",
            z,
            *haloes.merger_rate(ratio, z, parent_mass=m) / fakhouri(ratio, z, m / cosmo.h),
        ]
        for m in (1e12, 1e14)
        for z in (0, 2)
    ]
    yield markdown(["M☉/h", "z", *(f"ξ = {one:g}" for one in ratio)], rows, 2)
    ratio = np.array([1e-4, 1e-3, 0.01, 0.1, 0.3])
    rows = [
        [f"{m:.0e}", *haloes.subhalo_mass_function(m * ratio, parent_mass=m) / jiang(ratio)]
        for m in (1e11, 1e13, 1e15)
    ]
    yield markdown(["M☉/h", *(f"m/M = {one:g}" for one in ratio)], rows, 2)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)

    @cache
    def haloes_of(universe: Any, window: str) -> Haloes:
        return Haloes.from_universe(universe, mdef="vir", window=window)

    def score(sets: list[Measured], fitted: FittedRate | None) -> dict[str, float]:
        misfits = pooled(one.misfits(sampled(one, fitted, rng)) for one in sets)
        return {name: rms(misfit) for name, misfit in misfits.items()}

    rows = []
    cases = [(name, rate, "tophat") for name, rate in RATES.items()]
    for name, rate, window in [cases[0], ("ours, smooth-k", None, "smoothk"), *cases[1:]]:

        def population(table: Table, window: str = window) -> Any:
            return haloes_of(universe_of(table), window).population

        sets = read_assembly(args.folder, population)
        table = read_table(args.folder / "millennium_progenitor_mf_cole2008.csv")
        ours, unseen = score(sets, rate), score([measured(table, population(table))], rate)
        counts = evolved(haloes_of(sets[0].population.universe, window), rate, rng)
        differences = (f"{ours[key] / 100:.3f}" for key in ("formed", "main"))
        rows.append([name, ours["small"], ours["large"], *differences, counts, *unseen.values()])
    header = ["rate", "small, %", "large, %", "share formed", "main branch, dex", "counts, %"]
    print(markdown([*header, "Millennium: small, %", "large, %"], rows), end="\n\n")

    rows = []
    for label, changes in UNSEEN.items():
        haloes = Haloes.from_colossus(make_cosmology(**changes), mdef="vir")
        rows.append([label, *(evolved(haloes, rate, rng) for rate in RATES.values())])
    for mdef in ("200m", "200c"):
        haloes = Haloes.from_colossus(make_cosmology(), mdef=mdef)
        rows.append([f"Planck, {mdef}", *(evolved(haloes, rate, rng) for rate in RATES.values())])
    print(markdown(["evolved counts, %", *RATES], rows), *against_fits(), sep="\n\n")


if __name__ == "__main__":
    main()
