"""From a file's columns to k in h/Mpc and P in (Mpc/h)³, refusing what could be misread."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..support.checks import Array
from ..support.warning import warn
from . import shapes
from .amplitude import FileSpectrum
from .curves import Curves, unit_name
from .vocabulary import K_UNITS, QUANTITIES, Length

#: Labels of a spectrum that is of velocities, or of only a part of the cold matter.
_PARTIAL = re.compile(r"pk?(v|theta)|pk?(delta)?(cdm|c|b|bar|baryons?)($|\()")
_WHOLE = re.compile(r"pk?(delta)?(cb|tot|total|m|mm|matter)($|\()")
_NONLINEAR_NAME = re.compile(r"non.?lin|halofit|hmcode|(?<![a-z])(pk)?nl(?![a-z])", re.I)


def read_spectrum(
    path: str | os.PathLike[str],
    *,
    k_unit: str | None,
    h: float | None,
    columns: Sequence[int | str] | None,
    log: bool | None,
    quantity: str | None,
    redshift: float | None,
    nonlinear: bool,
) -> FileSpectrum:
    """Read a file. The options are those of :meth:`Spectrum.read`."""
    if quantity is not None and quantity not in QUANTITIES:
        raise ValueError(f"Unknown quantity {quantity!r}. Choose one of {', '.join(QUANTITIES)}.")
    curves = Curves(path, k_unit, columns)
    path, header = curves.path, curves.header
    column = _choose_column(curves, redshift) if curves.chosen is None else curves.chosen
    labelled = header.quantity(column)
    if quantity is None and header.is_ratio(column):
        raise shapes.ratio_error(path, f"its column is labelled {header.label(column)!r}")
    if quantity is None and labelled == "transfer":
        raise _transfer_error(path, f"its column is labelled {header.label(column)!r}")
    z = curves.choose_redshift(column, redshift)
    _refuse_signed(curves, column, log)
    k, values = curves.read(column, log, signed=False)

    volume = _stated_volume(curves, column, k_unit)
    length = curves.stated_unit or volume or K_UNITS["h/Mpc"]
    volume, h = volume or length, header.hubble(h)
    k = k / curves.in_mpc_over_h(length, h)
    kind = _identify(path, k, values, quantity, labelled)
    meaning = f"column {column}: {curves.prefixes[1]}{QUANTITIES[kind]}"
    if kind == "power":
        power = values * curves.in_mpc_over_h(volume, h) ** 3
        if header.over_two_pi_cubed(column):
            power, meaning = power * (2 * np.pi) ** 3, f"{meaning}/(2π)³"
        meaning += f", in ({unit_name(volume)})³"
    else:
        power = values * (2 * np.pi**2 / k**3)
    if k_unit is None:
        shapes.check_turnover(path, k, power)
    if not nonlinear:
        _warn_if_nonlinear(curves, column, k, power)

    if len(curves.others) > 1 and header.label(column):
        meaning += f", labelled {header.label(column)!r}"
    notes = [*curves.describe_k(k, length), meaning, *curves.notes]
    if length[1] == 0 or volume[1] == 0:
        notes.append(f"converted with h = {h:g}")
    notes.append("redshift not stated" if z is None else f"redshift {z:g}")
    return FileSpectrum(path, k, power, z, redshift is not None, notes, header.hinted_redshift())


def _choose_column(curves: Curves, redshift: float | None) -> int:
    """The first spectrum that is linear, of all the cold matter, and at the redshift asked for."""
    header = curves.header
    named = [
        i
        for i in curves.others
        if header.quantity(i) in QUANTITIES or re.match(r"lin(ear)?($|\()", header.name(i))
    ]
    partial = bool(named and _PARTIAL.match(header.name(named[0])))

    def faults(i: int) -> tuple[bool, ...]:
        return (
            header.is_ratio(i),
            header.nonlinear(i),
            redshift is not None and header.labelled_redshift(i) not in (None, redshift),
            partial and not _WHOLE.match(header.name(i)),
        )

    return min(named or curves.others, key=faults)


def _refuse_signed(curves: Curves, column: int, log: bool | None) -> None:
    """CLASS's transfer functions are negative, and so could pass for damaged spectra."""
    if log or curves.header.base(column):
        return
    k, values = curves.numbers(curves.of_k), curves.numbers(column)
    if k.min() >= 0 and values.min() < 0:
        order = np.argsort(k)[np.sort(k) > 0]
        large = shapes.slope(k[order], np.abs(values[order]), 0, 10 * k[order].min(initial=np.inf))
        if large is not None and (abs(large) < 0.02 or abs(large - 2) < 0.2):
            raise _transfer_error(curves.path, "it has the shape of one, and negative values")


def _identify(path: Path, k: Array, values: Array, stated: str | None, labelled: str | None) -> str:
    """P or Δ², from the slopes. Any real P rises as k at k < 0.005 h/Mpc, and falls at k = 0.3."""
    looks = shapes.kind(k, values)
    if stated is not None:
        if looks not in (None, "ratio", stated):
            other = QUANTITIES.get(str(looks), "a transfer function")
            warn(
                f"{path} is read as {QUANTITIES[stated]}, as quantity= asks, but has the shape of "
                f"{other}."
            )
        return stated
    if looks not in QUANTITIES and (in_kpc := shapes.kind(1e3 * k, values)) in QUANTITIES:
        # k in h/kpc hides the slopes, but not the peak.
        shapes.check_turnover(path, k, values if in_kpc == "power" else values / k**3)
    sure = shapes.slope(k, values, 0, shapes.LARGE_SCALES) is not None or labelled is None
    if looks == "transfer" and sure:
        raise _transfer_error(path, "it lacks the rise in proportion to k that P has at small k")
    if looks == "ratio" and sure:
        raise shapes.ratio_error(path, "it starts level at 1")
    if labelled is not None and looks in (None, "transfer", "ratio", labelled):
        return labelled
    if labelled is None and looks is not None:
        return looks
    problem = (
        f"its header says {QUANTITIES[labelled]}, but it has the shape of {QUANTITIES[looks]}"
        if labelled and looks
        else "its shape is that of neither P nor Δ²"
    )
    raise ValueError(
        f"{path}: {problem}. State quantity='power' or 'delta2' (--quantity), and check columns=, "
        "log= and k_unit=."
    )


def _transfer_error(path: Path, reason: str) -> ValueError:
    return ValueError(
        f"{path} seems to hold a transfer function, not a power spectrum: {reason}. Read it with "
        "Spectrum.read_transfer(path, n_s=..., sigma8=...) (--transfer FILE), which adds the "
        "primordial tilt. If it really is a spectrum, state quantity='power' (--quantity) and "
        "columns= (--columns)."
    )


def _warn_if_nonlinear(curves: Curves, column: int, k: Array, power: Array) -> None:
    suspected = bool(_NONLINEAR_NAME.search(curves.path.name))
    if curves.header.nonlinear(column):
        reason = f"is non-linear, by its label {curves.header.label(column)!r}"
    elif found := shapes.nonlinear_slope(k, power, suspected=suspected):
        reason = (
            "looks non-linear: from k = {:.2g} to {:.2g} h/Mpc its slope is {:.1f}, and a linear "
            "one's is below -2".format(*found)
        )
    else:
        return
    fix = "choose it with columns= (--columns)" if len(curves.others) > 1 else "give that instead"
    warn(
        f"{curves.path} {reason}. Haloes are counted from the linear spectrum: {fix}. If this one "
        "is meant, pass nonlinear=True (--nonlinear)."
    )


def _stated_volume(curves: Curves, column: int, k_unit: str | None) -> Length | None:
    try:
        return curves.header.power_unit(column)
    except ValueError:
        if k_unit is None:
            raise
        return None
