"""The command line."""

import os
import pty
import select
import signal
import subprocess
import sys

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from colossus.lss.mass_function import massFunction
from numpy.testing import assert_allclose

from hmf_excursion import Haloes
from hmf_excursion.cli import main
from hmf_excursion.support import cache
from validation import spectra


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path):
    with u.add_enabled_units(cu):
        return Table.read(path)


def test_compare_with_no_arguments(tmp_path, capsys, haloes):
    assert main(["compare"]) == 0
    out, err = capsys.readouterr()
    assert "Tinker08" in out
    assert not err
    table = read("hmf-excursion-compare.ecsv")
    assert table.colnames[2:] == [
        "ExcursionDelos",
        "DelosFit",
        "Tinker08",
        "ST",
        "ExcursionCalibrated",
    ]
    assert table["ST"].unit == (cu.littleh / u.Mpc) ** 3
    assert table.meta["cosmology"]["Om0"] == 0.3111
    today = table[table["z"] == 0]
    assert_allclose(today["ExcursionDelos"], haloes.dndlnm(today["mass"]), rtol=0.01)
    assert (tmp_path / "hmf-excursion-compare.png").read_bytes().startswith(b"\x89PNG")


def test_compare_with_options(tmp_path, cosmo):
    arguments = (
        "compare --host colossus --models despali16 press74 --calibrated --mdef vir "
        "-z 0 0.5 1 2 --mass-range 1e11 1e14 --points 9 --sigma8 0.9 -o a.b.pdf"
    )
    assert main(arguments.split()) == 0
    cosmo.sigma8 = 0.9
    table = read("a.b.ecsv")[-9:]
    for name in ("despali16", "excursion_calibrated"):
        assert_allclose(
            table[name],
            massFunction(table["mass"].value, 2.0, mdef="vir", model=name, q_out="dndlnM"),
        )
    assert table.meta["model_mdefs"]["press74"] == "fof"
    assert (tmp_path / "a.b.pdf").read_bytes().startswith(b"%PDF")


def test_table_from_a_file(tmp_path, capsys, haloes):
    spectrum, name = (
        spectra.planck_spectrum(spectra.planck().growthFactor(9.0) ** 2),
        "odd: $name #1.txt",
    )
    np.savetxt(name, np.c_[spectrum.k, spectrum.power])
    arguments = [
        "table",
        "--spectrum",
        name,
        "--file-redshift",
        "9",
        "-z",
        "0",
        "2",
        "--points",
        "4",
    ]
    assert main(arguments) == 0
    out, err = capsys.readouterr()
    assert "σ8 = 0.8102 at z = 0" in err
    (tmp_path / "piped.ecsv").write_text(out, encoding="utf-8")
    assert read("piped.ecsv").meta["spectrum"] == name
    assert main([*arguments, "-o", "table.csv"]) == 0
    for table in (read("piped.ecsv"), read("table.csv")):
        point = table["mass"].value, table["z"].value
        expected = (
            haloes.sigma(*point),
            1.5 / haloes.sigma(*point),
            haloes.dndlnm(*point),
            haloes.number_above(*point),
        )
        assert_allclose(
            [table[name] for name in ("sigma", "nu", "dndlnm", "n_above")], expected, rtol=1e-4
        )
        assert np.all(table["dndlnm_error"].value < 0.005 * table["dndlnm"].value)
    assert main([*arguments, "-o", name]) == 2
    assert "overwrite the input" in capsys.readouterr().err


def test_bias_and_progenitors(tmp_path, cosmo):
    haloes = Haloes.from_colossus(cosmo)
    assert (
        main(["bias", "-z", "1"]) == main(["progenitors", "-z", "1", "--parent-mass", "1e14"]) == 0
    )
    table = read("hmf-excursion-bias.ecsv")
    assert_allclose(table["ExcursionDelos"], haloes.bias(table["mass"], 1))
    assert_allclose(table["Tinker10"], table["ExcursionDelos"], rtol=0.2)
    table = read("hmf-excursion-progenitors.ecsv")
    assert table.colnames[2:] == ["ExcursionDelos", "Lacey-Cole", "Cole08"]
    assert_allclose(table["ExcursionDelos"], haloes.progenitors(table["mass"], 1, parent_mass=1e14))
    assert len(list(tmp_path.glob("*.png"))) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare --models Tinkr", "no model 'Tinkr'"),
        ("compare --cosmology mars", "planck18"),
        ("compare --mdef 200x", "spherical overdensity"),
        ("compare -z -2", "--z must be"),
        ("compare -o nowhere/x", "folder that exists"),
        ("table --mass-range 1e15 1e10", "must rise"),
        ("table --points 1000000000", "at most 1,000,000"),
        ("table --spectrum missing.txt", "missing.txt"),
        ("table --log", "--spectrum"),
        ("table --hubble 0.7", "km/s/Mpc"),
        ("table --omega-m 0.04 --omega-b 0.3", "Ωb = 0.3 exceeds Ωm = 0.04"),
        ("compare --omega-m 0.04", "exceeds Ωm"),
        ("bias --omega-m 31", "a fraction"),
        ("table --mnu -1", "cannot be negative"),
        ("table --w0 -0.5 --wa 1", "must be negative"),
        ("table --window-slope 4", "smoothk"),
        ("bias --threshold 0", "threshold"),
        ("progenitors -z 0", "not before"),
    ],
)
def test_bad_input_gives_one_line_and_no_files(tmp_path, capsys, arguments, message):
    assert main(arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_the_cache_command(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    (tmp_path / "table-notes.txt").write_text("mine")
    assert main(["table", "--n-s", "0.9123", "--points", "2"]) == main(["cache"]) == 0
    assert "1 files" in capsys.readouterr().out
    assert main(["cache", "clear"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["table-notes.txt"]


def test_progress_shows_on_a_terminal_and_ctrl_c_stops_cleanly(tmp_path):
    ours, theirs = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "hmf_excursion",
        "table",
        "--tolerance",
        "0.0004",
        "-o",
        "out.csv",
    ]
    child = subprocess.Popen(
        command, stderr=theirs, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    shown = b""
    while b"s left" not in shown and select.select([ours], [], [], 120)[0]:
        shown += os.read(ours, 1000)
    child.send_signal(signal.SIGINT)
    assert child.wait(60) == 130
    shown += os.read(ours, 10_000)
    os.close(ours)
    os.close(theirs)
    assert b"Solving" in shown
    assert b"interrupted" in shown
    assert b"Traceback" not in shown
    assert not list(tmp_path.iterdir())


def test_a_long_run_is_quiet_in_a_pipe(monkeypatch, capfd, haloes):
    monkeypatch.setattr("hmf_excursion.support.progress.PATIENCE", 0)
    assert haloes.walk.first_crossings(np.geomspace(40, 1, 100), 10_000, rng=0).counts.sum() > 0
    assert capfd.readouterr() == ("", "")
