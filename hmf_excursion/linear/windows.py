"""Smoothing windows, as functions of x = kr."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, ndtr

from ..support import checks
from ..support.checks import Array

#: c in the smooth-k window's mass, (4π/3) ρ (c r)³. It is fitted to simulations of cut-offs.
SMOOTH_K_MASS_FACTOR = 3.2
#: How steeply that window's edge falls. A steeper one fits no better, and needs finer grids.
EDGE_SLOPE = 12.0
#: Its slopes. Below these it hardly smooths, and above them the solver's steps in k are too long.
SLOPES = (1.0, 50.0)


@dataclass(frozen=True)
class Window:
    """A window W(x), with W(0) = 1."""

    name: ClassVar[str]
    #: The paper's window mass is ``volume * density * radius**3``.
    volume: ClassVar[float] = 4 * np.pi / 3

    def value(self, x: Array) -> Array:
        """W."""
        raise NotImplementedError

    def slope(self, x: Array) -> Array:
        """dW/dlnx."""
        raise NotImplementedError

    def moments(self, x: Array, step: float) -> tuple[Array, Array, Array]:
        """W², W W' and W'², in a form that a sum over ln k with this step can integrate."""
        value, slope = self.value(x), self.slope(x)
        return value**2, value * slope, slope**2


@dataclass(frozen=True)
class TopHat(Window):
    """A sphere in real space."""

    name = "tophat"

    def value(self, x: Array) -> Array:
        x2 = x * x
        # One tangent costs less than a sine and a cosine.
        t = np.tan(0.5 * x)
        t2 = t * t
        value = 3 * (2 * t / x + t2 - 1) / ((1 + t2) * x2)
        small = x < 0.2
        x2 = x2[small]
        value[small] = 1 + x2 * (-1 / 10 + x2 * (1 / 280 + x2 * (-1 / 15120 + x2 / 1330560)))
        return value

    def slope(self, x: Array) -> Array:
        x2 = np.minimum(x, 0.2) ** 2
        slope = -x2 / 5 * (1 - x2 / 14 * (1 - x2 / 36 * (1 - x2 / 66)))
        large = x > 0.2
        x = x[large]
        slope[large] = 3 * (np.sin(x) / x - self.value(x))
        return slope

    def moments(self, x: Array, step: float) -> tuple[Array, Array, Array]:
        # Where the oscillations outrun the grid, fade over to their averages.
        fade = ndtr(np.log(x * step / 1.2) / 0.2)
        y = np.maximum(x, 1) ** -2.0
        averages = 4.5 * y**2 * (1 + y), -4.5 * y**2 * (2 + 3 * y), 4.5 * y * (1 + 3 * y)
        a, b, c = (
            (1 - fade) * exact + fade * mean
            for exact, mean in zip(super().moments(x, step), averages, strict=True)
        )
        return a, b, c


@dataclass(frozen=True)
class Gaussian(Window):
    """A Gaussian, in real space and in Fourier space."""

    name = "gaussian"
    volume = (2 * np.pi) ** 1.5

    def value(self, x: Array) -> Array:
        return np.exp(-0.5 * np.minimum(x, 25) ** 2) * (x < 25)

    def slope(self, x: Array) -> Array:
        return -(x**2) * self.value(x)


@dataclass(frozen=True)
class SharpK(Window):
    """A sphere in Fourier space. Its steps are uncorrelated."""

    name = "sharpk"
    volume = 6 * np.pi**2


@dataclass(frozen=True)
class SmoothK(Window):
    """A soft sphere in Fourier space: W = 1/[(1 + x^beta)(1 + (x/edge)¹²)].

    The first factor, Leo et al.'s (2018) window, sets how counts fall below a cut-off. The second
    keeps haloes blind to power on much smaller scales. Without it, for ``edge=math.inf``, this is
    hmf's filter of the same name. The defaults are fitted to simulations with cut-offs.
    """

    name = "smoothk"
    volume = 4 * np.pi / 3 * SMOOTH_K_MASS_FACTOR**3
    beta: float = 3.2
    edge: float = 1.45

    def __post_init__(self) -> None:
        beta = checks.positive_number("window_slope", self.beta)
        if not SLOPES[0] <= beta <= SLOPES[1]:
            raise ValueError(
                f"window_slope must lie from {SLOPES[0]:g} to {SLOPES[1]:g}, but is {beta:g}. The "
                f"default is {SmoothK.beta:g}. For a sharper window, use window='sharpk'."
            )
        endless = isinstance(self.edge, float) and self.edge == math.inf
        edge = math.inf if endless else checks.positive_number("window_edge", self.edge)
        if edge < 1:
            raise ValueError(
                f"window_edge must be at least 1, but is {edge:g}. The default is "
                f"{SmoothK.edge:g}, and inf gives hmf's SmoothK filter."
            )
        # Equal windows must print alike, as they name entries in the cache.
        object.__setattr__(self, "beta", beta)
        object.__setattr__(self, "edge", edge)

    def value(self, x: Array) -> Array:
        body, edge = self._exponents(x)
        return np.asarray(expit(-body) * expit(-edge))

    def slope(self, x: Array) -> Array:
        body, edge = self._exponents(x)
        rate = self.beta * expit(body) + EDGE_SLOPE * expit(edge)
        return np.asarray(-rate * expit(-body) * expit(-edge))

    def _exponents(self, x: Array) -> tuple[Array, Array]:
        lnx = np.log(x)
        return self.beta * lnx, EDGE_SLOPE * (lnx - math.log(self.edge))


WINDOWS = {window.name: window for window in (TopHat(), Gaussian(), SharpK(), SmoothK())}


def get_window(
    window: str | Window, slope: float | None = None, edge: float | None = None
) -> Window:
    """Look a window up by name. ``slope`` and ``edge`` change the shape of the smooth-k one."""
    if not isinstance(window, Window):
        if not isinstance(window, str) or window not in WINDOWS:
            raise ValueError(f"Unknown window {window!r}. Choose one of {', '.join(WINDOWS)}.")
        window = WINDOWS[window]
    if slope is None and edge is None:
        return window
    if not isinstance(window, SmoothK):
        option = f"window_edge={edge!r}" if slope is None else f"window_slope={slope!r}"
        raise ValueError(
            f"{option} has no effect on the {window.name} window. Drop it, or use window='smoothk'."
        )
    return SmoothK(window.beta if slope is None else slope, window.edge if edge is None else edge)
