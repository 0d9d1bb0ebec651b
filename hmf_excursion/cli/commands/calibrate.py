"""Fit the calibrated model to a folder of tables from your own simulations."""

import argparse
import json
import math
import sys
from pathlib import Path
from typing import Any

from ...support.writing import replacing

#: The columns that rows can be cut on, and the default of each.
CUTS = {"dndlnm": "3e-7", "n_part": "500", "count": "1000"}
COLUMNS = {
    "name": "set",
    "quantity": "of",
    "points": "points",
    "rms_percent": "rms %",
    "left_out_rms_percent": "table left out",
    "suite_left_out_rms_percent": "suite left out",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("folder", type=Path, help="a folder of CSV files: see docs/calibrated.md")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("calibration.json"),
        help="the calibration file to write (default: %(default)s)",
    )
    parser.add_argument(
        "--forms",
        action="store_true",
        help="also score the form without each of its terms, leaving out one suite at a time",
    )
    for column, default in CUTS.items():
        parser.add_argument(
            f"--min-{column.replace('_', '-')}",
            dest=column,
            type=float,
            metavar="X",
            help=f"keep rows whose {column} is above this (default: {default})",
        )


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    # Fitting loads much that the other commands can do without.
    from ...fitting import calibrate, tables

    _check_paths(args.folder, args.output)
    given = {name: getattr(args, name) for name in CUTS if getattr(args, name) is not None}
    if not all(map(math.isfinite, given.values())):
        raise ValueError(f"The cuts must be finite numbers, but are {given}.")
    content, fit = calibrate.calibrate(
        args.folder, tables.CUTS | given, lambda text: print(text, file=sys.stderr)
    )
    with replacing(args.output) as path:
        path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")
    for window, section in content["windows"].items():
        print(f"Window: {window}\n")
        _print(list(COLUMNS.values()), [[one[key] for key in COLUMNS] for one in section["sets"]])
        if "ratios" in section:
            keys = ("name", "models", "points", "rms_percent")
            rows = [[one[key] for key in keys] for one in section["ratios"]]
            _print(["ratios to cold dark matter", "models", "points", "rms %"], rows)
        if "branching" in content:
            scores = content["branching"][window]["rms"]
            _print(["merger trees", "rms"], [list(row) for row in scores.items()], 3)
        coefficients = section["coefficients"] | section["bias"]
        print(
            *(f"{name} = {value:g}" for name, value in coefficients.items()), sep=", ", end="\n\n"
        )
    print(f"Wrote {args.output}")
    if args.forms:
        scores = calibrate.worth_of_terms(fit)
        _print(
            ["term dropped", "mean rms % when left out"], [list(row) for row in scores.items()], 2
        )


def _check_paths(folder: Path, output: Path) -> None:
    """Refuse at once what would otherwise fail after the fit, or overwrite one of its tables."""
    from ...files.table import tables_in

    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder. Give the folder that holds your tables.")
    if output.is_dir() or not output.resolve().parent.is_dir():
        raise ValueError(f"Cannot write {output}. Give a file's name in a folder that exists.")
    if output.is_file() and folder.samefile(output.resolve().parent):
        is_json = output.read_bytes().lstrip()[:1] in (b"{", b"")
        if not is_json or any(map(output.samefile, tables_in(folder))):
            raise ValueError(f"{output} is among the fit's own inputs. Choose another output.")


def _print(header: list[str], rows: list[list[Any]], digits: int = 1) -> None:
    for row in (header, ["---"] * len(header), *rows):
        cells = (
            f"{cell:.{digits}f}" if isinstance(cell, float) else "-" if cell is None else str(cell)
            for cell in row
        )
        print("|", " | ".join(cells), "|")
    print()
