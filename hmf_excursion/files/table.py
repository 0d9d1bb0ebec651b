"""The one reader of tables: spectra, transfer functions, ratios and simulation results."""

import math
import os
import re
from pathlib import Path

from .formats import binary, cells, source
from .formats.base import Table
from .formats.text import TextTable

__all__ = ["Table", "parameters", "read_table", "tables_in"]

_BINARY = {
    b"\x93NUMPY": binary.read_npy,
    b"PK\x03\x04": binary.read_npz,
    b"SIMPLE  =": binary.read_fits,
}
#: Files that get mistaken for tables: how each starts, and what to do about it.
_OTHERS = {
    rb"\x89HDF": "an HDF5 file. Read its arrays with h5py, and pass them on or save them as text",
    rb"\x80[\x02-\x05]": "a pickle, which could run code and is never read. Save plain arrays",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet's own file. Save the sheet as CSV",
    rb"PAR1": "a Parquet file. Save it as CSV",
    rb"(?s).{257}ustar": "a tar archive. Unpack the table from it",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Fetch it with git lfs pull",
    rb"(?i)\s*<(!doctype html|html)": "a web page. Download the raw file instead",
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON. Pass on its arrays, or save them as columns of text",
}
_ASSIGNED = re.compile(r"(?<![\w)])([^\W\d]\w*)\s*=\s*(?=[-+–.\d])")
#: A number, unless what follows would make it a part of something else.
_VALUE = re.compile(
    r"(?>[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eEdD][-+]?\d+)?)(?![.,/^]\d|[eE]\b|\s*[x×*]\s*10)"
)


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read text, ECSV, .npy, .npz or FITS, compressed or not. The content tells which."""
    path = Path(path)
    with source.opened(path) as file:
        start = source.peek(file)
        for mark, reader in _BINARY.items():
            if start.startswith(mark):
                return reader(file, path)
        for pattern, what in _OTHERS.items():
            if re.match(pattern, start):
                raise ValueError(f"{path} is {what}.")
        lines = source.lines_of(file, path)
    return TextTable(path, lines)


def tables_in(folder: str | os.PathLike[str]) -> list[Path]:
    """A folder's CSV, TSV and ECSV files in order, without hidden files or editors' locks."""
    name = re.compile(r"(?![.~]).*\.(csv|tsv|ecsv)(\.gz)?", re.I)
    return sorted(path for path in Path(folder).iterdir() if name.fullmatch(path.name))


def parameters(text: str) -> dict[str, float]:
    """Each name=number in a line of text, with the names in lower case. The first one holds.

    A garbled number is nan, so that it cannot pass for a parameter that was left out.
    """
    found: dict[str, float] = {}
    for name in _ASSIGNED.finditer(text):
        number = _VALUE.match(text, name.end())
        value = cells.to_float(number[0].replace(",", ".")) if number else None
        found.setdefault(name[1].lower(), math.nan if value is None else value)
    return found
