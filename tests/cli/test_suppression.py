"""The compare command and its options, and on a user's spectrum."""

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose

from hmf_excursion.cli import main
from validation import spectra

K = np.geomspace(1e-4, 1e4, 500)
LENGTH = 0.02
HALF_MODE_K = (2 ** (1.12 / 5) - 1) ** (1 / 2.24) / LENGTH
HALF_MODE_MASS = 4 * np.pi / 3 * 2.775366e11 * 0.3111 * (np.pi / HALF_MODE_K) ** 3


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ratio, power = (
        (1 + (LENGTH * K) ** 2.24) ** (-5 / 1.12),
        spectra.planck().matterPowerSpectrum(K),
    )
    np.savetxt("$ratio_$.txt", np.c_[K, ratio])
    np.savetxt("warm.txt", np.c_[K, power * ratio**2], header="k/h P")
    np.savetxt("cold.txt", np.c_[K, power][K < 20], header="k/h P")


def read(path):
    with u.add_enabled_units(cu):
        return Table.read(path)


@pytest.mark.parametrize("source", ["--ratio $ratio_$.txt", "--spectrum warm.txt --host colossus"])
def test_the_suppression_and_its_half_mode_mass(source, tmp_path, capsys):
    assert main(f"compare {source} -z 0 --points 12 --mdef 200c -o out.svg".split()) == 0
    out, err = capsys.readouterr()
    assert "warning" not in err
    counts, ratios = read("out.ecsv"), read("out-suppression.ecsv")
    assert_allclose(ratios.meta["half_mode_mass"], HALF_MODE_MASS, rtol=0.01)
    assert f"half-mode mass is {ratios.meta['half_mode_mass']:.3g}" in out
    assert "half-mode mass" in (tmp_path / "out-suppression.svg").read_text(encoding="utf-8")

    mass = counts["mass"].value
    assert mass[0] < HALF_MODE_MASS / 5
    warm, cold = (
        spectra.planck_haloes(factor, window="smoothk", mdef="200c").dndlnm(mass)
        for factor in (spectra.warm(LENGTH), 1.0)
    )
    assert_allclose(counts["calibrated_smoothk"], warm, rtol=0.01)
    assert_allclose(ratios["calibrated_smoothk"], warm / cold, rtol=0.01)


@pytest.mark.parametrize("host", ["hmf", "colossus"])
def test_a_cold_file_gives_what_the_host_does(host, capsys):
    shared = f"compare --host {host} --calibrated -z 1 --points 4 --mass-range 1e12 1e14"
    assert main(f"{shared} -o own".split()) == 0
    assert main(f"{shared} --spectrum cold.txt -o file".split()) == 0
    assert "there is no half-mode mass" in capsys.readouterr().out
    own, file, ratios = (read(f"{name}.ecsv") for name in ("own", "file", "file-suppression"))
    for name in own.colnames:
        assert_allclose(file[name], own[name], rtol=0.015)
    assert_allclose(ratios["calibrated_smoothk"], 1, rtol=0.005)


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ("", {}),
        ("--calibrated --calibration v2 --host colossus", {"calibration": "v2"}),
        ("--window smoothk", {"window": "smoothk"}),
        ("--mdef fof", {"mdef": "fof"}),
        ("--mdef 500c --finder groups", {"mdef": "500c", "finder": "groups"}),
    ],
)
def test_the_calibrated_model_is_shown_with_its_options(options, model):
    assert main(f"compare {options} -z 1 --points 3 --mass-range 1e12 1e14 -o out".split()) == 0
    table = read("out.ecsv")
    (name,) = (name for name in table.colnames if name.lower().endswith("calibrated"))
    haloes = spectra.planck_haloes(**{"mdef": "200m", **model})
    assert_allclose(table[name], haloes.dndlnm(table["mass"], 1), rtol=0.015)


@pytest.mark.parametrize("model", ["Behroozi", "reed07 --host colossus"])
def test_a_peer_that_needs_more_than_sigma_is_refused(model, tmp_path, capsys):
    assert main(f"compare --spectrum warm.txt -z 0 -o out --models {model}".split()) == 2
    assert "Leave it out of --models" in capsys.readouterr().err
    assert not list(tmp_path.glob("out*"))


def test_the_suppression_never_overwrites_an_input(tmp_path, capsys):
    (tmp_path / "warm.txt").rename("out-suppression.png")
    assert main(["compare", "--spectrum", "out-suppression.png", "-o", "out"]) == 2
    assert "overwrite the input" in capsys.readouterr().err
