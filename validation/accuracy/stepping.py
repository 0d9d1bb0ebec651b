"""The usual tree algorithm, in small steps of time: Parkinson, Cole & Helly (2008), appendix A.

All haloes step together in numpy. It shares nothing with the package's trees but σ(M).
"""

from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid

from hmf_excursion import Haloes
from hmf_excursion.support.checks import Array

PRESS_SCHECHTER, PARKINSON = (1.0, 0.0, 0.0), (0.57, 0.38, -0.01)


def stepped_trees(
    haloes: Haloes,
    parents: Array,
    z: Array,
    resolution: float,
    *,
    rate: tuple[float, float, float] = PARKINSON,
    accuracy: float = 0.1,
    seed: int = 0,
) -> list[tuple[Array, Array, Array]]:
    """For each rising z: each halo's tree, its mass, and whether it is on the main branch.

    ``rate`` is G₀, γ₁ and γ₂. ``accuracy`` is the paper's ε₁ and ε₂, and 0.1 is its choice.
    """
    (amplitude, gamma1, gamma2), rng = rate, np.random.default_rng(seed)
    lattice = np.arange(np.log(resolution / 2.1), np.log(parents.max()) + 0.1, 0.02)
    log_sigma = np.log(haloes.sigma(np.exp(lattice)))
    slopes = -np.gradient(log_sigma, lattice)
    log_u = np.linspace(-25, 10, 5000)
    table_j = cumulative_trapezoid(
        (1 + np.exp(-2 * log_u)) ** (gamma1 / 2) * np.exp(log_u), log_u, initial=0
    )

    def variance(mass: Array) -> Array:
        return np.exp(2 * np.interp(np.log(mass), lattice, log_sigma))

    def slope(mass: Array) -> Array:
        return np.interp(np.log(mass), lattice, slopes)

    def step(mass: Array, delta: Array, end: float) -> tuple[Array, Array, Array]:
        """The heavier and the lighter halo one step earlier, and their threshold."""
        least = np.minimum(resolution / mass, 0.499)
        own, half, finest = variance(mass), variance(mass / 2), variance(least * mass)
        v_half, v_finest = half / (half - own) ** 1.5, finest / (finest - own) ** 1.5
        beta, alpha = np.log(v_finest / v_half) / np.log(2 * least), slope(mass / 2)
        eta = beta - 1 - gamma1 * alpha
        speed = np.sqrt(2 / np.pi) * amplitude * (delta**2 / own) ** (gamma2 / 2)
        # A power law in q that bounds the rate from above, and its integral.
        low, high = least**eta, 0.5**eta
        bound = speed * v_half * alpha * (half / own) ** (gamma1 / 2) * 2 ** (eta + 1)
        bound *= (high - low) / eta * (mass > 2 * resolution)
        rise = accuracy / np.maximum(bound, 1 / np.sqrt(2 * (half - own)))
        rise = np.minimum(rise, end - delta)
        unresolved = np.interp(np.log(own / (finest - own)) / 2, log_u, table_j)
        heavier = mass * (1 - speed * unresolved / np.sqrt(own) * rise)

        i = np.flatnonzero(rng.random(len(mass)) < bound * rise)
        q = (low[i] + rng.random(len(i)) * (high[i] - low[i])) ** (1 / eta[i])
        other = variance(q * mass[i])
        share = other / (other - own[i]) ** 1.5 / (v_half[i] * (2 * q) ** beta[i])
        share *= slope(q * mass[i]) / alpha[i]
        share *= ((2 * q) ** alpha[i] * np.sqrt(other / half[i])) ** gamma1
        lighter = np.zeros(len(mass))
        lighter[i] = q * mass[i] * (rng.random(len(i)) < share)
        return heavier - lighter, lighter, delta + rise

    thresholds = 1.686 * haloes.sigma(parents[0]) / haloes.sigma(parents[0], np.append(0, z))
    outputs = [(np.arange(len(parents)), parents, np.ones(len(parents), bool))]
    for start, end in pairwise(thresholds):
        (tree, mass, main), arrived = outputs[-1], [[part[:0] for part in outputs[0]]]
        delta = np.full(len(mass), start)
        while mass.size:
            mass, lighter, delta = step(mass, delta, end)
            new = np.flatnonzero(lighter)
            tree, delta = np.append(tree, tree[new]), np.append(delta, delta[new])
            mass, main = np.append(mass, lighter[new]), np.append(main, np.zeros(len(new), bool))
            alive, there = mass >= resolution, delta > end - 1e-12
            arrived.append([part[alive & there] for part in (tree, mass, main)])
            tree, mass, main, delta = (part[alive & ~there] for part in (tree, mass, main, delta))
        outputs.append(tuple(np.concatenate(part) for part in zip(*arrived, strict=True)))
    return outputs[1:]
