"""A file's spectrum before it is carried to z = 0, and the check that its σ₈ is credible."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..support import checks
from ..support.checks import Array
from ..support.warning import warn

#: A σ₈ outside the first range is refused, and outside the second it is warned of.
POSSIBLE_SIGMA8, USUAL_SIGMA8 = (0.4, 1.6), (0.6, 1.1)
TYPICAL_SIGMA8 = 0.81
#: D(z) (1 + z) at high redshift, for Ωm = 0.31.
EARLY_GROWTH = 1.27
#: Other conventions, and the factor that each puts on P.
SLIPS = {
    "P/(2π)³, as some initial-conditions codes write": (2 * math.pi) ** -3,
    "(2π)³ P": (2 * math.pi) ** 3,
    "2π² times the spectrum, as k³P is": 2 * math.pi**2,
}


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
    #: A redshift that the file suggests without stating it, and the words that do.
    hint: tuple[float, str] | None = None
    #: Whether the amplitude means nothing until σ₈ sets it.
    arbitrary: bool = False

    def normalise(
        self, found: float | None, growth: Callable[[float], float] | None, sigma8: float | None
    ) -> float:
        """The factor that carries δ to z = 0, given the σ₈ that the file has as it stands."""
        if not self.arbitrary:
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
        if self.redshift is None and self.hint and self.hint[0]:
            self._question_redshift(*self.hint, found)
        elif found is not None:
            if self.redshift:
                self.notes.append(f"σ8 = {found * factor:.4g} at z = 0")
            self._check_sigma8(found * factor)
        return factor

    def _question_redshift(self, z: float, words: str, found: float | None) -> None:
        """Refuse if the amplitude bears the hint out. If it is that of z = 0, only warn."""
        message = (
            f"{self.path} does not state its redshift. {words}. Confirm that with redshift={z:g} "
            f"and growth= (--file-redshift {z:g}), or give redshift=0 if it is scaled to today."
        )
        if found is not None:
            as_read = found / TYPICAL_SIGMA8
            if not (
                POSSIBLE_SIGMA8[0] <= found <= POSSIBLE_SIGMA8[1]
                and abs(math.log(as_read)) < abs(math.log(as_read / _rough_growth(z)))
            ):
                raise ValueError(f"{message} As it stands, σ8 = {found:.4g}.")
        warn(f"{message} It is taken to be at z = 0.")

    def _check_sigma8(self, today: float) -> None:
        if USUAL_SIGMA8[0] <= today <= USUAL_SIGMA8[1] or (self.vouched and not self.redshift):
            return
        slips = "".join(
            f"It may hold {name}: σ8 would then be {today / math.sqrt(factor):.4g}. "
            for name, factor in SLIPS.items()
            if USUAL_SIGMA8[0] <= today / math.sqrt(factor) <= USUAL_SIGMA8[1]
        )
        z = EARLY_GROWTH * TYPICAL_SIGMA8 / today - 1
        about = f" (about {z:.0f})" if 2 < z < 300 and not self.redshift else ""
        message = (
            f"{self.path} gives σ8 = {today:.4g} at z = 0. {slips}It may {'also ' * bool(slips)}be "
            f"at another redshift{about}, in other units, or of arbitrary normalisation. State its "
            "redshift with redshift= (--file-redshift; 0 accepts it as it stands), or rescale it "
            "with sigma8= (--sigma8)."
        )
        if not POSSIBLE_SIGMA8[0] <= today <= POSSIBLE_SIGMA8[1]:
            raise ValueError(message)
        warn(message)


def _rough_growth(z: float) -> float:
    """D(z) of a usual cosmology to a few per cent. It words messages, and scales nothing."""
    return EARLY_GROWTH / ((1 + z) ** 3 + EARLY_GROWTH**3 - 1) ** (1 / 3)
