"""The solver, against the paper's sampled walks."""

import tracemalloc
from collections.abc import Iterator

import numpy as np

from hmf_excursion import Haloes, Spectrum, Walk
from hmf_excursion.estimators import quasi_random

from .. import baselines
from .timing import FRESH, Row, planck, race


def full_solve() -> Iterator[Row]:
    cosmo, k = planck(), np.geomspace(1e-5, 1e5, 1200)
    power, mass, z = (
        cosmo.matterPowerSpectrum(k),
        np.geomspace(1e6, 1e16, 200),
        np.linspace(0, 30, 16)[:, None],
    )

    def solve() -> None:
        spectrum = Spectrum(k, power * k ** next(FRESH))
        Haloes(spectrum, omega_m=cosmo.Om0, growth=cosmo.growthFactor).dndlnm(mass, z)

    def cold() -> None:
        quasi_random.sobol_normals.cache_clear()
        solve()

    walk = Walk(Spectrum(k, power))
    covariance = walk.covariance(baselines.radii_at(walk, np.geomspace(0.28, 4, 1327)))
    (paper,) = race(lambda: baselines.plain_crossings(covariance, 400_000, 1.5), repeat=1)
    first, later = race(cold, solve, repeat=9)
    yield "full solve, first in a process; the paper's ΛCDM run", first, paper, "≤ 1/100"
    yield "full solve, each later one; the same", later, paper, "≤ 1/100"
    tracemalloc.start()
    cold()
    print(
        f"Peak memory of a full solve: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB (target: "
        "under 300)"
    )
    tracemalloc.stop()


def conditional() -> Iterator[Row]:
    haloes, mass = Haloes.from_colossus(planck()), np.geomspace(1e9, 1e13, 100)
    sigma, lightest = haloes.sigma([1e13, mass[0]])
    radii = baselines.radii_between(haloes.walk, 0.3, lightest)
    covariance, anchor = (
        haloes.walk.covariance(radii),
        int(np.argmin(np.abs(haloes.walk.sigma(radii) - sigma))),
    )
    (paper,) = race(
        lambda: baselines.conditional_crossings(covariance, anchor, 1.5, 100_000, 2.5), repeat=1
    )
    parent, region = race(
        lambda: haloes.progenitors(mass, 1 + next(FRESH), parent_mass=1e13),
        lambda: haloes.conditional(mass, region_mass=1e13, region_delta=next(FRESH) - 1),
        repeat=7,
    )
    yield "progenitor mass function; 10⁵ conditional walks", parent, paper, "≤ 1/20"
    yield "regional mass function; the same", region, paper, "≤ 1/20"


def plain_walks() -> Iterator[Row]:
    walk = Walk(Spectrum.power_law(-2))
    fine, coarse = (
        baselines.radii_at(walk, np.geomspace(0.28, 20, steps)) for steps in (3200, 800)
    )
    covariances = walk.covariance(fine), walk.covariance(coarse)
    ours, plain = race(
        lambda: walk.sample(fine, 30_000, rng=0),
        lambda: baselines.double_walks(covariances[0], 30_000),
        repeat=1,
    )
    yield "3 × 10⁴ δ walks of 3,200 steps; float64 numpy", ours, plain, "≤ 1/3"
    ours, plain = race(
        lambda: walk.first_crossings(coarse, 10_000, threshold=1.686, barrier="ellipsoidal", rng=0),
        lambda: baselines.tensor_crossings(covariances[1], 10_000, 1.686),
        repeat=1,
    )
    yield "10⁴ tensor walks of 800 steps, with crossings; float64 numpy", ours, plain, "≤ 1/10"


PARTS = (full_solve, conditional, plain_walks)
