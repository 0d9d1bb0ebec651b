"""Tables in numpy's files and in FITS. Nothing is ever unpickled."""

import math
import re
import warnings
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ...support.checks import Array
from ..vocabulary import MAX_ROWS
from .base import ArrayTable
from .labels import names_k
from .source import MAX_BYTES, in_memory, too_large

#: More arrays or columns than this are no table of spectra.
MAX_COLUMNS = 10_000


def read_npy(file: IO[bytes], path: Path) -> ArrayTable:
    """One array: columns, rows or named fields."""
    array = _load(file, path)
    if array is None:
        raise _pickled(path)
    return ArrayTable(path, *_columns(array, path))


def read_npz(file: IO[bytes], path: Path) -> ArrayTable:
    """Named arrays of one length, or one array of columns. Single values become metadata."""
    try:
        with zipfile.ZipFile(in_memory(file, path)) as archive:
            members = [one for one in archive.infolist() if one.filename.endswith(".npy")]
            if not members:
                raise _other_archive(path, archive.namelist())
            if min(one.header_offset for one in members) < 0:
                raise zipfile.BadZipFile("a member starts before the file does")
            if sum(one.file_size for one in members) > MAX_BYTES or len(members) > MAX_COLUMNS:
                raise too_large(path)
            loaded = {one.filename[:-4]: _load(archive.open(one), path) for one in members}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError) as error:
        raise _damaged(path, "zip", error) from None
    arrays = {name: one.squeeze() for name, one in loaded.items() if one is not None}
    meta = {name: one.item() for name, one in arrays.items() if one.ndim == 0}
    arrays = {name: one for name, one in arrays.items() if one.ndim}
    skipped = [name for name, one in loaded.items() if one is None]
    if skipped and sum(one.ndim + bool(one.dtype.names) for one in arrays.values()) < 2:
        raise _pickled(path)
    notes = [f"{name!r} passed over: it is pickled" for name in skipped]
    if len(arrays) == 1:
        return ArrayTable(
            path, *_columns(next(iter(arrays.values())), path), meta=meta, notes=notes
        )
    return ArrayTable(path, *_named_columns(arrays, path), meta=meta, notes=notes)


def read_fits(file: IO[bytes], path: Path) -> ArrayTable:
    """The first table in a FITS file, or else its first image."""
    from astropy.io import fits

    content = in_memory(file, path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of cards that break the standard, and do no harm.
            with fits.open(content, disable_image_compression=True) as units:
                tables = [u for u in units if hasattr(u, "columns") and "ZIMAGE" not in u.header]
                images = [u for u in units if u.is_image and u.header["NAXIS"]]
                unit = next(iter(tables + images), None)
                cards = {**units[0].header, **(unit.header if unit else {})}
                too_long = bool(tables) and cards["NAXIS2"] > MAX_ROWS
                found = None if unit is None or too_long else _fits_arrays(unit)
    except Exception as error:  # astropy raises whatever a damaged card leads to.
        raise _damaged(path, "FITS", error) from None
    if too_long:
        raise too_large(path)
    if found is None:
        raise ValueError(f"{path} has no table and no plain image. Save the columns as a table.")
    meta = {key.lower(): value for key, value in cards.items() if key not in ("", "HISTORY")}
    heading = [f"# {line}" for line in meta.pop("comment", [])]
    columns = _named_columns(found, path) if tables else _columns(found[""], path)
    notes = [f"the first of {len(tables)} tables"] * (len(tables) > 1)
    return ArrayTable(path, *columns, heading=heading, meta=meta, notes=notes)


def _fits_arrays(unit: Any) -> dict[str, Array]:
    if unit.is_image:
        return {"": np.array(unit.data)}
    return {
        one.name + (f" [{one.unit}]" if one.unit else ""): np.array(unit.data[one.name]).squeeze()
        for one in unit.columns
    }


def _load(file: IO[bytes], path: Path) -> Array | None:
    """An array, once its header has shown that it is small enough. None if it is pickled."""
    try:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            return None
        size = math.prod(shape) * max(dtype.itemsize, 1)
        if size <= MAX_BYTES and max(shape, default=0) <= MAX_ROWS:
            file.seek(0)
            return npy.read_array(file, allow_pickle=False)
    except (ValueError, SyntaxError, TypeError, TokenError) as error:
        raise _damaged(path, ".npy", error) from None
    raise too_large(path)


def _columns(array: Array, path: Path) -> tuple[Any, list[str]]:
    """The columns of one array, and any names."""
    array = array.squeeze()
    if array.dtype.names:
        return _named_columns({name: array[name] for name in array.dtype.names}, path)
    if array.ndim != 2 or not array.size or array.dtype.kind not in "fiu":
        raise ValueError(
            f"{path} holds an array of {array.dtype} with shape {array.shape}, but a table needs "
            "columns of real numbers. Save both columns, as in numpy.savez(path, k=k, P=P)."
        )
    if max(array.shape) > MAX_ROWS:
        raise too_large(path)
    return array.T, []


def _named_columns(arrays: dict[str, Array], path: Path) -> tuple[list[Array], list[str]]:
    """The arrays that are as long as k. One with a row for each redshift gives several columns."""
    vectors = {name: one for name, one in arrays.items() if one.ndim == 1}
    lengths = [len(one) for name, one in vectors.items() if names_k(name)]
    length = (lengths or [max(map(len, vectors.values()), default=0)])[0]
    if length > MAX_ROWS:
        raise too_large(path)
    z = next(
        (one for name, one in vectors.items() if re.fullmatch(r"(?i)zs?|redshifts?", name)), ()
    )
    columns = {}
    for name, one in arrays.items():
        if one.shape == (length,):
            columns[name] = one
        elif one.ndim == 2 and length in one.shape and one.size <= length * MAX_COLUMNS:
            rows = one if one.shape[1] == length else one.T
            if len(z) == len(rows) and np.asarray(z).dtype.kind in "fiu":
                columns |= {f"{name}(z={z[i]:g})": rows[i] for i in np.argsort(z)}
            else:
                columns |= {f"{name}[{i}]": row for i, row in enumerate(rows)}
    if len(columns) < 2 or not length:
        shapes = ", ".join(f"{name} {one.shape}" for name, one in arrays.items()) or "no array"
        raise ValueError(f"{path} holds {shapes}, but a table needs two columns of one length.")
    unnamed = all(re.fullmatch(r"arr_\d+|f\d+|col\d+", name) for name in columns)
    return list(columns.values()), [] if unnamed else list(columns)


def _pickled(path: Path) -> ValueError:
    return ValueError(
        f"{path} holds pickled Python objects, which could run code and are never read. Save "
        "plain arrays, as in numpy.savez(path, k=k, P=P)."
    )


def _damaged(path: Path, kind: str, error: Exception) -> ValueError:
    return ValueError(f"{path} is a {kind} file, but is damaged or cut short ({error}).")


def _other_archive(path: Path, names: list[str]) -> ValueError:
    if "[Content_Types].xml" in names or "mimetype" in names:
        return ValueError(f"{path} is a spreadsheet's own file. Save the sheet as CSV.")
    return ValueError(f"{path} is a zip archive without numpy arrays. Unpack the table from it.")
