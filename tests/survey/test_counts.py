"""A survey's counts, catalogues and heaviest haloes, against plain integrals."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from hmf_excursion import ExcursionWarning, Haloes, Survey
from validation import spectra
from validation.accuracy.survey import plain_counts

Z_EDGES, MASS_EDGES = np.array([0, 0.3, 0.5, 1.4]), np.array([5e13, 1e14, 3e14, 1.5e15])
BINS = {"area": 5000, "z_edges": Z_EDGES, "mass_edges": MASS_EDGES}


def richness(mass, z):
    return 30 * (mass / 1e14) ** 0.8 * (1 + z) ** -0.4


def magnitude(mass, z):
    return -2.5 * np.log10(richness(mass, z))


def completeness(mass, z):
    return 1 / (1 + (1e14 * (1 + z) / mass) ** 3)


@pytest.mark.parametrize("scatter", [0, 0.01, 0.3])
@pytest.mark.parametrize(
    "changes", [{}, {"flat": False, "Ode0": 0.55, "de_model": "w0wa", "w0": -0.8, "wa": -0.4}]
)
def test_counts_and_bias_are_the_double_integral(changes, scatter):
    cosmo = spectra.make_cosmology(**changes)
    haloes = Haloes.from_colossus(cosmo)
    survey = Survey(haloes, **BINS, scatter=scatter, completeness=completeness)
    counts, bias = plain_counts(haloes, cosmo, **BINS, scatter=scatter, completeness=completeness)
    assert_allclose(survey.counts(), counts, rtol=1e-3)
    assert_allclose(survey.bias(), bias, rtol=1e-3)


@pytest.mark.parametrize("relation", [richness, magnitude])
def test_an_observable_moves_the_edges_with_redshift(haloes, relation):
    """In a thin slice, bins of the observable are bins of mass."""
    edges, thin = relation(MASS_EDGES, 0.7), {"area": 100, "z_edges": [0.6999, 0.7001]}
    order = 1 if edges[1] > edges[0] else -1
    counts = Survey(haloes, **thin, mass_edges=edges[::order], observable=relation, scatter=0.2)
    expected = Survey(haloes, **thin, mass_edges=MASS_EDGES, scatter=0.2).counts()
    assert_allclose(counts.counts()[:, ::order], expected, rtol=1e-4)


@given(st.floats(0.25, 0.95), st.floats(13.1, 14.9), st.floats(0, 0.5))
def test_splitting_a_bin_keeps_its_haloes(haloes, z, log_mass, scatter):
    def counts(z_edges, mass_edges):
        return Survey(
            haloes, area=1, z_edges=z_edges, mass_edges=mass_edges, scatter=scatter
        ).counts()

    whole = counts([0.2, 1], [1e13, np.inf])
    assert counts([0.2, z, 1], [1e13, 10**log_mass, np.inf]).sum() == pytest.approx(
        whole.item(), rel=1e-5
    )


def test_derivatives_do_not_depend_on_the_step():
    def counts(omega_m):
        haloes = Haloes.from_colossus(spectra.make_cosmology(Om0=omega_m), mdef="500c")
        return Survey(haloes, **BINS, scatter=0.2).counts()

    small, large = (
        np.log(counts(0.31 * (1 + s)) / counts(0.31 * (1 - s))) / s for s in (1e-4, 1e-2)
    )
    assert_allclose(small, large, rtol=5e-3, atol=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scatter": 0.4, "completeness": completeness},
        {"scatter": 0.2, "observable": magnitude, "mass_edges": [-5.5, -4.5, -3.5, -3]},
    ],
)
def test_a_catalogue_has_the_counts(haloes, options):
    options = {**BINS, **options}
    survey = Survey(haloes, **options)
    catalogue = survey.sample(rng=3)
    found = np.histogram2d(catalogue.z, catalogue.observed, [Z_EDGES, options["mass_edges"]])[0]
    assert found.sum() == len(catalogue.mass)

    def chance(counts):
        return stats.chi2.sf(np.sum((found - counts) ** 2 / counts), found.size)

    assert chance(survey.counts()) > 0.01
    assert chance(1.04 * survey.counts()) < 1e-4
    assert np.array_equal(catalogue.mass, survey.sample(rng=3).mass)


def test_the_heaviest_halo_of_many_catalogues(haloes):
    """One wide catalogue is cut into 400 patches."""
    bins, patches = {"z_edges": [0.5, 1], "mass_edges": [1e14, np.inf]}, 400
    mass = Survey(haloes, area=40_000, **bins).sample(rng=5).mass
    heaviest = np.zeros(patches)
    np.maximum.at(heaviest, np.random.default_rng(6).integers(patches, size=len(mass)), mass)
    limits = Survey(haloes, area=100, **bins).most_massive([0.2, 0.8])
    assert limits.shape == (2, 1)
    for chance, (limit,) in zip([0.2, 0.8], limits, strict=True):
        assert stats.binomtest(np.sum(heaviest > limit), patches, chance).pvalue > 0.01
        assert stats.binomtest(np.sum(heaviest > 1.2 * limit), patches, chance).pvalue < 1e-3


def test_the_heaviest_halo_of_a_deep_field(haloes):
    field = {"area": 38 * u.arcmin**2, "z_edges": [9, 11]}
    (mass,) = Survey(haloes, **field, mass_edges=[1e9, 1e10]).most_massive(0.05)
    above = Survey(haloes, **field, mass_edges=[mass, np.inf]).counts().item()
    assert 1 - np.exp(-above) == pytest.approx(0.05, rel=1e-3)


def test_the_models_range_is_checked_on_every_call():
    survey = Survey(
        spectra.planck_haloes(mdef="200m"), area=1, z_edges=[40, 50], mass_edges=[1e4, 1e5]
    )
    for _ in range(2):
        with pytest.warns(ExcursionWarning, match="outside"):
            survey.counts()


def test_a_survey_pickles(haloes):
    survey = Survey(haloes, **BINS, completeness=completeness)
    counts = survey.counts()
    assert np.array_equal(pickle.loads(pickle.dumps(survey)).counts(), counts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"area": 50_000}, "whole sky"),
        ({"area": 0}, "area must be positive"),
        ({"z_edges": [1, 0.5]}, "rising"),
        ({"z_edges": [-0.1, 0.5]}, "start at 0"),
        ({"z_edges": [0, np.inf]}, "finite"),
        ({"mass_edges": [14, 15]}, "logarithms"),
        ({"mass_edges": [1e14, np.nan]}, "rising"),
        ({"scatter": 20}, "20% is 0.2"),
        ({"completeness": lambda mass, z: 90}, "from 0 to 1"),
        ({"observable": lambda mass, z: np.sin(np.log(mass))}, "only rise"),
        ({"observable": richness, "mass_edges": [0, 10]}, "own units"),
    ],
)
def test_bad_surveys(haloes, options, message):
    with pytest.raises(ValueError, match=message):
        Survey(haloes, **{**BINS, **options}).counts()
