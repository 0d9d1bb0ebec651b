"""The command that fits a calibration."""

import json

import numpy as np
import pytest
from hmf import MassFunction
from numpy.testing import assert_allclose

from hmf_excursion import ExcursionWarning, cli
from hmf_excursion.calibration import priors
from hmf_excursion.calibration.stored import load_calibration, section_of
from validation import calibrate, spectra

from .test_tables import PLANCK, write_power

MASS = np.geomspace(1e11, 2e14, 9)
EDGES = np.geomspace(1e10, 1e15, 21)


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    """A calibration that differs from the shipped one by 5 to 20%."""
    section = section_of(load_calibration(None))
    for name, change in {"b0": -0.03, "a0": 0.1, "a_n": 0.05, "a_L": -0.04}.items():
        section["coefficients"][name] += change
    section["bias"]["c0"] += 0.1
    path = tmp_path_factory.mktemp("known") / "known.json"
    head = {"format": "hmf-excursion calibration", "version": 2}
    path.write_text(json.dumps({**head, "windows": {"tophat": section}}))
    return path


def write_mock(folder, known, mdef, redshifts, *, source="a mock", noise=0.002):
    """Counts and bias, averaged over bins of 0.25 dex."""
    haloes, rows = spectra.planck_haloes(mdef=mdef, calibration=known), []
    rng = np.random.default_rng(list(f"{source}{mdef}".encode()))
    for z in redshifts:
        counts = spectra.bin_average(lambda m, z=z: haloes.dndlnm(m, z), EDGES)
        biased = spectra.bin_average(lambda m, z=z: haloes.dndlnm(m, z) * haloes.bias(m, z), EDGES)
        noisy = counts * rng.lognormal(0, noise, len(counts))
        rows.append(np.c_[z + 0 * counts, EDGES[:-1], EDGES[1:], noisy, biased / counts])
    write_power(folder)
    header = (
        f"# Source: {source}\n# Cosmology: {PLANCK}\n# Spectrum: power.txt\n"
        "z,mass_lo,mass_hi,dndlnm,b1"
    )
    path = folder / f"{source}_{mdef}.csv"
    np.savetxt(path, np.vstack(rows), delimiter=",", header=header, comments="")


def fit(folder, *flags):
    assert cli.main(["calibrate", str(folder), "-o", str(folder / "mine.json"), *flags]) == 0
    return folder / "mine.json"


def test_known_counts_and_bias_are_recovered(tmp_path, known, capsys):
    for mdef in ("200m", "vir", "500c"):
        write_mock(tmp_path, known, mdef, (0, 0.5, 1, 2))
    mine = fit(tmp_path)
    assert "for the top-hat only" in capsys.readouterr().err
    for mdef in ("200m", "200c"):
        found, truth, shipped = (
            spectra.planck_haloes(mdef=mdef, calibration=one) for one in (mine, known, None)
        )
        assert_allclose(found.dndlnm(MASS, 0.7), truth.dndlnm(MASS, 0.7), rtol=0.004)
        assert_allclose(found.bias(MASS, 0.7), truth.bias(MASS, 0.7), rtol=0.004)
        assert np.abs(shipped.dndlnm(MASS, 0.7) / truth.dndlnm(MASS, 0.7) - 1).min() > 0.02
    records = json.loads(mine.read_text())["windows"]["tophat"]["sets"]
    assert [one["source"] for one in records] == ["a mock"] * 6
    assert all(one["rms_percent"] < 0.3 for one in records)
    options = {"hmf_model": "ExcursionCalibrated", "transfer_model": "EH", "Mmax": 14}
    ours, usual = (MassFunction(hmf_params={"calibration": c}, **options) for c in (mine, None))
    assert np.abs(ours.dndm / usual.dndm - 1).max() > 0.05


def test_one_table_at_one_redshift_can_be_fitted(tmp_path, known):
    write_mock(tmp_path, known, "200c", [1])
    calibrate.main([str(tmp_path), "-o", str(tmp_path / "mine.json"), "--min-dndlnm", "1e-7"])
    mine, truth = (
        spectra.planck_haloes(mdef="200c", calibration=path)
        for path in (tmp_path / "mine.json", known)
    )
    assert_allclose(mine.dndlnm(MASS, 1), truth.dndlnm(MASS, 1), rtol=0.005)
    with pytest.warns(ExcursionWarning, match="z 1 to 1"):
        assert_allclose(mine.dndlnm(MASS, 0), truth.dndlnm(MASS, 0), rtol=0.1)


def test_a_fit_from_scratch_and_its_uncertainty(tmp_path, known, capsys):
    """Five suites, with 4% of noise, which the stated error must find."""
    for i, mdef in enumerate(("200m", "200m", "vir", "200c", "200c")):
        write_mock(tmp_path, known, mdef, (0, 1, 3), source=f"suite {i}", noise=0.04)
    mine = fit(tmp_path, "--forms")
    assert "| a_L |" in capsys.readouterr().out
    found, truth = (spectra.planck_haloes(mdef="vir", calibration=one) for one in (mine, known))
    assert_allclose(found.dndlnm(MASS, 0.5), truth.dndlnm(MASS, 0.5), rtol=0.03)
    assert_allclose(found.calibration_error(MASS[:6], 0.5), 0.04, rtol=0.25)
    assert not priors.rise_with_overdensity(load_calibration(mine).form, 0).any()


@pytest.mark.parametrize("window", ["tophat", "smoothk"])
def test_the_shipped_counts_fall_with_overdensity(window):
    form = load_calibration(None, window).form
    assert not priors.rise_with_overdensity(form, 0).any()
    assert priors.rise_with_overdensity(form._replace(b_L=0), 0).any()


def test_tables_that_make_no_sense_fail_and_lose_nothing(tmp_path, known, capsys):
    write_mock(tmp_path, known, "200m", (0, 1), noise=1.0)
    (tmp_path / "mine.json").write_text("{}")
    with pytest.raises(SystemExit):
        calibrate.main([str(tmp_path), "-o", str(tmp_path / "mine.json")])
    assert "misses a mock_200m" in capsys.readouterr().err
    assert (tmp_path / "mine.json").read_text() == "{}"


@pytest.mark.parametrize(
    ("folder", "output", "message"),
    [
        ("nowhere", "x.json", "is not a folder"),
        (".", "nowhere/x.json", "Cannot write"),
        (".", "table.csv", "own inputs"),
        (".", "power.txt", "own inputs"),
    ],
)
def test_bad_paths_are_refused_at_once(tmp_path, capsys, folder, output, message):
    for name in ("table.csv", "power.txt"):
        (tmp_path / name).write_text("1,2\n")
    assert cli.main(["calibrate", str(tmp_path / folder), "-o", str(tmp_path / output)]) == 2
    assert message in capsys.readouterr().err
