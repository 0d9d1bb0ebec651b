"""The solver, against the paper's sampled walks."""

import os
import subprocess
import sys
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from hmf_excursion import ExcursionWarning, Haloes, Spectrum, Walk
from hmf_excursion.support.checks import Array

from .. import spectra
from ..paper import recipes
from .timing import FRESH, Row, planck, race

#: A full solve covers these masses and redshifts, from a table with these k.
MASS, Z = np.geomspace(1e6, 1e16, 200), np.linspace(0, 30, 16)[:, None]
K = np.geomspace(1e-5, 1e5, 1200)
#: A process loads the compiled loop during its third solve. Chains are timed after that.
WARM_UP = 3
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def full(factor: Array | float = 1.0, **options: str) -> Callable[[], None]:
    """A call that solves a new spectrum each time: Planck's, times a factor on ``spectra.K``."""
    cosmo = planck()
    power = cosmo.matterPowerSpectrum(K) * np.interp(K, spectra.K, factor + 0 * spectra.K)
    cosmo.growthFactor(1.0)  # It builds colossus's table.

    def solve() -> None:
        spectrum = Spectrum(K, power * K ** (next(FRESH) / 10))
        with warnings.catch_warnings(action="ignore", category=ExcursionWarning):
            haloes = Haloes(spectrum, omega_m=cosmo.Om0, growth=cosmo.growthFactor, **options)
            haloes.dndlnm(MASS, Z)

    return solve


@cache
def papers_run() -> float:
    """The time of the paper's ΛCDM run."""
    walk = Walk(spectra.planck_spectrum())
    covariance = walk.covariance(recipes.radii_at(walk, np.geomspace(0.28, 4, 1327)))
    return race(lambda: recipes.plain_crossings(covariance, 400_000, 1.5), repeat=1)[0]


def in_processes(call: str, count: int = 1, **variables: str) -> list[float]:
    """What one of this module's functions returns in each of some new processes, run at once."""
    code = f"from validation.benchmark import solver; print(solver.{call})"
    plain = {name: value for name, value in os.environ.items() if name not in THREAD_VARIABLES}
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", code], stdout=subprocess.PIPE, env=plain | variables
        )
        for _ in range(count)
    ]
    return [float(process.communicate()[0]) for process in processes]


def solve_time(after: int, solves: int) -> float:
    """The time for some solves, after others."""
    solve = full()
    for _ in range(after):
        solve()
    return race(lambda: [solve() for _ in range(solves)], repeat=1)[0]


def full_solve() -> Iterator[Row]:
    paper, first = papers_run(), [in_processes("solve_time(0, 1)")[0] for _ in range(3)]
    yield "full solve, first in a process; the paper's ΛCDM run", np.median(first), paper
    solve_time(WARM_UP, 0)
    later, warm, smooth = race(
        full(), full(spectra.warm()), full(spectra.warm(), window="smoothk"), repeat=15
    )
    yield "full solve, in a chain; the same", later, paper
    yield "warm dark matter; the same", warm, paper
    yield "warm dark matter, smooth-k; the same", smooth, paper
    bump, ellipsoidal = race(full(spectra.bump()), full(barrier="ellipsoidal"), repeat=3)
    yield "a narrow bump; the same", bump, paper
    yield "the ellipsoidal barrier; the same", ellipsoidal, paper
    tracemalloc.start()
    full()()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"Peak memory of a full solve: {peak:.0f} MB (target: under 300)")


def counts_above() -> Iterator[Row]:
    haloes, z = spectra.planck_haloes(), np.linspace(0, 10, 100)[:, None]
    haloes.number_above(MASS, z)
    above, plain = race(
        lambda: haloes.number_above(MASS, z + next(FRESH)),
        lambda: haloes.dndlnm(MASS, z + next(FRESH)),
        repeat=15,
    )
    yield "`number_above`, 100 redshifts and 200 masses; `dndlnm`", above, plain


def memory_growth(cosmologies: int) -> float:
    """The peak memory after this many cosmologies, over that after the first tenth of them."""
    import resource  # Windows lacks it.

    solve, peaks = full(), []
    for _ in range(10):
        for _ in range(cosmologies // 10):
            solve()
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return peaks[-1] / peaks[0]


def chains() -> Iterator[Row]:
    count, call = 2 * (os.cpu_count() or 1), f"solve_time({WARM_UP}, 100)"
    unset, single = (
        np.mean(in_processes(call, count, **variables)) / 100
        for variables in ({}, dict.fromkeys(THREAD_VARIABLES, "1"))
    )
    yield "a solve, with two processes a core; with one BLAS thread each", unset, single
    (growth,) = in_processes("memory_growth(2000)")
    print(f"Peak memory after 2,000 cosmologies, over that after 200: {growth:.3f} (target: 1)")


def conditional() -> Iterator[Row]:
    haloes, mass = Haloes.from_colossus(planck()), np.geomspace(1e9, 1e13, 100)
    sigma, lightest = haloes.sigma([1e13, mass[0]])
    radii = recipes.radii_between(haloes.walk, 0.3, lightest)
    covariance, anchor = (
        haloes.walk.covariance(radii),
        int(np.argmin(np.abs(haloes.walk.sigma(radii) - sigma))),
    )
    (paper,) = race(
        lambda: recipes.conditional_crossings(covariance, anchor, 1.5, 100_000, 2.5), repeat=1
    )
    parent, region = race(
        lambda: haloes.progenitors(mass, 1 + next(FRESH), parent_mass=1e13),
        lambda: haloes.conditional(mass, region_mass=1e13, region_delta=next(FRESH) - 1),
        repeat=7,
    )
    yield "progenitor mass function; 10⁵ conditional walks", parent, paper
    yield "regional mass function; the same", region, paper


def plain_walks() -> Iterator[Row]:
    walk = Walk(Spectrum.power_law(-2))
    fine, coarse = (recipes.radii_at(walk, np.geomspace(0.28, 20, steps)) for steps in (3200, 800))
    covariances = walk.covariance(fine), walk.covariance(coarse)
    ours, plain = race(
        lambda: walk.sample(fine, 30_000, rng=0),
        lambda: recipes.double_walks(covariances[0], 30_000),
        repeat=1,
    )
    yield "3 × 10⁴ δ walks of 3,200 steps; float64 numpy", ours, plain
    ours, plain = race(
        lambda: walk.first_crossings(coarse, 10_000, threshold=1.686, barrier="ellipsoidal", rng=0),
        lambda: recipes.tensor_crossings(covariances[1], 10_000, 1.686),
        repeat=1,
    )
    yield "10⁴ tensor walks of 800 steps, with crossings; float64 numpy", ours, plain


PARTS = (full_solve, counts_above, chains, conditional, plain_walks)
