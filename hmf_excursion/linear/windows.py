"""Smoothing windows, as functions of x = kr."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, ndtr

from ..support.checks import Array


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
    """The window 1/(1 + x**beta) of hmf's filter of the same name."""

    name = "smoothk"
    beta: float

    def value(self, x: Array) -> Array:
        return expit(-self.beta * np.log(x))

    def slope(self, x: Array) -> Array:
        return -self.beta * self.value(x) * self.value(1 / x)


WINDOWS = {window.name: window for window in (TopHat(), Gaussian(), SharpK())}


def get_window(window: str | Window) -> Window:
    """Look a window up by name."""
    if isinstance(window, Window):
        return window
    if not isinstance(window, str) or window not in WINDOWS:
        raise ValueError(f"Unknown window {window!r}. Choose one of {', '.join(WINDOWS)}.")
    return WINDOWS[window]
