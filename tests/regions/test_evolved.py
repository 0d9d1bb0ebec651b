"""Cells of fixed comoving volume, with non-linear densities."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hmf_excursion import ExcursionWarning
from validation.accuracy.regions import binned_number, mass_weighted, zeldovich
from validation.spectra import chi_squared

RANGE = (1e9, np.inf)


@pytest.fixture(scope="module")
def cells(haloes):
    return haloes.cells(8, cell_size=3, mass_range=RANGE, evolved=True)


@pytest.fixture(scope="module")
def field():
    return zeldovich(8, 3, 32)


def test_a_zeldovich_field_has_the_universes_collapsed_fraction(haloes, cells, field):
    expected = haloes.collapsed_fraction(1e9, 8)
    assert mass_weighted(cells, field) == pytest.approx(expected, rel=0.03)
    with pytest.warns(ExcursionWarning, match="looks evolved"):
        assert mass_weighted(cells, field, evolved=False) > 1.3 * expected


@pytest.mark.parametrize("delta", [-0.4, 9.0])
def test_a_cell_is_the_region_of_its_own_mass(haloes, cells, delta):
    own = haloes.cells(8, cell_size=3 * (1 + delta) ** (1 / 3), mass_range=RANGE)
    linear = 1.686 * (1 - (1 + delta) ** (-1 / 1.686))
    for weight in (None, np.sqrt):
        assert cells.number(delta, weight) == pytest.approx(own.number(linear, weight), rel=0.02)
    assert cells.collapsed_fraction(delta) == pytest.approx(
        own.collapsed_fraction(linear), rel=0.02
    )


def test_a_catalogue_has_the_tables_haloes(cells, field):
    dense, edges = 2 * (1 + field[:16]) - 1, np.geomspace(1e9, 1e12, 10)
    counts = np.histogram(cells.sample(dense, rng=1).mass, edges)[0]
    expected = binned_number(cells, dense.ravel(), edges).sum(axis=1)
    error = np.sqrt(expected)
    assert chi_squared(counts, expected, error) < 2.5 < chi_squared(counts, 1.02 * expected, error)


@settings(max_examples=8)
@given(st.lists(st.floats(-1, 15), max_size=4), st.integers(0, 99))
def test_no_cell_holds_more_than_its_own_mass(cells, delta, seed):
    delta = np.array([-1, *delta])
    cell, mass = cells.sample(delta, rng=seed)
    assert np.all(
        np.bincount(cell, mass, len(delta)) <= (1 + delta) * cells.cell_mass * (1 + 1e-12)
    )
    shares = cells.collapsed_fraction(delta)
    assert shares[0] == 0
    assert shares.max() <= 1


def test_the_table(cells):
    table = cells.table(least_mass=1e9)
    assert table.delta.min() > -1
    assert_allclose(table.fraction[:, 0, 0], cells.collapsed_fraction(table.delta))


def test_grids_of_the_wrong_kind(cells, field):
    gaussian = np.random.default_rng(1).normal(0, 0.3, 10_000)
    with pytest.raises(ValueError, match="at least -1 in evolved cells"):
        cells.number(gaussian)
    for evolved in (True, False):
        with pytest.warns(ExcursionWarning, match="looks like the evolved density 1 \\+ δ"):
            cells.number(1 + field, evolved=evolved)
    with pytest.warns(ExcursionWarning, match="as dense as a halo"):
        cells.number(1e4)
    with pytest.raises(TypeError, match="True or False"):
        cells.number(0, evolved="no")


def test_linear_grids_give_no_warning(cells):
    small = np.random.default_rng(1).normal(0, 0.1, 10_000)
    for grid in (small, small[small > 0], np.zeros(1000), np.ones(1000), np.linspace(-1, 3, 1000)):
        assert cells.number(grid, evolved=False).shape == grid.shape


@pytest.mark.slow
def test_a_range_of_redshifts_and_cells_that_are_too_small(haloes, cells):
    through = haloes.cells([7, 10], cell_size=3, mass_range=RANGE, evolved=True)
    delta = np.array([-0.5, 0, 1, 5])
    assert_allclose(through.number(delta, z=8), cells.number(delta), rtol=0.01)
    small = haloes.cells(0, cell_size=0.3, mass_range=RANGE, evolved=True)
    with pytest.warns(ExcursionWarning, match="shell crossing"):
        cell, mass = small.sample(np.linspace(-1, 9, 400), rng=1)
    assert mass.min() >= RANGE[0]
    assert np.all(np.bincount(cell, mass, 400) <= np.linspace(0, 10.001, 400) * small.cell_mass)
