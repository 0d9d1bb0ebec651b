"""Dark matter and primordial features by name."""

import pickle
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import Planck18
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hmf_excursion import ExcursionWarning, Haloes, Spectrum, ratios
from validation import spectra
from validation.accuracy.ratios import COZMIC, PLANCK, class_power

NAMED = st.one_of(
    st.builds(ratios.warm, st.floats(1, 100), st.floats(0.01, 1)),
    st.builds(ratios.fuzzy, st.floats(-23.9, -18.1).map(lambda x: 10**x)),
    st.builds(ratios.wimp, st.floats(10, 1e4), st.floats(1, 1e3)),
    st.builds(ratios.tilt, st.floats(1, 1e3), st.floats(-8, 3)),
    st.builds(ratios.bump, st.floats(1, 1e3), st.floats(-1, 100), st.floats(0.05, 1)),
)


def power_ratio(spectrum, cold, k):
    lnk = np.log(k)
    new, old = (one.curve(lnk) + 2 * one.log_amplitude for one in (spectrum, cold))
    return np.exp(new - old)


@pytest.mark.parametrize(
    ("ratio", "k"),
    [
        (ratios.warm(3), 33.6),
        (ratios.warm(10), 139),
        (ratios.fuzzy(25.9e-22), 31.9),
        (ratios.fuzzy(490e-22), 127),
    ],
)
def test_half_modes_of_boltzmann_codes(ratio, k):
    """Those of the COZMIC simulations' inputs (Nadler et al. 2025, arXiv:2410.03635)."""
    assert ratio.half_mode_k(COZMIC) == pytest.approx(k, rel=0.04)


@pytest.mark.slow
def test_a_mixture_against_class():
    pytest.importorskip("classy")
    k = np.geomspace(1, 40, 20)
    exact = np.sqrt(class_power(k, 1, 0.6) / class_power(k))
    assert_allclose(ratios.warm(1, 0.6)(k, PLANCK), exact, atol=0.02)
    assert np.abs(ratios.warm(1, plateau=0.4)(k, PLANCK) - exact).max() > 0.08


@pytest.mark.parametrize(("gev", "mev"), [(100, 30), (1000, 10)])
def test_a_wimps_cut_off_from_its_thermal_speed(gev, mev):
    """k = √(m/T) (a_eq/a) a_eq H_eq/ln(4 a_eq/a), with 10.75 degrees of freedom at decoupling."""
    equality = (Planck18.Ogamma0 * (1 + 0.2271 * 3.046)) / Planck18.Om0
    ago = equality / (2.349e-10 / mev * (3.91 / 10.75) ** (1 / 3))
    k = np.sqrt(1e3 * gev / mev) * ago / np.log(4 * ago) * np.sqrt(2 * Planck18.Om0 / equality)
    # (1 - 2x²/3) exp(-x²) is a half at x = 0.6255.
    assert ratios.wimp(gev, mev).half_mode_k(Planck18) == pytest.approx(0.6255 * k / 2998, rel=0.1)


def test_features_by_their_definitions():
    assert_allclose(ratios.tilt(5, -1)([1, 5, 50]) ** 2, [1, 1, 0.1])
    assert ratios.tilt(5, -1).half_mode_k() == pytest.approx(20, rel=1e-3)
    assert_allclose(ratios.bump(10, 4, 0.2)(10 * np.exp([0, 0.2])) ** 2, 1 + 4 * np.exp([0, -0.5]))
    assert ratios.bump(10, 4).half_mode_mass(Planck18) is None


@given(NAMED)
def test_any_ratio_is_a_value_that_spares_large_scales(ratio):
    copy = pickle.loads(pickle.dumps(ratio))
    assert {ratio: 1}[copy]
    assert ratio != ratios.warm(3.21)
    values = ratio(np.geomspace(1e-4, 1e30, 300), Planck18)
    assert values[0] == pytest.approx(1, abs=1e-6)
    assert np.isfinite(values).all()
    if k := ratio.half_mode_k(Planck18):
        assert ratio(k, Planck18) == pytest.approx(0.5, abs=5e-3)


def test_the_cosmology_comes_from_where_it_is_used():
    k, ratio, found = np.array([1.0, 20, 50]), ratios.warm(3), []
    for cosmo in (spectra.planck(), spectra.make_cosmology(Om0=0.2, H0=75)):
        cold, warm = (Haloes.from_colossus(cosmo, ratio=one) for one in (None, ratio))
        found.append(power_ratio(warm.spectrum, cold.spectrum, k))
        assert_allclose(found[-1], ratio(k, cosmo.toAstropy()) ** 2, rtol=1e-4)
        mass = 4 * np.pi / 3 * cosmo.rho_m(0) * 1e9 * (np.pi / ratio.half_mode_k(cosmo)) ** 3
        assert ratio.half_mode_mass(warm) == pytest.approx(mass, rel=1e-4)
    assert not np.allclose(*found, rtol=0.1)


def test_units():
    assert ratios.warm(3000 * u.eV) == ratios.warm(3)
    assert ratios.wimp(1 * u.TeV, 0.5 * u.GeV) == ratios.wimp(1000, 500)
    fuzzy = ratios.fuzzy(1e-21)
    assert fuzzy(10 * Planck18.h / u.Mpc, Planck18) == pytest.approx(fuzzy(10, Planck18))


def changing_spectrum(z):
    return Spectrum(
        spectra.K, spectra.planck().matterPowerSpectrum(spectra.K) * spectra.K ** (z / 99)
    )


def test_every_kind_of_ratio_applies_at_every_redshift(haloes, tmp_path):
    universe = replace(haloes.population.universe, spectrum_of=changing_spectrum)
    k, named = np.geomspace(1e-2, 1e3, 400), ratios.warm(2, 0.5)
    values, path = named(k, universe), tmp_path / "ratio.txt"
    np.savetxt(path, np.c_[k, values], header="k/h T/T_CDM")
    powers = {"source": (k, values**2), "quantity": "power"}
    sources = named, lambda k: named(k, universe), (k, values), powers, path, {"path": str(path)}
    universes = [ratios.apply_ratio(universe, source) for source in sources]
    path.unlink()
    for one in pickle.loads(pickle.dumps(universes)):
        early = power_ratio(one.spectrum_of(5.0), changing_spectrum(5.0), k)
        assert_allclose(early, values**2, rtol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ratios.warm(-3), "kev must lie from"),
        (lambda: ratios.warm(np.nan), "kev must lie from"),
        (lambda: ratios.warm([3, 4]), "single number"),
        (lambda: ratios.warm(3, 50), "fraction must lie from"),
        (lambda: ratios.warm(3, 0.5, plateau=0.5), "not both"),
        (lambda: ratios.warm(3 * u.m), "cannot be converted"),
        (lambda: ratios.fuzzy(1), "ev must lie from 1e-28 to 1e-12 eV, but got 1"),
        (lambda: ratios.wimp(0.1, 30), "still relativistic"),
        (lambda: ratios.tilt(0, 1), "k must lie from"),
        (lambda: ratios.bump(10, -2), "height must lie from"),
        (lambda: spectra.planck_spectrum().with_ratio(ratios.warm(3)), "Haloes as ratio="),
        (lambda: spectra.scale_free(-2, ratio=ratios.warm(3)), "Pass h="),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_mistakes_that_look_right():
    with pytest.warns(ExcursionWarning, match="is 3000 keV"):
        ratios.warm(3000)
    with pytest.raises(TypeError, match="Call it"):
        spectra.planck_haloes(ratio=ratios.warm)
