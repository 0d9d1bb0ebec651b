import pytest

from validation import spectra


@pytest.fixture(scope="package")
def calibrated():
    return spectra.planck_haloes(mdef="200m")


@pytest.fixture(params=["haloes", "calibrated"])
def either(request):
    """The theory, and then the calibrated model."""
    return request.getfixturevalue(request.param)
