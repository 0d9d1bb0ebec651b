"""Score mass functions against tables of halo counts: python -m validation.simulations FOLDER"""

import argparse
import itertools
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from colossus.halo import mass_adv
from colossus.lss.mass_function import massFunction
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from hmf_excursion import ExcursionWarning, Haloes
from hmf_excursion.abundance.masses import mass_definition
from hmf_excursion.calibration.first import load_calibration
from hmf_excursion.hosts.colossus.peers import current
from hmf_excursion.support.checks import Array
from hmf_excursion.support.style import COLOURS

from .scores import markdown, rms
from .spectra import planck
from .tables import Counts, read_counts

PEERS = ("fiorilli26", "despali16", "tinker08")
MODELS = ("calibrated", *PEERS, "exact theory", "delos_fit", "sheth99")


def peer(haloes: Haloes, cosmo: Any, name: str, mdef: str, mass: Array, z: Array) -> Array:
    """dn/dlnM by one of colossus's fits, on the σ of ``haloes``."""
    sigma, f = haloes.sigma(mass, z), np.full(len(mass), np.nan)
    with current(cosmo):
        for one in np.unique(z):
            definition = "fof" if name in ("sheth99", "reed07") else mdef
            if (
                name == "tinker08"
                and mdef == "vir"
                and mass_definition(mdef).over_mean(cosmo.Om(one)) < 200
            ):
                continue  # The fit starts at Δ = 200, and the virial Δ falls to 178.
            f[z == one] = massFunction(
                sigma[z == one], one, q_in="sigma", mdef=definition, model=name
            )
    return f * haloes.dndlnm(mass, z) / haloes.multiplicity(mass, z)


def log_ratios(counts: Counts) -> dict[str, Array]:
    """ln(model/data) for each model."""
    plain, (cosmo, _) = counts.source.haloes(), counts.source.cosmology()
    ours = {"calibrated": counts.source.haloes(mdef=counts.mdef), "exact theory": plain}
    point = counts.mass, counts.z
    return {
        name: np.log(
            (
                ours[name].dndlnm(*point)
                if name in ours
                else peer(plain, cosmo, name, counts.mdef, *point)
            )
            / counts.dndlnm
        )
        for name in MODELS
    }


def disagreements(sets: list[Counts], ratios: list[dict[str, Array]]) -> list[list[Any]]:
    """The rms of ln(one set/another) where both have nearly the same haloes."""
    rows = []
    for (a, of_a), (b, of_b) in itertools.combinations(zip(sets, ratios, strict=True), 2):
        if a.mdef == b.mdef and a.source.cosmology()[0] is b.source.cosmology()[0]:
            near = (np.abs(a.z[:, None] - b.z) < 0.05) & (
                np.abs(np.log10(a.mass[:, None] / b.mass)) < 0.05
            )
            # Dividing each by a smooth model removes the small offsets in z and mass.
            rows.append(
                [
                    a.name,
                    b.name,
                    rms(np.subtract.outer(of_a["calibrated"], of_b["calibrated"])[near]),
                ]
            )
    return rows


def plot(sets: list[Counts], ratios: list[dict[str, Array]], path: Path) -> None:
    figure = Figure(figsize=(1.9 * len(MODELS), 1.35 * len(sets) + 0.5), layout="constrained")
    axes = figure.subplots(len(sets), len(MODELS), sharex=True, sharey=True, squeeze=False)
    for row, counts, ratio in zip(axes, sets, ratios, strict=True):
        for panel, name in zip(row, MODELS, strict=True):
            panel.axhspan(-0.05, 0.05, color="0.88")
            dots = panel.scatter(counts.mass, ratio[name], c=counts.z, s=3, vmin=0, vmax=3)
            panel.text(
                0.04, 0.85, f"{rms(ratio[name]):.1f}%", transform=panel.transAxes, color=COLOURS[2]
            )
            panel.set(xscale="log", ylim=(-0.45, 0.45), title=name if counts is sets[0] else "")
        row[0].set_ylabel(counts.name.replace(" ", "\n"), fontsize=8, parse_math=False)
    figure.supxlabel(r"$M\ [M_\odot/h]$")
    figure.supylabel("ln(model/data)")
    figure.colorbar(dots, ax=axes, label="$z$", shrink=0.5, pad=0.01)
    figure.savefig(path, dpi=100)


def against_reed() -> tuple[float, float]:
    """The extremes of calibrated/Reed07 for 200m, z = 6 to 15, 10⁸ to 10¹¹ M☉/h and 1.686/σ < 5."""
    haloes = Haloes.from_colossus(planck(), mdef="200m")
    mass, z = (
        grid.ravel() for grid in np.meshgrid(np.geomspace(1e8, 1e11, 25), np.arange(6.0, 15.5))
    )
    kept = 1.686 / haloes.sigma(mass, z) < 5
    ratio = haloes.dndlnm(mass[kept], z[kept]) / peer(
        haloes, planck(), "reed07", "fof", mass[kept], z[kept]
    )
    return ratio.min(), ratio.max()


def extrapolated(haloes: Haloes, mass: Array, z: float, overdensity: float) -> Array:
    """dn/dlnM from the fitted form itself, at an overdensity beyond the data."""
    sigma = haloes.sigma(mass, z)
    slope = np.log(haloes.sigma(mass / 1.001, z) / sigma) / np.log(1.001)
    threshold, log_amplitude = load_calibration(None).fitted(
        sigma, 6 * slope - 3, overdensity, planck().Om(z)
    )
    f = (
        np.exp(log_amplitude)
        * haloes.walk.multiplicity(haloes.radius(mass), threshold / sigma).value
    )
    return f * haloes.dndlnm(mass, z) / haloes.multiplicity(mass, z)


def routes_to_500c() -> list[list[Any]]:
    """The rms of each route from two fits, for 10¹³ to 10¹⁵ M☉/h and z ≤ 1.5."""
    cosmo, grid, misfits = planck(), np.geomspace(5e12, 5e15, 60), defaultdict(list)
    direct, base = (Haloes.from_colossus(cosmo, mdef=mdef) for mdef in ("500c", "200c"))
    for z in (0.0, 0.5, 1.0, 1.5):
        mass = np.geomspace(1e13, 1e15, 21)
        mass = mass[direct.dndlnm(mass, z) > 3e-7]
        with current(cosmo):
            converted = mass_adv.changeMassDefinitionCModel(grid, z, "200c", "500c")[0]
        original = CubicSpline(np.log(converted), np.log(grid))
        routes = {
            "extrapolating the form in Δ": extrapolated(base, mass, z, 500 / cosmo.Om(z)),
            "converting 200c with colossus's concentrations": base.dndlnm(
                np.exp(original(np.log(mass))), z
            )
            * original(np.log(mass), 1),
            "converting 200c mass by mass, as the model does": direct.dndlnm(mass, z),
        }
        for (route, value), name in itertools.product(routes.items(), ("tinker08", "despali16")):
            misfits[route, name].extend(
                np.log(value / peer(direct, cosmo, name, "500c", mass, z + 0 * mass))
            )
    return [
        [route, *(rms(misfits[route, name]) for name in ("tinker08", "despali16"))]
        for route in routes
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plot", type=Path)
    args = parser.parse_args()
    warnings.filterwarnings(
        "ignore", "The calibrated model is being used outside", ExcursionWarning
    )
    sets = read_counts(args.folder)
    ratios = [log_ratios(counts) for counts in sets]
    scores = np.array([[rms(ratio[name]) for name in MODELS] for ratio in ratios])
    rows = [[counts.name, *row] for counts, row in zip(sets, scores.tolist(), strict=True)]
    print(markdown(["set", *MODELS], [*rows, ["mean", *scores.mean(axis=0).tolist()]]), end="\n\n")
    print(markdown(["set", "against", "rms %"], disagreements(sets, ratios)), end="\n\n")
    print(markdown(["route to 500c", "tinker08", "despali16"], routes_to_500c()), end="\n\n")
    print("Calibrated over Reed07: {:.2f} to {:.2f}".format(*against_reed()))
    if args.plot:
        plot(sets, ratios, args.plot)


if __name__ == "__main__":
    main()
