"""Random spectra for the emulator to learn from.

Each is a random ΛCDM spectrum times a factor from one family. The emulator never sees the family
or its parameters, only the walk's covariance, so the families need only be varied, not realistic.
"""

from typing import NamedTuple

import numpy as np
from colossus.cosmology.power_spectrum import modelEisenstein98
from numpy.random import Generator
from scipy.special import expit

from hmf_excursion import Spectrum
from hmf_excursion.support.checks import Array

K = np.exp(np.arange(-12, 22, 0.01))


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def waves(rng: Generator, rms: float, length: float) -> Array:
    """A factor whose logarithm is a Gaussian random field with this correlation length in ln k."""
    phases = np.outer(np.log(K), rng.normal(size=12) / length) + rng.uniform(0, 2 * np.pi, 12)
    return np.exp(rms * np.cos(phases).sum(axis=1) / np.sqrt(6))


def lcdm(rng: Generator) -> Array:
    """Eisenstein and Hu's spectrum, with running and the steps of neutrinos and baryon pressure."""
    omega_m, h = rng.uniform(0.15, 0.55), rng.uniform(0.55, 0.85)
    transfer = modelEisenstein98(K, h, omega_m, omega_m * rng.uniform(0.05, 0.25), 2.7255)
    lnk = np.log(K / 0.07)
    index = rng.uniform(0.85, 1.1) + rng.normal(0, 0.005) * np.clip(lnk, -5, 12) / 2
    neutrinos = 1 - rng.uniform(0, 0.3) * expit(1.3 * (lnk + rng.uniform(0, 2)))
    pressure = 1 - rng.choice([0, 0.4]) * rng.uniform() * expit(2.5 * (lnk - rng.uniform(8, 9)))
    wobble = waves(rng, rng.uniform(0, 0.03), log_uniform(rng, 0.5, 3))
    return np.exp(index * lnk) * transfer**2 * neutrinos * pressure * wobble


# Each family is a function of x, which is k over the wavenumber of its feature.


def cold(rng: Generator, x: Array) -> Array:
    return np.ones_like(x)


def tilted(rng: Generator, x: Array) -> Array:
    sharpness, index = log_uniform(rng, 1, 30), rng.uniform(-1.5, 2.5)
    rising = np.minimum(x, log_uniform(rng, 30, 1e5))
    return np.exp(index / sharpness * np.logaddexp(0, sharpness * np.log(rising)))


def warm(rng: Generator, x: Array) -> Array:
    if rng.uniform() < 0.15:
        return np.exp(-x * x) * (1 - rng.choice([0, 2 / 3]) * x * x) ** 2
    power, fall = rng.uniform(1.5, 3.5), log_uniform(rng, 1.5, 10)
    return (1 + (2 ** (1 / fall) - 1) * x**power) ** (-2 * fall)


def fuzzy(rng: Generator, x: Array) -> Array:
    phase = np.minimum(x, 3) ** rng.uniform(2, 3.2)
    shape = np.cos(phase) if rng.uniform() < 0.5 else np.sinc(1.7 * phase / np.pi)
    return (shape / (1 + (rng.uniform(0.5, 1) * x) ** rng.uniform(5, 9))) ** 2


def mixed(rng: Generator, x: Array) -> Array:
    plateau = rng.uniform(0.03, 0.9) * (1 + x) ** -rng.uniform(0, 0.15)
    return (plateau + (1 - plateau) * np.sqrt(rng.choice([warm, warm, fuzzy])(rng, x))) ** 2


def interacting(rng: Generator, x: Array) -> Array:
    """Dark acoustic oscillations, from hardly damped to nearly gone."""
    shape = np.cos(x) if rng.uniform() < 0.6 else np.sinc(1.7 * x / np.pi)
    damping = np.exp(-((x / log_uniform(rng, 1.5, 25)) ** rng.uniform(1, 2)))
    floor = rng.choice([0, 0, 1]) * log_uniform(rng, 0.01, 0.7)
    return (floor + (1 - floor) * shape * damping * (1 + x * x) ** -rng.uniform(0, 0.5)) ** 2


def bump(rng: Generator, x: Array) -> Array:
    """A bump or a dip, which a cut-off may follow."""
    height = log_uniform(rng, 0.3, 100) if rng.uniform() < 0.85 else -rng.uniform(0.2, 0.95)
    factor = 1 + height * np.exp(-0.5 * (np.log(x) / log_uniform(rng, 0.12, 1.2)) ** 2)
    return factor * (warm(rng, x / log_uniform(rng, 1, 6)) if rng.uniform() < 0.25 else 1)


def wavy(rng: Generator, x: Array) -> Array:
    length = log_uniform(rng, 0.25, 3)
    return waves(rng, rng.uniform(0.1, 0.8) * length**0.7, length)


def sharp(rng: Generator, x: Array) -> Array:
    """Spikes, fast oscillations and steps, from which the emulator learns where it fails."""
    lnx, kind = np.log(x), rng.integers(4)
    if kind == 0:
        width = log_uniform(rng, 0.03, 0.2)
        return 1 + log_uniform(rng, 1, 3000) * np.exp(-0.5 * (lnx / width) ** 2)
    if kind == 1:
        return 1 + rng.uniform(0.05, 1) * np.sin(log_uniform(rng, 2, 40) * lnx)
    step = expit(lnx / log_uniform(rng, 0.015, 0.2))
    return 1 + (log_uniform(rng, 0.01, 300) - 1) * step if kind == 2 else 1 - step


def scale_free(rng: Generator, x: Array) -> Array:
    """A whole spectrum, not a factor: two power laws, or one."""
    first = rng.uniform(-2.8, -1) if rng.uniform() < 0.7 else rng.uniform(-1, 1)
    second = first if rng.uniform() < 0.5 and first < -1 else rng.uniform(-3.2, -1.3)
    return x**first * (1 + x * x) ** ((second - first) / 2)


#: The families, and how often each is drawn.
FAMILIES = {
    cold: 0.2,
    tilted: 0.1,
    warm: 0.09,
    fuzzy: 0.06,
    mixed: 0.12,
    interacting: 0.12,
    bump: 0.13,
    wavy: 0.06,
    sharp: 0.08,
    scale_free: 0.04,
}


class Draw(NamedTuple):
    """A spectrum, and the ln r at which it is worth solving."""

    family: str
    spectrum: Spectrum
    lnr: Array


def draw(rng: Generator, radii: int, shift: float) -> Draw:
    """A random spectrum. ``shift`` is ln of the window's radius over a top-hat's of equal mass."""
    family = rng.choice(list(FAMILIES), p=list(FAMILIES.values()))
    feature = log_uniform(rng, 1, 500) if rng.uniform() < 0.85 else log_uniform(rng, 0.3, 1e6)
    factor = family(rng, K / feature)
    power = factor if family is scale_free else factor * lcdm(rng)
    share = (np.arange(radii) + rng.uniform(size=radii)) / radii
    if family is cold:
        lnr = np.interp(share, [0, 0.15, 0.4, 0.95, 1], [-15, -6, -2, 3.6, 4.8])
    else:
        lnr = np.interp(share, [0, 0.12, 0.3, 0.88, 1], [-6.5, -2.5, -0.8, 2.3, 5]) - np.log(
            feature
        )
    return Draw(family.__name__, Spectrum(K, power), np.minimum(lnr, 4.8) + shift)
