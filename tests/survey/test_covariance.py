"""The sample variance, against three other routes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hmf_excursion import Haloes, Survey
from validation.accuracy import survey as other


@pytest.mark.parametrize(("area", "multipoles", "far"), [(41253, 1, 0.35), (30000, 30, 0.03)])
def test_wide_patches_against_exact_multipoles(cosmo, area, multipoles, far):
    haloes, patch = (
        Haloes.from_colossus(cosmo),
        {"area": area, "z_edges": [0, far / 3, far], "lightest": 1e14},
    )
    theirs = other.harmonic_variance(haloes, cosmo, **patch, multipoles=multipoles)
    assert other.mismatch(other.sample_variance(haloes, **patch), theirs) < 0.5


@pytest.mark.parametrize("area", [1e-4, 100])
def test_a_thick_slice_against_ccl(cosmo, area):
    haloes, patch = (
        Haloes.from_colossus(cosmo),
        {"area": area, "z_edges": [0.2, 1.2], "lightest": 1e13},
    )
    ours = other.sample_variance(haloes, **patch).item()
    assert ours == pytest.approx(other.disc_variance(haloes, cosmo, **patch), rel=0.03)


@pytest.mark.slow
def test_against_gaussian_fields(cosmo):
    haloes, patch = (
        Haloes.from_colossus(cosmo),
        {"area": 2000, "z_edges": [0.05, 0.1, 0.15], "lightest": 1e13},
    )
    theirs = other.field_variance(haloes, cosmo, **patch, fields=300, rng=np.random.default_rng(2))
    noise, ours = 100 * np.sqrt(2 / 300), other.sample_variance(haloes, **patch)
    assert other.mismatch(ours, theirs) < 3 * noise
    assert other.mismatch(1.5 * ours, theirs) > 3 * noise


def test_merging_bins_sums_their_covariance(haloes):
    def covariance(z_edges, mass_edges):
        return Survey(
            haloes, area=3000, z_edges=z_edges, mass_edges=mass_edges, scatter=0.2
        ).covariance()

    fine = covariance([0.1, 0.15, 0.4, 0.42, 1], [1e13, 1e14, 1e15])
    assert_allclose(fine, fine.T)
    assert np.linalg.eigvalsh(fine).min() > 0
    assert fine.sum() == pytest.approx(covariance([0.1, 1], [1e13, 1e15]).item(), rel=2e-3)
