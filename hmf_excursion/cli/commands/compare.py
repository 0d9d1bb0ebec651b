"""Compare the excursion-set mass functions with a host's other models."""

import argparse
from collections.abc import Iterable
from typing import Any

import numpy as np
from colossus.lss import mass_function
from hmf import MassFunction

from ... import ExcursionDelos, Haloes
from ...abundance.masses import mass_definition
from ...support.checks import LENGTH, Array
from .. import options
from ..output import Comparison, add_output, output_paths

#: Each host's names for the exact theory, the paper's fit and the calibrated model.
OURS = {
    "hmf": ("ExcursionDelos", "DelosFit", "ExcursionCalibrated"),
    "colossus": ("excursion_delos", "delos_fit", "excursion_calibrated"),
}
PEERS = {"hmf": ["Tinker08", "ST"], "colossus": ["tinker08", "sheth99"]}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_grid(parser, [0.0, 2.0, 6.0], (1e9, 1e15))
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
    options.add_cosmology(parser)


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    mass, paths, cosmo = options.masses(args), output_paths(args), options.make_cosmology(args)
    mass_definition(args.mdef)
    known = ExcursionDelos.get_models() if args.host == "hmf" else mass_function.models
    names = [*OURS[args.host][: 2 + args.calibrated], *(args.models or PEERS[args.host])]
    curves, definitions = {}, {}
    for name in dict.fromkeys(_spelled(name, known, args.host) for name in names):
        keywords = {"threshold": args.threshold} if name in OURS[args.host][:2] else {}
        evaluate = _in_hmf if args.host == "hmf" else _in_colossus
        curves[name], definitions[name] = evaluate(name, keywords, cosmo, mass, args)

    meta = {
        **options.settings(args, cosmo, "host", "mdef"),
        "transfer": "Eisenstein & Hu 1998",
        "model_mdefs": definitions,
    }
    label = r"$\mathrm{d}n/\mathrm{d}\ln M\ [(h/\mathrm{Mpc})^3]$"
    title = f"{cosmo.name}, {args.mdef}, in {args.host}"
    Comparison(args.z, mass, curves, "dn/dlnM [(h/Mpc)^3]", label, title, LENGTH**-3, 1e-10).report(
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


def _in_hmf(
    name: str, keywords: dict[str, float], cosmo: Any, mass: Array, args: argparse.Namespace
) -> tuple[Array, str]:
    native = ExcursionDelos.get_models()[name].get_measured_mdef()
    mdef, definition = mass_definition(args.mdef), {}
    if type(native).__name__ == "SOGeneric":
        definition["mdef_model"] = {"m": "SOMean", "c": "SOCritical", "vir": "SOVirial"}[
            mdef.reference
        ]
    low, high = np.log10(mass[[0, -1]])
    step = (high - low) / (len(mass) - 1)
    radius = Haloes.from_colossus(cosmo).radius(mass[0])
    model = MassFunction(
        hmf_model=name,
        hmf_params=keywords,
        mdef_params={"overdensity": mdef.overdensity} if definition and mdef.overdensity else {},
        cosmo_model=cosmo.toAstropy(),
        sigma_8=cosmo.sigma8,
        n=cosmo.ns,
        transfer_model="EH",
        lnk_max=max(10.0, float(np.log(100 / radius))),
        dlnk=0.02,
        Mmin=low,
        Mmax=high + step / 2,
        dlog10m=step,
        **definition,
    )
    rows = []
    for z in args.z:
        model.update(z=z)
        rows.append(model.dndlnm)
    return np.array(rows), args.mdef if definition else getattr(native, "colossus_name", "none")


def _in_colossus(
    name: str, keywords: dict[str, float], cosmo: Any, mass: Array, args: argparse.Namespace
) -> tuple[Array, str]:
    allowed = mass_function.models[name].mdefs
    mdef = args.mdef if "*" in allowed or args.mdef in allowed else allowed[0]
    with options.current(cosmo):
        rows = [
            mass_function.massFunction(mass, z, mdef=mdef, model=name, q_out="dndlnM", **keywords)
            for z in args.z
        ]
    return np.array(rows), mdef
