"""A file's bytes and lines: unpacked, decoded, and held to the limits on size."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..vocabulary import MAX_ROWS

MAX_BYTES = 1_000_000_000
#: Room for a blank line or a repeated heading after every row, though CR LF counts twice.
MAX_LINES = 5 * MAX_ROWS
#: Room for the longest table, saved with a line for each column.
MAX_LINE = 30 * MAX_ROWS
#: Text may have this share of NUL bytes, as exports of fixed width leave them.
STRAY_NULS = 0.01
BLOCK = 1 << 18

_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: For counting rows in any encoding: what can start a number is 0, and what ends a line is LF.
_KINDS, _PADDING = bytes.maketrans(b"123456789+-.\r", b"000000000000\n"), b' \t"\0'
#: A NUL that ends a cell, DOS's end of file, and a terminal's colours.
_CONTROLS = re.compile(r"(?<!\0)\0(?![^\s,;\"])|\x1a|\x1b\[[\d;]*m")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\ufeff": None, "\u200b": None})
#: Bytes that are not UTF-8 cannot be part of a number, and are read as Latin-1.
_LATIN_1 = {0xDC00 + byte: byte for byte in range(128, 256)}


def too_large(path: Path) -> ValueError:
    """The refusal of a table above the limits."""
    return ValueError(
        f"{path} is too large: the limit is {MAX_ROWS:,} rows and 1 GB, once unpacked. Keep "
        "every tenth row, or fewer: a few thousand resolve any usual spectrum."
    )


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked if its first ones say that it is compressed."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file. Give the path of a saved table.")
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise too_large(path)
    with path.open("rb") as file:
        start = peek(file)
        packing = next((kind for mark, kind in _PACKINGS.items() if start.startswith(mark)), None)
        if packing is None:
            yield file
            return
        try:
            with packing.open(file) as unpacked:
                yield unpacked
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(
                f"{path} is compressed with {packing.__name__}, but is damaged or cut short "
                f"({error}). Copy it again."
            ) from None


def peek(file: IO[bytes]) -> bytes:
    """The first bytes, which tell one format from another."""
    start = file.read(4096)
    file.seek(0)
    return start


def in_memory(file: IO[bytes], path: Path) -> io.BytesIO:
    """The whole file, for a format that is not read from start to end."""
    # Measuring first keeps a small archive of endless zeros from filling the memory.
    file.seek(MAX_BYTES)
    if file.read(1):
        raise too_large(path)
    file.seek(0)
    return io.BytesIO(file.read())


def lines_of(file: IO[bytes], path: Path) -> list[str]:
    """Every line of a text file, with typographic signs and spaces made plain."""
    encoding = _encoding(peek(file), path)
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    _check_size(file, path)
    with io.TextIOWrapper(file, encoding=encoding, errors=errors) as wrapper:
        text = wrapper.read()
    if any(code in text for code in "\0\x1a\x1b"):
        text = _CONTROLS.sub("", text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_LATIN_1)).translate(_TYPOGRAPHY)
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE:
        raise too_large(path)
    return lines


def _check_size(file: IO[bytes], path: Path) -> None:
    """Count bytes, lines and the lines that start with a number, without keeping any."""
    size = lines = rows = 0
    last = b"\n"
    while block := file.read(BLOCK):
        size += len(block)
        kinds = np.frombuffer(last + block.translate(_KINDS, _PADDING), dtype=np.uint8)
        starts = kinds[1:][kinds[:-1] == ord("\n")]
        lines, rows = lines + len(starts), rows + int(np.count_nonzero(starts == ord("0")))
        if size > MAX_BYTES or lines > MAX_LINES or rows > MAX_ROWS:
            raise too_large(path)
        last = kinds[-1:].tobytes()
    file.seek(0)


def _encoding(start: bytes, path: Path) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if start.count(0) <= STRAY_NULS * len(start):
        return "utf-8"
    for encoding, zeros, others in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if zeros.count(0) > 0.9 * len(zeros) and 0 not in others:
            return encoding
    raise ValueError(
        f"{path} is not a text file, nor a .npy, .npz or FITS table. Export it as columns of text."
    )
