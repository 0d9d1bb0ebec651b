"""Tables and plots, written whole or not at all."""

import argparse
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from astropy.table import Table

from ..support.checks import MASS, Array
from ..support.writing import replacing, stop_if_signalled

#: Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":")
MAX_PANELS = 24
#: Rows of a table that are formatted at once. astropy takes some 100 bytes for each cell.
ROWS = 20_000


def add_output(parser: argparse.ArgumentParser, name: str) -> None:
    """Where a command's table and plot go."""
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path(f"hmf-excursion-{name}"),
        metavar="STEM",
        help="write STEM.ecsv and STEM.png, or end it in .pdf or .svg (default: %(default)s)",
    )


def output_paths(args: argparse.Namespace) -> tuple[Path, Path]:
    """The checked paths of the table and the plot."""
    if len(args.z) > MAX_PANELS:
        raise ValueError(
            f"A plot takes at most {MAX_PANELS} redshifts, but got {len(args.z)}. For more, use "
            "the table command."
        )
    if args.output.is_dir():
        raise ValueError(
            f"--output {args.output} is a folder. Add a name, such as {args.output / 'result'}."
        )
    suffix = args.output.suffix.lower()
    stem = (
        args.output.with_suffix("") if suffix in (".png", ".pdf", ".svg", ".ecsv") else args.output
    )
    paths = Path(f"{stem}.ecsv"), Path(f"{stem}{suffix if suffix in ('.pdf', '.svg') else '.png'}")
    for path in paths:
        check_writable(path, args)
    return paths


def check_writable(path: Path, args: argparse.Namespace) -> None:
    """Fail before the work is done, and never write over an input."""
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"Cannot write {path}: name a file in a folder that exists.")
    for name, source in vars(args).items():
        is_input = isinstance(source, Path) and name != "output"
        if is_input and path.exists() and source.exists() and path.samefile(source):
            raise ValueError(f"Writing {path} would overwrite the input. Choose another --output.")


def long_table(
    z: Sequence[float], mass: Array, columns: Mapping[str, Any], meta: Mapping[str, Any]
) -> Table:
    """One row for each redshift and mass, from columns of shape (z, mass)."""
    table = Table(
        {"z": np.repeat(z, len(mass)), "mass": np.tile(mass, len(z)) * MASS}, meta=dict(meta)
    )
    for name, values in columns.items():
        table[name] = values.ravel()
    return table


def stream_table(table: Table, file: TextIO, kind: str = "ecsv") -> None:
    """Write a table as "ecsv" or "csv", a few rows at a time."""
    for start in range(0, max(len(table), 1), ROWS):
        stop_if_signalled()
        text, rows = io.StringIO(), table[start : start + ROWS]
        rows.write(text, format=f"ascii.{kind}")
        lines = text.getvalue().splitlines()
        file.writelines(f"{line}\n" for line in (lines[-len(rows) :] if start else lines))


def write_table(table: Table, path: Path, kind: str = "ecsv") -> None:
    """Stream a table to a file, which appears only when it is whole."""
    with replacing(path) as part, part.open("w", encoding="utf-8") as file:
        stream_table(table, file, kind)


def write_with_plot(table: Table, figure: Any, paths: tuple[Path, Path]) -> None:
    """Write a table and its plot: both, or neither."""
    with replacing(paths[1]) as part:
        figure.savefig(part, dpi=200)
        write_table(table, paths[0])


@dataclass(frozen=True)
class Comparison:
    """Curves of several models, of shape (z, mass). Ratios are to the first."""

    z: Sequence[float]
    mass: Array
    curves: Mapping[str, Array]
    name: str
    label: str
    title: str
    unit: Any = 1
    #: Ratios are not shown where the first curve is below this.
    floor: float = 0.0
    #: For some curves, the points that are not extrapolated. The others are drawn faint.
    trusted: Mapping[str, Array] = field(default_factory=dict)

    def report(self, paths: tuple[Path, Path], meta: Mapping[str, Any]) -> None:
        """Write the table and the plot, and print a summary."""
        table = long_table(
            self.z,
            self.mass,
            {name: curve * self.unit for name, curve in self.curves.items()},
            meta,
        )
        table.meta["quantity"] = self.name
        write_with_plot(table, self._figure(), paths)
        self._print()
        print(f"\nWrote {paths[0]} and {paths[1]}")

    def _ratios(self) -> dict[str, Array]:
        first = next(iter(self.curves.values()))
        shown = first > self.floor
        return {
            name: np.where(shown, curve / np.where(shown, first, 1), np.nan)
            for name, curve in self.curves.items()
        }

    def _print(self) -> None:
        (first, values), *_ = self.curves.items()
        ratios = list(self._ratios().items())[1:]
        print(f"{self.name}, and each other model over {first}\n")
        print(
            f"{'z':>5}  {'M [Msun/h]':>10}  {first:>14}",
            *(f"{name:>{max(len(name), 8)}}" for name, _ in ratios),
            sep="  ",
        )
        for i, z in enumerate(self.z):
            for j in np.unique(np.linspace(0, len(self.mass) - 1, 4).round().astype(int)):
                cells = (
                    ("-" if np.isnan(r[i, j]) else f"{r[i, j]:.3f}").rjust(max(len(name), 8))
                    for name, r in ratios
                )
                print(f"{z:5g}  {self.mass[j]:10.2e}  {values[i, j]:14.4g}", *cells, sep="  ")

    def _figure(self) -> Any:
        from matplotlib.figure import Figure  # Slow to import, and most runs draw nothing.

        columns, ratios = min(len(self.z), 3), self._ratios()
        rows = -(-len(self.z) // columns)
        figure = Figure(figsize=(1 + 3.2 * columns, 4.6 * rows), layout="constrained")
        axes = figure.subplots(
            2 * rows,
            columns,
            sharex=True,
            sharey="row",
            height_ratios=[2.2, 1] * rows,
            squeeze=False,
        )
        for i in range(rows * columns):
            top, bottom = axes[2 * (i // columns) : 2 * (i // columns) + 2, i % columns]
            if i >= len(self.z):
                top.set_axis_off()
                bottom.set_axis_off()
                continue
            for j, (name, curve) in enumerate(self.curves.items()):
                style = {
                    "color": COLOURS[j % len(COLOURS)],
                    "ls": DASHES[j % len(DASHES)],
                    "lw": 1.4,
                }
                counts = np.where(curve[i] > self.floor / 100, curve[i], np.nan)
                bold = self.mass
                if name in self.trusted:
                    top.loglog(self.mass, counts, alpha=0.3, **style)
                    bottom.plot(self.mass, ratios[name][i], alpha=0.3, **style)
                    bold = np.where(self.trusted[name][i], self.mass, np.nan)
                top.loglog(bold, counts, label=name, **style)
                bottom.plot(bold, ratios[name][i], **style)
            top.set_title(f"$z = {self.z[i]:g}$", fontsize=11)
            bottom.set(xlabel=r"$M\ [M_\odot/h]$", xlim=self.mass[[0, -1]])
            for panel in (top, bottom):
                panel.tick_params(which="both", direction="in", top=True, right=True)
        low, high = np.nanpercentile(np.append(list(ratios.values()), 1), [2, 98])
        for top, bottom in axes[:, 0].reshape(-1, 2):
            top.set_ylabel(self.label)
            bottom.locator_params(axis="y", nbins=4)
            top.set_ylim(bottom=max(top.get_ylim()[0], self.floor))
            bottom.set(ylabel="ratio", ylim=(max(low - 0.1, 0), min(high + 0.1, 2.2)))
        axes[0, 0].legend(frameon=False, fontsize=9)
        figure.suptitle(self.title, fontsize=11, parse_math=False)
        return figure
