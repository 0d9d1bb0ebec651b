"""A Fisher matrix for cluster counts, by automatic differentiation. It needs JAX.

Every step from the parameters to the counts is written in ``jax.numpy``, so one call of
``jax.jacfwd`` gives all the derivatives, with no step size to choose. In real work the spectrum
would come from a differentiable emulator, in place of the fitting formula here.
"""

import jax
import jax.numpy as jnp
import numpy as np

from hmf_excursion import Baryons, emulator

NAMES = ("Ωm", "σ8", "n_s", "feedback")
FIDUCIAL = np.array([0.31, 0.81, 0.96, 0.0])
#: The widths of Gaussian priors, from other data.
PRIORS = np.array([np.inf, np.inf, 0.02, 2.0])
K = np.geomspace(1e-4, 1e2, 400)  # h/Mpc
MASS = np.geomspace(5e13, 2e15, 17)  # M☉/h, at the centres of the bins
Z = np.array([[0.1], [0.3], [0.5], [0.7], [0.9]])
VOLUME = np.array([[0.2], [1.1], [2.5], [3.8], [4.9]]) * 1e8  # (Mpc/h)³ in each slice


def shape_of_spectrum(omega_m, n_s):
    """P(k) up to a constant, by the formula of Bardeen et al. (1986)."""
    q = K / (0.57 * omega_m)
    bend = 1 + 3.89 * q + (16.1 * q) ** 2 + (5.46 * q) ** 3 + (6.71 * q) ** 4
    return K**n_s * (jnp.log1p(2.34 * q) / (2.34 * q)) ** 2 / jnp.sqrt(bend)


def growth_factor(z, omega_m):
    """That of flat ΛCDM, by the formula of Carroll, Press & Turner (1992)."""

    def suppression(omega):
        return omega / (omega ** (4 / 7) - (1 - omega) + (1 + omega / 2) * (1 + (1 - omega) / 70))

    then = omega_m / (omega_m + (1 - omega_m) / (1 + z) ** 3)
    return suppression(then) / suppression(omega_m) / (1 + z)


def expected_counts(parameters):
    """The number of clusters in each bin of redshift and mass."""
    omega_m, sigma8, n_s, feedback = parameters
    universe = {"k": K, "omega_m": omega_m, "growth": lambda z: growth_factor(z, omega_m)}
    shape = shape_of_spectrum(omega_m, n_s)
    mass8 = 4 * np.pi / 3 * 8**3 * 2.77537e11 * omega_m
    power = shape * (sigma8 / emulator.sigma(mass8, 0.0, power=shape, **universe)) ** 2
    density = emulator.dndlnm(
        MASS, Z, power=power, **universe, mdef="500c", baryons=Baryons(feedback=feedback)
    )
    return (density * VOLUME * np.log(MASS[1] / MASS[0])).ravel()


def fisher_matrix(parameters=FIDUCIAL):
    """That of Poisson counts, without the priors."""
    counts = jax.jit(expected_counts)(parameters)
    derivatives = jax.jit(jax.jacfwd(expected_counts))(parameters)
    return np.asarray(derivatives.T @ (derivatives / counts[:, None]), dtype=float)


if __name__ == "__main__":
    # Outside jit, the emulator checks its arguments and gives any warning that is due.
    print(f"{expected_counts(FIDUCIAL).sum():.0f} clusters")
    covariance = np.linalg.inv(fisher_matrix() + np.diag(PRIORS**-2.0))
    for name, value, error in zip(NAMES, FIDUCIAL, np.sqrt(np.diag(covariance)), strict=True):
        print(f"{name} = {value:g} ± {error:.2g}")
