"""Columns of numbers from a text file, however it was saved."""

import codecs
import csv
import os
import re
import unicodedata
from array import array
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from ..support.checks import Array

MAX_ROWS = 2_000_000
MAX_BYTES = 1_000_000_000
MAX_HEADER_LINES = 10_000
MAX_LINE = 100_000

_COMMENTS = ("#", "%", "!", "//")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+|[-+]\d{3})?|[-+]?(nan|inf)", re.I)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\ufeff": None, "\x1a": None})
#: Bytes that are not UTF-8 can only be in the heading, and are read as Latin-1.
_LATIN_1 = {0xDC00 + byte: byte for byte in range(128, 256)}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _encoding(start: bytes, path: Path) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" not in start:
        return "utf-8"
    for encoding, zeros in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if zeros.count(0) > 0.9 * len(zeros):
            return encoding
    raise ValueError(f"{path} is not a text file. Unpack it, or export it as columns of text.")


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """The lines that hold anything, with their numbers."""
    with path.open("rb") as binary:
        encoding = _encoding(binary.read(4096), path)
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    with path.open(encoding=encoding, errors=errors) as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE), ""), 1):
            if len(line) == MAX_LINE:
                raise ValueError(f"{path}, line {number}: too long. Give one row for each k.")
            if not line.isascii() or "\x1a" in line:
                line = unicodedata.normalize("NFKC", line.translate(_LATIN_1)).translate(
                    _TYPOGRAPHY
                )
            if line.strip(' \t\r\n,;"'):
                yield number, line.rstrip("\r\n")


def split(line: str, delimiter: str | None) -> list[str]:
    """A line's fields, without quotes, padding or empty ones at the end."""
    if '"' in line:
        text = line if delimiter else " ".join(line.split())
        fields = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
    elif delimiter is None:
        return line.split()
    else:
        fields = line.split(delimiter)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _delimiter(line: str) -> str | None:
    """The delimiter that makes this line a row of numbers: None for spaces, "" for none."""
    for delimiter in (";", "|", "\t", None, ","):
        fields = [field for field in split(line.partition("#")[0], delimiter) if field]
        numeric = [bool(_NUMBER.fullmatch(field)) and field[-1] != "," for field in fields]
        if delimiter == "\t" and any(" " in field for field in fields):
            continue
        if sum(numeric) >= 2 and numeric[0]:
            return delimiter
    return ""


class TextTable:
    """A file's header and its first row. :meth:`read` goes on to the columns that are wanted."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if self.path.exists() and not self.path.is_file():
            raise ValueError(f"{self.path} is not a regular file. Give the path of a saved table.")
        self._refuse_if_too_large()
        self.header: list[str] = []
        for number, line in _lines(self.path):
            self.delimiter = "" if line.lstrip(' \t"').startswith(_COMMENTS) else _delimiter(line)
            if self.delimiter != "":
                self._start = number
                self.first_row = split(line.partition("#")[0], self.delimiter)
                self._refuse_damaged_start()
                return
            self.header.append(line)
            if len(self.header) > MAX_HEADER_LINES:
                break
        raise ValueError(
            f"{self.path} has no rows of numbers. It needs a column of k and one of power."
        )

    def _refuse_damaged_start(self) -> None:
        """A broken first row must not pass for a title."""
        fields = split(self.header[-1], self.delimiter) if self.header else []
        if fields and _NUMBER.fullmatch(fields[0]) and not fields[0].isdigit():
            raise ValueError(
                f"{self.path}: {self.header[-1].strip()[:60]!r}, above line {self._start}, is "
                "neither a heading nor a whole row of numbers. Mend it, or start it with #."
            )

    def _refuse_if_too_large(self) -> None:
        size, lines = self.path.stat().st_size, 0
        if size <= MAX_BYTES:
            with self.path.open("rb") as file:
                lines = sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 20), b""))
        if size > MAX_BYTES or lines > MAX_ROWS + MAX_HEADER_LINES:
            raise ValueError(
                f"{self.path} is too large: the limit is {MAX_ROWS:,} rows and 1 GB. Keep every "
                "tenth row, or fewer: a few thousand resolve any usual spectrum."
            )

    def read(self, columns: tuple[int, int]) -> tuple[Array, Array, Array]:
        """Two columns, and the line number of each row."""
        values, lines = array("d"), array("d")
        repeats, marks = set(self.header), set[str]()
        for number, line in _lines(self.path):
            if number < self._start or line in repeats or line.lstrip(' \t"').startswith(_COMMENTS):
                continue
            fields = split(line.partition("#")[0], self.delimiter)
            # With a delimiter, an unused cell at the end may be empty. With spaces, columns
            # would slip.
            ragged = len(fields) != len(self.first_row) and self.delimiter is None
            if ragged or len(fields) <= max(columns):
                raise ValueError(
                    f"{self.path}, line {number}: {line.strip()[:60]!r} is not a row of "
                    f"{len(self.first_row)} columns like the first. Mend it, or start it with #."
                )
            values.extend(self._number(fields[column], number, marks) for column in columns)
            lines.append(number)
        first, second = np.frombuffer(values).reshape(-1, 2).T
        return first, second, np.frombuffer(lines)

    def _number(self, field: str, line: int, marks: set[str]) -> float:
        marks.update(mark for mark in ".," if mark in field)
        if len(marks) > 1:
            raise ValueError(
                f"{self.path}, line {line}: at {field!r} the file has used both '.' and ',' in "
                "numbers. Save it with one decimal mark and no thousands separators."
            )
        for text in chain([field], _spellings(field)):
            try:
                value = float(text)
            except ValueError:
                continue
            if value - value == 0 and "_" not in text:
                return value
        raise ValueError(
            f"{self.path}, line {line}: {field[:40]!r} is not a finite number. Mend the row or "
            "remove it."
        )


def _spellings(field: str) -> Iterator[str]:
    """Decimal commas, Fortran's 1.0D+03, and its 1.0-103 for exponents of three digits."""
    text = field.replace(",", ".").lower().replace("d", "e")
    yield text
    yield re.sub(r"(?<=\.)(\d+)([-+]\d{3})$", r"\1e\2", text)
