"""The range that a calibration's simulations cover, and the warning outside it."""

from typing import NamedTuple

from ..linear.universe import Universe
from ..support.checks import Array, Span, span
from ..support.warning import warn
from .history import RADIATION, History

#: All the simulations are flat. This much curvature changes the growth less than they differ.
MAX_CURVATURE = 0.02
#: Neutrinos of up to 0.4 eV add this much to the slowdown, which is no sign of dark energy.
NEUTRINOS = 0.02


class Ranges(NamedTuple):
    """The two ends of each range. Version 1 of the file has only the first four."""

    mass: Span
    z: Span
    #: The lower end is over the mean density, and the upper end over the critical one.
    overdensity: Span
    omega_m: Span
    #: The slowdown of growth over that of flat ΛCDM, which measures the dark energy.
    slowdown: Span = (1.0, 1.0)
    n_eff: Span = (-3.0, 1.0)

    def check(
        self,
        universe: Universe,
        lcdm: bool,
        masses: Span,
        z: Array | float,
        overdensity: Array | float,
        history: History,
    ) -> None:
        """Warn, once, of all that is outside.

        The text holds no value from the call, so Python shows it once, not at every step of a
        chain.
        """
        densities = span(overdensity)[0], span(overdensity * history.omega_m)[1]
        outside = [
            label.format(low, high)
            for label, (low, high), (least, most) in (
                ("mass {:.2g} to {:.2g} M☉/h", self.mass, masses),
                ("z {:.2g} to {:.2g}", self.z, span(z)),
                ("Δ {:.0f}m to {:.0f}c", self.overdensity, densities),
                ("Ωm {:.2f} to {:.2f}", self.omega_m, (universe.omega_m, universe.omega_m)),
            )
            if least < 0.99 * low - 1e-6 or most > 1.01 * high
        ]
        if abs(universe.omega_k) > MAX_CURVATURE:
            outside.append(f"no curvature, or |Ωk| below {MAX_CURVATURE:g}")
        elif span(self.unusual_slowdown(history))[1] > 0:
            outside.append(
                "dark energy that slows growth {:.2g} to {:.2g} times as much as Λ does".format(
                    *self.slowdown
                )
            )
        if not lcdm:
            outside.append("ΛCDM-like spectra, without a cut-off, bump or other feature")
        if outside:
            warn(
                "The calibrated model is being used outside its calibrated range "
                f"({'; '.join(outside)}). The result is an extrapolation: compare it with the "
                "uncalibrated model."
            )

    def unusual_slowdown(self, history: History) -> Array | float:
        """How far the slowdown is outside its range. It is negative inside."""
        low, high = self.slowdown
        least, most = low * history.usual - RADIATION, high * history.usual + NEUTRINOS
        return abs(history.slowdown - (least + most) / 2) - (most - least) / 2
