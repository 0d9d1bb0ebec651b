"""Options that several commands share, and the objects that they describe."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from colossus.cosmology import cosmology

from .. import Haloes, Spectrum, __version__
from ..abundance.model import THRESHOLD, TOLERANCE
from ..files.header import K_UNITS
from ..files.spectrum_file import QUANTITIES
from ..linear.windows import WINDOWS
from ..support import checks
from ..support.checks import Array

MAX_ROWS = 1_000_000
#: Options that change one parameter of the named cosmology, and colossus's names for them.
PARAMETERS = {"omega_m": "Om0", "omega_b": "Ob0", "hubble": "H0", "sigma8": "sigma8", "n_s": "ns"}
FILE_OPTIONS = ("k_unit", "columns", "log", "quantity", "file_redshift")


def add_grid(
    parser: argparse.ArgumentParser, z: list[float], masses: tuple[float, float] | None
) -> None:
    """Redshifts and masses."""
    parser.add_argument(
        "-z",
        "--z",
        "--redshifts",
        dest="z",
        type=float,
        nargs="+",
        default=z,
        help="redshifts (default: %(default)s)",
    )
    default = f"{masses[0]:g} {masses[1]:g}" if masses else "from 1e-4 of the parent, up to it"
    parser.add_argument(
        "--mass-range",
        type=float,
        nargs=2,
        default=masses,
        metavar=("LOW", "HIGH"),
        help=f"in Msun/h (default: {default})",
    )
    parser.add_argument(
        "--points", type=int, default=121, help="masses at each redshift (default: %(default)s)"
    )


def add_cosmology(parser: argparse.ArgumentParser) -> None:
    """A named cosmology, changes to it, and the threshold."""
    group = parser.add_argument_group("cosmology")
    group.add_argument(
        "--cosmology", default="planck18", help="one of colossus's names (default: %(default)s)"
    )
    for option in PARAMETERS:
        text = {"hubble": "H0 in km/s/Mpc", "sigma8": "rescale the spectrum to this sigma8"}.get(
            option, f"replace its {PARAMETERS[option]}"
        )
        group.add_argument(f"--{option.replace('_', '-')}", type=float, help=text)
    parser.add_argument(
        "--threshold",
        type=float,
        default=THRESHOLD,
        help="collapse threshold (default: %(default)s)",
    )


def add_haloes(parser: argparse.ArgumentParser, *, calibrated: bool) -> None:
    """The options of :class:`Haloes`, and of a spectrum file."""
    add_cosmology(parser)
    parser.add_argument("--window", choices=list(WINDOWS), default="tophat")
    parser.add_argument(
        "--mass-factor", type=float, metavar="C", help="M = (4pi/3) rho (C r)^3, for sharpk"
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        default=TOLERANCE,
        help="relative accuracy (default: %(default)s)",
    )
    if calibrated:
        parser.add_argument("--barrier", choices=["constant", "ellipsoidal"], default="constant")
        parser.add_argument(
            "--mdef",
            help="use the calibrated model, for a mass definition such as 200m, 200c or vir",
        )
        parser.add_argument(
            "--calibration", type=Path, metavar="FILE", help="your own coefficients for it"
        )
    group = parser.add_argument_group("spectrum file")
    group.add_argument(
        "--spectrum",
        type=Path,
        metavar="FILE",
        help="linear P(k) (default: the cosmology's, by Eisenstein & Hu)",
    )
    group.add_argument("--k-unit", choices=list(K_UNITS))
    group.add_argument(
        "--columns", nargs=2, metavar=("K", "POWER"), help="names, or numbers from 0"
    )
    group.add_argument("--log", action="store_const", const=True, help="both columns hold log10")
    group.add_argument(
        "--linear", dest="log", action="store_const", const=False, help="neither does"
    )
    group.add_argument("--quantity", choices=list(QUANTITIES), help="P(k), or k^3 P/2pi^2")
    group.add_argument("--file-redshift", type=float, metavar="Z", help="the file's redshift")


def masses(args: argparse.Namespace) -> Array:
    """The grid of masses, once it and the redshifts are checked."""
    checks.above("--z", args.z, -1)
    low, high = checks.positive("--mass-range", args.mass_range)
    if not low < high:
        raise ValueError(
            f"--mass-range must rise, but is {low:g} {high:g}. Give masses in Msun/h, such as "
            "1e10 1e15."
        )
    if high < 20 and low >= 1:
        checks.warn(
            f"--mass-range {low:g} {high:g} is taken as masses in Msun/h, not as their logarithms."
        )
    if not 2 <= args.points <= MAX_ROWS / len(args.z):
        raise ValueError(
            f"--points must be at least 2, and give at most {MAX_ROWS:,} rows, but is "
            f"{args.points}."
        )
    return np.geomspace(low, high, args.points)


def make_cosmology(args: argparse.Namespace) -> Any:
    """A colossus cosmology that writes nothing to disk and is not made current."""
    names = {name.lower(): name for name in cosmology.cosmologies if name != "powerlaw"}
    if args.cosmology.lower() not in names:
        raise ValueError(
            f"Unknown cosmology {args.cosmology!r}. Choose one of {', '.join(names.values())}."
        )
    name = names[args.cosmology.lower()]
    changes = {
        key: checks.positive_number(f"--{option.replace('_', '-')}", getattr(args, option))
        for option, key in PARAMETERS.items()
        if getattr(args, option) is not None
    }
    if changes.get("H0", 70) < 10:
        raise ValueError(f"--hubble is H0 in km/s/Mpc, such as 67.7, but is {changes['H0']:g}.")
    return cosmology.Cosmology(
        name=name, **{**cosmology.cosmologies[name], **changes}, persistence=""
    )


@contextmanager
def current(cosmo: Any) -> Iterator[None]:
    """Make a cosmology colossus's current one, and then put back the caller's."""
    previous = cosmology.current_cosmo
    cosmology.setCurrent(cosmo)
    try:
        yield
    finally:
        cosmology.setCurrent(previous)


def settings(args: argparse.Namespace, cosmo: Any, *names: str) -> dict[str, Any]:
    """What a table records of how it was made."""
    given = {name: getattr(args, name, None) for name in ("threshold", *names)}
    return {
        "program": f"hmf-excursion {__version__}",
        "format_version": 1,
        "cosmology": {
            "name": cosmo.name,
            **{key: float(getattr(cosmo, key)) for key in PARAMETERS.values()},
        },
        **{
            name: str(value) if isinstance(value, Path) else value
            for name, value in given.items()
            if value is not None
        },
    }


def make_haloes(args: argparse.Namespace) -> tuple[Haloes, Any, dict[str, Any]]:
    """The haloes, their cosmology and their settings. Reports how a file was read."""
    cosmo = make_cosmology(args)
    names = [
        name
        for name in (
            "threshold",
            "window",
            "mass_factor",
            "tolerance",
            "barrier",
            "mdef",
            "calibration",
        )
        if name in args
    ]
    options, meta = (
        {name: getattr(args, name) for name in names},
        settings(args, cosmo, "spectrum", *names),
    )
    if args.spectrum is None:
        if any(getattr(args, name) is not None for name in FILE_OPTIONS):
            raise ValueError(
                "Options that describe a spectrum file need the file. Add --spectrum FILE."
            )
        return Haloes.from_colossus(cosmo, **options), cosmo, meta
    if args.n_s is not None:
        raise ValueError("--n-s cannot change the spectrum in a file. Drop it, or drop --spectrum.")
    spectrum = Spectrum.read(
        args.spectrum,
        k_unit=args.k_unit,
        h=cosmo.h,
        columns=args.columns and [int(one) if one.isdecimal() else one for one in args.columns],
        log=args.log,
        quantity=args.quantity,
        redshift=args.file_redshift,
        growth=cosmo.growthFactor,
        sigma8=args.sigma8,
    )
    notes = [*spectrum.notes, f"density and growth from {cosmo.name}, with Ωm = {cosmo.Om0:g}"]
    print(f"Read {args.spectrum}:", *notes, sep="\n  ", file=sys.stderr)
    meta["spectrum_notes"] = notes
    del meta["cosmology"]["sigma8"], meta["cosmology"]["ns"]
    haloes = Haloes(
        spectrum, omega_m=cosmo.Om0, growth=cosmo.growthFactor, omega_m_z=cosmo.Om, **options
    )
    return haloes, cosmo, meta
