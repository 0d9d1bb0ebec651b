"""Spectra, σ and covariances, against closed forms and plain quadrature."""

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import gamma, hyp2f1, spherical_jn

from hmf_excursion import ExcursionWarning, Spectrum, Walk
from validation import spectra

K = np.geomspace(1e-9, 1e9, 200)
RADII = np.geomspace(0.01, 30, 12)


@pytest.mark.parametrize("n", [-2.5, -2, -1.5, -1, -0.3])
def test_top_hat_covariance_of_a_power_law(n):
    a, b = np.maximum.outer(RADII, RADII), np.minimum.outer(RADII, RADII)
    form = hyp2f1((n + 3) / 2, n / 2, 2.5, (b / a) ** 2) / hyp2f1((n + 3) / 2, n / 2, 2.5, 1)
    expected = form * (a / 8) ** -(n + 3)
    assert_allclose(Walk(Spectrum.power_law(n)).covariance(RADII), expected, rtol=1e-8)
    # The same spectrum as a table goes through the sum over modes.
    table = Spectrum(K, K**n)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(
        Walk(table).covariance(RADII) / table.sigma8**2 / scale, expected / scale, atol=5e-5
    )


@pytest.mark.parametrize("n", [-2.5, -1, 0.5, 2])
def test_gaussian_covariance_of_a_table(n):
    walk = Walk(Spectrum(K, K**n), "gaussian")
    expected = (
        gamma((n + 3) / 2)
        / (4 * np.pi**2)
        * (np.add.outer(RADII**2, RADII**2) / 2) ** (-(n + 3) / 2)
    )
    assert_allclose(walk.covariance(RADII), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "factor", [1.0, spectra.bump(30, 10, 0.02), spectra.warm(), spectra.oscillations()]
)
def test_covariance_against_brute_force(factor):
    spectrum = spectra.planck_spectrum(factor)
    lnk = np.arange(-12, 11, 1e-4)
    from scipy.interpolate import CubicSpline

    power = np.exp(CubicSpline(np.log(spectrum.k), np.log(spectrum.power))(lnk) + 3 * lnk)
    x = np.outer(RADII, np.exp(lnk))
    window = 3 * spherical_jn(1, x) / x
    expected = (window * power) @ window.T * 1e-4 / (2 * np.pi**2)
    assert_allclose(Walk(spectrum).covariance(RADII), expected, rtol=5e-5)


def test_sharp_k_steps_are_uncorrelated():
    walk = Walk(Spectrum(K, K**-2.0), "sharpk")
    assert_allclose(
        walk.covariance(RADII), 1 / (2 * np.pi**2 * np.maximum.outer(RADII, RADII)), rtol=1e-6
    )


@given(
    st.floats(-2.9, 0.9),
    st.lists(st.floats(1e-3, 100), min_size=1, max_size=8),
    st.sampled_from(["tophat", "gaussian", "sharpk"]),
)
def test_any_covariance_is_a_covariance(n, radii, window):
    walk = Walk(Spectrum.power_law(n), window)
    covariance, sigma = walk.covariance(radii), walk.sigma(radii)
    assert_allclose(np.diag(covariance), sigma**2, rtol=1e-9)
    assert np.linalg.eigvalsh(covariance / np.outer(sigma, sigma)).min() > -1e-9
    assert np.isfinite(walk.sample(radii, 3, rng=0)).all()


def test_quantities_are_converted():
    plain = spectra.planck_spectrum()
    in_kpc = Spectrum(plain.k / 1e3 * cu.littleh / u.kpc, plain.power * (u.Mpc / cu.littleh) ** 3)
    without_h = Spectrum(0.7 * plain.k / u.Mpc, plain.power / 0.7**3 * u.Mpc**3, h=0.7)
    assert_allclose([in_kpc.sigma8, without_h.sigma8], plain.sigma8, rtol=1e-8)
    assert_allclose(Walk(plain).sigma(8000 * u.kpc / cu.littleh), plain.sigma8)
    with pytest.raises(ValueError, match="Hubble"):
        Spectrum(plain.k / u.Mpc, plain.power)
    with pytest.raises(ValueError, match="cannot be converted"):
        Walk(plain).sigma(8 * u.kg)


@pytest.mark.parametrize(
    ("k", "power", "message"),
    [
        ([1, 3, 2, 4], [1, 1, 1, 1], r"k\[2\] = 2 follows 3"),
        ([1, 2, 3, 4], [1, -2, 1, 1], "negative, but is -2 at k = 2"),
        ([1, 2, 3, 4], [1, np.nan, 1, 1], "finite"),
        ([0, 2, 3, 4], [1, 1, 1, 1], "positive"),
        ([1, 2, 3, 4], [0, 0, 0, 0], "zero at every k"),
        ([1, 2, 3], [1, 1, 1], "from 4 to"),
        ([1, 2, 3, 4], [1, 1, 1], "equally long"),
        ("abcd", [1, 1, 1, 1], "real number"),
    ],
)
def test_bad_tables(k, power, message):
    with pytest.raises(ValueError, match=message):
        Spectrum(k, power)


def test_divergent_power_laws_and_unknown_windows():
    with pytest.raises(ValueError, match="diverges"):
        Spectrum.power_law(-3)
    with pytest.raises(ValueError, match="diverges"):
        Walk(Spectrum.power_law(1))
    with pytest.raises(ValueError, match="tophat, gaussian, sharpk"):
        Walk(Spectrum.power_law(-2), "box")


def test_extrapolation_warns_above_one_per_cent_and_is_then_refused():
    whole = spectra.planck_spectrum()
    kept = (whole.k > 1e-3) & (whole.k < 1)
    walk = Walk(Spectrum(whole.k[kept], whole.power[kept]))
    assert_allclose(walk.sigma(8), whole.sigma8, rtol=1e-4)
    with pytest.warns(ExcursionWarning, match=r"radius 2.5 Mpc/h: extrapolation would decide \d"):
        walk.sigma(2.5)
    for radius, advice in ((0.1, "up to k"), (1e-30, "up to k"), (1e5, "down to k")):
        with pytest.raises(ValueError, match=advice):
            walk.sigma([8, radius])


@pytest.mark.parametrize("window", ["tophat", "gaussian", "sharpk"])
def test_sigma_is_flat_below_a_hard_cut(window):
    sigma = Walk(spectra.planck_spectrum(spectra.K < 10), window).sigma(
        np.geomspace(1e-9, 1e-4, 50)
    )
    assert_allclose(sigma, sigma[0], rtol=1e-6)


def test_a_spectrum_keeps_its_own_copy():
    power = K**-2.0
    spectrum = Spectrum(K, power)
    power *= 4
    assert_allclose(spectrum.power, K**-2.0)
    assert not spectrum.power.flags.writeable
