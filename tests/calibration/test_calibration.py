"""The calibrated model, and the command that fits it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from colossus.lss.mass_function import massFunction
from hmf import MassFunction
from numpy.testing import assert_allclose

from hmf_excursion import ExcursionWarning, Haloes
from hmf_excursion.calibration.first import COEFFICIENTS
from validation import calibrate, simulations, spectra

MASS = np.geomspace(1e10, 1e15, 11)
#: A file in format version 1. Every later release must read it as it is.
KNOWN = Path(__file__).parent / "calibration-v1.json"
outside = pytest.mark.filterwarnings("ignore:The calibrated model is being used outside")


def write_mocks(
    folder,
    mdefs=("200m", "200c", "vir"),
    redshifts=(0, 0.4, 1, 2, 3),
    shuffled=False,
    calibration=KNOWN,
):
    rng = np.random.default_rng(0)
    spectrum = spectra.planck_spectrum()
    np.savetxt(folder / "power.txt", np.c_[spectrum.k, spectrum.power])
    mass, z = (grid.ravel() for grid in np.meshgrid(np.geomspace(1e10, 1e15, 40), redshifts))
    for mdef in mdefs:
        dndlnm = spectra.planck_haloes(mdef=mdef, calibration=calibration).dndlnm(
            mass, z
        ) * rng.lognormal(0, 0.002, len(z))
        header = (
            "# Source: a mock\n# Cosmology: Om=0.3111, Ob=0.049, h=0.6766, ns=0.9665, "
            f"sigma8={spectrum.sigma8}\n# Spectrum: power.txt\nz,mass,dndlnm"
        )
        np.savetxt(
            folder / f"mock_{mdef}.csv",
            np.c_[z, mass, rng.permutation(dndlnm) if shuffled else dndlnm],
            delimiter=",",
            header=header,
            comments="",
        )


def test_the_formula_in_a_stored_file(haloes):
    b0, b1, b2, a0, a1, a2, a3, a4, a5, a6 = (
        json.loads(KNOWN.read_text())["coefficients"][name] for name in COEFFICIENTS
    )
    sigma, x = haloes.sigma(MASS, 0.5), 1 - spectra.planck().Om(0.5)
    n = -1 + 3 * np.log(haloes.sigma(MASS / 1.001) / haloes.sigma(MASS * 1.001)) / np.log(1.001)
    log_delta = -np.log(1 - x)
    threshold = b0 + b1 * log_delta + b2 * n
    amplitude = np.exp(
        a0 + a1 * log_delta + a2 * x + a3 / (1 + sigma) + a4 * n + a5 * x * n + a6 * x * log_delta
    )
    low, middle, high = (
        haloes.walk.multiplicity(
            haloes.radius(MASS), (threshold + d) / sigma, tolerance=0.005
        ).value
        for d in (-0.01, 0, 0.01)
    )
    ours = spectra.planck_haloes(mdef="200c", calibration=KNOWN)
    assert_allclose(ours.multiplicity(MASS, 0.5), amplitude * middle, rtol=1e-3)
    assert_allclose(ours.bias(MASS, 0.5), 1 + np.log(low / high) / 0.02, rtol=1e-3)


def test_known_coefficients_are_recovered(tmp_path):
    write_mocks(tmp_path)
    calibrate.main([str(tmp_path), "-o", str(tmp_path / "mine.json")])
    fitted, known = (json.loads(path.read_text()) for path in (tmp_path / "mine.json", KNOWN))
    assert fitted["coefficients"] == pytest.approx(known["coefficients"], abs=0.03)
    assert [one["source"] for one in fitted["sets"]] == ["a mock"] * 3
    assert all(
        one["rms_percent"] < 0.3 and one["left_out_rms_percent"] < 1 for one in fitted["sets"]
    )
    mine, shipped = (
        MassFunction(
            hmf_model="ExcursionCalibrated",
            hmf_params={"calibration": path},
            transfer_model="EH",
            Mmax=14,
        ).dndm
        for path in (tmp_path / "mine.json", None)
    )
    assert np.abs(mine / shipped - 1).max() > 0.05


def test_one_definition_at_one_redshift_can_be_fitted(tmp_path):
    write_mocks(tmp_path, ["200c"], [1])
    calibrate.main([str(tmp_path), "-o", str(tmp_path / "mine.json")])
    mine, known = (
        spectra.planck_haloes(mdef="200c", calibration=path)
        for path in (tmp_path / "mine.json", KNOWN)
    )
    assert_allclose(mine.dndlnm(MASS[:9], 1), known.dndlnm(MASS[:9], 1), rtol=0.005)
    with pytest.warns(ExcursionWarning, match="z 1 to 1"):
        mine.dndlnm(1e12, 0)


def test_shuffled_tables_fail(tmp_path, capsys):
    write_mocks(tmp_path, shuffled=True)
    with pytest.raises(SystemExit):
        calibrate.main([str(tmp_path), "-o", str(tmp_path / "mine.json")])
    assert "misses" in capsys.readouterr().err
    assert not (tmp_path / "mine.json").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "Upgrade"),
        ('"b0"', '"c0"', "damaged"),
        ("{", "", "not valid JSON"),
    ],
)
def test_bad_calibration_files(tmp_path, old, new, message):
    path = Path(shutil.copy(KNOWN, tmp_path))
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        spectra.planck_haloes(mdef="200m", calibration=path)


@pytest.mark.parametrize(
    ("mdef", "name", "params"),
    [
        ("200m", "SOMean", {}),
        ("200c", "SOCritical", {}),
        ("vir", "SOVirial", {}),
        ("500c", "SOCritical", {"overdensity": 500}),
    ],
)
@outside
def test_both_hosts_agree_with_haloes(cosmo, mdef, name, params):
    expected = Haloes.from_colossus(cosmo, mdef=mdef).dndlnm(MASS, 0.5)
    assert_allclose(
        massFunction(MASS, 0.5, mdef=mdef, model="excursion_calibrated", q_out="dndlnM"),
        expected,
        rtol=0.01,
    )
    model = MassFunction(
        hmf_model="ExcursionCalibrated",
        mdef_model=name,
        mdef_params=params,
        transfer_model="EH",
        z=0.5,
        Mmax=15.1,
        dlog10m=0.5,
    )
    assert_allclose(model.dndlnm, Haloes.from_hmf(model, mdef=mdef).dndlnm(MASS, 0.5), rtol=0.005)


def test_it_is_close_to_a_published_fit(cosmo):
    mass = np.geomspace(1e13, 3e14, 8)
    for mdef in ("200m", "200c"):
        for z in (0.0, 1.0):
            ours, theirs = (
                massFunction(mass, z, mdef=mdef, model=model)
                for model in ("excursion_calibrated", "fiorilli26")
            )
            assert_allclose(ours, theirs, rtol=0.09)


@outside
def test_high_redshifts_and_500c():
    low, high = simulations.against_reed()
    assert 0.7 < low < high < 1.3
    extrapolating, _, ours = simulations.routes_to_500c()
    assert ours[1] < extrapolating[1]
    assert ours[2] < extrapolating[2]


@outside
def test_it_is_sane_everywhere():
    mass, z = np.geomspace(1e-6, 1e17, 231), np.array([[0], [1], [3], [10], [30]])
    numbers = []
    for mdef in ("180m", "200m", "200c", "201c", "500c", "2500c"):
        haloes = spectra.planck_haloes(mdef=mdef)
        dndlnm = haloes.dndlnm(mass, z)
        assert np.all(np.isfinite(dndlnm) & (dndlnm >= 0))
        assert haloes.collapsed_fraction(mass, z).max() < 1
        assert np.abs(np.diff(np.log(dndlnm[0, :190]), 3)).max() < 0.002
        numbers.append(haloes.number_above(mass, z))
    assert np.all(np.diff(numbers, axis=0) <= 0)
    assert_allclose(numbers[1][4, :150], numbers[2][4, :150], rtol=0.01)


@pytest.mark.parametrize(
    ("factor", "mdef", "mass", "z", "message"),
    [
        (1, "200m", 1e8, 0, "mass"),
        (1, "200m", 1e16, 0, "mass"),
        (1, "200m", 1e12, 6, "z 0 to 3.1"),
        (1, "500c", 1e14, 1, "181m to 200c"),
        (spectra.bump(), "200m", 1e12, 0, "feature"),
    ],
    ids=["light", "heavy", "early", "500c", "bump"],
)
def test_one_warning_outside_the_range(factor, mdef, mass, z, message):
    with pytest.warns(ExcursionWarning, match=message) as caught:
        spectra.planck_haloes(factor, mdef=mdef).number_above(mass, z)
    assert len(caught) == 1


def test_the_cosmology_has_a_range_too():
    with pytest.warns(ExcursionWarning, match="Ωm 0.25 to 0.38"):
        _ = MassFunction(
            hmf_model="ExcursionCalibrated", transfer_model="EH", cosmo_params={"Om0": 0.45}
        ).dndm


def test_a_users_500c_is_fitted_not_converted(tmp_path):
    wider = tmp_path / "wider.json"
    wider.write_text(KNOWN.read_text().replace("[170, 200]", "[170, 500]"))
    write_mocks(tmp_path, ["200m", "500c"], calibration=wider)
    calibrate.main([str(tmp_path), "-o", str(tmp_path / "mine.json")])
    mine, known = (
        spectra.planck_haloes(mdef="500c", calibration=path)
        for path in (tmp_path / "mine.json", wider)
    )
    assert_allclose(mine.dndlnm(MASS[:9], 0.4), known.dndlnm(MASS[:9], 0.4), rtol=0.005)
