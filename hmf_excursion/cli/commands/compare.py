"""Compare the excursion-set mass functions with a host's other models."""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ...abundance.features import find_feature
from ...abundance.masses import mass_definition
from ...abundance.population import Population
from ...hosts.colossus import peers as colossus_peers
from ...hosts.hmf import peers as hmf_peers
from ...linear.ratio import half_mode_mass
from ...linear.universe import Universe
from ...models.choose import make_model
from ...support.checks import LENGTH, Array
from ...theory.fits import delos_fit
from .. import cosmology, options
from ..output import Comparison, add_output, check_writable, output_paths
from ..spectrum_options import add_spectrum, make_spectra
from ..suppression import Suppression, find_half_mode_mass, suppression_paths

#: Each host's names for the exact theory, the paper's fit and the calibrated model.
OURS = {
    "hmf": ("ExcursionDelos", "DelosFit", "ExcursionCalibrated"),
    "colossus": ("excursion_delos", "delos_fit", "excursion_calibrated"),
}
#: The name of the calibrated smooth-k model, which leads whenever a file gives the spectrum.
SMOOTH_K = "calibrated_smoothk"
PEERS = {"hmf": ["Tinker08", "ST"], "colossus": ["tinker08", "sheth99"]}
HOSTS: dict[str, ModuleType] = {"hmf": hmf_peers, "colossus": colossus_peers}
#: The default masses. A feature moves the lower end: to this share of a cut-off's half-mode
#: mass, or else to the dwarfs that simulations of features resolve.
MASSES, BELOW_CUT_OFF, DWARFS = (1e9, 1e15), 0.1, 2e7
#: Below this dn/dlnM, in (h/Mpc)³, there are too few haloes for a ratio to matter.
FLOOR = 1e-10

#: Each model's dn/dlnM, of shape (z, mass), and its mass definition.
Results = dict[str, tuple[Array, str]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_grid(parser, [0.0, 2.0, 6.0], MASSES)
    parser.add_argument("--host", choices=list(OURS), default="hmf", help="(default: %(default)s)")
    parser.add_argument(
        "--models",
        nargs="+",
        metavar="NAME",
        help="the host's models (default: Tinker08 and Sheth-Tormen)",
    )
    parser.add_argument("--calibrated", action="store_true", help="add the calibrated model")
    parser.add_argument(
        "--mdef",
        default="200m",
        help="mass definition, for the models that take one (default: %(default)s)",
    )
    add_output(parser, "compare")
    cosmology.add_cosmology(parser)
    options.add_threshold(parser)
    add_spectrum(parser, cold=True)


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    mass, paths, cosmo = options.masses(args), output_paths(args), cosmology.make_cosmology(args)
    mass_definition(args.mdef)
    known = HOSTS[args.host].model_names()
    names = [*OURS[args.host][: 2 + args.calibrated], *(args.models or PEERS[args.host])]
    names = list(dict.fromkeys(_spelled(name, known, args.host) for name in names))
    meta, own = options.settings(args, cosmo, "host", "mdef"), cosmology.make_universe(args, cosmo)
    spectrum, cold = make_spectra(args, own, meta)
    title = f"{cosmo.name}, {args.mdef}, in {args.host}"

    if spectrum is own.spectrum:
        if own.spectrum_of is None:
            meta["transfer"] = "Eisenstein & Hu 1998"
            results = _in_host(names, cosmo, mass, args)
        else:
            results = _on_spectrum(names, own, cosmo, mass, args)
        _report(results, mass, title, paths, meta, args)
        return

    for path in suppression_paths(paths):
        check_writable(path, args)
    universes = [replace(own, spectrum=one, spectrum_of=None) for one in (spectrum, cold)]
    if args.mass_range is MASSES:
        mass = np.geomspace(_lightest(universes), MASSES[1], args.points)
    results, colds = (_on_spectrum([SMOOTH_K, *names], one, cosmo, mass, args) for one in universes)
    ratios = {
        name: results[name][0] / np.where(counts > FLOOR, counts, np.nan)
        for name, (counts, _) in colds.items()
    }
    title = f"{args.ratio_model or (args.ratio or args.spectrum or args.transfer).name}, {title}"
    _report(results, mass, title, paths, meta, args)
    half_mode = find_half_mode_mass(spectrum, cold, own.density)
    Suppression(args.z, mass, ratios, half_mode, title).report(suppression_paths(paths), meta)
    if find_feature(spectrum.curve) is not None:
        print(f"This spectrum has a feature. Only {SMOOTH_K} was fitted to simulations of those.")


def _lightest(universes: list[Universe]) -> float:
    """The least mass that shows the first spectrum's feature, and that all of them support."""
    populations = [Population(one, make_model()) for one in universes]
    feature, mass = find_feature(populations[0].variance.curve), MASSES[0]
    if feature is not None:
        half_mode = half_mode_mass(feature.k, universes[0].density)
        mass = BELOW_CUT_OFF * half_mode if feature.cut_off else DWARFS
    supported = (1.01 * float(one.mass(one.variance.supported()[0])) for one in populations)
    return min(max(mass, *supported), MASSES[1] / 100)


def _in_host(names: list[str], cosmo: Any, mass: Array, args: argparse.Namespace) -> Results:
    """Every model as the host gives it, on the host's own spectrum."""
    results = {}
    for name in names:
        keywords = {"threshold": args.threshold} if name in OURS[args.host][:2] else {}
        results[name] = HOSTS[args.host].mass_function_of(
            name, keywords, cosmo, mass, args.z, args.mdef
        )
    return results


def _on_spectrum(
    names: list[str], universe: Universe, cosmo: Any, mass: Array, args: argparse.Namespace
) -> Results:
    """Our models solved for this universe, and the host's formulas on its top-hat σ."""
    theory, fit, calibrated = OURS[args.host]
    top_hat = Population(universe, make_model(threshold=args.threshold))
    shape, z = (len(args.z), len(mass)), np.repeat(args.z, len(mass))
    lnr = np.tile(top_hat.log_radius(mass), len(args.z))
    sigma = top_hat.sigma(lnr, z).reshape(shape)
    n_eff = top_hat.evaluate(lambda _, scales, __: scales.n_eff, lnr, z).reshape(shape)

    results = {}
    for name in names:
        if name in (theory, calibrated, SMOOTH_K):
            window = "smoothk" if name == SMOOTH_K else "tophat"
            model = top_hat.model if name == theory else make_model(window=window, mdef=args.mdef)
            results[name] = _solved(Population(universe, model), mass, args.z), args.mdef
            continue
        if name == fit:
            f, mdef = delos_fit(args.threshold / sigma), args.mdef
        else:
            f, mdef = HOSTS[args.host].multiplicity_of(
                name, cosmo, mass, sigma, n_eff, args.z, args.mdef
            )
        results[name] = f * universe.density / mass * np.abs(n_eff + 3) / 6, mdef
    return results


def _solved(population: Population, mass: Array, z: list[float]) -> Array:
    """dn/dlnM. The top-hat is on show for contrast, so it does not warn of a feature."""
    lnr, zs = np.tile(population.log_radius(mass), len(z)), np.repeat(z, len(mass))
    if population.walk.window == "smoothk" or find_feature(population.variance.curve) is None:
        population.check((mass[0], mass[-1]), zs)
    counts = np.exp(population.log_rate(lnr, zs) + population.log_number(lnr)) / 3
    return np.reshape(counts, (len(z), -1))


def _report(
    results: Results,
    mass: Array,
    title: str,
    paths: tuple[Path, Path],
    meta: dict[str, Any],
    args: argparse.Namespace,
) -> None:
    curves = {name: curve for name, (curve, _) in results.items()}
    definitions = meta["model_mdefs"] = {name: mdef for name, (_, mdef) in results.items()}
    label = r"$\mathrm{d}n/\mathrm{d}\ln M\ [(h/\mathrm{Mpc})^3]$"
    Comparison(args.z, mass, curves, "dn/dlnM [(h/Mpc)^3]", label, title, LENGTH**-3, FLOOR).report(
        paths, meta
    )
    for name, definition in definitions.items():
        if definition != args.mdef:
            print(f"{name} is given for its own mass definition, {definition}.")


def _spelled(name: str, known: Iterable[str], host: str) -> str:
    spellings = {one.lower(): one for one in known}
    if name.lower() not in spellings:
        raise ValueError(f"{host} has no model {name!r}. Choose from {', '.join(sorted(known))}.")
    return spellings[name.lower()]
