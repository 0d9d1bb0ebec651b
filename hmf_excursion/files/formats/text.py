"""A table in a text file, however it was saved."""

import math
import re
from collections import Counter
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from ...support.checks import Array
from ..vocabulary import MAX_ROWS
from . import cells
from .base import ArrayTable, Table, name_of
from .cells import is_comment, is_missing, is_number, split_row
from .labels import ecsv_header, find_labels
from .lines import join_quoted, sort_lines, spread
from .source import too_large

MAX_HEADING = 10_000
#: The layout is judged on this many rows, spread through the file, and on this much of each.
SAMPLE, SAMPLE_LENGTH = 41, 2_000
#: A number within this many steps of its column's first value could belong to the column.
STEPS_TO_BELONG = 3

#: The name of a parameter, which no damaged cell would be.
_PARAMETER = re.compile(
    r"n_?(k|s|rows|points|bins)?|rows|[ahz]0?|a_?s|k_?m(in|ax)|(om|sigma|box|redshift)\w*|.*\w[:=]",
    re.I,
)


class TextTable(Table):
    """The layout is that of most rows. Whatever precedes the first such row is the heading."""

    def __init__(self, path: Path, lines: list[str]) -> None:
        self.path, self.notes, self.meta = path, [], {}
        join_quoted(lines)
        content, comments = sort_lines(lines)
        self._find_layout([lines[i] for i in spread(content, SAMPLE)])
        tried = content[: MAX_HEADING + 1].tolist()
        start = next((i for i in tried if self._is_row(lines[i])), None)
        if start is None:
            raise self._no_rows()
        titles = [i for i in tried if i < start]
        above = [self._plain(lines[i]) for i in sorted(titles + [i for i in comments if i < start])]
        below = dict.fromkeys(self._plain(lines[i]) for i in comments if i > start)
        self.heading, self.remarks = above, tuple(below)

        self._lines = content[len(titles) :]
        if repeats := {lines[i] for i in titles}:
            self._lines = self._lines[[lines[i] not in repeats for i in self._lines.tolist()]]
        if len(self._lines) > MAX_ROWS:
            raise too_large(path)
        self._rows = [lines[i] for i in self._lines.tolist()]
        self._find_labels([lines[i] for i in titles])
        for i in titles:
            self._judge_title(lines[i], i + 1, last=i == titles[-1])

    def _no_rows(self) -> ValueError:
        return ValueError(
            f"{self.path} has no rows of numbers. It needs two columns or more, split by spaces, "
            "tabs, commas or semicolons."
        )

    def _find_layout(self, sample: list[str]) -> None:
        """The delimiter, the width and the numeric columns that most rows have."""
        # Later rows come first, so that they win a tie against a heading.
        found = [(cells.delimiter_of(line[:SAMPLE_LENGTH]), line) for line in reversed(sample)]
        split = [(delimiter, split_row(line, delimiter)) for delimiter, line in found]
        counts = [sum(map(is_number, row[:SAMPLE])) * (len(row) > 1) for _, row in split]
        if not any(counts):
            raise self._no_rows()
        # Parameters above a table may outnumber its rows, but have one number each.
        split = [one for one, n in zip(split, counts, strict=True) if n >= min(2, max(counts))]
        self._delimiter = Counter(delimiter for delimiter, _ in split).most_common(1)[0][0]
        rows = [row for delimiter, row in split if delimiter == self._delimiter]
        self.width = Counter(map(len, rows)).most_common(1)[0][0]
        rows = [row[:SAMPLE] for row in rows if len(row) == self.width]
        self._shares = [np.mean(list(map(is_number, column))) for column in zip(*rows, strict=True)]
        self._numeric = [i for i, share in enumerate(self._shares) if share > 0.5]

    def _is_row(self, line: str) -> bool:
        row = split_row(line, self._delimiter)
        if row == ["", *map(str, range(len(row) - 1))]:
            return False  # The names that a data frame makes up.
        found = sum(i < len(row) and is_number(row[i]) for i in self._numeric)
        # A row of names may have numbers in it, such as the redshift of each column.
        starts = 0 not in self._numeric or (
            row and (is_number(row[0]) or found > 1 > self._words(row))
        )
        fits = self._delimiter is not None or len(row) == self.width
        return bool(fits and starts and found >= max(1, min(2, len(self._numeric))))

    @staticmethod
    def _words(row: list[str]) -> int:
        return sum(not (is_number(cell) or is_missing(cell)) for cell in row)

    def _plain(self, line: str) -> str:
        """A comment as it was before a spreadsheet quoted and padded it."""
        if not is_comment(line):
            return line
        if line.lstrip().startswith('"'):
            mark = self._delimiter or ","
            return ",".join(cells.split(line.strip(), mark)).rstrip(";\t")
        return line.strip().rstrip(",;\t ") if self._delimiter else line.strip()

    def _find_labels(self, titles: list[str]) -> None:
        self._stray_names = 0
        if ecsv := ecsv_header(self.heading, self.path):
            self.labels, self.meta = ecsv
            self.heading = []
            return
        self.labels = find_labels(self.heading, self.width, self._delimiter)
        names = cells.split(titles[-1], self._delimiter) if titles else []
        if not self.labels and 1 < len(names) == self._words(names):
            firsts = [split_row(row, self._delimiter)[:1] for row in self._rows[:2]]
            if len(names) == self.width - 1 and firsts in ([["0"], ["1"]], [["1"], ["2"]]):
                self.labels = ["", *names]  # R leaves its column of row numbers unnamed.
            elif self._delimiter:
                self.names, self._stray_names = list(map(name_of, names)), len(names)
        if self._delimiter and titles:
            self.width = max(self.width, len(self.labels))
        self.labels = self.labels[: self.width]

    def _judge_title(self, line: str, number: int, *, last: bool) -> None:
        """A broken first row must not pass for a title, nor a parameter go unmentioned."""
        row = split_row(line, self._delimiter)
        if not any(map(is_number, row)):
            # Dashes alone are a row of units.
            if last and len(row) == self.width and "".join(row).strip("-") and not self._words(row):
                raise self._damaged_start(line, number)
            return
        if row == self.labels[: len(row)] or row[:2] == ["", "0"]:
            return
        if last:
            gaps = len(row) == self.width and not self._words(row)
            named_above = self.labels and any(
                cells.split(title, self._delimiter) == self.labels for title in self.heading
            )
            alone = not self.notes and len(row) <= self.width + 1
            if gaps or (named_above and len(row) > 1) or (alone and self._continues(row)):
                raise self._damaged_start(line, number)
        if len(self.notes) < 10:
            self.notes.append(f"line {number}, above the table, passed over: {line.strip()[:40]}")

    def _damaged_start(self, line: str, number: int) -> ValueError:
        return ValueError(
            f"{self.path}, line {number}: {line.strip()[:60]!r} is neither a heading nor a whole "
            "row of numbers. Mend it, or start it with #."
        )

    def _continues(self, row: list[str]) -> bool:
        """Whether a line has a number that could come just before its column's first two."""
        count = row[0].isdecimal() and len(row) < self.width
        if len(self._rows) < 2 or count or _PARAMETER.fullmatch(row[0]):
            return False
        following = (split_row(line, self._delimiter) for line in self._rows[:2])
        for column in zip(row, *following, strict=False):
            value, first, second = map(cells.rough_float, column)
            if value and first and second and min(first / value, second / first) > 0:
                step = math.log(second / first)
                if step and -0.01 <= math.log(first / value) / step <= STEPS_TO_BELONG:
                    return True
        return False

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, row: int) -> str:
        return f"line {self._lines[row] + 1}"

    def is_numeric(self, column: int) -> bool:
        # A column that is mostly damaged must be refused, not passed over as text.
        return bool(self._shares[column]) if column < len(self._shares) else column >= SAMPLE

    def index(self, column: int | str) -> int:
        if self._stray_names and isinstance(column, str):
            widths = (len(split_row(row, self._delimiter)) for row in self._rows)
            raise self._wrong_width(next(i for i, n in enumerate(widths) if n == self.width))
        return super().index(column)

    def _wrong_width(self, row: int) -> ValueError:
        found = len(split_row(self._rows[row], self._delimiter))
        wanted = self._stray_names or self.width
        commas = " A number with a comma in it needs quotes." * (self._delimiter == ",")
        return ValueError(
            f"{self.where(row)}: {self._rows[row].strip()[:60]!r} has {found} cells, and the "
            f"table has {wanted} columns. Mend it, or start it with #.{commas * (found > wanted)}"
        )

    def _cells(self, column: int) -> list[str]:
        found: list[str] = []
        delimiter, width = self._delimiter, self.width
        for line in self._rows:
            row = split_row(line, delimiter)
            if len(row) != width:
                if self._has_slipped(row):
                    raise self._wrong_width(len(found))
                row += [""] * (width - len(row))
            found.append(row[column])
        return found

    def _has_slipped(self, row: list[str]) -> bool:
        """Between delimiters a row may end early, or go on with cells that belong to no column."""
        if self._delimiter is None:
            return True
        split_number = self._delimiter == "," and any(map(str.isdecimal, row[: self.width]))
        named = self.width > 2 and bool(self.labels)
        return len(row) > self.width and is_number(row[self.width]) and (split_number or named)

    @cached_property
    def _matrix(self) -> Array | None:
        """Every cell, if all are plain numbers. numpy reads those five times as fast."""
        if "," not in self._marks:
            with suppress(ValueError):
                matrix = np.loadtxt(self._rows, delimiter=self._delimiter, comments=None, ndmin=2)
                return matrix if matrix.shape == (len(self), self.width) else None
        return None

    def text(self, column: int | str) -> Array:
        return np.array(self._cells(self.index(column)), dtype=str)

    def numbers(self, column: int | str, *, finite: bool = True) -> Array:
        column = self.index(column)
        if self._matrix is not None and np.isfinite(self._matrix[:, column]).all():
            return self._matrix[:, column].copy()
        found = self._cells(column)
        values = self._parse(found, missing=not finite)
        bad = [i for i, value in enumerate(values) if value is None]
        array = np.array(values, dtype=float)
        if finite:
            bad = np.flatnonzero(~np.isfinite(array)).tolist()
        if bad:
            raise self.not_a_number(bad[0], column, found[bad[0]])
        return array

    def _parse(self, found: list[str], *, missing: bool) -> list[float | None]:
        if "," not in self._marks and "_" not in "".join(found):
            with suppress(ValueError):
                return list(map(float, found))
        mark = self._decimal_mark(found)
        gap = math.nan if missing else None
        return [gap if is_missing(cell) else cells.to_float(cell, mark) for cell in found]

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table's cells prove."""
        rows = (self._rows[i] for i in spread(np.arange(len(self)), SAMPLE))
        found = [cell for row in rows for cell in split_row(row, self._delimiter)[:SAMPLE]]
        # A spreadsheet with decimal commas takes 1.5e+12 for text, and leaves its point alone.
        plain = [cell for cell in found if "e" not in cell.lower()]
        marks = (set(filter(None, map(cells.decimal_mark, some))) for some in (plain, found))
        return next(filter(None, marks), set())

    def _decimal_mark(self, found: list[str]) -> str:
        """The mark that a column proves, or else the rest of the table. Never a guess."""
        proofs = list(map(cells.decimal_mark, found))
        marks = set(filter(None, proofs))
        open_ = [i for i, cell in enumerate(found) if not proofs[i] and is_number(cell)]
        dots, commas = ([i for i in open_ if mark in found[i]] for mark in ".,")
        if not marks and (dots or commas):
            marks = self._marks if commas or self._marks else {"."}
        # 1.234 is a thousand only where other large numbers have their separators too.
        ungrouped = dots and any(re.search(r"^\W?\d{4}|[eEdD]", cell) for cell in found)
        if len(marks) > 1 and any(proofs):
            row = max(proofs.index("."), proofs.index(","))
        elif dots and (len(marks) > 1 or (marks == {","} and ungrouped)):
            row = dots[0]
        elif commas and (len(marks) != 1 or (marks == {"."} and "," in self._marks)):
            raise ValueError(
                f"{self.where(min(commas[0], len(self) - 1))}: the comma in "
                f"{found[commas[0]]!r} could mark decimals or thousands. Save the file without "
                "thousands separators, and with decimal points."
            )
        else:
            return marks.copy().pop() if marks else "."
        raise ValueError(
            f"{self.where(min(row, len(self) - 1))}: at {found[row]!r} the file has used both '.' "
            "and ',' in numbers. Save it with one decimal mark and no thousands separators."
        )

    def transposed(self) -> Table | None:
        rows = [split_row(line, self._delimiter) for line in self._rows]
        labels = [] if self.is_numeric(0) else [row.pop(0) for row in rows]
        if len(set(map(len, rows))) > 1:
            return None
        values = np.array([self._parse(row, missing=True) for row in rows], dtype=float)
        labels = labels or find_labels(self.heading, len(rows), self._delimiter)
        return ArrayTable(self.path, values, labels, heading=self.heading, notes=self.notes)
