"""From a file's columns to k in h/Mpc and P in (Mpc/h)³, refusing what could be misread."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..support import checks
from ..support.checks import Array, warn
from .header import K_UNITS, Header, Length
from .text_table import TextTable

QUANTITIES = {"power": "P(k)", "delta2": "Δ²(k) = k³P/2π²"}
#: A σ₈ outside the first range is refused, and outside the second it is warned of.
POSSIBLE_SIGMA8, USUAL_SIGMA8 = (0.4, 1.6), (0.6, 1.1)


@dataclass
class FileSpectrum:
    """A file's spectrum in our units, at its own redshift and normalisation."""

    path: Path
    k: Array
    power: Array
    redshift: float | None
    #: Whether the user, rather than the header, gave the redshift.
    vouched: bool
    notes: list[str]

    def normalise(
        self, found: float | None, growth: Callable[[float], float] | None, sigma8: float | None
    ) -> float:
        """The factor that carries δ to z = 0, given the σ₈ that the file has as it stands."""
        self.notes.append(
            "σ8 cannot be checked: k does not cover it"
            if found is None
            else f"σ8 = {found:.4g} as read"
        )
        if found is not None and sigma8 is not None:
            sigma8 = checks.positive_number("sigma8", sigma8)
            self.notes.append(f"rescaled to σ8 = {sigma8:.4g}")
            return sigma8 / found
        factor = 1.0
        if self.redshift:
            if growth is None:
                raise ValueError(
                    f"{self.path} is at redshift {self.redshift:g}. To carry it to z = 0, pass "
                    "growth=, the host's growth factor as a function of z, or sigma8=."
                )
            factor = 1 / checks.positive_number("The growth factor", growth(self.redshift))
            self.notes.append(f"grown from z = {self.redshift:g} by a factor of {factor:.5g}")
        if found is not None:
            if self.redshift:
                self.notes.append(f"σ8 = {found * factor:.4g} at z = 0")
            self._check_sigma8(found * factor)
        return factor

    def _check_sigma8(self, today: float) -> None:
        if USUAL_SIGMA8[0] <= today <= USUAL_SIGMA8[1] or (self.vouched and not self.redshift):
            return
        message = (
            f"{self.path} gives σ8 = {today:.4g} at z = 0, so it seems to be at another redshift, "
            "in other units, or of arbitrary normalisation. State its redshift with redshift= "
            "(--file-redshift; 0 accepts it as it stands), or rescale it with sigma8= (--sigma8)."
        )
        if not POSSIBLE_SIGMA8[0] <= today <= POSSIBLE_SIGMA8[1]:
            raise ValueError(message)
        warn(message)


def read(
    path: str | os.PathLike[str],
    k_unit: str | None,
    h: float | None,
    columns: Sequence[int | str] | None,
    log: bool | None,
    quantity: str | None,
    redshift: float | None,
) -> FileSpectrum:
    """Read a file. The options are those of :meth:`Spectrum.read`."""
    for name, value, choices in (("k_unit", k_unit, K_UNITS), ("quantity", quantity, QUANTITIES)):
        if value is not None and value not in choices:
            raise ValueError(f"Unknown {name} {value!r}. Choose one of {', '.join(choices)}.")
    table = TextTable(path)
    header = Header(table)
    path = table.path
    of_k, of_power = chosen = _choose_columns(table, header, columns)
    labelled = header.quantity(of_power)
    if quantity is None and labelled == "transfer":
        raise _transfer_error(path, f"its column is labelled {header.label(of_power)!r}")
    if re.search(r"non-?lin|halofit|hmcode|^pk?(\(k\))?nl", header.name(of_power)):
        warn(
            f"{path}: {header.label(of_power)!r} is non-linear. Choose a linear spectrum with "
            "columns= (--columns)."
        )

    k, values, lines = table.read(chosen)
    bases = [header.base(of_k), header.base(of_power)]
    if log is not None or not any(bases):
        logarithmic = k.min() < 0 if log is None else log
        bases = [(base or 10.0) if logarithmic else None for base in bases]
    with np.errstate(over="ignore"):
        k, values = (
            x if base is None else base**x for x, base in zip((k, values), bases, strict=True)
        )
    k, values = _tidy(path, k, values, lines)

    stated = K_UNITS[k_unit] if k_unit else header.k_unit(of_k)
    length = stated or _stated_volume(header, of_power, k_unit) or K_UNITS["h/Mpc"]
    h = header.meta.get("h", h)
    k = k / _in_mpc_over_h(path, length, h)
    kind = _identify(path, k, values, quantity, labelled)
    volume = _stated_volume(header, of_power, k_unit) or length
    power = values * (
        _in_mpc_over_h(path, volume, h) ** 3 if kind == "power" else 2 * np.pi**2 / k**3
    )
    if k_unit is None:
        _check_turnover(path, k, power)

    of = ["" if base is None else "log10 " if base == 10 else "ln " for base in bases]
    notes = [
        f"{len(k)} rows, k = {k[0]:.3g} to {k[-1]:.3g} h/Mpc",
        f"column {of_k}: {of[0]}k, in units of 1/({_name(length)}){'' if stated else ' (assumed)'}",
        f"column {of_power}: {of[1]}{QUANTITIES[kind]}"
        + (f", in ({_name(volume)})³" if kind == "power" else ""),
    ]
    if length[1] == 0 or volume[1] == 0:
        notes.append(f"converted with h = {h:g}")
    if redshift is None:
        z = header.redshift(of_power)
    else:
        z = checks.single("redshift", checks.above("redshift", redshift, -1))
    notes.append("redshift not stated" if z is None else f"redshift {z:g}")
    return FileSpectrum(path, k, power, z, redshift is not None, notes)


def _choose_columns(
    table: TextTable, header: Header, wanted: Sequence[int | str] | None
) -> tuple[int, int]:
    width = len(table.first_row)
    if wanted is None:
        # A data frame's index may come first.
        indexed = width > 2 and table.first_row[0] == "0"
        named = [i for i in range(width) if re.match(r"k(?!3)|wavenumber", header.name(i))]
        of_k = named[0] if named else int(indexed)
        others = [i for i in (*range(of_k + 1, width), *range(of_k)) if i != of_k]
        return of_k, next((i for i in others if header.quantity(i) in QUANTITIES), others[0])
    names = [re.split(r"\s+[\[(]", label)[0] for label in header.labels]
    found = [names.index(one) if one in names else one for one in wanted]
    indices = [int(one) for one in found if not isinstance(one, str) and 0 <= one < width]
    if len(wanted) != 2 or len(set(indices)) != 2:
        raise ValueError(
            f"{table.path}: columns={wanted!r} must name two different columns, of k and of power. "
            f"The file has columns 0 to {width - 1}" + (f", named {names}." if names else ".")
        )
    return indices[0], indices[1]


def _tidy(path: Path, k: Array, values: Array, lines: Array) -> tuple[Array, Array]:
    """Rows in rising k, each once."""
    bad = ~((k > 0) & (values >= 0) & np.isfinite(k + values))
    if bad.any():
        i = int(np.argmax(bad))
        raise ValueError(
            f"{path}, line {lines[i]:.0f}: k = {k[i]:g} with the value {values[i]:g} is not a "
            "power spectrum. State whether the columns are logarithms with log= (--log, "
            "--linear), or choose others with columns= (--columns). A transfer function cannot "
            "be used."
        )
    order = np.argsort(k, kind="stable")
    repeat = np.append(False, np.diff(k[order]) == 0)
    clash = repeat & (values[order] != np.roll(values[order], 1))
    turns = np.diff(np.sign(np.diff(k[np.sort(order[~repeat])])))
    if clash.any():
        i, j = order[np.argmax(clash) - 1], order[np.argmax(clash)]
        raise ValueError(
            f"{path}: lines {lines[i]:.0f} and {lines[j]:.0f} give different values at k = "
            f"{k[i]:g}. If it holds several spectra, keep one. If k was rounded, save more digits."
        )
    k, values = k[order][~repeat], values[order][~repeat]
    if len(k) < 4:
        raise ValueError(f"{path} has {len(k)} different rows, and a spectrum needs at least 4.")
    jumps = np.diff(np.log(values + 1e-300))
    if turns.any() and np.mean(jumps[1:] * jumps[:-1] < 0) > 0.25:
        raise ValueError(
            f"{path}: k is out of order, and sorting it gives a jagged spectrum. If it holds "
            "several spectra, keep one."
        )
    if jumps[-1] > 2 and jumps[-1] > 5 * np.abs(jumps[-20:-1]).max():
        raise ValueError(
            f"{path}: the last value jumps from {values[-2]:g} to {values[-1]:g}. "
            "The file seems to be cut short: copy it again, or remove that row."
        )
    return k, values


def _slope(k: Array, values: Array, low: float, high: float) -> float | None:
    """The logarithmic slope across a range of k, if the table covers enough of it."""
    inside = np.flatnonzero((k >= low) & (k <= high) & (values > 0))
    if len(inside) < 2 or k[inside[-1]] < 1.5 * k[inside[0]]:
        return None
    first, last = inside[[0, -1]]
    return float(np.log(values[last] / values[first]) / np.log(k[last] / k[first]))


def _identify(path: Path, k: Array, values: Array, stated: str | None, labelled: str | None) -> str:
    """P or Δ², from the slopes. Any real P rises as k at k < 0.005 h/Mpc, and falls at k = 0.3."""
    large, small = _slope(k, values, 0, 5e-3), _slope(k, values, 0.05, 1)
    falls = small is None or small < -0.5
    if large is None:
        like_transfer = k[0] < 0.1 and 0.1 < values[0] <= 1.01 and values[0] == values.max()
        overall = _slope(k, values, 0, 10 * k[0]) if small is None else small
        looks = (
            "transfer"
            if like_transfer
            else None
            if overall is None
            else "power"
            if overall < -0.5
            else None
        )
        looks = looks or ("delta2" if overall is not None and overall > 0.5 else None)
    elif abs(large) < 0.3:
        looks = "transfer" if falls else None
    elif large < 1.5:
        looks = "power" if falls else None
    else:
        looks = "delta2" if 3.2 < large < 4.8 else "transfer" if abs(large - 2) < 0.3 else None

    if stated is not None:
        if looks not in (None, stated):
            other = QUANTITIES.get(str(looks), "a transfer function")
            warn(
                f"{path} is read as {QUANTITIES[stated]}, as quantity= asks, but has the shape of "
                f"{other}."
            )
        return stated
    if looks == "transfer" and (large is not None or labelled is None):
        raise _transfer_error(path, "it lacks the rise in proportion to k that P has at small k")
    if labelled is not None and looks in (None, "transfer", labelled):
        return labelled
    if labelled is None and looks is not None:
        return looks
    raise ValueError(
        f"{path}: its shape does not say whether it holds P or Δ², or goes against its header. "
        "State quantity='power' or 'delta2' (--quantity), and check columns=, log= and k_unit=."
    )


def _transfer_error(path: Path, reason: str) -> ValueError:
    return ValueError(
        f"{path} seems to hold a transfer function, not a power spectrum: {reason}. Give the "
        "matter power file instead, or use hmf's transfer_model='FromFile', which adds the "
        "primordial tilt. If it really is a spectrum, state quantity='power' (--quantity) and "
        "columns= (--columns)."
    )


def _check_turnover(path: Path, k: Array, power: Array) -> None:
    """The peak of P marks matter-radiation equality, and so betrays a wrong unit of k."""
    falling = np.flatnonzero(power < 0.5 * np.maximum.accumulate(power))
    peak = int(np.argmax(power[: falling[0]])) if falling.size else 0
    if power[0] < 0.5 * power[peak] and not 0.003 < k[peak] < 0.1:
        raise ValueError(
            f"{path}: P would peak at k = {k[peak]:.3g} h/Mpc, far from 0.02. Check that any "
            "logarithms are to base 10, and state the unit of k with k_unit= (--k-unit)."
        )


def _stated_volume(header: Header, column: int, k_unit: str | None) -> Length | None:
    try:
        return header.power_unit(column)
    except ValueError:
        if k_unit is None:
            raise
        return None


def _in_mpc_over_h(path: Path, length: Length, h: float | None) -> float:
    size, power_of_h = length
    if power_of_h:
        return size
    if h is None:
        raise ValueError(
            f"{path} is in units of {_name(length)}, without h. Pass h= to convert it."
        )
    return size * checks.positive_number("h", h)


def _name(length: Length) -> str:
    return {1e-3: "kpc", 1: "Mpc", 1e3: "Gpc"}[length[0]] + ("/h" if length[1] else "")
