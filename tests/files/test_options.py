"""--transfer, --ratio and the options that go with them."""

import argparse

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose

from hmf_excursion import Spectrum
from hmf_excursion.cli import main
from hmf_excursion.cli.spectrum_options import add_spectrum, make_spectra
from hmf_excursion.hosts.colossus.universe import colossus_universe
from validation import spectra

K = np.geomspace(0.1, 300, 80)
CUTS = (("a", 5), ("b", 9))


@pytest.fixture
def files(data, saved):
    rows = (f"{name},{k},{1 / (1 + (k / cut) ** 2)}\n" for name, cut in CUTS for k in K)
    return {
        "RATIO": str(saved("model,k,ratio\n" + "".join(rows), "ratio.csv")),
        **{name.upper(): str(data / f"{name}.dat") for name in ("linear", "transfer", "class_tk")},
        "NONLINEAR": str(data / "nonlinear.dat"),
    }


@pytest.fixture
def choose(files):
    """The two spectra that a command line selects, and what it records."""

    def parse(line):
        parser = argparse.ArgumentParser()
        parser.add_argument("--sigma8", type=float)
        parser.add_argument("--n-s", type=float)
        add_spectrum(parser, cold=True)
        args = parser.parse_args([files.get(word, word) for word in line.split()])
        meta = {"cosmology": {"name": "planck18", "ns": 0.96, "sigma8": 0.8062}}
        return *make_spectra(args, colossus_universe(spectra.planck(), None), meta), meta

    return parse


def test_a_transfer_function_and_a_ratio_give_a_table(files, tmp_path, capsys):
    def table(line):
        words = [files.get(word, word) for word in line.split()]
        grid = ["--window", "sharpk", "-z", "0", "--mass-range", "1e10", "1e14", "--points", "3"]
        assert main(["table", *words, *grid, "--output", str(tmp_path / "out.ecsv")]) == 0
        return Table.read(tmp_path / "out.ecsv")

    cold = table("--spectrum LINEAR")
    same = table("--transfer TRANSFER --n-s 0.96 --sigma8 0.8062")
    assert_allclose(same["dndlnm"], cold["dndlnm"], rtol=1e-3)
    warm = table("--spectrum LINEAR --ratio RATIO --ratio-model b")
    assert warm["dndlnm"][0] < 0.5 * cold["dndlnm"][0]
    assert warm.meta["ratio"] == files["RATIO"]
    assert "of the model b" in capsys.readouterr().err


def test_the_primordial_amplitude(choose, files):
    spectrum, _, meta = choose("--transfer CLASS_TK --a-s 2.1e-9")
    expected = Spectrum.read_transfer(files["CLASS_TK"], n_s=0.96, A_s=2.1e-9, h=spectra.planck().h)
    assert_allclose(spectrum.power, expected.power)
    assert "sigma8" not in meta["cosmology"]


def test_the_cold_partner(choose, files):
    spectrum, own, _ = choose("")
    assert spectrum is own
    spectrum, cold, _ = choose("--ratio RATIO --ratio-model a --k-unit h/Mpc")
    assert_allclose(cold.power, own.power)
    assert spectrum.sigma8 < cold.sigma8

    linear = Spectrum.read(files["LINEAR"])
    assert_allclose(
        choose("--spectrum LINEAR --ratio RATIO --ratio-model a")[1].power, linear.power
    )
    named = choose("--spectrum NONLINEAR --nonlinear --cold-spectrum LINEAR")[1]
    assert_allclose(named.power, linear.power)
    scaled = choose("--spectrum LINEAR --sigma8 0.7")[1]
    assert_allclose(scaled.power, own.power * (0.7 / own.sigma8) ** 2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--ratio-model a", "Add --ratio FILE, or drop --ratio-model"),
        ("--linear", "drop --linear"),
        ("--transfer TRANSFER --quantity power", "Add --spectrum FILE"),
        ("--spectrum LINEAR --a-s 2e-9", "Add --transfer FILE"),
        ("--transfer CLASS_TK --a-s 2e-9 --sigma8 0.8", "both set the amplitude"),
        ("--ratio RATIO", r"--ratio-model\) from a, b"),
    ],
)
def test_no_option_is_given_in_vain(choose, line, message):
    with pytest.raises(ValueError, match=message):
        choose(line)
