"""The options that name and describe a spectrum, a transfer function or a ratio."""

import argparse
import sys
from pathlib import Path
from typing import Any

from ..files.vocabulary import K_UNITS, QUANTITIES, RATIOS
from ..linear.spectrum import Spectrum
from ..linear.universe import Universe

#: Each option that describes a file, and the files that it can describe.
DESCRIBES = {
    "k_unit": ("spectrum", "transfer", "ratio"),
    "columns": ("spectrum", "transfer", "ratio"),
    "log": ("spectrum", "transfer"),
    "file_redshift": ("spectrum", "transfer"),
    "quantity": ("spectrum",),
    "nonlinear": ("spectrum",),
    "a_s": ("transfer",),
    "ratio_model": ("ratio",),
    "ratio_k_unit": ("ratio",),
    "ratio_quantity": ("ratio",),
    "cold_spectrum": ("spectrum", "transfer"),
}


def add_spectrum(parser: argparse.ArgumentParser, *, cold: bool = False) -> None:
    """Declare them. ``cold`` adds a second spectrum, to set the first against."""
    group = parser.add_argument_group("spectrum files")
    source = group.add_mutually_exclusive_group()
    source.add_argument(
        "--spectrum",
        type=Path,
        metavar="FILE",
        help="linear P(k) (default: the cosmology's, by Eisenstein & Hu)",
    )
    source.add_argument(
        "--transfer",
        type=Path,
        metavar="FILE",
        help="a transfer function, which takes the cosmology's n_s and sigma8",
    )
    group.add_argument(
        "--a-s", "--A-s", type=float, help="the primordial amplitude, in place of sigma8"
    )
    group.add_argument("--k-unit", choices=list(K_UNITS))
    group.add_argument(
        "--columns", nargs=2, metavar=("K", "VALUES"), help="names, or numbers from 0"
    )
    group.add_argument("--log", action="store_const", const=True, help="both columns hold log10")
    group.add_argument(
        "--linear", dest="log", action="store_const", const=False, help="neither does"
    )
    group.add_argument("--quantity", choices=list(QUANTITIES), help="P(k), or k^3 P/2pi^2")
    group.add_argument("--file-redshift", type=float, metavar="Z", help="the file's redshift")
    group.add_argument(
        "--nonlinear", action="store_const", const=True, help="accept a non-linear spectrum"
    )
    group.add_argument(
        "--ratio",
        type=Path,
        metavar="FILE",
        help="T/T_CDM: the spectrum, once normalised, is multiplied by its square",
    )
    group.add_argument("--ratio-model", metavar="NAME", help="one of the models in that file")
    group.add_argument("--ratio-quantity", choices=list(RATIOS), help="T/T_CDM, or P/P_CDM")
    group.add_argument("--ratio-k-unit", choices=list(K_UNITS))
    if cold:
        group.add_argument(
            "--cold-spectrum",
            type=Path,
            metavar="FILE",
            help="the cold partner of --spectrum or --transfer, in the same format",
        )


def make_spectrum(args: argparse.Namespace, universe: Universe, meta: dict[str, Any]) -> Spectrum:
    """The spectrum that they select, or else the universe's own. ``meta`` records any files."""
    return _with_ratio(args, _before_ratio(args, universe, meta), universe, meta)


def make_spectra(
    args: argparse.Namespace, universe: Universe, meta: dict[str, Any]
) -> tuple[Spectrum, Spectrum]:
    """That spectrum, and the cold one to set it against. Without files, both are the universe's."""
    cosmology = dict(meta["cosmology"])
    first = _before_ratio(args, universe, meta)
    spectrum = _with_ratio(args, first, universe, meta)
    if getattr(args, "cold_spectrum", None) is not None:
        cold = _read(args.cold_spectrum, args, universe, cosmology)
        _report("cold_spectrum", args.cold_spectrum, list(cold.notes), meta)
        return spectrum, cold
    if args.ratio is not None or first is universe.spectrum:
        return spectrum, first
    own = universe.spectrum
    assert own is not None
    note = f"{cosmology['name']}'s, scaled to σ8 = {first.sigma8:.4g}"
    print(f"The cold spectrum is {note}. For another, give --cold-spectrum.", file=sys.stderr)
    meta["cold_spectrum_notes"] = [note]
    return spectrum, Spectrum(own.k, own.power * (first.sigma8 / own.sigma8) ** 2)


def _check(args: argparse.Namespace) -> None:
    """No option may be given in vain."""
    for option, files in DESCRIBES.items():
        if getattr(args, option, None) is not None and not any(getattr(args, f) for f in files):
            flag = "--linear" if option == "log" and not args.log else f"--{option}"
            raise ValueError(
                "Options that describe a file need the file. Add "
                f"{' or '.join(f'--{file} FILE' for file in files)}, or drop "
                f"{flag.replace('_', '-')}."
            )
    if args.spectrum is not None and args.n_s is not None:
        raise ValueError("--n-s cannot change the spectrum in a file. Drop it, or drop --spectrum.")
    if args.a_s is not None and args.sigma8 is not None:
        raise ValueError("--a-s and --sigma8 both set the amplitude. Drop one of them.")


def _before_ratio(args: argparse.Namespace, universe: Universe, meta: dict[str, Any]) -> Spectrum:
    _check(args)
    path, cosmology = args.spectrum or args.transfer, meta["cosmology"]
    if path is None:
        assert universe.spectrum is not None
        return universe.spectrum
    spectrum = _read(path, args, universe, cosmology)
    notes = [
        *spectrum.notes,
        f"density and growth from {cosmology['name']}, with Ωm = {universe.omega_m:g}",
    ]
    _report("spectrum" if args.spectrum else "transfer", path, notes, meta)
    if args.spectrum:
        del cosmology["ns"]
    if args.spectrum or args.a_s is not None:
        del cosmology["sigma8"]
    return spectrum


def _read(
    path: Path, args: argparse.Namespace, universe: Universe, cosmology: dict[str, Any]
) -> Spectrum:
    shared: dict[str, Any] = {
        "k_unit": args.k_unit,
        "h": universe.h,
        "columns": _columns(args),
        "log": args.log,
        "redshift": args.file_redshift,
        "growth": universe.growth_of,
    }
    if args.transfer is None:
        return Spectrum.read(
            path,
            quantity=args.quantity,
            sigma8=args.sigma8,
            nonlinear=bool(args.nonlinear),
            **shared,
        )
    sigma8 = cosmology["sigma8"] if args.a_s is None else None
    if sigma8 and getattr(args, "mnu", None) and universe.spectrum is not None:
        sigma8 = universe.spectrum.sigma8  # The cosmology's counts neutrinos, and T does not.
    return Spectrum.read_transfer(path, n_s=cosmology["ns"], sigma8=sigma8, A_s=args.a_s, **shared)


def _with_ratio(
    args: argparse.Namespace, cold: Spectrum, universe: Universe, meta: dict[str, Any]
) -> Spectrum:
    if args.ratio is None:
        return cold
    # --k-unit and --columns describe the ratio if it is the only file.
    alone = args.spectrum is None and args.transfer is None
    spectrum = cold.with_ratio(
        args.ratio,
        quantity=args.ratio_quantity,
        model=args.ratio_model,
        k_unit=args.ratio_k_unit or (args.k_unit if alone else None),
        h=universe.h,
        columns=_columns(args) if alone else None,
    )
    notes = [note.removeprefix("ratio: ") for note in spectrum.notes[len(cold.notes) :]]
    _report("ratio", args.ratio, notes, meta)
    return spectrum


def _columns(args: argparse.Namespace) -> list[int | str] | None:
    return args.columns and [int(one) if one.isdecimal() else one for one in args.columns]


def _report(key: str, path: Path, notes: list[str], meta: dict[str, Any]) -> None:
    print(f"Read {path}:", *notes, sep="\n  ", file=sys.stderr)
    meta.update({key: str(path), f"{key}_notes": notes})
