"""Every question that the fitted rate answers gives the same warnings, once."""

import warnings
from dataclasses import asdict

import numpy as np
import pytest

from hmf_excursion import ExcursionWarning, Haloes
from hmf_excursion.assembly.branching import Branching
from validation import spectra

#: Each asks about parents at z, or their progenitors at z + 1.
QUESTIONS = {
    "progenitors": lambda h, z: h.progenitors(4e11, z + 1, parent_mass=1e12, parent_z=z),
    "formed_before": lambda h, z: h.formed_before(z + 1, parent_mass=1e12, parent_z=z),
    "distribution": lambda h, z: h.formation_distribution(z + 1, parent_mass=1e12, parent_z=z),
    "median": lambda h, z: h.median_formation_z(1e12, z),
    "main_branch_mass": lambda h, z: h.main_branch_mass(z + 1, parent_mass=1e12, parent_z=z),
    "accretion_rate": lambda h, z: h.accretion_rate(z + 1, parent_mass=1e12, parent_z=z),
    "dmdt": lambda h, z: h.dmdt(1e12, [z, z + 1]),
    "merger_rate": lambda h, z: h.merger_rate(0.1, [z, z + 1], parent_mass=1e12),
    "trees": lambda h, z: h.merger_trees(1e12, [z + 1], resolution=1e11, parent_z=z, rng=1),
}


def told(ask, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ExcursionWarning)
        ask(*arguments)
    return [str(one.message) for one in caught]


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_a_short_table_of_growth(ask):
    def haloes(end):
        z = np.linspace(0, end, 400)
        table = spectra.planck().growthFactor(z)
        options = {"omega_m": 0.3111, "h": 0.6766, "mdef": "vir"}
        return Haloes(spectra.planck_spectrum(), growth=lambda x: np.interp(x, z, table), **options)

    (message,) = told(ask, haloes(4), 0)
    assert "growth factor back to" in message
    assert not told(ask, haloes(10), 0)


@pytest.mark.parametrize(
    "options", [{"mdef": "vir"}, {"window": "sharpk"}], ids=["fitted", "theory"]
)
@pytest.mark.parametrize("question", ["progenitors", "formed_before"])
def test_progenitors_beyond_the_end_of_a_table_of_growth(options, question):
    def growth(z):
        return spectra.planck().growthFactor(min(z, 12.5))

    haloes = Haloes(spectra.planck_spectrum(), omega_m=0.3111, growth=growth, **options)
    (message,) = told(QUESTIONS[question], haloes, 12)
    assert "stays level" in message
    assert not told(QUESTIONS[question], haloes, 11)


@pytest.mark.parametrize("mdef", ["200m", "200c", "500c", "fof"])
def test_masses_that_are_not_virial(mdef):
    haloes = spectra.planck_haloes(mdef=mdef)
    for ask in (*QUESTIONS.values(), lambda h, _: h.subhalo_mass_function(1e11, parent_mass=1e12)):
        (message,) = told(ask, haloes, 0)
        assert f"these {mdef} masses" in message
    # Where matter dominates, the virial overdensity is 178, and 200 is as good.
    assert len(told(QUESTIONS["dmdt"], haloes, 6)) == (not mdef.startswith("200"))


@pytest.mark.parametrize(
    ("calibration", "window", "g0"),
    [("v1", "tophat", -0.1664), ("v2", "tophat", -0.1664), ("v2", "smoothk", 0.0592)],
)
def test_named_calibrations_keep_the_rate_of_version_0_2(calibration, window, g0):
    haloes = spectra.planck_haloes(mdef="vir", calibration=calibration, window=window)
    coefficients = asdict(Branching(haloes.population).fitted.coefficients)
    assert (coefficients["g0"], coefficients["chi"]) == (g0, 0)
