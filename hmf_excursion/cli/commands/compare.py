"""Compare the excursion-set mass functions with a host's other models."""

import argparse
from collections.abc import Iterable

from ...abundance.masses import mass_definition
from ...hosts.colossus import peers as colossus_peers
from ...hosts.hmf import peers as hmf_peers
from ...support.checks import LENGTH
from .. import cosmology, options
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
    cosmology.add_cosmology(parser)
    options.add_threshold(parser)


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    mass, paths, cosmo = options.masses(args), output_paths(args), cosmology.make_cosmology(args)
    mass_definition(args.mdef)
    host = hmf_peers if args.host == "hmf" else colossus_peers
    known = host.model_names()
    names = [*OURS[args.host][: 2 + args.calibrated], *(args.models or PEERS[args.host])]
    curves, definitions = {}, {}
    for name in dict.fromkeys(_spelled(name, known, args.host) for name in names):
        keywords = {"threshold": args.threshold} if name in OURS[args.host][:2] else {}
        curves[name], definitions[name] = host.mass_function_of(
            name, keywords, cosmo, mass, args.z, args.mdef
        )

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
