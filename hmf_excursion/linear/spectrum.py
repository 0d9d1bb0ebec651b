"""The linear matter power spectrum."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..files.vocabulary import MAX_ROWS, RATIOS
from ..support import checks
from ..support.checks import LENGTH, Array
from ..support.warning import one_call
from .power_curve import PowerCurve, PowerLaw, TabulatedCurve
from .ratio import Ratio, TabulatedRatio
from .variance import variance_of
from .windows import TopHat

if TYPE_CHECKING:
    from ..files.amplitude import FileSpectrum

_LN_8 = np.log(np.array(8.0))
#: The lowest index of a power law. Nearer to -3, σ hardly depends on the radius at all.
MIN_INDEX = -2.99
#: No amplitude of primordial curvature is as large as this.
MAX_A_S = 1e-5
#: A power law is tabulated over this range of ln k, 10⁻¹³ to 10¹³ h/Mpc, to take a ratio.
POWER_LAW_SPAN = np.array([-30.0, 30.0])


@one_call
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
        What was understood of any files that it came from.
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
        nonlinear: bool = False,
    ) -> Self:
        """Read P(k) from text, ECSV, .npy, .npz or FITS, compressed or not.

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
        nonlinear
            Accept a spectrum that looks non-linear without a warning.
        """
        from ..files.curves import Curves
        from ..files.spectrum import read_spectrum

        curves = Curves(path, k_unit, h, columns, log, _checked_redshift(redshift))
        return cls._today(read_spectrum(curves, quantity, nonlinear), growth, sigma8)

    @classmethod
    def read_transfer(
        cls,
        path: str | os.PathLike[str],
        *,
        n_s: float,
        sigma8: float | None = None,
        A_s: float | None = None,
        pivot: float = 0.05,
        k_unit: str | None = None,
        h: float | None = None,
        columns: Sequence[int | str] | None = None,
        log: bool | None = None,
        redshift: float | None = None,
        growth: Callable[[float], float] | None = None,
        squared: bool | None = None,
    ) -> Self:
        """The spectrum k^n_s T², from a CAMB or CLASS transfer file, or from k against T.

        T is that of cold dark matter plus baryons, unless ``columns`` names k and another
        column. The result's ``notes`` say which was used. The options that are not listed
        here are those of :meth:`read`.

        Parameters
        ----------
        n_s
            The primordial tilt.
        sigma8
            The σ₈ of the result, at z = 0.
        A_s, pivot
            In place of ``sigma8``, the primordial amplitude at k = ``pivot``, in 1/Mpc. It needs
            ``h``, and a file with CAMB's or CLASS's own normalisation. One at z > 0 also needs
            ``growth``, and ``redshift`` unless its header gives that.
        """
        from ..files.curves import Curves
        from ..files.transfer import read_transfer

        if (sigma8 is None) == (A_s is None):
            raise ValueError(
                "A transfer function needs one amplitude. Give either sigma8= or A_s=, not "
                f"{'neither' if A_s is None else 'both'}."
            )
        n_s = checks.single("n_s", checks.numbers("n_s", n_s))
        pivot = checks.positive_number("pivot", pivot)
        if not 0 < n_s < 2:
            raise ValueError(f"n_s is the primordial tilt, such as 0.965, but is {n_s:g}.")
        if A_s is not None and checks.positive_number("A_s", A_s) > MAX_A_S:
            raise ValueError(
                f"A_s is the amplitude itself, such as 2.1e-9, but is {A_s:g}. It is neither "
                "1e9 A_s nor ln(1e10 A_s)."
            )
        curves = Curves(path, k_unit, h, columns, log, _checked_redshift(redshift))
        return cls._today(read_transfer(curves, n_s, A_s, pivot, squared), growth, sigma8)

    @classmethod
    def _today(
        cls, table: "FileSpectrum", growth: Callable[[float], float] | None, sigma8: float | None
    ) -> Self:
        """A file's spectrum, carried to z = 0."""
        try:
            found = cls(table.k, table.power)
            measurable = sigma8 is not None or variance_of(found.curve, TopHat()).supports(_LN_8)
            as_read = found.sigma8 if measurable else None
        except ValueError as error:
            raise ValueError(f"{table.curves.path}: {error}") from None
        spectrum = cls(table.k, table.power * table.normalise(as_read, growth, sigma8) ** 2)
        spectrum.notes = tuple(table.notes)
        return spectrum

    def with_ratio(
        self,
        source: Any,
        ratio: ArrayLike | None = None,
        /,
        *,
        quantity: str | None = None,
        model: str | float | None = None,
        k_unit: str | None = None,
        h: float | None = None,
        columns: Sequence[int | str] | None = None,
    ) -> Self:
        """This spectrum times the square of a ratio T/T_CDM, with no change of normalisation.

        Call it as ``with_ratio(path)``, ``with_ratio(k, ratio)`` or ``with_ratio(function)``,
        with k in h/Mpc. The result has this spectrum's range of k, and enough rows to resolve
        the ratio. A table is 1 below its first row. Past its last it falls as k⁻² if it is
        below 2%, and otherwise stays level.

        Parameters
        ----------
        quantity
            ``"amplitude"`` for T/T_CDM, or ``"power"`` for P/P_CDM, which is not squared.
        model
            In a file of several models, the name beside its rows or above its column.
        k_unit, h, columns
            For a file, as in :meth:`read`.
        """
        if quantity is not None:
            checks.choose("quantity", quantity, *RATIOS)
        of_powers = quantity == "power"
        found: Ratio
        notes: list[str] = []
        if isinstance(source, str | os.PathLike) and ratio is None:
            from ..files.curves import Curves
            from ..files.ratio import RatioFile

            k, values, notes = RatioFile(Curves(source, k_unit, h, columns)).read(model, quantity)
            found = TabulatedRatio(k, values)
        elif not (model is None and k_unit is None and columns is None):
            raise ValueError("model=, k_unit= and columns= describe a file. Give its path alone.")
        elif ratio is not None:
            found = TabulatedRatio(source, ratio, h, of_powers=of_powers)
        elif callable(source):
            found = Ratio(source, of_powers=of_powers)
        elif isinstance(source, tuple | list | np.ndarray) and len(source) == 2:
            found = TabulatedRatio(source[0], source[1], h, of_powers=of_powers)
        else:
            raise ValueError(
                "Give a ratio as with_ratio(path), with_ratio(k, ratio) or with_ratio(function)."
            )
        lnk, squared = found.resolve(np.log(self.k) if self.k.size else POWER_LAW_SPAN)
        found.warn_if_beyond(lnk[-1])
        power = 2 * np.pi**2 * np.exp(self.curve(lnk) + 2 * self.log_amplitude - 3 * lnk)
        spectrum = type(self)(np.exp(lnk), power * squared)
        spectrum.notes = (*self.notes, *notes)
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


def _checked_redshift(z: float | None) -> float | None:
    return None if z is None else checks.single("redshift", checks.above("redshift", z, -1))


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
