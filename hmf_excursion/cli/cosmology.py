"""The options that describe a cosmology."""

import argparse
from typing import Any

from ..hosts.colossus.peers import named_cosmology
from ..support import checks

#: Options that change one parameter of the named cosmology, and colossus's names for them.
PARAMETERS = {"omega_m": "Om0", "omega_b": "Ob0", "hubble": "H0", "sigma8": "sigma8", "n_s": "ns"}


def add_cosmology(parser: argparse.ArgumentParser) -> None:
    """A named cosmology, and changes to it."""
    group = parser.add_argument_group("cosmology")
    group.add_argument(
        "--cosmology", default="planck18", help="one of colossus's names (default: %(default)s)"
    )
    for option in PARAMETERS:
        text = {"hubble": "H0 in km/s/Mpc", "sigma8": "rescale the spectrum to this sigma8"}.get(
            option, f"replace its {PARAMETERS[option]}"
        )
        group.add_argument(f"--{option.replace('_', '-')}", type=float, help=text)


def make_cosmology(args: argparse.Namespace) -> Any:
    """The colossus cosmology that the options describe."""
    changes = {
        key: checks.positive_number(f"--{option.replace('_', '-')}", getattr(args, option))
        for option, key in PARAMETERS.items()
        if getattr(args, option) is not None
    }
    if changes.get("H0", 70) < 10:
        raise ValueError(f"--hubble is H0 in km/s/Mpc, such as 67.7, but is {changes['H0']:g}.")
    return named_cosmology(args.cosmology, **changes)
