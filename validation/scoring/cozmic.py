"""Score windows against the COZMIC simulations: python -m validation.scoring.cozmic FOLDER

With --shapes, choose the smooth-k window's shape, leaving out one family of models at a time.
"""

import argparse
import itertools
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hmf_excursion.abundance.population import Population
from hmf_excursion.calibration.form import Form
from hmf_excursion.fitting.least_squares import Problem
from hmf_excursion.fitting.points import Prepared
from hmf_excursion.fitting.ratios import PreparedRuns, Run, ratio_tables, runs_in
from hmf_excursion.fitting.tables import COUNTS, read_sets
from hmf_excursion.fitting.window import WEIGHT
from hmf_excursion.linear.universe import Universe
from hmf_excursion.linear.windows import SmoothK
from hmf_excursion.models.choose import make_model
from hmf_excursion.support.checks import Array
from hmf_excursion.support.style import COLOURS, DASHES

from ..report import markdown, rms

#: ln(dn/dlnM) in a universe, for flat arrays of mass and z.
LogCounts = Callable[[Universe, Array, Array], Array]

FAMILIES = ("warm", "mixed", "fuzzy", "interacting", "bumps")
NODES, WEIGHTS = np.polynomial.legendre.leggauss(5)
#: The slopes and edges that --shapes tries, each with these mass factors.
SHAPES = [
    *itertools.product((3.2, 3.6, 4.2), (1.3, 1.45, 1.7)),
    *((slope, math.inf) for slope in (3.2, 3.6, 4.2, 4.8)),
]
MASS_FACTORS = (3.1, 3.2, 3.3, 3.4)
PLOTTED = (
    "WDM:3keV",
    "WDM:6keV",
    "WDM:3keV:f0.4",
    "FDM:113e-22eV",
    "IDM:1e-4GeV:halfmode",
    "IDM:1e-2GeV:envelope",
    "WDM:3keV:bump",
    "WDM:6keV:bumpCutoff",
)


def ours(**options: object) -> LogCounts:
    """One of our models, without the warnings that most of them give here."""

    def log_counts(universe: Universe, mass: Array, z: Array) -> Array:
        population = Population(universe, make_model(**options))
        lnr = (np.log(mass) - population.log_unit_mass) / 3
        return population.log_rate(lnr, z) + population.log_number(lnr) - np.log(3)

    return log_counts


def sheth_tormen(slope: float, mass_factor: float) -> LogCounts:
    """Sheth & Tormen's formula on the σ of the window 1/(1 + x^slope)."""
    theory = make_model(window=SmoothK(slope, math.inf), mass_factor=mass_factor)

    def log_counts(universe: Universe, mass: Array, z: Array) -> Array:
        population = Population(universe, theory)
        lnr = population.log_radius(mass)
        x = 0.707 * (1.686 / population.sigma(lnr, z)) ** 2
        f = 0.3222 * np.sqrt(2 * x / np.pi) * (1 + x**-0.3) * np.exp(-x / 2)
        return np.log(f * population.variance(lnr)[1] / 3) + population.log_number(lnr)

    return log_counts


MODELS = {
    "calibrated smooth-k": ours(window="smoothk", mdef="vir"),
    "Sheth-Tormen, β = 3.46, c = 3.79": sheth_tormen(3.46, 3.79),
    "Sheth-Tormen, β = 4.8, c = 3.3": sheth_tormen(4.8, 3.3),
    "uncalibrated smooth-k": ours(window="smoothk"),
    "uncalibrated top-hat": ours(),
    "uncalibrated sharp-k": ours(window="sharpk"),
}


def misfit(model: LogCounts, run: Run) -> Array:
    """ln(model/data), with the model averaged over each bin."""
    mass = run.low[:, None] * (run.high / run.low)[:, None] ** ((NODES + 1) / 2)
    own, cold = (
        np.exp(model(universe, mass.ravel(), run.z.repeat(len(NODES)))).reshape(mass.shape)
        for universe in (run.universe, run.cold)
    )
    return run.misfit(np.log(own @ WEIGHTS + 1e-300), np.log(cold @ WEIGHTS))


def scores(runs: Sequence[Run]) -> str:
    """Each model's rms over all these runs, and in each family."""
    families = [name for name in FAMILIES if any(run.family == name for run in runs)]
    family, rows = np.concatenate([[run.family] * len(run.z) for run in runs]), []
    for name, model in MODELS.items():
        values = np.concatenate([misfit(model, run) for run in runs])
        rows.append([name, rms(values), *(rms(values[family == one]) for one in families)])
    title = f"{runs[0].table.path.name}: {len(runs)} models, {len(family)} bins\n\n"
    return title + markdown(["model", "all", *families], rows)


def plot(runs: Sequence[Run], path: Path, z: float = 0.0) -> None:
    shown = [run for name in PLOTTED for run in runs if run.model == name]
    names = [name for name in MODELS if "4.8" not in name and name != "uncalibrated smooth-k"]
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplots(2, 4, sharex=True, sharey=True)
    mass = np.geomspace(1e7, 6e9, 120)
    for panel, run in zip(axes.flat, shown, strict=False):
        panel.axhspan(0.01, 0.2, color="0.93")
        for j, name in enumerate(names):
            own, cold = (MODELS[name](one, mass, z + 0 * mass) for one in (run.universe, run.cold))
            style = {"color": COLOURS[j], "ls": DASHES[j], "lw": 1.8 if j == 0 else 1.2}
            panel.loglog(mass, np.exp(own - cold), label=name, **style)
        for rows, colour in ((run.z != z, "0.75"), (run.z == z, "k")):
            panel.plot(np.sqrt(run.low * run.high)[rows], run.ratio[rows], ".", color=colour)
        panel.set(xlim=mass[[0, -1]], ylim=(0.1, 5))
        panel.set_yticks([0.1, 0.2, 0.5, 1, 2, 4], ["0.1", "0.2", "0.5", "1", "2", "4"])
        panel.set_yticks([], minor=True)
        panel.set_title(run.model, fontsize=10, parse_math=False)
        panel.tick_params(which="both", direction="in", top=True, right=True)
    dots = [
        Line2D([], [], ls="", marker=".", color=colour, label=f"COZMIC, {label}")
        for colour, label in (("k", f"$z = {z:g}$"), ("0.75", "earlier"))
    ]
    handles = axes[0, 0].get_legend_handles_labels()[0] + dots
    figure.legend(handles=handles, loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel(r"$M\ [M_\odot/h]$")
    figure.supylabel("counts over cold dark matter's")
    figure.savefig(path, dpi=100)


class Family:
    """The runs of one family, as a set that a fit can leave out."""

    def __init__(self, runs: Sequence[Run], name: str, window: SmoothK, factor: float) -> None:
        members = [run for run in runs if run.family == name]
        self._runs = PreparedRuns(members, make_model(window=window, mass_factor=factor))
        self.log_value = np.log(np.concatenate([run.ratio for run in members]))
        self.weight = WEIGHT / np.sqrt(sum(len(run.z) for run in runs))

    def of_counts(self, form: Form) -> Array:
        return np.concatenate(self._runs.misfits(form))


def choose_shapes(folder: Path, runs: Sequence[Run]) -> str:
    """Each family's rms when it has no say in the shape, the mass factor or the coefficients."""
    cold = [one for one in read_sets(folder) if one.quantity == COUNTS]
    # For each family that is left out, and for none: the cost on the rest, and every misfit.
    trials: dict[str | None, list[tuple[float, tuple[float, ...], dict[str, Array]]]] = {}
    for (slope, edge), factor in itertools.product(SHAPES, MASS_FACTORS):
        window = SmoothK(slope, edge)
        sets = [Family(runs, name, window, factor) for name in FAMILIES]
        sets += [Prepared(one, window, factor) for one in cold]
        # The full fit's guidance is for dense overdensities, which no window's shape decides.
        problem = Problem(sets, Form(), lambda _: np.zeros(1))
        for i, name in (*enumerate(FAMILIES), (-1, None)):
            misfits = problem.without([] if name is None else [i])
            costs = [np.sum((one.weight * v) ** 2) for one, v in zip(sets, misfits, strict=True)]
            cost = sum(costs) - (0 if name is None else costs[i])
            found = dict(zip(FAMILIES, misfits, strict=False))
            trials.setdefault(name, []).append((cost, (slope, edge, factor), found))

    rows = []
    for label, edges in (("with an edge", math.isfinite), ("without", math.isinf)):
        best = {
            name: min((one for one in tried if edges(one[1][1])), key=lambda one: one[0])
            for name, tried in trials.items()
        }
        shapes = {name: "{:g}, {:g}, {:g}".format(*one[1]) for name, one in best.items()}
        for kind, values in (
            ("fitted", [best[None][2][name] for name in FAMILIES]),
            ("left out", [best[name][2][name] for name in FAMILIES]),
        ):
            rows.append([f"{label}, {kind}", rms(np.concatenate(values)), *map(rms, values)])
        rows.append(["its slope, edge, c", shapes[None], *(shapes[name] for name in FAMILIES)])
    return markdown(["window", "all", *FAMILIES], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--shapes", action="store_true")
    args = parser.parse_args()
    (finest, *others), transfers = ratio_tables(args.folder)
    runs = runs_in(finest, transfers)
    if args.shapes:
        print(choose_shapes(args.folder, runs))
        return
    print(scores(runs))
    fitted = {run.model for run in runs}
    for table in others:
        unseen = [run for run in runs_in(table, transfers) if run.model not in fitted]
        if unseen:
            print(f"\nModels with no part in the fit, in {scores(unseen)}")
    if args.plot:
        plot(runs, args.plot)


if __name__ == "__main__":
    main()
