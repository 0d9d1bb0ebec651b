"""Many densities against one, and whole grids against numpy."""

import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from hmf_excursion import Haloes
from hmf_excursion.support.checks import Array

from .timing import FRESH, Row, planck, race


def densities() -> Iterator[Row]:
    haloes, mass = Haloes.from_colossus(planck()), np.geomspace(1e9, 1e13, 100)

    def solve(average: str, count: int) -> None:
        delta = np.array([0.3]) if count == 1 else np.linspace(-3, 1.4, count)
        options = {"region_delta": delta[:, None], "average": average}
        haloes.conditional(mass, 1 + next(FRESH), region_mass=1e13, **options)

    for average in ("volume", "centre"):
        many, one = race(partial(solve, average, 100), partial(solve, average, 1), repeat=5)
        yield f"100 densities of a region's {average}; one", many, one


def grids() -> Iterator[Row]:
    haloes = Haloes.from_colossus(planck())

    def tabulate() -> None:
        haloes.cells(8 + next(FRESH), cell_size=2, mass_range=(1e9, np.inf))

    cells = haloes.cells(8, cell_size=2, mass_range=(1e9, np.inf))
    rng = np.random.default_rng(0)
    grid, delta = rng.normal(0, cells.sigma, (256, 256, 256)), np.linspace(-3, 3, 200)
    values = cells.collapsed_fraction(delta)
    ours, peer = race(
        lambda: cells.collapsed_fraction(grid), lambda: np.interp(grid, delta, values), repeat=5
    )
    yield "collapsed fraction of a 256³ grid; numpy.interp in 200 rows", ours, peer
    yield "the cells' table; the same", race(tabulate, repeat=3)[0], peer

    part = grid[:128, :128, :128]
    mean = cells.number(part)
    ours, peer = race(lambda: cells.sample(part, rng=rng), lambda: rng.poisson(mean), repeat=3)
    yield (
        f"{mean.sum() / 1e6:.0f} million haloes in 128³ cells; a Poisson count in each",
        ours,
        peer,
    )

    for kind in (np.float64, np.float32):
        cast = grid.astype(kind)
        tracemalloc.start()
        cells.collapsed_fraction(cast)
        peak = tracemalloc.get_traced_memory()[1] / cast.nbytes
        tracemalloc.stop()
        print(f"Peak memory for a 256³ grid of {cast.dtype}: {peak:.2f} grids")


def redshifts() -> Iterator[Row]:
    delta = np.random.default_rng(0).normal(0, 0.1, (16, 16, 16))

    def fill(haloes: Haloes, z: Array, evolved: bool) -> None:
        cells = haloes.cells(
            z + next(FRESH), cell_size=2, mass_range=(1e9, np.inf), evolved=evolved
        )
        cells.collapsed_fraction(delta)

    for model, late, early, evolved in (
        ("theory", 6, 12, False),
        ("calibrated", 6, 12, False),
        ("calibrated", 0, 20, False),
        ("calibrated", 6, 12, True),
    ):
        haloes = Haloes.from_colossus(planck(), model=model)
        runs = (partial(fill, haloes, z, evolved) for z in (np.linspace(late, early, 30), 8.0))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The calibrated model is being used")
            many, one = race(*runs, repeat=3)
        kind = f"{model}, evolved" if evolved else model
        yield f"cells at 30 redshifts from {late} to {early} ({kind}); at one", many, one


def progenitors() -> Iterator[Row]:
    haloes, rng = Haloes.from_colossus(planck(), mdef="vir"), np.random.default_rng(0)
    cells = haloes.cells(6, cell_size=2, mass_range=(1e10, np.inf))
    grid = rng.normal(0, cells.sigma, (128, 128, 128))
    catalogue = cells.sample(grid, rng=rng)
    ours, peer = race(lambda: catalogue.at(9), lambda: cells.sample(grid, rng=rng), repeat=3)
    yield f"progenitors at z = 9 of {len(catalogue.mass):,} haloes at 6; sampling those", ours, peer


PARTS = (densities, grids, redshifts, progenitors)
