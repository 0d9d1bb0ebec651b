import pytest

from validation import spectra


@pytest.fixture(scope="session")
def virial():
    return spectra.planck_haloes(mdef="vir")
