"""Spectra in numpy's files, FITS and compressed files, and the limits on their size."""

import bz2
import gzip
import io
import lzma
import pickle
import zipfile

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib import format as npy
from numpy.testing import assert_allclose

from hmf_excursion import Spectrum
from hmf_excursion.files.formats import source
from hmf_excursion.files.table import read_table

K = np.array([0.001, 0.003, 0.015, 0.05, 0.1, 0.3, 1, 3, 10, 100])
P = np.array([3900, 10000, 25000, 12000, 5500, 900, 70, 5, 0.24, 0.00047])


def written(save, *args, **options):
    file = io.BytesIO()
    save(file, *args, **options)
    return file.getvalue()


def fits_table(columns, **options):
    return written(Table(columns, **options).write, format="fits")


TEXT = written(np.savetxt, np.c_[K, P])
FILES = {
    "columns": written(np.save, np.c_[K, P]),
    "rows": written(np.save, [K, P]),
    "rows, swapped": written(np.save, [P, K]),
    "big-endian": written(np.save, np.c_[K, P].astype(">f4")),
    "fields": written(np.save, np.rec.fromarrays([P, K], names="P,k")),
    "named": written(np.savez, pk=P, k=K),
    "unnamed": written(np.savez_compressed, K, P),
    "one array": written(np.savez, table=np.c_[K, P]),
    "CAMB's": written(np.savez, kh=K, z=[0.0], pk=P[None]),
    "redshifts": written(np.savez, k=K, z=[2, 0], pk=[P / 6, P]),
    "beside a pickle": written(np.savez, k=K, P=P, parameters={"h": 0.7}),
    "FITS": fits_table({"K": K, "PK": P}),
    "FITS units": fits_table(
        {"k": 0.7 * K, "P": P / 0.7**3}, units=["1/Mpc", "Mpc3"], meta={"H": 0.7}
    ),
    "FITS, one row": fits_table({"k": [K], "P": [P]}),
    "FITS image": written(fits.PrimaryHDU(np.array([K, P])).writeto),
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format(saved, name):
    packed = [] if name in ("bzip2", "xz") else [gzip.compress(FILES[name])]
    for content in (FILES[name], *packed):
        spectrum = Spectrum.read(saved(content))
        assert_allclose([spectrum.k, spectrum.power], [K, P], rtol=1e-6)


@pytest.mark.parametrize(
    "content",
    [
        written(np.savez, k=K, P=P / 4, z=1),
        written(np.savez, k=K, P=[P / 4], z=[1.0]),
        fits_table({"k": K, "P": P / 4}, meta={"REDSHIFT": 1.0}),
        fits_table({"k": K, "P": P / 4}, meta={"comments": ["Linear, at z = 1"]}),
    ],
    ids=range(4),
)
def test_a_stored_redshift_counts(saved, content):
    assert_allclose(Spectrum.read(saved(content), growth=lambda z: 1 / (1 + z)).power, P)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(saved, tmp_path):
    trap = Trap(tmp_path / "sprung")
    objects = np.array([trap, trap])
    for content in (
        written(np.save, objects),
        written(np.savez, k=K, P=objects),
        pickle.dumps(trap),
    ):
        with pytest.raises(ValueError, match="pickle"):
            Spectrum.read(saved(content))
    assert not trap.path.exists()
    pickle.loads(pickle.dumps(trap))
    assert trap.path.exists()


def zipped(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, content)
    return file.getvalue()


def claiming(shape):
    return written(
        npy.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (written(np.save, P), r"shape \(10,\)"),
        (written(np.save, np.c_[K, P] * 1j), "complex"),
        (written(np.savez, k=K, P=P[:-1]), r"k \(10,\), P \(9,\)"),
        (written(np.save, np.c_[K, np.where(K == 1, np.nan, P)]), "row 7: 'nan'"),
        (written(fits.PrimaryHDU().writeto), "no table"),
        (FILES["columns"][:-8], "cut short"),
        (FILES["named"][:-30], "cut short"),
        (FILES["FITS"][:5800], "cut short"),
        (gzip.compress(TEXT)[:-20], "cut short"),
        (claiming((2_000_001, 2)), "limit is 2,000,000 rows"),
        (zipped("k.npy", claiming((10**6, 10**6))), "limit is 2,000,000 rows"),
        (zipped("[Content_Types].xml", ""), "Save the sheet as CSV"),
        (zipped("pk.dat", TEXT), "zip archive"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "Git LFS"),
        (b"\n<!DOCTYPE html>\n<p>1 2</p>", "web page"),
        (b"\0\1\2\3" * 50, "not a text file"),
    ],
    ids=range(17),
)
def test_the_cause_is_named(saved, content, message):
    with pytest.raises(ValueError, match=message):
        Spectrum.read(saved(content))


@given(st.sampled_from(sorted(FILES)), st.floats(0, 1), st.binary(min_size=1, max_size=4))
@pytest.mark.filterwarnings("ignore")
def test_any_damage_gives_a_spectrum_or_a_message(tmp_path_factory, name, share, junk):
    path, clean = tmp_path_factory.mktemp("damaged") / "spectrum", FILES[name]
    at = int(share * len(clean))
    path.write_bytes(clean[:at] + junk + clean[at + len(junk) :])
    try:
        outcome = np.isfinite(Spectrum.read(path).power).all()
    except ValueError as error:
        outcome = str(path) in str(error)
    assert outcome


def test_the_limit_on_rows_is_exact_and_holds_once_unpacked(saved):
    rows = b"# k P\n\n" + b"1 2\r" * 2_000_000
    assert len(read_table(saved(rows))) == 2_000_000
    with pytest.raises(ValueError, match="limit is 2,000,000 rows"):
        Spectrum.read(saved(gzip.compress(rows + b"1 2", compresslevel=1)))


@pytest.mark.parametrize("content", [TEXT * 40, FILES["FITS"]], ids=["text", "FITS"])
def test_the_limit_on_bytes_holds_once_unpacked(saved, monkeypatch, content):
    monkeypatch.setattr(source, "MAX_BYTES", 5000)
    path = saved(gzip.compress(content))
    assert path.stat().st_size < 5000
    with pytest.raises(ValueError, match="too large"):
        Spectrum.read(path)
