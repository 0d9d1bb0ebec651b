"""Cut-offs, steps, bumps and oscillations in a spectrum, and the warnings that they call for.

An ordinary spectrum only ever bends one way, and slowly. The slope of ln Δ² against ln k never
rises, and falls no faster than cold dark matter's. That holds for any tilt, neutrino mass and dark
energy, and for a power law, so the test needs no cosmology. It chooses warnings, never a model.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..linear.power_curve import END_SPAN, PowerCurve, lattice_step
from ..linear.variance import Variance
from ..linear.windows import SmoothK
from ..support.checks import Array
from ..support.warning import warn
from .masses import SPHERE

#: The slope is smoothed over this width in ln k. Haloes do not feel anything finer.
BLUR = 0.15
#: No halo forms from modes below this k, in h/Mpc.
FIRST_K = 0.01
#: By how much an ordinary slope may stray, against k in h/Mpc. The room at low k is for the
#: baryons' acoustic peaks, and that at high k for their pressure, and for hosts' extrapolations.
SLACK_K = (0.12, 0.25, 0.5, 1.2, 70.0, 200.0, 400.0, 3e3, 2e4)
SLACK = (1.8, 0.5, 0.2, 0.05, 0.05, 0.3, 0.7, 0.7, 0.25)
#: The fastest that an ordinary slope falls is that of (ln(1 + k/TURNOVER))², with k in h/Mpc.
TURNOVER = 0.3
#: A running tilt may bend the slope by this much for each unit of ln k.
RUNNING = 0.015
#: Δ² that ends below this share of its peak has been cut off.
REMNANT = 0.02
#: At the half-mode k, Δ² is about this share of its peak.
HALF_MODE = 0.4
#: Below this share of the half-mode mass, spurious haloes outnumber real ones in simulations.
CHECKED = 0.05


@dataclass(frozen=True)
class Feature:
    """A departure from the ordinary shape."""

    #: About where it is, in h/Mpc. For a cut-off, the half-mode k.
    k: float
    #: Whether the power never comes back.
    cut_off: bool


def half_mode_mass(k: float, density: float) -> float:
    """The mass in a sphere whose diameter is the half-mode wavelength."""
    return SPHERE * density * (np.pi / k) ** 3


@lru_cache(maxsize=32)
def find_feature(curve: PowerCurve) -> Feature | None:
    """A spectrum's cut-off, or else its first other feature. None for an ordinary spectrum."""
    if curve.half_mode is not None:
        return Feature(curve.half_mode, cut_off=True)
    step = lattice_step(curve)
    lnk = np.arange(max(curve.span[0], np.log(FIRST_K)), curve.span[1], step)
    if len(lnk) < 2:
        return None
    log_power = curve(lnk)
    odd = _bends_oddly(lnk, _blurred(np.gradient(log_power, step), step))
    if not odd.any():
        return None
    power = np.exp(log_power - log_power.max())
    if power[lnk > lnk[-1] - END_SPAN].mean() < REMNANT:
        return Feature(float(np.exp(lnk[power > HALF_MODE][-1])), cut_off=True)
    return Feature(float(np.exp(lnk[np.argmax(odd)])), cut_off=False)


def _blurred(values: Array, step: float) -> Array:
    """Smoothed by a Gaussian, and mirrored at the ends. scipy.ndimage is slow to import."""
    reach = round(4 * BLUR / step)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / BLUR) ** 2)
    return np.correlate(np.pad(values, reach, mode="symmetric"), kernel / kernel.sum())


def _bends_oddly(lnk: Array, slope: Array) -> np.ndarray:
    """Where the slope has risen since some lower k, or has fallen too fast."""
    slack = np.interp(lnk, np.log(SLACK_K), SLACK)
    x = np.exp(lnk) / TURNOVER
    fastest = 2 * x / ((1 + x) * np.log1p(x)) + 2 / (1 + x)
    odd = np.zeros(len(lnk), dtype=bool)
    for never_rises in (slope - RUNNING * lnk, fastest - slope - RUNNING * lnk):
        odd |= never_rises - slack > np.minimum.accumulate(never_rises + slack)
    return odd


def warn_of_feature(variance: Variance, density: float, least_mass: float, remedy: str) -> None:
    """Warn where simulations contradict this window on this spectrum, or cannot check it.

    ``least_mass`` is the smallest that was asked for, and ``remedy`` says how to choose the
    calibrated smooth-k model in the caller's host.
    """
    feature = find_feature(variance.curve)
    if feature is None:
        return
    mass, window = half_mode_mass(feature.k, density), variance.window
    if isinstance(window, SmoothK):
        if feature.cut_off and least_mass < CHECKED * mass:
            # One digit, so that a chain over the particle's mass repeats few texts.
            warn(
                f"Masses below about {CHECKED * mass:.0e} M☉/h lie far below the spectrum's "
                "cut-off, at under a twentieth of its half-mode mass. Spurious haloes fill "
                "simulations there, so none can check the smooth-k model. Treat its counts as an "
                "extrapolation, or raise the lowest mass."
            )
        return
    if not feature.cut_off:
        found = (
            f"a step, bump or oscillation near k = {feature.k:.1g} h/Mpc. The {window.name} window "
            "misjudges the haloes around such a feature"
        )
    else:
        fault = "the wrong number of" if window.name == "sharpk" else "spurious"
        found = (
            f"a cut-off near k = {feature.k:.3g} h/Mpc. The {window.name} window predicts {fault} "
            f"haloes below its half-mode mass, about {mass:.1e} M☉/h"
        )
    warn(
        f"The spectrum has {found}. Use the calibrated smooth-k model, which was fitted to "
        f"simulations of such spectra: {remedy}."
    )
