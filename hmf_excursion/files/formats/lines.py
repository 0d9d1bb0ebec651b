"""Which lines of a text file hold cells."""

import re

import numpy as np

from ...support.checks import Array
from .cells import is_blank, is_comment

#: A quote that is still open after this many lines was never meant to span them.
MAX_CELL_LINES = 100

_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t]) *"(?:[^"]|"")*+\Z')
_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*+"')


def spread(indices: Array, count: int) -> list[int]:
    """Up to ``count`` of the indices, evenly spread."""
    chosen = np.linspace(0, len(indices) - 1, min(count, len(indices))).round().astype(int)
    return indices[chosen].tolist()


def sort_lines(lines: list[str]) -> tuple[Array, list[int]]:
    """The indices of the lines that hold cells, and of the comments."""
    # Looking at one character first keeps millions of plain rows quick.
    odd = [i for i, line in enumerate(lines) if not line.lstrip()[:1].isalnum()]
    comments = [i for i in odd if is_comment(lines[i])]
    content = np.ones(len(lines), dtype=bool)
    content[comments + [i for i in odd if is_blank(lines[i])]] = False
    return np.flatnonzero(content), comments


def join_quoted(lines: list[str]) -> None:
    """Join the lines of each quoted cell that spans several. Blanks keep the numbering."""
    for i in [i for i, line in enumerate(lines) if '"' in line and line.count('"') % 2]:
        line = lines[i]
        if line.lstrip().startswith("#") or not _OPEN_QUOTE.search(_QUOTED.sub("x", line)):
            continue
        for j in range(i + 1, min(i + MAX_CELL_LINES, len(lines))):
            if lines[j].count('"') % 2:
                lines[i : j + 1] = [" ".join(lines[i : j + 1])] + [""] * (j - i)
                break
