"""The files, read back by ytree, and the command that streams them."""

import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hmf_excursion import ExcursionWarning
from hmf_excursion.assembly.branching import Branching
from hmf_excursion.cli import main
from hmf_excursion.trees import growing
from hmf_excursion.trees.catalogue import COLUMNS, as_json, catalogue
from hmf_excursion.trees.growing import Request
from validation import spectra

Z = [0.3, 0.7, 1.5, 3, 6]


@pytest.fixture(scope="module")
def trees(virial):
    return virial.merger_trees([1e12, 1e10, 3e13, 1e12], Z, resolution=1e10, rng=1)


def settings_in(path):
    lines = (line[1:].partition(" = ") for line in path.read_text().splitlines() if line[0] == "#")
    return {name: json.loads(text) for name, _, text in lines if text and name.islower()}


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["trees.dat", "trees.h5", "trees_1.h5"])
def test_ytree_reads_the_same_trees(trees, tmp_path, name):
    ytree = pytest.importorskip("ytree")
    trees.write(tmp_path / name)
    arbor, cosmo = ytree.load(str(tmp_path / name)), spectra.planck()
    assert (arbor.size, arbor.hubble_constant, arbor.omega_matter) == (4, cosmo.h, cosmo.Om0)
    for index, main_branch in enumerate(trees.main_branch(by_outputs=True)):
        tree = arbor[index]
        rows = np.asarray(tree["tree", "halo_id"])
        assert_array_equal(np.sort(rows), np.flatnonzero(trees.tree == index))
        assert_allclose(tree["tree", "mass"].to("Msun/h").d, trees.mass[rows], rtol=1e-6)
        assert_allclose(tree["tree", "mass"].to("Msun").d, trees.mass[rows] / cosmo.h, rtol=1e-6)
        assert_allclose(tree["tree", "Msmooth"].to("Msun/h").d, trees.smooth[rows], rtol=1e-6)
        assert_allclose(tree["tree", "redshift"], trees.z[rows], atol=1e-5)
        row_of = {-1: -1, **dict(zip(tree["tree", "uid"].tolist(), rows, strict=True))}
        links = [row_of[uid] for uid in tree["tree", "desc_uid"].tolist()]
        assert_array_equal(links, trees.descendant[rows])
        branch = tree["prog", "mass"].to("Msun/h").d[1:]
        assert_allclose(branch, main_branch[main_branch > 0], rtol=1e-6)
    # colossus gives 203.1 kpc/h for this halo.
    assert arbor[0]["virial_radius"].to("kpc/h").d == pytest.approx(203.1, rel=2e-3)


def test_the_depth_first_ids_are_those_of_a_recursive_walk(trees):
    columns = catalogue(trees, 100)[0]
    place, visited = columns["Depth_first_ID"], []

    def visit(row):
        visited.append(row)
        children = np.flatnonzero(columns["desc_id"] == columns["id"][row])
        children = children[np.argsort(-columns["Mvir"][children])]
        leaves = [visit(child) for child in children]
        assert columns["num_prog"][row] == len(children)
        assert_array_equal(columns["mmp?"][children], np.arange(len(children)) == 0)
        following = np.append(place[children[1:]], -1)[: len(children)]
        assert_array_equal(columns["Next_coprogenitor_depthfirst_ID"][children], following)
        assert columns["Last_progenitor_depthfirst_ID"][row] == place[visited[-1]]
        assert columns["Last_mainleaf_depthfirst_ID"][row] == (leaves or [place[row]])[0]
        return columns["Last_mainleaf_depthfirst_ID"][row]

    for root in np.flatnonzero(columns["desc_id"] < 0):
        visit(root)
    assert_array_equal(place[visited], 100 + np.arange(len(place)))


@given(st.floats(1e-30, 1e30), st.integers(-1, 2**52))
def test_numbers_are_written_as_python_would(real, whole):
    from hmf_excursion.trees.digits import format_rows

    table = np.array([[real, whole, 0]])
    text = format_rows(table, np.array([True, False, True]), np.array([7]), np.array([True]))
    head, row = bytes(text).decode().splitlines()
    assert head == "#tree 7"
    assert float(row.split()[0]) == pytest.approx(real, rel=1e-9)
    assert row.split()[1:] == [str(whole), "0"]


def test_files_record_their_settings(trees, tmp_path):
    h5py = pytest.importorskip("h5py")
    trees.write(tmp_path / "a.dat")
    trees.write(tmp_path / "a.h5")
    stamp = {"format": "hmf-excursion trees", "version": 1, "seed": 1, "resolution": 1e10}
    assert settings_in(tmp_path / "a.dat").items() >= {**stamp, **trees.settings}.items()
    with h5py.File(tmp_path / "a.h5") as file:
        assert {name: file.attrs[name] for name in stamp} == stamp
        assert json.loads(file.attrs["z"]) == Z
        assert_array_equal(file["File0/Mergers/z"], trees.mergers.z)
        rows = file["File0/Forests/Orig_halo_ID"][:][file["File0/Mergers/desc_id"][:]]
        assert_array_equal(rows, trees.mergers.descendant)


def test_a_users_text_cannot_pass_for_a_line_of_the_header():
    text = "Omega_M (Full box size: ☉)\n1"
    assert json.loads(as_json(text)) == text
    assert not any(word in as_json(text) for word in ("Omega_M", "(", "Full box", "\n", "☉"))


def test_bad_paths_and_an_unknown_h(trees, tmp_path):
    for name, message in (("a.txt", r"\.dat"), ("none/a.dat", "no folder")):
        with pytest.raises(ValueError, match=message):
            trees.write(tmp_path / name)
    assert not list(tmp_path.iterdir())
    bare = spectra.scale_free(-2, mdef="vir").merger_trees(1e12, [1], resolution=1e10)
    with pytest.warns(ExcursionWarning, match="h = 1"):
        bare.write(tmp_path / "a.dat")


def test_streaming_changes_no_byte_and_takes_no_more_memory(virial, tmp_path, monkeypatch):
    def write(name, count, cores):
        request = Request(Branching(virial.population), 1e12, Z, 1e10, rng=2, copies=count)
        tracemalloc.start()
        request.write(tmp_path / name, cores)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return (tmp_path / name).read_bytes(), peak

    virial.merger_trees(np.full(300, 1e12), Z, resolution=1e10, rng=2).write(tmp_path / "whole.dat")
    monkeypatch.setattr(growing, "BATCH", 2000)
    text, peak = write("one.dat", 300, 1)
    assert text == write("three.dat", 300, 3)[0] == (tmp_path / "whole.dat").read_bytes()
    assert write("more.dat", 1500, 1)[1] < 1.5 * peak


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = "trees --parent-mass 1e12 1e13 -n 3 --resolution 1e10 --snapshots 5 --z-max 4"
    assert main([*arguments.split(), "--cores", "2", "-o", "a.dat"]) == 0
    settings = settings_in(tmp_path / "a.dat")
    assert str(settings["seed"]) in capsys.readouterr().out
    assert (len(settings["z"]), settings["z"][-1], settings["mdef"]) == (5, 4, "vir")
    assert (tmp_path / "a.png").stat().st_size > 10_000
    lines = [line for line in (tmp_path / "a.dat").read_text().splitlines() if line[0] != "#"]
    table = dict(zip(COLUMNS, np.loadtxt(lines[1:]).T, strict=True))
    assert_array_equal(table["Mvir"][table["desc_id"] < 0], [1e12] * 3 + [1e13] * 3)
    again = ["--seed", str(settings["seed"]), "--no-plot", "-o", "b"]
    assert main([*arguments.split(), *again]) == 0
    assert (tmp_path / "b.dat").read_bytes() == (tmp_path / "a.dat").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--parent-mass 1e15 --resolution 1", "GB of memory"),
        ("-n 1e13", "its disk has"),
        ("-n 0", "--count"),
        ("-z 1 --snapshots 3", "--z lists"),
        ("--z-max 1 --parent-z 2", "--z-max"),
        ("--seed -1", "--seed"),
        ("-o a.csv", ".dat"),
    ],
)
def test_the_command_refuses_at_once(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert main(["trees", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
