"""How a spectrum changes the counts of haloes from those of cold dark matter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..linear.ratio import half_mode, half_mode_mass
from ..linear.universe import Universe
from ..support.checks import Array
from .output import COLOURS, DASHES, long_table, write_with_plot

#: Below this k, in h/Mpc, files in different gauges differ.
FIRST_K = 0.01


def find_half_mode_mass(universe: Universe, cold_universe: Universe) -> float | None:
    """The mass of the first scale on which the amplitude is half the cold one, if there is one."""
    spectrum, cold = universe.spectrum, cold_universe.spectrum
    assert spectrum
    assert cold
    excess = spectrum.log_amplitude - cold.log_amplitude
    k = half_mode(
        lambda k: np.exp((spectrum.curve(np.log(k)) - cold.curve(np.log(k))) / 2 + excess),
        max(spectrum.k[0], cold.k[0], FIRST_K),
        min(spectrum.k[-1], cold.k[-1]),
    )
    return k and half_mode_mass(k, universe.density)


def suppression_paths(paths: tuple[Path, Path]) -> tuple[Path, Path]:
    """Where the table and the plot go, beside those of the counts."""
    table, plot = (path.with_name(f"{path.stem}-suppression{path.suffix}") for path in paths)
    return table, plot


@dataclass(frozen=True)
class Suppression:
    """Each model's counts over its own for the cold spectrum, of shape (z, mass)."""

    z: Sequence[float]
    mass: Array
    ratios: Mapping[str, Array]
    half_mode: float | None
    title: str

    def report(self, paths: tuple[Path, Path], meta: Mapping[str, Any]) -> None:
        """Write the table and the plot, and print the half-mode mass."""
        table = long_table(self.z, self.mass, self.ratios, meta)
        table.meta["quantity"] = "dn/dlnM over that of the cold spectrum"
        table.meta["half_mode_mass"] = self.half_mode
        write_with_plot(table, self._figure(), paths)
        print(f"Wrote {paths[0]} and {paths[1]}")
        if self.half_mode is None:
            print("The amplitude never falls to half the cold one, so there is no half-mode mass.")
        else:
            print(f"The half-mode mass is {self.half_mode:.3g} Msun/h.")

    def _figure(self) -> Any:
        from matplotlib.figure import Figure  # Slow to import, and most runs draw nothing.

        columns = min(len(self.z), 3)
        rows = -(-len(self.z) // columns)
        figure = Figure(figsize=(1.4 + 3.2 * columns, 0.4 + 3.2 * rows), layout="constrained")
        axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
        for i, panel in enumerate(axes.flat):
            if i < len(self.z):
                self._draw(panel, i)
            else:
                panel.set_axis_off()
        for panel in axes[:, 0]:
            panel.set_ylabel("counts over cold dark matter's")
        axes[0, 0].set_ylim(0, 1.1 * np.nanmax(np.append(list(self.ratios.values()), 1)))
        axes[0, 0].legend(frameon=False, fontsize=9)
        figure.suptitle(self.title, fontsize=11, parse_math=False)
        return figure

    def _draw(self, panel: Any, i: int) -> None:
        panel.axhline(1, color="0.8", lw=0.8)
        for j, (name, ratio) in enumerate(self.ratios.items()):
            style = {"color": COLOURS[j % len(COLOURS)], "ls": DASHES[j % len(DASHES)], "lw": 1.4}
            panel.semilogx(self.mass, ratio[i], label=name, **style)
        if self.half_mode is not None:
            label = rf"half-mode mass, $10^{{{np.log10(self.half_mode):.2f}}}$"
            panel.axvline(self.half_mode, color="0.5", lw=0.8, label=label)
        panel.set_title(f"$z = {self.z[i]:g}$", fontsize=11)
        panel.set(xlabel=r"$M\ [M_\odot/h]$", xlim=self.mass[[0, -1]])
        panel.tick_params(which="both", direction="in", top=True, right=True)
        panel.tick_params(labelbottom=True)
