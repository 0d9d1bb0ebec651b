"""From a file's transfer function and a primordial power law to P(k)."""

import os
import re
from collections.abc import Sequence

import numpy as np

from ..support import checks
from ..support.checks import Array
from ..support.warning import warn
from . import shapes
from .amplitude import FileSpectrum
from .curves import Curves
from .species import find_species
from .vocabulary import K_UNITS, QUANTITIES

#: On large scales δ/k² is 3e6/(Ωm h²) Mpc² at z = 0, and 1,000 times less at recombination.
#: Outside this range a file has been normalised to something else.
PHYSICAL = (3e3, 2e8)
#: In (Mpc/h)², that value lies here only if Ωm < 0.19. But with k in 1/Mpc it usually does.
PER_MPC = (1.45e7, 3e7)
#: No amplitude of primordial curvature is as large as this.
MAX_A_S = 1e-5


def read_transfer(
    path: str | os.PathLike[str],
    *,
    n_s: float,
    amplitude: float | None,
    pivot: float,
    k_unit: str | None,
    h: float | None,
    columns: Sequence[int | str] | None,
    log: bool | None,
    redshift: float | None,
) -> FileSpectrum:
    """Read a file. The options are those of :meth:`Spectrum.read_transfer`."""
    n_s = checks.single("n_s", checks.above("n_s", n_s, -np.inf))
    if not 0 < n_s < 2:
        raise ValueError(f"n_s is the primordial tilt, such as 0.965, but is {n_s:g}.")
    curves = Curves(path, k_unit, columns)
    path, header = curves.path, curves.header
    species = find_species(curves) if curves.chosen is None else None
    column = _plain_column(curves) if species is None or not species.roles else species.main
    if header.is_ratio(column):
        raise shapes.ratio_error(path, f"its column is labelled {header.label(column)!r}")
    if header.quantity(column) in QUANTITIES:
        raise _spectrum_error(curves, f"its column is labelled {header.label(column)!r}")
    # With σ₈ given, the redshift matters only to choose among several.
    needed = amplitude is not None or curves.of_z is not None
    z = curves.choose_redshift(column, redshift) if needed else None
    k, values = curves.read(column, log, signed=True)
    length, h = curves.stated_unit or K_UNITS["h/Mpc"], header.hubble(h)
    k = k / curves.in_mpc_over_h(length, h)

    if species is not None and species.roles:
        values, source = species.cold(k, values)
    else:
        label = f" ({header.label(column)})" * bool(header.label(column))
        source = f"column {column}{label}: {curves.prefixes[1]}T(k)"
        if re.fullmatch(r"\|?(t|tk|tf|transfer)(\(k\))?\|?(2|sq\w*)(\(k\))?", header.name(column)):
            values, source = np.sqrt(np.abs(values)), f"{source}, squared"
    values = np.abs(values)
    is_contrast = _is_contrast(curves, k, values, column)
    transfer = values / k**2 if is_contrast else values
    notes = [*curves.describe_k(k, length), source + ", as δ(k)" * is_contrast, *curves.notes]
    if length[1] == 0:
        notes.append(f"converted with h = {h:g}")
    if is_contrast and not curves.stated_unit and PER_MPC[0] < transfer[0] < PER_MPC[1]:
        warn(
            f"{path} is read with k in h/Mpc, but the size of δ on large scales suggests 1/Mpc. "
            "State the unit with k_unit= (--k-unit)."
        )

    power = k**n_s * (transfer / transfer.max()) ** 2
    if k_unit is None:
        shapes.check_turnover(path, k, power)
    if amplitude is None:
        notes.append(f"P ∝ k^n_s T², with n_s = {n_s:g}")
        return FileSpectrum(path, k, power, None, False, notes, arbitrary=True)
    power = _from_primordial(curves, k, transfer, is_contrast, amplitude, n_s, pivot, h)
    notes.append(f"n_s = {n_s:g}, and A_s = {amplitude:g} at k = {pivot:g}/Mpc with h = {h:g}")
    notes.append("redshift not stated" if z is None else f"redshift {z:g}")
    return FileSpectrum(path, k, power, z, redshift is not None, notes, header.hinted_redshift())


def _plain_column(curves: Curves) -> int:
    """The user's column, or the first that is called a transfer function, or the first."""
    if curves.chosen is not None:
        return curves.chosen
    return min(curves.others, key=lambda i: curves.header.quantity(i) != "transfer")


def _is_contrast(curves: Curves, k: Array, values: Array, column: int) -> bool:
    """Whether the values are δ, which rises as k² on large scales, rather than the level δ/k²."""
    large, small = (
        shapes.slope(k, values, *span) for span in ((0, shapes.LARGE_SCALES), (0.05, 1))
    )
    if large is None and shapes.kind(k, values) == "ratio":
        raise shapes.ratio_error(curves.path, "it starts level at 1")
    if large is None:
        first = shapes.slope(k, values, 0, 10 * k[0])
        vouched = curves.chosen is not None or curves.table.width > 3 or curves.header.label(column)
        if first is not None and first < 0 and (vouched or values.max() <= 1.01):
            large = 0.0
        elif first is not None and first > 0 and (vouched or curves.numbers(column).max() < 0):
            large = 2.0
        else:
            raise ValueError(
                f"{curves.path} starts at k = {k[0]:.3g} h/Mpc, too late to tell a transfer "
                "function from a spectrum. If it is one, confirm that with columns= (--columns)."
            )
    lowest = shapes.slope(k, values, 0, max(2 * k[0], k[1]))
    level = lowest is not None and abs(lowest) < 0.3
    if level and small is not None and small > 0.2:
        raise ValueError(
            f"{curves.path} seems to hold δ in the Newtonian gauge: it is level at its lowest k, "
            "and then rises. Give the synchronous gauge's, or a file with CLASS's d_m."
        )
    if abs(large) < 0.3 and small is not None and small > -0.5:
        raise shapes.ratio_error(curves.path, "it hardly falls by k = 1, if that is in h/Mpc")
    if abs(large) < 0.3 or abs(large - 2) < 0.3:
        return large > 1
    if level:
        raise ValueError(
            f"{curves.path} is level at its lowest k, but not up to 0.005 h/Mpc. State the "
            "unit of k with k_unit= (--k-unit)."
        )
    if shapes.kind(k, values) in QUANTITIES and large > 0.7:
        raise _spectrum_error(curves, f"it rises as k^{large:.2f} at small k")
    raise ValueError(
        f"{curves.path}: column {column} goes as k^{large:.2f} at small k, where a transfer "
        "function is level or rises as k². Check columns=, log= and k_unit=."
    )


def _from_primordial(
    curves: Curves,
    k: Array,
    transfer: Array,
    is_contrast: bool,
    amplitude: float,
    n_s: float,
    pivot: float,
    h: float | None,
) -> Array:
    """P = 2π² A_s (k/pivot)^(n_s - 1) δ²/k³, with δ for a unit primordial curvature."""
    if checks.positive_number("A_s", amplitude) > MAX_A_S:
        raise ValueError(
            f"A_s is the amplitude itself, such as 2.1e-9, but is {amplitude:g}. It is neither "
            "1e9 A_s nor ln(1e10 A_s)."
        )
    if not PHYSICAL[0] < transfer.max() < PHYSICAL[1]:
        raise ValueError(
            f"{curves.path} has T = {transfer.max():.3g} on large scales, so it is not normalised "
            "to the primordial curvature, and A_s cannot set its amplitude. Give sigma8= "
            "(--sigma8)."
        )
    if h is None:
        raise ValueError(
            f"A_s and its pivot are in units of Mpc, and {curves.path} does not give h. "
            "Pass h= too."
        )
    h, pivot = checks.positive_number("h", h), checks.positive_number("pivot", pivot)
    # CAMB's δ/k² has k in 1/Mpc, whatever the unit of the first column.
    contrast = transfer * (k if is_contrast else k * h) ** 2
    return 2 * np.pi**2 * amplitude * (k * h / pivot) ** (n_s - 1) * contrast**2 / k**3


def _spectrum_error(curves: Curves, reason: str) -> ValueError:
    return ValueError(
        f"{curves.path} seems to hold a power spectrum, not a transfer function: {reason}. Read it "
        "with Spectrum.read (--spectrum FILE)."
    )
