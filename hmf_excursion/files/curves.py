"""What spectra, transfer functions and ratios share: a column of k, and values against it."""

import os
import re
from collections.abc import Sequence

import numpy as np

from ..support import checks
from ..support.checks import Array
from .header import Header
from .table import Table, read_table
from .vocabulary import K_UNITS, Length

MIN_ROWS = 4
#: A table with more rows than this was not saved with a row for each column.
MAX_TRANSPOSED = 100
#: A first row that is out of order, and off the curve by this factor, holds parameters.
OFF_THE_CURVE = 2.0


class Curves:
    """A table of functions of k. ``columns``, if given, names k and then one function."""

    def __init__(
        self, path: str | os.PathLike[str], k_unit: str | None, columns: Sequence[int | str] | None
    ) -> None:
        if k_unit is not None and k_unit not in K_UNITS:
            raise ValueError(f"Unknown k_unit {k_unit!r}. Choose one of {', '.join(K_UNITS)}.")
        self.table = _upright(read_table(path))
        self.path, self.header = self.table.path, Header(self.table)
        self.notes = list(self.table.notes)
        #: The rows in use.
        self.rows = np.arange(len(self.table))
        self.numeric = [i for i in range(self.table.width) if self.table.is_numeric(i)]
        if len(self.numeric) < 2:
            raise ValueError(f"{self.path} has only one column of numbers, and needs two.")
        self.of_z = next(
            (i for i in self.numeric if self.header.name(i) in ("z", "redshift")), None
        )
        self.chosen: int | None = None
        if columns is None:
            self.of_k = self._find_k()
        else:
            self.of_k, self.chosen = self._named(columns)
        self._k_unit = k_unit
        self._parsed: dict[int, Array] = {}

    @property
    def others(self) -> list[int]:
        """The columns of numbers that could be functions of k, those after it first."""
        rest = [i for i in self.numeric if i not in (self.of_k, self.of_z)]
        return sorted(rest, key=lambda i: i < self.of_k) or [int(not self.of_k)]

    def _named(self, columns: Sequence[int | str]) -> tuple[int, int]:
        found = [self.table.index(one) for one in columns] if np.ndim(columns) == 1 else []
        if len(found) != 2 or found[0] == found[1]:
            raise ValueError(
                f"{self.path}: columns={columns!r} must name two different columns: that of k, "
                "and that of the values."
            )
        return found[0], found[1]

    def _find_k(self) -> int:
        for i in self.numeric:
            if re.match(r"k(?!3)|wave-?(number|vector)", self.header.name(i)):
                return i
        first, second = self.numeric[:2]
        one = self.table.numbers(first, finite=False)
        # A data frame's index may come first.
        counts = np.array_equal(one, one.round()) and (one[0] == 0 or np.all(np.diff(one) == 1))
        if counts and len(self.numeric) > 2:
            return second
        if not _one_way(one[1:]) and _one_way(self.table.numbers(second, finite=False)):
            self.notes.append(f"the columns are swapped: k is column {second}, which is in order")
            return second
        return first

    def choose_redshift(self, column: int, given: float | None) -> float | None:
        """The redshift of a column. If the rows are at several, keep those at one."""
        if given is not None:
            given = checks.single("redshift", checks.above("redshift", given, -1))
        if self.of_z is None:
            return self.header.redshift(column) if given is None else given
        z = self.table.numbers(self.of_z)
        found = np.unique(z)
        if len(found) == 1:
            return float(found[0]) if given is None else given
        self.rows = np.flatnonzero(np.isclose(z, given or 0, atol=1e-4))
        if not self.rows.size:
            listed = ", ".join(f"{x:g}" for x in found[:9]) + "..." * (len(found) > 9)
            raise ValueError(
                f"{self.path} holds several spectra, at z = {listed}. Choose one with redshift= "
                "(--file-redshift)."
            )
        self.notes.append(f"the rows at z = {given or 0:g}, of {len(found)} redshifts")
        return given or 0.0

    def read(
        self, column: int, log: bool | None, *, signed: bool, fewest: int = MIN_ROWS
    ) -> tuple[Array, Array]:
        """k in the file's unit, rising, and a column. :attr:`kept` then holds their rows."""
        k, values = (self.numbers(i)[self.rows] for i in (self.of_k, column))
        bases = [self.header.base(self.of_k), self.header.base(column)]
        if log is not None or not any(bases):
            logarithmic = k.min() < 0 if log is None else log
            bases = [(base or 10.0) if logarithmic else None for base in bases]
        self.prefixes = [
            "" if base is None else "log10 " if base == 10 else "ln " for base in bases
        ]
        with np.errstate(over="ignore"):
            k, values = (
                x if base is None else base**x for x, base in zip((k, values), bases, strict=True)
            )
        keep = self._without_lead(k, values)
        k, values, rows = k[keep], values[keep], self.rows[keep]
        bad = ~((k > 0) & (signed | (values >= 0)) & np.isfinite(k + values))
        if bad.any():
            i = int(np.argmax(bad))
            raise ValueError(
                f"{self.table.where(rows[i])}: k = {k[i]:g} with the value {values[i]:g} cannot be "
                "right. State whether the columns are logarithms with log= (--log, --linear), or "
                "choose others with columns= (--columns)."
            )
        order = self._order(k, values, rows, fewest)
        self.kept = rows[order]
        self._check_last(values[order])
        return k[order], values[order]

    def numbers(self, column: int) -> Array:
        """A column, parsed once however many sets of rows are read from it."""
        if column not in self._parsed:
            self._parsed[column] = self.table.numbers(column)
        return self._parsed[column]

    def _without_lead(self, k: Array, values: Array) -> Array:
        """Which rows are neither the one at k = 0 nor a first one that holds parameters."""
        keep = np.ones(len(k), dtype=bool)
        end = next((end for end in (0, -1) if k[end] == 0), None)
        if end is not None and len(k) > 1:
            keep[end] = False
            self.notes.append(f"{self.table.place(self.rows[end])}, at k = 0, passed over")
        elif len(k) > MIN_ROWS and k[0] > k[1] > 0 and np.all(np.diff(k[1:]) > 0):
            level = np.log(np.abs(values) + 1e-300)
            lnk = np.log(k)
            beyond = (level[-1] - level[-2]) / (lnk[-1] - lnk[-2]) * max(lnk[0] - lnk[-1], 0)
            if abs(level[0] - np.interp(lnk[0], lnk[1:], level[1:]) - beyond) > np.log(
                OFF_THE_CURVE
            ):
                keep[0] = False
                self.notes.append(
                    f"{self.table.place(self.rows[0])}, out of order and off the curve, passed "
                    f"over as parameters: {k[0]:g} {values[0]:g}"
                )
        return keep

    def _order(self, k: Array, values: Array, rows: Array, fewest: int) -> Array:
        """The order that makes k rise, with each row once."""
        order = np.argsort(k, kind="stable")
        repeat = np.append(False, np.diff(k[order]) == 0)
        clash = repeat & (values[order] != np.roll(values[order], 1))
        if clash.any():
            i, j = order[np.argmax(clash) - 1], order[np.argmax(clash)]
            raise ValueError(
                f"{self.table.where(rows[i])} and {self.table.place(rows[j])} give different "
                f"values at k = {k[i]:g}. If it holds several spectra, keep one. If k was rounded, "
                f"save more digits. If k is not column {self.of_k}, give columns= (--columns)."
            )
        order = order[~repeat]
        if len(order) < fewest:
            raise ValueError(
                f"{self.path} has {len(order)} different rows, and needs at least {fewest}."
            )
        jumps = np.diff(np.log(np.abs(values[order]) + 1e-300))
        if not _one_way(k[np.sort(order)]) and np.mean(jumps[1:] * jumps[:-1] < 0) > 0.25:
            raise ValueError(
                f"{self.path}: column {self.of_k} is out of order, and sorting it as k gives a "
                "jagged curve. If the file holds several spectra, keep one. If k is another "
                "column, give columns= (--columns)."
            )
        return order

    def _check_last(self, values: Array) -> None:
        """A number that has lost its exponent is far too large."""
        jumps = np.diff(np.log(np.abs(values[-21:]) + 1e-300))
        if len(jumps) > 2 and jumps[-1] > max(2, 5 * np.abs(jumps[:-1]).max()):
            raise ValueError(
                f"{self.path}: the last value jumps from {values[-2]:g} to {values[-1]:g}. "
                "The file seems to be cut short: copy it again, or remove that row."
            )

    @property
    def stated_unit(self) -> Length | None:
        """The unit of length of k, if the user or the file gives one."""
        return K_UNITS[self._k_unit] if self._k_unit else self.header.k_unit(self.of_k)

    def in_mpc_over_h(self, length: Length, h: float | None) -> float:
        """The size of a unit of length."""
        size, power_of_h = length
        if power_of_h:
            return size
        if h is None:
            raise ValueError(
                f"{self.path} is in units of {unit_name(length)}, without h. Pass h= to convert it."
            )
        return size * checks.positive_number("h", h)

    def describe_k(self, k: Array, length: Length) -> list[str]:
        """Notes on the rows that were read, given their k in h/Mpc."""
        unit = f"1/({unit_name(length)})" + ("" if self.stated_unit else " (assumed)")
        return [
            f"{len(k)} rows, k = {k[0]:.3g} to {k[-1]:.3g} h/Mpc",
            f"column {self.of_k}: {self.prefixes[0]}k, in units of {unit}",
        ]


def unit_name(length: Length) -> str:
    """Such as Mpc/h."""
    return {1e-3: "kpc", 1: "Mpc", 1e3: "Gpc"}[length[0]] + ("/h" if length[1] else "")


def _one_way(values: Array) -> bool:
    """Whether values only rise or only fall."""
    steps = np.diff(values)
    return bool(np.all(steps > 0) or np.all(steps < 0))


def _upright(table: Table) -> Table:
    """The table with a row for each k, though it may have been saved with a column for each."""
    wide = table.width >= MIN_ROWS and (len(table) < MIN_ROWS or table.width > 2 * len(table))
    turned = table.transposed() if wide and 1 < len(table) <= MAX_TRANSPOSED else None
    if turned is None or not any(_one_way(turned.numbers(i, finite=False)) for i in (0, 1)):
        return table
    turned.notes.append(f"transposed: each of the {len(table)} rows is read as a column")
    return turned
