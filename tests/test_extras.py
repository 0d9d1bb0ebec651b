"""halomod and CCL, and the layers of the package."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyccl
import pytest
from halomod import DMHaloModel, TracerHaloModel
from numpy.testing import assert_allclose

import hmf_excursion
import hmf_excursion.ccl
import hmf_excursion.halomod
from hmf_excursion import ExcursionMixin, Haloes, Spectrum
from validation import spectra

QUICK = {"transfer_model": "EH", "dlog10m": 0.05}


class SolvedHaloModel(ExcursionMixin, DMHaloModel):
    pass


@pytest.mark.filterwarnings("ignore:The calibrated model is being used outside")
@pytest.mark.parametrize(
    ("name", "mdef"), [("ExcursionDelos", None), ("ExcursionCalibrated", "200m")]
)
def test_galaxy_clustering_in_halomod(name, mdef):
    model, tinker = (
        TracerHaloModel(hmf_model=one, bias_model=one, z=0.5, Mmin=9, Mmax=16.5, **QUICK)
        for one in (name, "Tinker10")
    )
    assert_allclose(
        model.halo_bias[:120],
        Haloes.from_hmf(model, mdef=mdef).bias(model.m[:120], 0.5),
        rtol=0.005,
    )
    assert_allclose(model.power_auto_tracer, tinker.power_auto_tracer, rtol=0.4)
    assert np.isfinite(model.corr_auto_tracer).all()
    assert DMHaloModel(bias_model=name, **QUICK).hmf_model.__name__ == name


def test_halomods_defaults_do_not_warn():
    model = DMHaloModel(bias_model="ExcursionDelos", **QUICK)
    assert np.isfinite(model.halo_bias).all()
    assert np.isfinite(model.power_auto_matter).all()


def test_the_mixin_lends_the_spectrum_to_the_bias_too():
    transfer = np.sqrt(
        spectra.planck().matterPowerSpectrum(spectra.K) * spectra.bump() / spectra.K**0.9665
    )
    model = SolvedHaloModel(
        bias_model="ExcursionDelos",
        transfer_model="FromArray",
        transfer_params={"k": spectra.K, "T": transfer},
        Mmin=9,
        Mmax=14,
        dlog10m=0.1,
    )
    haloes = Haloes.from_hmf(model)
    for z in (0, 2):
        model.update(z=z)
        assert_allclose(model.halo_bias, haloes.bias(model.m, z), rtol=1e-3)
        assert_allclose(model.dndlnm, haloes.dndlnm(model.m, z), rtol=2e-3)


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


def test_extras_are_not_imported_unasked():
    code = "import sys, hmf_excursion; sys.exit('halomod' in sys.modules or 'pyccl' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(("layer", "below"), [("theory", set()), ("haloes", {"theory"})])
def test_imports_run_one_way(layer, below):
    for path in (Path(hmf_excursion.__file__).parent / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                assert node.module.split(".")[0] in below, path
            elif isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
                module = getattr(node, "module", None) or node.names[0].name
                assert module.split(".")[0] not in {
                    "hmf",
                    "colossus",
                    "halomod",
                    "pyccl",
                    "camb",
                    "hmf_excursion",
                }, path
