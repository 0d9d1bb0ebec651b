"""Recover σ8 and Ωm from mock cluster counts, with emcee and hmf."""

import emcee
import numpy as np
from hmf import MassFunction

import hmf_excursion  # noqa: F401  (registers ExcursionDelos)

TRUTH = np.array([0.81, 0.31])  # σ8 and Ωm
REDSHIFTS = (0.2, 0.5, 0.8)
VOLUME = 2e8  # (Mpc/h)³ at each redshift
BIN = 0.1  # dex


def expected_counts(model, sigma_8, omega_m):
    model.update(sigma_8=sigma_8, cosmo_params={"Om0": omega_m})
    counts = []
    for z in REDSHIFTS:
        model.update(z=z)
        counts.append(model.dndlog10m * BIN * VOLUME)
    return np.array(counts)


def run(hmf_model="ExcursionDelos", steps=120):
    model = MassFunction(hmf_model=hmf_model, transfer_model="EH", Mmin=14, Mmax=15.2, dlog10m=BIN)
    rng = np.random.default_rng(1)
    observed = rng.poisson(expected_counts(model, *TRUTH))

    def log_posterior(theta):
        if not (0.6 < theta[0] < 1.0 and 0.2 < theta[1] < 0.45):
            return -np.inf
        expected = expected_counts(model, *theta)
        return np.sum(observed * np.log(expected) - expected)

    start = [0.8, 0.3] + 0.01 * rng.standard_normal((8, 2))
    sampler = emcee.EnsembleSampler(len(start), 2, log_posterior)
    sampler.run_mcmc(emcee.State(start, random_state=np.random.MT19937(1).state), steps)
    return sampler.get_chain(discard=steps // 3, flat=True)


if __name__ == "__main__":
    samples = run()
    for name, mean, error, truth in zip(
        ("σ8", "Ωm"), samples.mean(0), samples.std(0), TRUTH, strict=True
    ):
        print(f"{name} = {mean:.4f} ± {error:.4f} (true value {truth})")
