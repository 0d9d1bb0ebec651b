"""Figures 4 and 5 and Appendix B: boxes, progenitors and conditional universality."""

import itertools

import numpy as np

from hmf_excursion import Haloes
from hmf_excursion.support.checks import Array

from ..spectra import M_STAR, bin_average, chi_squared, scale_free
from .recipes import radii_at, radii_between
from .report import PER_MASS, PER_SIGMA, Report, paper_fit, span


def conditioned_walks(
    haloes: Haloes, radii: Array, anchor: int, delta: float, size: int
) -> np.ndarray:
    """The paper's conditional walks: plain ones, moved along their correlation with one step."""
    walks, covariance = (
        haloes.walk.sample(radii, size, rng=2),
        haloes.walk.covariance(radii)[anchor],
    )
    return walks + (delta - walks[:, [anchor]]) * (covariance / covariance[anchor]).astype(
        np.float32
    )


def counted(
    haloes: Haloes, radii: Array, walks: np.ndarray, threshold: float, edges: Array
) -> tuple[Array, Array]:
    """df/dlnM in bins of mass, and its error."""
    counts = np.histogram(
        haloes.walk.crossing_radius(radii, walks, threshold), haloes.radius(edges)
    )[0]
    norm = len(walks) * np.diff(np.log(edges))
    return counts / norm, np.sqrt(np.maximum(counts, 1)) / norm


def box_size(report: Report) -> None:
    panel = report.panels("04-box-size", "Figure 4: n = −2.5 in boxes with δ = 0")
    haloes, sigma = scale_free(-2.5), np.geomspace(0.35, 2, 60)
    mass, ratios, pulls = M_STAR * sigma**-12.0, [], []
    panel.loglog(sigma, haloes.multiplicity(mass), "k", label="unconditional")
    for i, box in enumerate((1e8, 1e9, 1e10)):
        side = (4 * np.pi / 3 * box) ** (1 / 3) * 8
        region = M_STAR * (side / 8) ** 3
        panel.plot(
            sigma,
            haloes.multiplicity(mass) * haloes.box_correction(mass, box_size=side),
            f"C{i}",
            label=f"box of {box:.0e} $M_*$",
        )
        ratios.append(haloes.box_correction(M_STAR * 0.4**-12, box_size=side))
        radii, edges = (
            radii_between(haloes.walk, float(haloes.sigma(region)), 2, 0.003),
            M_STAR * np.geomspace(1.9, 0.5, 11) ** -12.0,
        )
        value, error = counted(
            haloes, radii, conditioned_walks(haloes, radii, 0, 0.0, report.walks), 1.5, edges
        )
        panel.errorbar(
            haloes.sigma(np.sqrt(edges[1:] * edges[:-1])), 12 * value, 24 * error, fmt=f"C{i}."
        )
        pulls.append(
            chi_squared(
                value,
                bin_average(
                    lambda m, r=region: haloes.conditional(m, region_mass=r, region_delta=0), edges
                ),
                error,
            )
        )
    panel.set(xlabel=r"$\sigma$ (points: sampled walks)", ylabel=PER_SIGMA, ylim=(1e-4, 0.6))
    panel.legend(fontsize=8)
    report.add(
        "A box of 10⁸ to 10¹⁰ M* loses massive haloes, the more the smaller it is (σ = 0.4)",
        "ratio " + ", ".join(f"{x:.2f}" for x in ratios),
        "rising, below 0.9",
        ratios[0] < ratios[1] < ratios[2] < 0.9,
    )
    report.noise("Sampled conditional walks agree with those solutions (ours)", np.mean(pulls))


def progenitors(report: Report) -> None:
    panel = report.panels("05-progenitors", "Figure 5: progenitors of M*, n = −1.5")
    haloes, mass = scale_free(-1.5), M_STAR * np.exp(np.linspace(-5, -0.005, 300))
    radii = radii_at(haloes.walk, np.exp(0.002 * np.arange(-600, 600)))
    walks = conditioned_walks(haloes, radii, 600, 1.5, report.walks)
    walks, edges, pulls = (
        walks[walks[:, :600].max(axis=1) < 1.5],
        M_STAR * np.exp(np.linspace(-4.5, -0.1, 12)),
        [],
    )
    for i, z in enumerate((0.1, 0.3, 1.0, 3.0)):
        for conditioning, style in (("paper", "-"), ("weighted", "--")):
            curve = haloes.progenitors(mass, z, parent_mass=M_STAR, conditioning=conditioning)
            panel.loglog(
                mass / M_STAR, curve, f"C{i}{style}", label=f"z = {z}" if style == "-" else None
            )
        value, error = counted(haloes, radii, walks, 1.5 * (1 + z), edges)
        exact = bin_average(
            lambda m, z=z: haloes.progenitors(m, z, parent_mass=M_STAR, conditioning="paper"), edges
        )
        pulls += ((value - exact) / error)[value > 4 * error].tolist()
    panel.set(
        xlabel="$M/M_*$ (solid: the paper's conditioning; dashed: weighted)",
        ylabel=PER_MASS,
        ylim=(3e-3, 5),
    )
    panel.legend(fontsize=8)
    report.noise(
        "The paper's progenitor walks agree with our solution for its conditioning",
        np.mean(np.square(pulls)),
    )
    close = haloes.progenitors(
        M_STAR * np.array([0.97, 0.6]), 0.3, parent_mass=M_STAR, conditioning="paper"
    )
    report.add(
        "The theory lacks progenitors near the parent's mass (z = 0.3; 0.97 M* over 0.6 M*)",
        f"ratio {close[0] / close[1]:.0e}",
        "below 0.01",
        close[0] < 0.01 * close[1],
    )


def conditional_universality(report: Report) -> None:
    axes = report.panels(
        "14-conditional",
        r"Figure B1: conditions. Solid, dashed: $\delta_0/\sigma_0$ = 0.5, 2. Grey: the fit",
        2,
        2,
    )
    nu, gaps = (
        np.geomspace(0.1, 4, 60),
        (0.1, 1.0, 3.0) if report.quick else (0.1, 0.3, 1.0, 3.0, 10.0),
    )
    bulk, ratios = (nu > 0.3) & (nu < 2), {gap: [] for gap in gaps}
    cases = itertools.product(
        enumerate((-1, -2)), enumerate((True, False)), enumerate(gaps), ((0.5, "-"), (2.0, "--"))
    )
    for (row, n), (column, first), (i, gap), (delta, style) in cases:
        sigma = np.hypot(1, gap / nu)
        mass = M_STAR * sigma ** (-6 / (n + 3))
        haloes = scale_free(
            n, threshold=delta if first else delta + gap, tolerance=max(report.tolerance, 0.005)
        )
        if first:
            per_mass = haloes.progenitors(
                mass, gap / delta, parent_mass=M_STAR, conditioning="paper"
            )
        else:
            per_mass = haloes.conditional(mass, region_mass=M_STAR, region_delta=delta)
        f = per_mass * 6 / (n + 3) * (1 - sigma**-2)
        ratios[gap].append((f / paper_fit(nu))[bulk])
        axes[row, column].loglog(
            nu,
            f,
            f"C{i}{style}",
            lw=1,
            label=rf"$(B - \delta_0)/\sigma_0$ = {gap:g}" if style == "-" else None,
        )
        axes[row, column].set(
            title=f"$n = {n}$, {'first' if first else 'any'} crossing", ylim=(3e-3, 2)
        )
    for panel in axes.flat:
        panel.plot(nu, paper_fit(nu), color="0.7", lw=4, zorder=0)
    axes[0, 0].legend(fontsize=7)
    axes[0, 0].figure.supxlabel(r"$\nu$")
    axes[0, 0].figure.supylabel(r"$\mathrm{d}f/\mathrm{d}\ln\nu$")
    report.within(
        "The fit serves for conditions at B = δ₀ + 3σ₀ (0.3 < ν < 2)",
        ratios[3.0],
        0.25,
        disputed=True,
    )
    report.within("The fit still serves at B = δ₀ + σ₀", ratios[1.0], 0.25, disputed=True)
    typical = [np.sqrt(np.mean((np.array(ratios[gap]) - 1) ** 2)) for gap in gaps]
    report.add(
        f"It improves as (B − δ₀)/σ₀ goes through {', '.join(map('{:g}'.format, gaps))}",
        "rms " + ", ".join(f"{x:.0%}" for x in typical),
        "falling",
        np.all(np.diff(typical) < 0),
    )

    # The paper's own method confirms the departure at B = δ₀ + σ₀.
    haloes, edges = (
        scale_free(-2, threshold=3.0),
        M_STAR * np.hypot(1, 1 / np.geomspace(0.3, 2, 9)) ** -6.0,
    )
    radii = radii_at(haloes.walk, np.exp(0.002 * np.arange(-300, 640)))
    value, error = counted(
        haloes, radii, conditioned_walks(haloes, radii, 300, 2.0, report.walks), 3.0, edges
    )
    exact = bin_average(
        lambda m: haloes.conditional(m, region_mass=M_STAR, region_delta=2.0), edges
    )
    report.noise(
        "Sampled walks confirm our curve for n = −2, δ₀ = 2σ₀, B = 3σ₀ (ours)",
        chi_squared(value, exact, error),
    )
    report.add(
        "The fit fails at B = δ₀ + 0.1σ₀",
        f"ratio {span(ratios[0.1])}",
        "beyond 25%",
        np.abs(np.array(ratios[0.1]) - 1).max() > 0.25,
    )
