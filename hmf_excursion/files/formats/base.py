"""What every format of table offers, and the table that is held as arrays."""

import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...support.checks import Array


class Table:
    """Columns of numbers or text, by name or by number from 0, and the heading above them."""

    path: Path
    width: int
    #: Each column's label as written, with any unit. Empty if the file has none.
    labels: list[str]
    #: The lines above the first row, and the comments below it.
    heading: list[str]
    remarks: tuple[str, ...] = ()
    #: Values that the format itself stores beside the columns.
    meta: dict[str, Any]
    #: What was passed over or rearranged.
    notes: list[str]

    def __len__(self) -> int:
        raise NotImplementedError

    def where(self, row: int) -> str:
        """The file and the place of a row in it, for a message."""
        return f"{self.path}, {self.place(row)}"

    def place(self, row: int) -> str:
        """The line or the number of a row."""
        return f"row {row + 1}"

    def numbers(self, column: int | str, *, finite: bool = True) -> Array:
        """A column as floats. ``finite=False`` lets through nan, inf and, as nan, empty cells."""
        raise NotImplementedError

    def text(self, column: int | str) -> Array:
        """A column as strings."""
        raise NotImplementedError

    def is_numeric(self, column: int) -> bool:
        """Whether a column holds numbers rather than words."""
        raise NotImplementedError

    def transposed(self) -> "Table | None":
        """The table with its rows as columns, if they are all numbers after any label."""
        raise NotImplementedError

    @cached_property
    def names(self) -> list[str]:
        """The labels in lower case, without their units, and with underscores for spaces."""
        return list(map(name_of, self.labels))

    @cached_property
    def entries(self) -> dict[str, str]:
        """The heading's "# Key: value" lines, with the keys in lower case."""
        pairs = (re.match(r"#\s*([\w ]+):(.*)", line) for line in (*self.heading, *self.remarks))
        stored = {str(key).lower(): str(value) for key, value in self.meta.items()}
        return stored | {
            " ".join(pair[1].lower().split()): pair[2].strip() for pair in pairs if pair
        }

    def __contains__(self, name: str) -> bool:
        return name_of(name) in self.names

    def index(self, column: int | str) -> int:
        """The number of a column."""
        if not isinstance(column, str):
            found = [int(column)] if 0 <= column < self.width else []
        else:
            exact = [i for i, label in enumerate(self.labels) if column in (label, _name(label))]
            found = exact or [i for i, name in enumerate(self.names) if name == name_of(column)]
        if len(found) == 1:
            return found[0]
        named = f", named {[_name(label) for label in self.labels]}" if self.labels else ""
        raise ValueError(
            f"{self.path} has {len(found) or 'no'} column{'s' * bool(found)} {column!r}, and needs "
            f"one. It has columns 0 to {self.width - 1}{named}."
        )

    def not_a_number(self, row: int, column: int, cell: str) -> ValueError:
        """The refusal of a cell."""
        name = repr(self.names[column]) if column < len(self.names) else column
        what = repr(cell[:40]) if cell else "an empty cell"
        return ValueError(
            f"{self.where(row)}: {what} is not a finite number, in column {name}. Mend the row or "
            "remove it."
        )


def _name(label: str) -> str:
    return re.split(r"\s+\(|\s*\[(?!\d+\])", label)[0].strip()


def name_of(label: str) -> str:
    """The name that a label stands for: N Part [-] is n_part."""
    return "_".join(_name(label).lower().split())


class ArrayTable(Table):
    """A table whose columns are arrays of one length."""

    def __init__(
        self,
        path: Path,
        columns: Sequence[Array] | Array,
        labels: Sequence[str] = (),
        *,
        heading: Sequence[str] = (),
        meta: dict[str, Any] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self.path, self._columns, self.width = path, columns, len(columns)
        self.labels, self.heading, self.notes = list(labels), list(heading), list(notes)
        self.meta = meta or {}

    def __len__(self) -> int:
        return len(self._columns[0])

    def is_numeric(self, column: int) -> bool:
        return self._columns[column].dtype.kind in "fiu"

    def numbers(self, column: int | str, *, finite: bool = True) -> Array:
        column = self.index(column)
        if not self.is_numeric(column):
            raise self.not_a_number(0, column, str(self._columns[column][0]))
        values = np.array(self._columns[column], dtype=float)
        if finite and not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            raise self.not_a_number(row, column, str(values[row]))
        return values

    def text(self, column: int | str) -> Array:
        values = self._columns[self.index(column)]
        decoded = np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values
        return np.char.strip(decoded.astype(str))

    def transposed(self) -> Table | None:
        if self.labels:
            return None
        rows = np.transpose(self._columns)
        return ArrayTable(self.path, rows, heading=self.heading, meta=self.meta, notes=self.notes)
