"""Recover the mass of a warm dark matter particle from mock dwarf counts, with emcee."""

import emcee
import numpy as np
from colossus.cosmology import cosmology
from scipy.interpolate import CubicSpline

from hmf_excursion import Haloes, Spectrum

TRUTH = np.array([4.0, 1.0])  # The particle's mass in keV, and a factor on all the counts.
PRIOR = (2.5, 12.0)  # keV, flat in the logarithm
AMPLITUDE_ERROR = 0.2  # Of the survey's completeness, its cosmic variance and the calibration.
VOLUME = 300.0  # (Mpc/h)³
EDGES = np.geomspace(1e8, 1e11, 13)  # M☉/h

COSMO = cosmology.Cosmology(name="planck18", persistence="", **cosmology.cosmologies["planck18"])
K = np.geomspace(1e-4, 1e4, 800)
COLD = Spectrum(K, COSMO.matterPowerSpectrum(K))


def expected_counts(kev):
    """Haloes in each bin, for a thermal relic with the transfer function of Viel et al. (2005)."""
    length = 0.049 * kev**-1.11 * ((COSMO.Om0 - COSMO.Ob0) / 0.25) ** 0.11 * (COSMO.h / 0.7) ** 1.22
    warm = COLD.with_ratio(lambda k: (1 + (length * k) ** 2.24) ** (-5 / 1.12))
    haloes = Haloes(
        warm, omega_m=COSMO.Om0, growth=COSMO.growthFactor, window="smoothk", mdef="200c"
    )
    return -np.diff(haloes.number_above(EDGES)) * VOLUME


def run(steps=1000):
    rng = np.random.default_rng(1)
    observed = rng.poisson(TRUTH[1] * expected_counts(TRUTH[0]))

    # The counts are smooth in the particle's mass, so nine solutions serve the whole chain.
    grid = np.geomspace(*PRIOR, 9)
    log_counts = CubicSpline(np.log(grid), np.log([expected_counts(kev) for kev in grid]))

    def log_posterior(theta):
        log_kev, log_amplitude = theta
        if not PRIOR[0] < np.exp(log_kev) < PRIOR[1]:
            return -np.inf
        log_expected = log_counts(log_kev) + log_amplitude
        prior = -0.5 * (log_amplitude / AMPLITUDE_ERROR) ** 2
        return prior + np.sum(observed * log_expected - np.exp(log_expected))

    start = np.log([6.0, 1.0]) + 0.1 * rng.standard_normal((12, 2))
    sampler = emcee.EnsembleSampler(len(start), 2, log_posterior)
    sampler.run_mcmc(emcee.State(start, random_state=np.random.MT19937(1).state), steps)
    return np.exp(sampler.get_chain(discard=steps // 3, flat=True))


if __name__ == "__main__":
    samples = run()
    for name, mean, error, truth in zip(
        ("mass in keV", "amplitude"), samples.mean(0), samples.std(0), TRUTH, strict=True
    ):
        print(f"{name} = {mean:.3f} ± {error:.3f} (true value {truth})")
