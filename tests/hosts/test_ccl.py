"""The models in the real CCL."""

import numpy as np
import pyccl
import pytest
from numpy.testing import assert_allclose

import hmf_excursion.ccl
from hmf_excursion import Haloes, Spectrum


@pytest.fixture(scope="module")
def ccl_cosmo():
    return pyccl.Cosmology(
        Omega_c=0.24, Omega_b=0.05, h=0.7, n_s=0.95, sigma8=0.83, transfer_function="eisenstein_hu"
    )


@pytest.mark.parametrize(
    ("name", "mdef"),
    [("ExcursionDelos", None), ("ExcursionCalibrated", "200c"), ("ExcursionCalibrated", "vir")],
)
def test_ccl_in_its_own_units(ccl_cosmo, name, mdef):
    k, mass = np.geomspace(1e-4, 1e3, 2000), np.geomspace(1e10, 1e15, 11)
    spectrum = Spectrum(k, ccl_cosmo.linear_matter_power(0.7 * k, 1) * 0.7**3)
    haloes = Haloes(
        spectrum, omega_m=0.29, growth=lambda z: ccl_cosmo.growth_factor(1 / (1 + z)), mdef=mdef
    )
    function, bias = (
        kind.from_name(name)(mass_def=mdef or "200m")
        for kind in (pyccl.halos.MassFunc, pyccl.halos.HaloBias)
    )
    assert_allclose(
        function(ccl_cosmo, mass, 0.5),
        haloes.dndlnm(0.7 * mass, 1) * 0.7**3 * np.log(10),
        rtol=0.005,
    )
    assert_allclose(bias(ccl_cosmo, mass, 0.5), haloes.bias(0.7 * mass, 1), rtol=0.002)
    assert np.ndim(function(ccl_cosmo, 1e13, 1)) == np.ndim(bias(ccl_cosmo, 1e13, 1)) == 0


def test_ccls_halo_model(ccl_cosmo):
    k = np.geomspace(1e-3, 5, 10)
    profile = pyccl.halos.HaloProfileNFW(mass_def="200m", concentration="Duffy08")
    ours, tinker = (
        pyccl.halos.halomod_power_spectrum(
            ccl_cosmo,
            pyccl.halos.HMCalculator(mass_function=name, halo_bias=name, mass_def="200m"),
            k,
            1.0,
            profile,
        )
        for name in ("ExcursionDelos", "Tinker10")
    )
    assert ours[0] == pytest.approx(ccl_cosmo.linear_matter_power(k[0], 1.0), rel=0.15)
    assert_allclose(ours, tinker, rtol=0.35)


def test_ccls_options():
    kind = hmf_excursion.ccl.MassFuncExcursionDelos
    assert kind() == kind() != kind(threshold=1.6)
    with pytest.raises(ValueError, match="500c"):
        kind(mass_def="500c")
