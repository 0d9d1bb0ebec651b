"""Measure regions and cells: python -m validation.accuracy.regions

The tests call these same measurements, at a smaller size, and hold them to their targets.
"""

import argparse
import itertools
import warnings
from typing import Any

import numpy as np
from scipy import fft

from hmf_excursion import ExcursionWarning, Haloes
from hmf_excursion.linear.windows import SharpK, TopHat
from hmf_excursion.regions.cells import Catalogue, Cells
from hmf_excursion.support.checks import Array
from hmf_excursion.support.progress import progress

from .. import spectra
from ..report import publish
from ..spectra import bin_average, chi_squared

MODELS: dict[str, dict[str, str]] = {
    "theory": {},
    "200m": {"mdef": "200m"},
    "500c": {"mdef": "500c"},
    "smooth-k": {"window": "smoothk"},
    "smooth-k, 200m": {"window": "smoothk", "mdef": "200m"},
    "Gaussian": {"window": "gaussian"},
    "sharp-k": {"window": "sharpk"},
}
#: The plain walks' step in ln r, the steps in a bin of mass, and the places that they start from.
STEP, BIN, PLACES = 0.0125, 20, 50


def density(haloes: Haloes) -> float:
    return haloes.population.universe.density


def plain_walks(
    haloes: Haloes, z: float, region_mass: float, delta: float, size: int
) -> tuple[Array, Array, Array]:
    """Edges in mass, df/dlnM and its error, from walks all over a sphere of Planck's spectrum.

    The covariances are plain sums over k, which share nothing with the solver but the windows.
    """
    rng, window, cosmo = np.random.default_rng(7), haloes.population.model.window, spectra.planck()
    steps = np.arange(-8 * BIN, 10 * BIN + 1)
    radii = haloes.radius(region_mass) * np.exp(-STEP * steps)
    k = np.exp(STEP / 2 * (np.arange(-1100, 1300) + 0.5)) / haloes.radius(region_mass)
    power = k**3 * cosmo.matterPowerSpectrum(k) * cosmo.growthFactor(z) ** 2 / (2 * np.pi**2)
    amplitude, rough = np.sqrt(power * STEP / 2), isinstance(window, SharpK)
    walk = amplitude * (np.outer(radii, k) < 1 if rough else window.value(np.outer(radii, k)))
    radius = (3 * region_mass / (4 * np.pi * density(haloes))) ** (1 / 3)
    sphere, covariance = amplitude * TopHat().value(k * radius), walk @ walk.T

    counts = np.zeros(len(radii))
    for place in radius * ((np.arange(PLACES) + rng.random(PLACES)) / PLACES) ** (1 / 3):
        cross = walk @ (sphere * np.sinc(k * place / np.pi))
        rest = covariance - np.outer(cross, cross) / (sphere @ sphere)
        factor = np.linalg.cholesky(rest + 1e-10 * np.eye(len(radii))).astype(np.float32)
        walks = rng.standard_normal((size // PLACES, len(radii)), dtype=np.float32) @ factor.T
        walks += delta * cross / (sphere @ sphere)
        if rough:  # Between two steps the walk peaks as a Brownian bridge does.
            jump, spread = np.diff(walks), np.diff(np.diag(covariance))
            peak = np.sqrt(jump**2 + 2 * spread * rng.standard_exponential(jump.shape))
            walks[:, 1:] += (peak - jump) / 2
        crossed = walks > 1.5
        counts += np.bincount(crossed.argmax(axis=1)[crossed.any(axis=1)], minlength=len(radii))
    binned, width = counts[steps > 0].reshape(-1, BIN).sum(axis=1)[::-1], 3 * STEP * BIN
    edges = region_mass * np.exp(width * np.arange(-len(binned), 1))
    return edges, binned / size / width, np.sqrt(np.maximum(binned, 1)) / size / width


def against_walks(
    haloes: Haloes, z: float, region_mass: float, delta: float, size: int
) -> tuple[float, float]:
    """χ² per bin against plain walks: of the volume average, and of the centre as a control."""
    edges, value, error = plain_walks(haloes, z, region_mass, delta, size)

    def score(average: str, delta: float) -> float:
        options = {"region_mass": region_mass, "region_delta": delta, "average": average}
        expected = bin_average(lambda mass: haloes.conditional(mass, z, **options), edges)
        return chi_squared(value, expected, error)

    return score("volume", delta), score("centre", min(delta, 1.4))


def response(haloes: Haloes, z: float, region_mass: float, mass: Array, average: str) -> Array:
    """dln f/dδ at δ = 0."""
    over, under = haloes.conditional(
        mass, z, region_mass=region_mass, region_delta=[[1e-3], [-1e-3]], average=average
    )
    return np.log(over / under) / 2e-3


def response_misses(haloes: Haloes, z: float, region_mass: float) -> tuple[Array, Array]:
    """The response less b₁ - 1, and b₁ - 1, where σ is over ten times the region's and ν < 10."""
    mass = np.geomspace(1e8, 1e15, 22)
    sigma = haloes.sigma(mass, z)
    mass = mass[(sigma > 10 * haloes.sigma(region_mass, z)) & (sigma > 0.15)]
    expected = haloes.bias(mass, z) - 1
    return response(haloes, z, region_mass, mass, "volume") - expected, expected


def gaussian(sigma: float, reach: float = 12.0) -> tuple[Array, Array]:
    """Densities, and their probabilities."""
    u = np.arange(-7, reach, 0.1)
    return sigma * u, 0.1 * np.exp(-0.5 * u * u) / np.sqrt(2 * np.pi)


def average_misses(haloes: Haloes, z: float, cell_size: float) -> Array:
    """The cells' average over Gaussian δ, over the mass function, less 1.

    It is taken in bins from 10⁸ M☉/h to a tenth of the cell's mass, where ν < 10.
    """
    cells = haloes.cells(z, cell_size=cell_size, mass_range=(1e8, np.inf))
    edges = np.geomspace(1e8, cells.cell_mass / 10, 13)
    edges = edges[haloes.sigma(edges, z) > 0.15]
    delta, weights = gaussian(cells.sigma)
    expected = -np.diff(haloes.number_above(edges, z)) * cell_size**3
    return binned_number(cells, delta, edges) @ weights / expected - 1


def binned_number(cells: Cells, delta: Array, edges: Array) -> Array:
    """The mean number of haloes in each bin of mass and each cell."""
    return np.array(
        [
            cells.number(delta, lambda mass, low=low, high=high: (mass >= low) & (mass < high))
            for low, high in itertools.pairwise(edges)
        ]
    )


def sample_counts(cells: Cells, delta: Array, edges: Array) -> tuple[Array, Array, float]:
    """A catalogue's counts in bins, the table's, and the fullest cell's share of its mass."""
    cell, mass = cells.sample(delta, rng=3)
    expected = binned_number(cells, delta.ravel(), edges).sum(axis=1)
    return np.histogram(mass, edges)[0], expected, np.bincount(cell, mass).max() / cells.cell_mass


def zeldovich(z: float, cell_size: float, side: int, per_cell: int = 3, cic: bool = False) -> Array:
    """The δ of side³ cubic cells, from a lattice of particles after Zel'dovich's displacement.

    Each particle is a cube of the lattice's spacing, or, with ``cic``, of a cell's.
    """
    count, spacing, cosmo = side * per_cell, cell_size / per_cell, spectra.planck()
    axis = 2 * np.pi * np.fft.fftfreq(count, spacing)
    vector = np.meshgrid(axis, axis, np.abs(axis[: count // 2 + 1]), indexing="ij", sparse=True)
    k, table = np.sqrt(sum(part**2 for part in vector)), np.geomspace(1e-3, 100, 500)
    power = np.interp(k, table, cosmo.matterPowerSpectrum(table), left=0) / spacing**3
    white = fft.rfftn(np.random.default_rng(1).standard_normal((count,) * 3))
    potential = white * np.sqrt(power) * cosmo.growthFactor(z) / np.maximum(k, 1e-9) ** 2

    mesh, clouds = side if cic else count, []
    for start, part in zip(np.indices((count,) * 3, sparse=True), vector, strict=True):
        place = (start + fft.irfftn(1j * part * potential, (count,) * 3) / spacing) * mesh / count
        below, share = np.divmod(place.ravel(), 1)
        clouds.append([(below.astype(int), 1 - share), (below.astype(int) + 1, share)])
    mass = np.zeros(mesh**3)
    for (i, a), (j, b), (m, c) in itertools.product(*clouds):
        mass += np.bincount(
            np.ravel_multi_index((i, j, m), (mesh,) * 3, "wrap"), a * b * c, mesh**3
        )
    mass = mass.reshape((side, mesh // side) * 3).sum(axis=(1, 3, 5))
    return mass / mass.mean() - 1


def mass_weighted(cells: Cells, delta: Array, **options: Any) -> float:
    """The share of all of an evolved grid's mass that is in haloes."""
    return float(np.mean((1 + delta) * cells.collapsed_fraction(delta, **options)))


def range_misses(haloes: Haloes, cells: Cells, z: float, **options: Any) -> Array:
    """A range's collapsed fraction and number at one z, over those of that z's own table, less 1.

    They are taken from -3 to 4σ, for cells below the threshold.
    """
    own = haloes.cells(z, **options)
    delta = own.sigma * np.arange(-3, 4.1, 0.5)
    delta = delta[delta < 1.5]
    fraction = cells.collapsed_fraction(delta, z=z) / own.collapsed_fraction(delta)
    return np.array([fraction, cells.number(delta, z=z) / own.number(delta)]) - 1


def progenitor_counts(
    haloes: Haloes, catalogue: Catalogue, volume: float, z: float, edges: Array
) -> tuple[Array, Array]:
    """The density of a catalogue's progenitors in bins of mass, and the model's."""
    found = np.histogram(catalogue.at(z).mass, edges)[0] / volume
    return found, -np.diff(haloes.number_above(edges, z))


def model_table() -> None:
    rows = []
    for name, options in progress(list(MODELS.items()), "Models"):
        haloes = spectra.planck_haloes(**options)
        miss, bias = np.hstack(
            [response_misses(haloes, z, mass) for z in (0, 2, 10) for mass in (1e17, 1e20)]
        )
        near = np.abs(bias) < 2 / 3
        averages = [
            average_misses(haloes, z, size)
            for z, size in ((0, 0.5), (0, 50), (2, 5), (8, 2), (8, 50), (20, 0.5))
        ]
        rows.append(
            [
                name,
                f"{np.abs(miss / bias)[~near].max():.1%}",
                f"{np.abs(miss[near]).max():.3f}",
                f"{np.abs(np.concatenate(averages)).max():.1%}",
            ]
        )
    header = ["response over b₁ − 1", "their difference, near b₁ = 1", "average over δ"]
    publish("regions-models", ["model", *header], rows)


def walk_table() -> None:
    cases = [("theory", 0, 1e14, delta) for delta in (-1.5, 0.9, 2.0)]
    cases += [("theory", 8, 1e12, 0.8)]
    cases += [(name, 1, 1e13, 0.6) for name in ("smooth-k", "Gaussian", "sharp-k")]
    rows = []
    for name, z, mass, delta in progress(cases, "Walks"):
        scores = against_walks(spectra.planck_haloes(**MODELS[name]), z, mass, delta, 500_000)
        rows.append([name.replace("theory", "top-hat"), z, f"{mass:.0e}", delta, *scores])
    header = ["window", "z", "region, M☉/h", "δ", "χ² per bin", "the same for the centre"]
    publish("regions-walks", header, rows)


def sample_table() -> None:
    rows, rng = [], np.random.default_rng(1)
    haloes = spectra.planck_haloes(mdef="200m")
    for z, size, lightest in ((8, 2, 1e9), (2, 5, 1e11), (0, 2, 1e10)):
        cells = haloes.cells(z, cell_size=size, mass_range=(lightest, np.inf))
        edges = np.geomspace(lightest, 1.01 * cells.cell_mass, 13)
        counts, expected, fullest = sample_counts(cells, rng.normal(0, cells.sigma, 128**3), edges)
        worst = np.abs(counts / expected - 1)[expected > 1e4].max()
        used = expected > 10
        score = chi_squared(counts[used], expected[used], np.sqrt(expected[used]))
        rows.append([z, size, f"{counts.sum():,}", f"{worst:.1%}", score, f"{fullest:.6f}"])
    header = ["z", "cell, Mpc/h", "haloes", "worst bin of over 10⁴", "χ² per bin", "fullest cell"]
    publish("regions-catalogues", header, rows)


def range_table() -> None:
    rows, options = [], {"cell_size": 2, "mass_range": (1e8, np.inf)}
    for name, ends in itertools.product(("theory", "200m"), ((6, 12), (5, 30), (0, 20))):
        haloes = spectra.planck_haloes(**MODELS[name])
        cells, between = haloes.cells(ends, **options), np.geomspace(*np.add(ends, 1), 11)[1::2] - 1
        misses = np.abs(np.hstack([range_misses(haloes, cells, z, **options) for z in between]))
        figures = [f"{of(miss):.1%}" for miss in misses for of in (np.median, np.max)]
        rows.append([name, f"{ends[0]} to {ends[1]}", *figures])
    header = ["collapsed fraction: median", "worst", "number: median", "worst"]
    publish("regions-redshifts", ["model", "z", *header], rows)


def evolved_table() -> None:
    rows, haloes = [], spectra.planck_haloes(mdef="200m")
    cells = haloes.cells([2, 12], cell_size=3, mass_range=(1e9, np.inf), evolved=True)
    for z in (12, 8, 4, 2):
        delta, smoothed = zeldovich(z, 3, 40, 4), zeldovich(z, 3, 40, cic=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "This grid is never below -1")
            linear = mass_weighted(cells, delta, z=z, evolved=False)
        shares = mass_weighted(cells, delta, z=z), linear, mass_weighted(cells, smoothed, z=z)
        expected = haloes.collapsed_fraction(1e9, z)
        rows.append([z, cells.at(z).sigma, *(float(share / expected) for share in shares)])
    header = ["z", "linear rms", "evolved", "taken as linear", "evolved, cloud-in-cell grid"]
    publish("regions-evolved", header, rows, digits=2)


def progenitor_table() -> None:
    haloes, edges = spectra.planck_haloes(mdef="vir"), 10 ** np.arange(9, 11.1, 0.5)
    cells = haloes.cells(8, cell_size=3, mass_range=(edges[0], np.inf))
    delta = np.random.default_rng(1).normal(0, cells.sigma, 64**3)
    catalogue, rows = cells.sample(delta, rng=1), []
    for z in (8, 9, 10, 12):
        found, expected = progenitor_counts(haloes, catalogue, 27.0 * delta.size, z, edges)
        rows.append([z, *(f"{a / b:.2f} ({b:.0e})" for a, b in zip(found, expected, strict=True))])
    bins = [f"{low:g} to {high:g}" for low, high in itertools.pairwise(np.log10(edges))]
    publish("regions-progenitors", ["z", f"log₁₀ M = {bins[0]}", *bins[1:]], rows)


def main() -> None:
    tables = walk_table, model_table, sample_table, range_table, evolved_table, progenitor_table
    names = {table.__name__.removesuffix("_table"): table for table in tables}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(names), default=list(names))
    warnings.filterwarnings("ignore", "The calibrated model is being used", ExcursionWarning)
    for name in parser.parse_args().only:
        names[name]()


if __name__ == "__main__":
    main()
