"""Score counts and bias against tables: python -m validation.scoring.counts FOLDER"""

import argparse
import itertools
import json
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from colossus.lss.bias import haloBiasFromNu
from colossus.lss.mass_function import massFunction
from matplotlib.figure import Figure

from hmf_excursion import ExcursionWarning, Haloes
from hmf_excursion.fitting.cosmology import stated_cosmology
from hmf_excursion.fitting.tables import BIAS, COUNTS, Bins, MeasuredSet, read_sets
from hmf_excursion.hosts.colossus.peers import current, named_cosmology
from hmf_excursion.support.checks import Array
from hmf_excursion.support.stored import shipped
from hmf_excursion.support.style import COLOURS

from ..report import markdown, rms

#: Our models, by their options beside the mass definition. The theory has none.
OURS = {"calibrated": {}, "smooth-k": {"window": "smoothk"}, "v1": {"calibration": "v1"}}
PEERS = {COUNTS: ("fiorilli26", "despali16", "tinker08"), BIAS: ("tinker10",)}
#: Formulas for virial masses at high z, and the z above which a set is scored against them.
EARLY_PEERS, EARLY = ("yung25", "fernandezgarcia26"), 4.0
#: The Δ over the mean density that a fit accepts.
REACH = {"tinker08": (200, 3200), "fiorilli26": (0, 1600)}
PLOTTED = ("calibrated", "v1", "fiorilli26", "tinker08")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)

Ratios = dict[str, Array]


def peer(name: str, cosmo: Any, mdef: Any, sigma: Array, z: Array) -> Array:
    """f or b₁ by one of colossus's fits, at our σ. It is NaN where the fit does not reach."""
    values, (low, high) = np.full(sigma.shape, np.nan), REACH.get(name, (0, np.inf))
    # fiorilli26 divides by zero at the highest Δ, and gives NaN there.
    with current(cosmo), np.errstate(divide="ignore", invalid="ignore"):
        for one in np.unique(z):
            here = z == one
            if name == "tinker10":
                values[here] = haloBiasFromNu(1.686 / sigma[here], one, str(mdef), name)
            elif low <= mdef.over_mean(cosmo.Om(one)) <= high:
                values[here] = massFunction(sigma[here], one, "sigma", mdef=str(mdef), model=name)
    return values


def colossus_twin(one: MeasuredSet, bins: Bins) -> Any:
    """The colossus cosmology that is nearest to that of some bins."""
    given = stated_cosmology(one.table, bins.label)
    return named_cosmology(
        "planck18",
        Om0=given["om"],
        Ob0=given["ob"],
        H0=100 * given["h"],
        ns=given["ns"],
        sigma8=given["sigma8"],
        de_model="w0wa",
        w0=given["w0"],
        wa=given["wa"],
    )


def ratios_in(one: MeasuredSet, bins: Bins, models: list[str]) -> Ratios:
    """ln(model/data) for each model, averaged over each bin, and our stated error."""
    mass = bins.low[:, None] * (bins.high / bins.low)[:, None] ** ((_NODES + 1) / 2)
    z, cosmo = bins.z[:, None] + 0 * mass, colossus_twin(one, bins)
    haloes = {
        name: Haloes.from_universe(bins.universe, mdef=str(one.mdef), **OURS[name])
        for name in models
    }
    haloes["exact theory"], ours = Haloes.from_universe(bins.universe), haloes["calibrated"]
    sigma, counts = ours.sigma(mass, z), ours.dndlnm(mass, z)
    if one.quantity == COUNTS:
        weights, factor = _WEIGHTS + 0 * mass, counts / ours.multiplicity(mass, z)
        values = {name: model.dndlnm(mass, z) for name, model in haloes.items()}
    else:
        weights, factor = _WEIGHTS * counts, 1
        values = {name: model.bias(mass, z) for name, model in haloes.items()}
    early = EARLY_PEERS if one.quantity == COUNTS and z.min() > EARLY else ()
    for name in (*PEERS[one.quantity], *early):
        values[name] = factor * peer(name, cosmo, one.mdef, sigma, z)
    ratios = {
        name: np.log(np.average(value, axis=1, weights=weights) / bins.value)
        for name, value in values.items()
    }
    return {**ratios, "error": ours.calibration_error(np.sqrt(bins.low * bins.high), bins.z)}


def log_ratios(one: MeasuredSet, models: list[str]) -> Ratios:
    """The same for a whole set."""
    parts = [ratios_in(one, bins, models) for bins in one.parts]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def score(log_ratio: Array) -> float:
    """The rms, or NaN if the model reaches no row."""
    return rms(log_ratio) if np.isfinite(log_ratio).any() else np.nan


def scores(
    results: dict[MeasuredSet, Ratios], quantity: str, group: Callable[[MeasuredSet], str]
) -> str:
    """A table of the mean rms in each group of sets. A fitted set has its left-out score too."""
    stored = json.loads(shipped("calibration").read_bytes())["windows"]["tophat"]["sets"]
    unseen = {(s["name"], s["quantity"]): s["suite_left_out_rms_percent"] for s in stored}
    chosen = {one: ratios for one, ratios in results.items() if one.quantity == quantity}
    names = [
        name
        for name in (*OURS, *PEERS[quantity], "exact theory")
        if name in next(iter(chosen.values()))
    ]
    groups = defaultdict(list)
    for one, ratios in chosen.items():
        first, *others = (score(ratios[name]) for name in names)
        row = [first, unseen.get((one.name, quantity)) or np.nan, *others]
        groups[group(one)].append(row)
    groups["mean"] = [row for rows in groups.values() for row in rows]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Empty columns.
        rows = [[name, *np.nanmean(rows, axis=0).tolist()] for name, rows in groups.items()]
    return markdown(["set", names[0], "left out", *names[1:]], rows).replace("| nan ", "| - ")


def disagreements(results: dict[MeasuredSet, Ratios]) -> list[list[Any]]:
    """The rms of ln(one set/another), where two suites have nearly the same haloes."""
    rows = []
    for a, b in itertools.combinations((one for one in results if one.quantity == COUNTS), 2):
        if a.mdef != b.mdef or a.suite == b.suite or len(a.parts) + len(b.parts) > 2:
            continue
        near = (np.abs(a.column("z")[:, None] - b.column("z")) < 0.05) & (
            np.abs(np.log10(a.column("mass")[:, None] / b.column("mass"))) < 0.05
        )
        if near.any() and stated_cosmology(a.table) == stated_cosmology(b.table):
            # Dividing each by a smooth model removes the small offsets in z and mass.
            apart = np.subtract.outer(results[a]["calibrated"], results[b]["calibrated"])
            rows.append([a.name, b.name, rms(apart[near])])
    return rows


def plot(results: dict[MeasuredSet, Ratios], path: Path) -> None:
    """One row of panels for each suite and mass definition."""
    groups = defaultdict(list)
    for one in results:
        if one.quantity == COUNTS:
            early = ", high z" * bool(one.column("z").min() > EARLY)
            groups[
                f"{one.name.removeprefix('emu_').split('_')[0].split()[0]}\n{one.mdef}{early}"
            ].append(one)
    figure = Figure(figsize=(2.5 * len(PLOTTED), 1.15 * len(groups) + 0.5), layout="constrained")
    axes = figure.subplots(len(groups), len(PLOTTED), sharex=True, sharey=True, squeeze=False)
    for row, (label, sets) in zip(axes, groups.items(), strict=True):
        mass, z = (np.concatenate([one.column(name) for one in sets]) for name in ("mass", "z"))
        for panel, name in zip(row, PLOTTED, strict=True):
            ratio = np.concatenate([results[one][name] for one in sets])
            panel.axhspan(-0.05, 0.05, color="0.88")
            dots = panel.scatter(mass, ratio, c=z, s=3, vmin=0, vmax=4.5)
            text = f"{score(ratio):.1f}%".replace("nan%", "out of its range")
            panel.text(0.03, 0.07, text, transform=panel.transAxes, color=COLOURS[2])
            panel.set(xscale="log", ylim=(-0.45, 0.45))
        row[0].set_ylabel(label, fontsize=8, parse_math=False)
    for panel, name in zip(axes[0], PLOTTED, strict=True):
        panel.set_title(name)
    figure.supxlabel(r"$M\ [M_\odot/h]$")
    figure.supylabel("ln(model/data)")
    figure.colorbar(dots, ax=axes, label="$z$", shrink=0.4, pad=0.01, extend="max")
    figure.savefig(path, dpi=100)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--smooth-k", action="store_true", help="score that window too")
    parser.add_argument("--by-suite", action="store_true", help="average over each suite's tables")
    args = parser.parse_args(argv)
    models = [name for name in OURS if args.smooth_k or name != "smooth-k"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The calibrated model is being used", ExcursionWarning)
        results = {one: log_ratios(one, models) for one in read_sets(args.folder)}
    for quantity in dict.fromkeys(
        one.quantity for one in sorted(results, key=lambda s: s.quantity == BIAS)
    ):
        print(
            scores(results, quantity, lambda s: f"{s.suite} {s.mdef}" if args.by_suite else s.name),
            end="\n\n",
        )
    print(markdown(["set", "against", "rms %"], disagreements(results)), end="\n\n")
    counts = {one: ratios for one, ratios in results.items() if one.quantity == COUNTS}
    for one, ratios in counts.items():
        for name in set(EARLY_PEERS) & set(ratios):
            print(f"{one.name}, {name}: {score(ratios[name]):.1f}%")
    worst = max(counts, key=lambda one: score(counts[one]["calibrated"]))
    inside = [np.mean(np.abs(r["calibrated"]) <= r["error"]) for r in counts.values()]
    print(f"The worst set is {worst.name}, at {score(counts[worst]['calibrated']):.1f}%.")
    print(f"{np.mean(inside):.0%} of the counts lie within calibration_error.")
    if args.plot:
        plot(results, args.plot)


if __name__ == "__main__":
    main()
