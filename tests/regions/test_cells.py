"""Tables of the haloes in cells, and the grids that they take."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

from hmf_excursion.regions.grid.densities import look_up
from hmf_excursion.regions.grid.shares import MassShares
from validation import spectra
from validation.accuracy.regions import average_misses, density, gaussian
from validation.spectra import bin_average

pytestmark = pytest.mark.filterwarnings("ignore:The calibrated model is being used")


@pytest.fixture(scope="module")
def cells(haloes):
    return haloes.cells(8, cell_size=2, mass_range=(1e8, np.inf))


@pytest.mark.parametrize(("z", "size"), [(0, 0.5), (8, 2)])
def test_cells_average_to_the_universe(either, z, size):
    assert np.abs(average_misses(either, z, size)).max() < 0.01


def test_a_cell_has_the_top_hats_variance_whatever_the_window(haloes):
    smooth = spectra.planck_haloes(window="smoothk")
    cells = smooth.cells(8, cell_size=2, mass_range=(1e9, np.inf))
    assert cells.sigma == pytest.approx(haloes.sigma(cells.cell_mass, 8), rel=1e-6)
    right, wrong = (
        cells.collapsed_fraction(delta) @ weights / smooth.collapsed_fraction(1e9, 8)
        for delta, weights in map(gaussian, (cells.sigma, smooth.sigma(cells.cell_mass, 8)))
    )
    assert abs(right - 1) < 0.01 < abs(wrong - 1)


def test_heavy_haloes_complete_the_collapsed_fraction(haloes):
    """At z = 0 half of the matter is in haloes that outweigh so small a cell."""
    for top in (1e9, 1e13, 1e17):
        cells = haloes.cells(0, cell_size=0.5, mass_range=(1e8, top))
        delta, weights = gaussian(cells.sigma)
        expected = -np.diff(haloes.collapsed_fraction([1e8, top]))[0]
        assert cells.collapsed_fraction(delta) @ weights == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(("z", "size"), [(0, 0.5), (20, 0.5), (20, 50)])
def test_any_density_is_served(either, z, size):
    cells = either.cells(z, cell_size=size, mass_range=(1e8, np.inf))
    delta = np.append(np.linspace(-8, 6, 5000), [-1e300, 1e3, 1e300])
    share, number = cells.collapsed_fraction(delta), cells.number(delta)
    assert np.isfinite(number).all()
    assert number.min() >= 0
    assert 0 <= share.min() < 1e-9
    assert share.max() <= 1
    assert share[delta > 1.5].min() > 0.5


def test_dense_cells_are_wholly_collapsed(cells):
    share = cells.collapsed_fraction(np.linspace(-3, 2.4, 200))
    assert np.all(np.diff(share) > 0)
    assert cells.collapsed_fraction(5.0) == pytest.approx(1, abs=2e-3)
    assert cells.number(5.0) == pytest.approx(1, abs=2e-3)


def test_weights_against_the_conditional_mass_function(haloes, cells):
    def efficiency(mass):
        return np.where(mass < 1e11, (mass / 1e10) ** 0.5, 0)

    delta, edges = np.array([-0.7, 0.13, 1.5]), np.geomspace(1e8, 1e11, 4)
    region = {"region_mass": cells.cell_mass, "region_delta": delta[:, None, None]}

    def integral(quantity):
        def curve(mass):
            rate = haloes.conditional(mass, 8, quantity=quantity, average="volume", **region)
            return efficiency(mass) * rate

        return bin_average(curve, edges) @ np.diff(np.log(edges))

    assert cells.cell_mass == pytest.approx(8 * density(haloes))
    assert_allclose(cells.collapsed_fraction(delta, efficiency), integral("fraction"), rtol=2e-3)
    assert_allclose(cells.number(delta, efficiency), 8 * integral("lagrangian"), rtol=2e-3)
    assert_allclose(cells.number(delta, lambda mass: -2.0), -2 * cells.number(delta))


@given(
    st.sampled_from(["f4", "f8", ">f4", "i2"]).flatmap(
        lambda kind: arrays(
            kind, array_shapes(min_dims=0, max_dims=4, min_side=0), elements=st.integers(-90, 90)
        )
    )
)
def test_looking_up_is_interpolation(grid):
    delta = 30 * np.sinh(np.linspace(-1, 1.3, 50))
    values, before = np.exp(delta / 20), grid.copy()
    table = MassShares(delta, np.empty(0), np.empty(0))
    assert_allclose(look_up(grid.T, table, values), np.interp(grid.T, delta, values), rtol=1e-5)
    assert_array_equal(grid, before)


def test_grids_of_any_kind(cells):
    grid = np.random.default_rng(1).normal(0, 0.3, (40, 30, 50)).astype(np.float32)
    expected = cells.number(grid.astype(float))
    assert_array_equal(cells.number(grid[::2, :, ::-1]), expected[::2, :, ::-1])
    assert_array_equal(cells.number(grid[0].tolist()), expected[0])
    assert cells.number(grid[1, 2, 3]) == expected[1, 2, 3]
    assert isinstance(cells.collapsed_fraction(0), float)


def test_units(haloes, cells):
    h = spectra.planck().h
    same = haloes.cells(8, cell_size=2 / h * u.Mpc, mass_range=[1e8 / h, np.inf] * u.Msun)
    assert same.number(0.5) == pytest.approx(cells.number(0.5), rel=1e-6)
    assert repr(same) == "<Cells of 2 Mpc/h at z = 8, for 1e+08 to inf M☉/h>"


@pytest.mark.parametrize("method", ["collapsed_fraction", "number", "sample"])
@pytest.mark.parametrize("bad", [np.nan, -np.inf])
def test_a_grid_with_holes_is_refused(cells, method, bad):
    grid = np.zeros((200, 200), dtype=np.float32)
    grid[150, 7] = bad
    with pytest.raises(ValueError, match=rf"is {bad} at index \(150, 7\), and 1 of"):
        getattr(cells, method)(grid)
    with pytest.raises(ValueError, match="masked"):
        getattr(cells, method)(np.ma.masked_invalid(grid))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"z": [[6, 8]]}, "z must be a number or a list"),
        ({"z": []}, "z must be a number or a list"),
        ({"cell_size": 0}, "cell_size must be positive"),
        ({"mass_range": 1e8}, "two positive masses"),
        ({"mass_range": (1e12, 1e8)}, "the lighter first"),
        ({"mass_range": (1e8, np.nan)}, "two positive masses"),
        ({"mass_range": (1e12, 1e13)}, r"holds only 6.91e\+11"),
    ],
)
def test_bad_cells(haloes, change, message):
    with pytest.raises(ValueError, match=message):
        haloes.cells(**{"z": 8, "cell_size": 2, "mass_range": (1e8, 1e11), **change})


def test_bad_weights(cells):
    with pytest.raises(TypeError, match="function of mass"):
        cells.number(0, weight=0.1)
    with pytest.raises(ValueError, match="must be finite"):
        cells.number(0, weight=lambda mass: np.where(mass > 1e9, 1, np.nan))
    with pytest.raises(ValueError, match="one value for each mass"):
        cells.number(0, weight=lambda mass: mass[:3])
