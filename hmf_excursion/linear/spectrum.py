"""The linear matter power spectrum."""

import os
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..files import spectrum_file
from ..files.text_table import MAX_ROWS
from ..support import checks
from ..support.checks import LENGTH, Array
from .power_curve import PowerCurve, PowerLaw, TabulatedCurve
from .variance import variance_of
from .windows import TopHat

_LN_8 = np.log(np.array(8.0))
#: The lowest index of a power law. Nearer to -3, σ hardly depends on the radius at all.
MIN_INDEX = -2.99


class Spectrum:
    """A linear matter power spectrum at z = 0.

    Between rows it is a cubic spline in ln k and ln P. Past each end it is the power law
    through the last factor of two in k, unless it has ended in a cut-off. Results warn when
    that continuation decides over 1% of σ², and are refused above 25%.

    Parameters
    ----------
    k
        Wavenumbers in h/Mpc, rising. From 4 to 2,000,000 of them.
    power
        P(k) in (Mpc/h)³. Zeros are allowed.
    h
        The Hubble parameter, needed only to convert quantities whose units lack ``littleh``.

    Attributes
    ----------
    k, power
        The table, read-only. Both are empty for a power law.
    notes
        For a spectrum from :meth:`read`, what was understood of the file.
    """

    notes: tuple[str, ...] = ()
    #: The shape alone, which is all that the solver needs.
    curve: PowerCurve
    #: ln of the factor from the shape's σ to the real one.
    log_amplitude: float

    def __init__(self, k: ArrayLike, power: ArrayLike, *, h: float | None = None) -> None:
        h = None if h is None else checks.positive_number("h", h)
        self.k = checks.positive("k", k, 1 / LENGTH, h).copy()
        self.power = checks.above("power", power, -np.inf, LENGTH**3, h).copy()
        _check_table(self.k, self.power)
        self.k.flags.writeable = self.power.flags.writeable = False
        with np.errstate(divide="ignore"):
            log_power = np.log(self.power / (2 * np.pi**2)) + 3 * np.log(self.k)
        self.curve = TabulatedCurve(np.log(self.k), log_power - log_power.max())
        self.log_amplitude = float(log_power.max()) / 2

    @classmethod
    def power_law(cls, n: float, *, sigma8: float = 1.0) -> Self:
        """P ∝ kⁿ at every k, with n ≥ -2.99.

        The top-hat needs n < 1. At and above 1, where its σ₈ diverges, ``sigma8``
        sets Δ at k = 1/8 h/Mpc instead.
        """
        n = checks.single("n", checks.numbers("n", n))
        if not MIN_INDEX <= n <= 4:
            raise ValueError(
                f"A power law needs {MIN_INDEX} ≤ n ≤ 4, but got n = {n:g}. σ diverges as n "
                "reaches -3."
            )
        spectrum = cls.__new__(cls)
        spectrum.k = spectrum.power = np.empty(0)
        spectrum.curve = curve = PowerLaw(n)
        unit = variance_of(curve, TopHat())(_LN_8)[0] if n < 1 else curve(-_LN_8) / 2
        spectrum.log_amplitude = float(np.log(checks.positive_number("sigma8", sigma8)) - unit)
        return spectrum

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        k_unit: str | None = None,
        h: float | None = None,
        columns: Sequence[int | str] | None = None,
        log: bool | None = None,
        quantity: str | None = None,
        redshift: float | None = None,
        growth: Callable[[float], float] | None = None,
        sigma8: float | None = None,
    ) -> Self:
        """Read a CAMB, CLASS, initial-conditions, CSV or ECSV table of up to 2,000,000 rows.

        What an option leaves open is taken from the header, or else from the numbers.
        The result's ``notes`` say what was understood. A file that could be misread is refused.

        Parameters
        ----------
        k_unit
            ``"h/Mpc"``, ``"1/Mpc"``, ``"h/kpc"`` or ``"1/kpc"``. P is in the matching
            volume unless the header says otherwise.
        h
            The Hubble parameter, for units without it.
        columns
            The columns of k and of the power, by name or by number from 0.
        log
            Whether both columns hold log₁₀.
        quantity
            ``"power"`` for P, or ``"delta2"`` for Δ² = k³P/2π².
        redshift
            The file's redshift. Above 0 it needs ``growth`` or ``sigma8``.
            Give 0 to accept an unusual σ₈ as it stands.
        growth
            The host's growth factor as a function of z, which carries the file to z = 0.
        sigma8
            Rescale to this σ₈.
        """
        table = spectrum_file.read(path, k_unit, h, columns, log, quantity, redshift)
        try:
            found = cls(table.k, table.power)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        measurable = variance_of(found.curve, TopHat()).supports(_LN_8)
        factor = table.normalise(found.sigma8 if measurable or sigma8 else None, growth, sigma8)
        spectrum = cls(table.k, table.power * factor**2)
        spectrum.notes = tuple(table.notes)
        return spectrum

    @property
    def sigma8(self) -> float:
        """The rms of δ in a sphere of radius 8 Mpc/h."""
        variance = variance_of(self.curve, TopHat())
        variance.check(_LN_8)
        return float(np.exp(variance(_LN_8)[0] + self.log_amplitude))

    def __repr__(self) -> str:
        if self.curve.index is not None:
            return f"Spectrum.power_law({self.curve.index:g})"
        return f"<Spectrum of {len(self.k)} rows, k = {self.k[0]:.3g} to {self.k[-1]:.3g} h/Mpc>"


def _check_table(k: Array, power: Array) -> None:
    if k.ndim != 1 or k.shape != power.shape:
        raise ValueError(
            f"k and power must be one-dimensional and equally long, but have shapes {k.shape} and "
            f"{power.shape}."
        )
    if not 4 <= len(k) <= MAX_ROWS:
        raise ValueError(f"A spectrum needs from 4 to {MAX_ROWS:,} rows, but got {len(k):,}.")
    if not 1e-30 <= k.min() <= k.max() <= 1e30:
        raise ValueError(
            f"k must lie from 1e-30 to 1e30 h/Mpc, but runs from {k.min():g} to {k.max():g}."
        )
    rising = np.diff(np.log(k)) > 0
    if not rising.all():
        i = int(np.argmin(rising))
        raise ValueError(
            f"k must be strictly increasing, but k[{i + 1}] = {k[i + 1]:g} follows {k[i]:g}. "
            "Sort the rows by k and drop repeats."
        )
    if power.min() < 0:
        i = int(np.argmin(power))
        raise ValueError(
            f"power cannot be negative, but is {power[i]:g} at k = {k[i]:g}. Give P itself, not "
            "its logarithm."
        )
    if not power.any():
        raise ValueError("power is zero at every k. Give a spectrum with some power.")
