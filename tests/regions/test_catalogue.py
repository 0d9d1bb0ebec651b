"""Catalogues drawn into cells."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from hmf_excursion import ExcursionWarning
from hmf_excursion.regions.grid.drawing import draw
from hmf_excursion.regions.grid.shares import MassShares
from validation.accuracy.regions import sample_counts
from validation.spectra import chi_squared


@pytest.fixture(scope="module")
def early(haloes):
    return haloes.cells(8, cell_size=2, mass_range=(1e9, np.inf))


@pytest.fixture(scope="module")
def late(haloes):
    return haloes.cells(0, cell_size=0.5, mass_range=(1e8, np.inf))


@pytest.mark.parametrize(
    ("name", "mean", "scatter"),
    [("early", 0, 1), ("early", 1.5, 0), ("late", 0, 1), ("late", 1, 0)],
)
def test_the_catalogue_has_the_tables_mass_function(request, name, mean, scatter):
    cells = request.getfixturevalue(name)
    delta = np.random.default_rng(1).normal(mean, scatter * cells.sigma, 50_000)
    edges = cells.cell_mass * np.append(np.geomspace(0.01, 0.999, 9), 1.001)
    counts, expected, fullest = sample_counts(cells, delta, edges)
    used, error = expected > 10, np.sqrt(expected)
    assert chi_squared(counts[used], expected[used], error[used]) < 2.5
    assert chi_squared(counts[used], 1.05 * expected[used], error[used]) > 2.5
    assert fullest <= 1


def test_haloes_follow_the_density(early):
    delta = np.random.default_rng(2).normal(0, early.sigma, (30, 40, 50)).astype(np.float32).T
    cell, _ = early.sample(delta, rng=1)
    edges = np.linspace(-0.5, 1, 11)
    counts = np.histogram(delta[np.unravel_index(cell, delta.shape)], edges)[0]
    expected = np.histogram(delta, edges, weights=early.number(delta))[0]
    shuffled = np.histogram(delta.ravel("K")[cell], edges)[0]
    error = np.sqrt(expected)
    assert chi_squared(counts, expected, error) < 2.5 < chi_squared(shuffled, expected, error)


def one_kind(mass, share):
    """A table with this share of every cell's mass in haloes of about one mass."""
    edges = mass * np.array([0.99, 1.01])
    return MassShares(np.array([-1.0, 1.0]), edges, np.array([[share, 0]] * 2))


def test_a_lone_cell_loses_no_haloes():
    """It should hold 1.2 and has room for 2. A Poisson count, cut off there, would average 1.04."""
    rng, table = np.random.default_rng(3), one_kind(0.4, 0.48)
    counts = [len(draw(table, np.zeros(1), rng)[0]) for _ in range(600)]
    error = np.std(counts) / np.sqrt(len(counts))
    assert abs(np.mean(counts) - 1.2) < 2.5 * error < abs(np.mean(counts) - 1.04)


@given(st.lists(st.floats(-20, 20), max_size=30), st.integers(0, 99))
def test_no_cell_is_overfilled(late, delta, seed):
    cell, mass = late.sample(delta, rng=seed)
    assert np.bincount(cell, mass, len(delta)).max(initial=0) <= late.cell_mass
    assert cell.max(initial=-1) < len(delta)
    assert mass.min(initial=np.inf) >= 1e8


def test_seeds(early):
    delta = np.full(100, 0.5)
    assert_array_equal(early.sample(delta, rng=4), early.sample(delta, rng=4))
    assert early.sample(delta).mass[0] != early.sample(delta).mass[0]


def test_haloes_that_cannot_fit_give_a_warning():
    """Nine tenths of the mass in haloes of six tenths is one and a half to a cell."""
    with pytest.warns(ExcursionWarning, match="found no room"):
        cell, _ = draw(one_kind(0.6, 0.9), np.zeros(2000), np.random.default_rng(5))
    assert_array_equal(np.sort(cell), np.arange(2000))


def test_a_catalogue_beyond_memory_is_refused(haloes):
    cells = haloes.cells(0, cell_size=50, mass_range=(1e6, 1e8))
    with pytest.raises(ValueError, match="Raise the lower end of mass_range"):
        cells.sample(np.zeros((128, 128, 128), dtype=np.float32))
