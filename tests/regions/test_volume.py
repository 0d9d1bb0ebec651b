"""The mass function over the volume of a region, and many densities at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from validation import spectra
from validation.accuracy.regions import against_walks, density, response, response_misses

pytestmark = pytest.mark.filterwarnings("ignore:The calibrated model is being used")


@pytest.mark.parametrize(
    ("window", "delta"), [("tophat", 0.9), ("tophat", 2.0), ("smoothk", -1.0), ("sharpk", 0.6)]
)
def test_against_plain_walks(window, delta):
    volume, centre = against_walks(spectra.planck_haloes(window=window), 0, 1e14, delta, 40_000)
    assert volume < 2.5 < centre


@pytest.mark.parametrize("z", [0, 10])
def test_the_response_is_the_bias(either, z):
    miss, expected = response_misses(either, z, 1e18)
    assert len(miss) > 8
    assert np.all(np.abs(miss) < np.maximum(0.03 * np.abs(expected), 0.02))


def test_the_centre_responds_too_strongly(haloes):
    ratio = response(haloes, 8, 1e16, 1e9, "centre") / (haloes.bias(1e9, 8) - 1)
    assert 1.3 < ratio < 1.5


def test_a_value_does_not_depend_on_the_others(haloes):
    options = {"region_mass": 1e14, "average": "volume"}
    mass, delta = np.geomspace(1e10, 1e15, 6), np.linspace(-8, 3, 111)
    together = haloes.conditional(mass, region_delta=delta[:, None], **options)
    assert together[90, 2] == pytest.approx(
        haloes.conditional(mass[2], region_delta=delta[90], **options), rel=1e-4
    )
    assert together[:, :3].min() > 0
    assert not together[:, 4:].any()


def test_many_densities_at_the_centre_agree_with_each_alone(haloes):
    mass, delta = np.geomspace(1e10, 5e12, 8), np.linspace(-4, 1.45, 100)
    together = haloes.conditional(mass, 1, region_mass=1e13, region_delta=delta[:, None])
    for i in (10, 71, 96):
        alone = haloes.conditional(mass, 1, region_mass=1e13, region_delta=delta[i])
        assert_allclose(together[i], alone, rtol=0.005)
        assert not np.allclose(together[i + 1], alone, rtol=0.005, atol=0)


@pytest.mark.parametrize("window", ["tophat", "smoothk", "sharpk"])
def test_no_halo_outweighs_its_box(window):
    haloes = spectra.planck_haloes(window=window)
    ratio = haloes.box_correction(density(haloes) * np.array([0.9, 1, 1.16, 5]), box_size=1)
    assert ratio[0] > 0
    assert not ratio[1:].any()


def test_bad_regions(haloes, calibrated):
    region = {"region_mass": 1e14, "region_delta": 0}
    with pytest.raises(ValueError, match="Unknown average 'mean'"):
        haloes.conditional(1e11, average="mean", **region)
    with pytest.raises(ValueError, match="has no method='fit'"):
        calibrated.conditional(1e11, method="fit", **region)
    with pytest.raises(ValueError, match="without barrier="):
        spectra.planck_haloes(barrier="ellipsoidal").conditional(1e11, average="volume", **region)
    with pytest.raises(ValueError, match="average='volume'"):
        haloes.conditional(1e11, region_mass=1e14, region_delta=1.5)
    assert haloes.conditional([], average="volume", **region).shape == (0,)
