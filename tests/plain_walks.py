"""Plain walks, selected by rejection, which conditional results are held to."""

import numpy as np

DENSITY = 2.775366e11 * 0.3111


def fraction(haloes, mass, z=0.0):
    return haloes.dndlnm(mass, z) * mass / DENSITY


def rejected_walks(walk, radii, early, keep, size=100_000):
    """Plain walks that ``keep`` selects by their first ``early`` steps, which are drawn first."""
    rng, factor, kept = (
        np.random.default_rng(5),
        np.linalg.cholesky(walk.covariance(radii) + 1e-11 * np.eye(len(radii))),
        [],
    )
    head = factor[:early, :early].T.astype(np.float32)
    while sum(map(len, kept)) < size:
        white = rng.standard_normal((100_000, early), dtype=np.float32)
        kept.append(white[keep(white @ head)])
    white = np.vstack(kept)
    return np.hstack(
        [white, rng.standard_normal((len(white), len(radii) - early), dtype=np.float32)]
    ) @ factor.T.astype(np.float32)


def histogram(haloes, radii, walks, threshold, edges):
    counts = np.histogram(
        haloes.walk.crossing_radius(radii, walks, threshold), haloes.radius(edges)
    )[0]
    return np.array([counts, np.sqrt(counts)]) / len(walks) / np.diff(np.log(edges))
