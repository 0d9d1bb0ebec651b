"""Recover Ωm, σ8 and the strength of feedback from a mock cluster survey.

The same data are then fitted without baryons, which biases σ8.
"""

import numpy as np
from colossus.cosmology import cosmology
from scipy.optimize import least_squares

from hmf_excursion import Baryons, Haloes, Survey

TRUTH = {"Ωm": 0.31, "σ8": 0.81, "feedback": -3.0}
Z_EDGES, MASS_EDGES = np.linspace(0.1, 1, 7), np.geomspace(3e13, 6e14, 9)


def survey(omega_m, sigma8, feedback=None):
    cosmo = cosmology.setCosmology("planck18", Om0=omega_m, sigma8=sigma8, persistence="")
    baryons = None if feedback is None else Baryons(feedback=feedback)
    haloes = Haloes.from_colossus(cosmo, mdef="500c", baryons=baryons)
    return Survey(haloes, area=5000, z_edges=Z_EDGES, mass_edges=MASS_EDGES, scatter=0.2)


def run(seed=1):
    """The best values and their errors, with baryons and then without."""
    truth = survey(*TRUTH.values())
    # The bins are full, so their noise is Gaussian. It has the sample variance in it too.
    root = np.linalg.cholesky(truth.covariance())
    noise = root @ np.random.default_rng(seed).standard_normal(len(root))
    observed = truth.counts().ravel() + noise

    def fit(start):
        def residuals(values):
            return np.linalg.solve(root, survey(*values).counts().ravel() - observed)

        bounds = np.array([[0.2, 0.6, -8], [0.45, 1, 2]])[:, : len(start)]
        best = least_squares(
            residuals, start, bounds=bounds, diff_step=1e-3, x_scale="jac", ftol=1e-4
        )
        return best.x, np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())

    return fit([0.3, 0.8, -1.0]), fit([0.3, 0.8])


if __name__ == "__main__":
    for title, (values, errors) in zip(("With baryons", "Without"), run(), strict=True):
        print(title)
        for (name, true), value, error in zip(TRUTH.items(), values, errors, strict=False):
            print(
                f"  {name} = {value:.4f} ± {error:.4f}, {(value - true) / error:+.1f}σ from {true}"
            )
