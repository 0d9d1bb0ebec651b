import pytest

from hmf_excursion import Haloes
from validation import spectra


@pytest.fixture(scope="package")
def virial():
    return Haloes.from_colossus(spectra.planck(), mdef="vir")
