"""Fill a Gaussian field at z = 8 with haloes, and plot a slice and their mass function."""

import matplotlib.pyplot as plt
import numpy as np
from colossus.cosmology import cosmology

from hmf_excursion import Haloes

Z = 8.0
CELL = 2.0  # Mpc/h
LIGHTEST = 2e9  # M☉/h


def gaussian_field(cosmo, side, sigma, rng):
    """Linear δ in side³ cells, with the rms that the table expects."""
    k = 2 * np.pi * np.fft.fftfreq(side, CELL)
    k = np.sqrt(k[:, None, None] ** 2 + k[:, None] ** 2 + k[: side // 2 + 1] ** 2)
    power = np.zeros(k.shape)
    power[k > 0] = cosmo.matterPowerSpectrum(k[k > 0]) * cosmo.growthFactor(Z) ** 2
    white = np.fft.rfftn(rng.standard_normal((side,) * 3))
    x = np.maximum(k * CELL * (3 / (4 * np.pi)) ** (1 / 3), 1e-3)
    top_hat = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    delta = np.fft.irfftn(white * top_hat * np.sqrt(power / CELL**3), (side,) * 3, (0, 1, 2))
    # The grid has no modes beyond its Nyquist frequency. Their variance comes back as noise.
    return delta + rng.normal(0, np.sqrt(max(sigma**2 - delta.var(), 0)), delta.shape)


def run(side=128):
    cosmo = cosmology.setCosmology("planck18", persistence="")
    haloes, rng = Haloes.from_colossus(cosmo), np.random.default_rng(1)
    cells = haloes.cells(Z, cell_size=CELL, mass_range=(LIGHTEST, np.inf))
    delta = gaussian_field(cosmo, side, cells.sigma, rng)
    catalogue = cells.sample(delta, rng=rng)

    edges = np.geomspace(LIGHTEST, 0.6 * cells.cell_mass, 15)
    counts = np.histogram(catalogue.mass, edges)[0]
    expected = -np.diff(haloes.number_above(edges, Z)) * (side * CELL) ** 3
    return delta, catalogue, edges, counts, expected


def plot(delta, catalogue, edges, counts, expected):
    figure, panels = plt.subplot_mosaic(
        "ab;ac", figsize=(11, 4.8), height_ratios=[3, 1], width_ratios=[6, 5], layout="constrained"
    )
    box = len(delta) * CELL
    image = panels["a"].imshow(delta[0].T, origin="lower", extent=(0, box, 0, box), cmap="Greys")
    figure.colorbar(image, label="linear δ")
    layer, x, y = np.unravel_index(catalogue.cell, delta.shape)
    shown = (layer == 0) & (catalogue.mass > 1e10)
    where = (np.array([x[shown], y[shown]]) + 0.5) * CELL
    panels["a"].scatter(*where, s=catalogue.mass[shown] / 4e9, c="#D55E00", linewidths=0)
    panels["a"].set(xlabel="Mpc/h", ylabel="Mpc/h", title=r"Haloes above $10^{10}\,M_\odot/h$")

    mass, norm = np.sqrt(edges[1:] * edges[:-1]), box**3 * np.diff(np.log(edges))
    panels["b"].loglog(mass, expected / norm, "k", label="the universe")
    panels["b"].errorbar(
        mass, counts / norm, np.sqrt(counts) / norm, fmt="o", c="#D55E00", label="the catalogue"
    )
    panels["b"].set(ylabel=r"dn/dlnM  $(h/\mathrm{Mpc})^3$", title=f"z = {Z:g}")
    panels["b"].legend()
    panels["c"].sharex(panels["b"])
    panels["c"].axhline(1, c="k")
    panels["c"].errorbar(mass, counts / expected, np.sqrt(counts) / expected, fmt="o", c="#D55E00")
    panels["c"].set(xlabel=r"M  $(M_\odot/h)$", ylabel="ratio", xscale="log", ylim=(0.6, 1.4))
    return figure


if __name__ == "__main__":
    plot(*run()).savefig("grid_of_haloes.png", dpi=100)
    print("Wrote grid_of_haloes.png")
