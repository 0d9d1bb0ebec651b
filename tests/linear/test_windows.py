"""The smooth-k window, against its formula and against plain walks."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import gamma

from hmf_excursion import Haloes, Spectrum, Walk
from hmf_excursion.linear.windows import SmoothK, get_window
from validation import spectra

DENSITY = 2.775366e11 * 0.3111
K = spectra.K


def window(x):
    return 1 / (1 + x**3.2) / (1 + (x / 1.45) ** 12)


@given(st.floats(1, 50), st.one_of(st.floats(1, 10), st.just(math.inf)))
def test_the_slope_is_the_derivative(beta, edge):
    shape, x = SmoothK(beta, edge), np.geomspace(0.3, 3, 40)
    difference = (shape.value(x * np.exp(1e-5)) - shape.value(x * np.exp(-1e-5))) / 2e-5
    assert_allclose(shape.slope(x), difference, rtol=1e-5, atol=1e-9)
    assert_allclose(shape.value(np.array([1e-30, 1e30])), [1, 0], atol=1e-29)


@pytest.mark.parametrize("beta", [2.0, 4.8, 50.0])
def test_without_an_edge_sigma_has_a_closed_form(beta):
    """∫ x^(n+3) (1 + x^β)⁻² dlnx is a beta function, and a sharp edge at 1 gives 1/(n + 3)."""
    law, p = Spectrum.power_law(-1.5), 1.5 / beta
    smooth = Walk(law, get_window("smoothk", beta, math.inf)).sigma(1.0)
    assert_allclose((smooth / Walk(law, "sharpk").sigma(1.0)) ** 2, p * gamma(p) * gamma(2 - p))


def test_mass_and_sigma_follow_the_formulas():
    haloes, mass = spectra.planck_haloes(window="smoothk"), np.array([1e8, 1e14])
    radius = (mass / (4 * np.pi / 3 * DENSITY)) ** (1 / 3) / 3.2
    power = K**3 * spectra.planck_spectrum().power / (2 * np.pi**2)
    variance = window(np.outer(radius, K)) ** 2 @ power * np.log(K[1] / K[0])
    assert_allclose(haloes.radius(mass), radius, rtol=1e-5)
    assert_allclose(haloes.sigma(mass), np.sqrt(variance), rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("tophat", 4.0), r"window_slope=4.0 has no effect on the tophat.*smoothk"),
        (("sharpk", None, 2.0), r"window_edge=2.0 has no effect on the sharpk"),
        (("smoothk", 0.5), r"window_slope must lie from 1 to 50, but is 0.5"),
        (("smoothk", 1e3), r"but is 1000.*sharpk"),
        (("smoothk", math.nan), "window_slope"),
        (("smoothk", None, 0.5), r"window_edge must be at least 1, but is 0.5"),
        (("smoothk", None, -math.inf), "window_edge"),
    ],
)
def test_bad_shapes_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        get_window(*arguments)


def test_equal_shapes_share_their_entries_in_the_cache():
    assert repr(get_window("smoothk", np.float32(4), 2)) == repr(SmoothK(4.0, 2.0))


@pytest.mark.parametrize(
    "factor",
    [spectra.warm(0.02), (np.cos(K / 8) * np.exp(-((K / 70) ** 2))) ** 2],
    ids=["cut-off", "dark acoustic oscillations"],
)
def test_against_plain_walks(factor):
    """The walks come from the window's formula and the spectrum's table, and from nothing else."""
    spectrum, size, per_bin = spectra.planck_spectrum(factor), 600_000, 10
    haloes = Haloes(spectrum, omega_m=0.3111, growth=spectra.matter_only_growth, window="smoothk")
    mass = np.geomspace(1e17, 1e8, 27 * per_bin + 1)
    power = K**3 * spectrum.power / (2 * np.pi**2) * np.log(K[1] / K[0])
    modes = window(np.outer(haloes.radius(mass), K)) * np.sqrt(power)
    values, vectors = np.linalg.eigh(modes @ modes.T)
    live = values > 1e-9
    basis = (vectors[:, live] * np.sqrt(values[live])).T.astype(np.float32)

    rng, crossings = np.random.default_rng(3), np.zeros(len(mass))
    for _ in range(size // 20_000):
        walks = rng.standard_normal((20_000, len(basis)), dtype=np.float32) @ basis
        crossings += np.bincount(np.argmax(walks > 1.5, axis=1), minlength=len(mass))
    counted = crossings[1:].reshape(-1, per_bin).sum(axis=1)
    expected = size * np.diff(haloes.collapsed_fraction(mass[::per_bin]))

    used = expected > 100
    assert used[-20:].all()
    counted, expected = counted[used], expected[used]
    assert spectra.chi_squared(counted, expected, np.sqrt(expected)) < 1.8
    assert spectra.chi_squared(counted, 1.02 * expected, np.sqrt(expected)) > 4
