"""How the measurements are summed up and printed."""

from pathlib import Path
from typing import Any

import numpy as np

from hmf_excursion.support.checks import Array

TABLES = Path(__file__).parents[1] / "docs" / "validation" / "tables"


def rms(log_ratio: Array) -> float:
    """In per cent, over the points where the model is defined."""
    return float(100 * np.sqrt(np.nanmean(np.square(log_ratio))))


def markdown(header: list[str], rows: list[list[Any]], digits: int = 1) -> str:
    """A table for the docs."""
    cells = [
        [f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in rows
    ]
    return "\n".join(
        "| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *cells]
    )


def publish(name: str, header: list[str], rows: list[list[Any]], digits: int = 1) -> None:
    """Print a table, and write it where the manual takes it from."""
    table = markdown(header, rows, digits)
    print(table, end="\n\n")
    TABLES.mkdir(exist_ok=True)
    (TABLES / f"{name}.md").write_text(table + "\n", encoding="utf-8")
