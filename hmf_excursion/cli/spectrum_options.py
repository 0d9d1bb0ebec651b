"""The options that name and describe a spectrum file."""

import argparse
import sys
from pathlib import Path
from typing import Any

from ..files.header import K_UNITS
from ..files.spectrum_file import QUANTITIES
from ..linear.spectrum import Spectrum
from ..linear.universe import Universe

FILE_OPTIONS = ("k_unit", "columns", "log", "quantity", "file_redshift")


def add_spectrum(parser: argparse.ArgumentParser) -> None:
    """Declare them."""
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


def make_spectrum(args: argparse.Namespace, universe: Universe, meta: dict[str, Any]) -> Spectrum:
    """The spectrum that they select, or the universe's own. ``meta`` records a file's notes."""
    if args.spectrum is None:
        if any(getattr(args, name) is not None for name in FILE_OPTIONS):
            raise ValueError(
                "Options that describe a spectrum file need the file. Add --spectrum FILE."
            )
        assert universe.spectrum is not None
        return universe.spectrum
    if args.n_s is not None:
        raise ValueError("--n-s cannot change the spectrum in a file. Drop it, or drop --spectrum.")
    spectrum = Spectrum.read(
        args.spectrum,
        k_unit=args.k_unit,
        h=universe.h,
        columns=args.columns and [int(one) if one.isdecimal() else one for one in args.columns],
        log=args.log,
        quantity=args.quantity,
        redshift=args.file_redshift,
        growth=universe.growth_of,
        sigma8=args.sigma8,
    )
    notes = [
        *spectrum.notes,
        f"density and growth from {meta['cosmology']['name']}, with Ωm = {universe.omega_m:g}",
    ]
    print(f"Read {args.spectrum}:", *notes, sep="\n  ", file=sys.stderr)
    meta.update(spectrum=str(args.spectrum), spectrum_notes=notes)
    del meta["cosmology"]["sigma8"], meta["cosmology"]["ns"]
    return spectrum
