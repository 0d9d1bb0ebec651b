"""Time the package against its peers, all in one run: python -m validation.benchmark"""

import argparse
import itertools
import os
import platform
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from importlib.metadata import version
from typing import Any

import numpy as np
from colossus.cosmology import cosmology
from colossus.lss.mass_function import massFunction
from hmf import MassFunction

from hmf_excursion import Haloes, Spectrum, Walk
from hmf_excursion.estimators import quasi_random
from hmf_excursion.support import cache

from . import baselines
from .tables import markdown

Row = tuple[str, float, float, str]
#: Every call takes a new number from here, so that no cache can answer it.
FRESH = (1e-4 * i for i in itertools.count(1))


def race(*calls: Callable[[], Any], repeat: int) -> list[float]:
    """The median time of each call, taking turns so that all meet the same load."""
    times = np.empty((repeat, len(calls)))
    for i, j in np.ndindex(times.shape):
        start = time.perf_counter()
        calls[j]()
        times[i, j] = time.perf_counter() - start
    return np.median(times, axis=0).tolist()


def planck(change: float = 0.0) -> Any:
    return cosmology.setCosmology("planck18", {"Om0": 0.3111 + change, "persistence": ""})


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


def in_hmf() -> Iterator[Row]:
    names = ("ExcursionDelos", "Tinker08", "ExcursionCalibrated")
    models = [MassFunction(hmf_model=name, transfer_model="EH") for name in names]
    for key, start in (("z", 0.5), ("sigma_8", 0.7)):
        calls = [
            lambda m=m, key=key, start=start: (m.update(**{key: start + next(FRESH)}), m.dndm)
            for m in models
        ]
        ours, tinker, calibrated = race(*calls, repeat=300)
        yield f"hmf, new {key}; Tinker08", ours, tinker, "≤ 1"
        yield f"hmf, new {key}, calibrated; uncalibrated", calibrated, ours, "≤ 1.2"


def in_colossus() -> Iterator[Row]:
    mass, names = (
        np.geomspace(1e10, 1e15, 200),
        ("excursion_delos", "tinker08", "excursion_calibrated"),
    )
    steps = (1e-4 * i for i in itertools.count(1))

    def call(name: str, new: bool) -> None:
        if new:
            planck(next(steps))
        # At z = 0 colossus makes no table of growth, which is the harder case for us.
        z = 0.0 if new else 0.5 + next(steps)
        massFunction(mass, z, mdef="200m", model=name, q_out="dndlnM")

    for new, what, target in ((True, "cosmology", "≤ 3"), (False, "z", "≤ 2")):
        ours, tinker, calibrated = race(
            *(lambda n=n, new=new: call(n, new) for n in names), repeat=15 if new else 500
        )
        yield f"colossus, new {what}; tinker08", ours, tinker, target
        yield f"colossus, new {what}, calibrated; uncalibrated", calibrated, ours, "≤ 1.2"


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


def in_halomod() -> Iterator[Row]:
    from halomod import TracerHaloModel

    import hmf_excursion.halomod  # noqa: F401

    def power(hmf_model: str, bias_model: str) -> None:
        model = TracerHaloModel(
            hmf_model=hmf_model,
            bias_model=bias_model,
            transfer_model="EH",
            cosmo_params={"Om0": 0.2 + next(FRESH) % 0.15},
        )
        assert model.power_auto_tracer.size

    ours, tinker = race(
        lambda: power("ExcursionDelos", "ExcursionDelos"),
        lambda: power("Tinker10", "Tinker10"),
        repeat=11,
    )
    yield "halomod's galaxy power spectrum; Tinker10's pair", ours, tinker, "≤ 1.2"


def chain() -> Iterator[Row]:
    from examples.cluster_counts import run

    ours, tinker = race(
        *(lambda name=name: run(name, steps=15) for name in ("ExcursionDelos", "Tinker08")),
        repeat=3,
    )
    yield "the emcee example; with Tinker08", ours, tinker, "≤ 1.5"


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


PARTS = {
    part.__name__: part
    for part in (full_solve, in_hmf, in_colossus, conditional, in_halomod, chain, plain_walks)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    names = parser.parse_args().only
    os.environ[cache.VARIABLE] = "off"
    warnings.filterwarnings("ignore", module="halomod")
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("hmf", "colossus", "numpy", "scipy")
    )
    print(
        f"Python {platform.python_version()}, {packages}; {os.cpu_count()} cores "
        f"({platform.machine()})"
    )
    rows = [
        [
            what,
            *(
                f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
                for seconds in (ours, peer)
            ),
            f"{ours / peer:.2f}" if ours > 0.4 * peer else f"1/{peer / ours:.3g}",
            target,
        ]
        for name in names
        for what, ours, peer, target in PARTS[name]()
    ]
    print(markdown(["ours; the peer", "ours", "peer", "ratio", "target"], rows))


if __name__ == "__main__":
    main()
