"""Figure 1 and Appendix A, and the checks of the walks themselves."""

import itertools

import numpy as np
from scipy import stats

from hmf_excursion import Spectrum, Walk

from ..spectra import bin_average, chi_squared, press_schechter
from .recipes import radii_at, radii_between
from .report import PER_SIGMA, WINDOWS, Report, span

GROWTH = 1.03 ** -np.arange(150.0)


def trajectories(report: Report) -> None:
    axes = report.panels(
        "01-trajectories",
        "Figure 1: walks of the tidal tensor. Circles mark the first crossing of 1.686",
        3,
        2,
    )
    for column, n in zip(axes.T, (-1, -2.5), strict=True):
        for window in WINDOWS:
            walk = Walk(Spectrum.power_law(n), window)
            radii = radii_between(walk, 0.28, 12, 0.005)
            tidal, sigma = walk.sample_tidal(radii, 20, rng=3), walk.sigma(radii)
            crossing = walk.crossing_radius(radii, tidal.delta, 1.686)
            one = np.argmax(crossing > 0)
            delta, e, p = tidal.delta[one], tidal.e[one], tidal.p[one]
            (line,) = column[0].semilogx(sigma, delta, lw=1, label=window)
            column[0].plot(walk.sigma(crossing[one]), 1.686, "o", color=line.get_color())
            column[1].plot(sigma, np.where(delta > 0, e, np.nan), lw=1)
            column[2].plot(sigma, np.where(delta > 0, p / e, np.nan), lw=1)
        column[0].set(title=f"$n = {n}$", ylim=(-6, 12))
        column[1].set_ylim(0, 2)
        column[2].set_xlabel(r"$\sigma$")
    for panel, label in zip(axes[:, 0], (r"$\delta$", "$e$", "$p/e$"), strict=True):
        panel.set_ylabel(label)
    axes[0, 0].legend()


def doroshkevich(e: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """Doroshkevich's (1970) density of eδ/σ and p/e."""
    return 1125 / np.sqrt(10 * np.pi) * e**4 * (1 - ratio**2) * np.exp(-2.5 * e**2 * (3 + ratio**2))


def tensor(report: Report) -> None:
    walk, radii, size = Walk(Spectrum.power_law(-2)), [3.0, 1.0], 4 * report.walks
    tidal, (i, j) = walk.sample_tidal(radii, size, rng=1), np.triu_indices(3)
    same = np.equal.outer
    expected = (
        np.kron(
            walk.covariance(radii),
            np.outer(i == j, i == j) * 1 + same(i, i) * same(j, j) + same(i, j) * same(j, i),
        )
        / 15
    )
    measured = np.cov(tidal.tensor[..., i, j].reshape(size, 12).T)
    error = np.sqrt((np.outer(np.diag(expected), np.diag(expected)) + expected**2) / size)
    report.noise(
        "The tensor's covariance is (δᵢⱼδₖₗ + δᵢₖδⱼₗ + δᵢₗδⱼₖ) C/15",
        chi_squared(measured, expected, error),
    )

    e, ratio = np.meshgrid(
        np.arange(0.001, 1.2, 0.002), np.arange(-0.9975, 1, 0.005), indexing="ij"
    )
    counts = (size * 1e-5 * doroshkevich(e, ratio)).reshape(10, 60, 8, 50).sum(axis=(1, 3))
    shape = tidal.e[:, 0] * tidal.delta[:, 0] / walk.sigma(radii[0]), tidal.p[:, 0] / tidal.e[:, 0]
    seen = stats.binned_statistic_2d(
        *shape, None, "count", bins=(10, 8), range=((0, 1.2), (-1, 1))
    ).statistic
    full = counts > 20
    report.noise(
        "e and p follow Doroshkevich's distribution",
        chi_squared(seen[full], counts[full], np.sqrt(counts[full])),
    )


def closed_forms(report: Report) -> None:
    worst = 0.0
    for n in (-2.5, -1, 0.5):
        walk, radii = Walk(Spectrum.power_law(n), "gaussian"), np.geomspace(0.01, 30, 40)
        scale = walk.sigma(radii) ** (-4 / (n + 3))
        worst = max(
            worst,
            np.abs(
                walk.covariance(radii) / (np.add.outer(scale, scale) / 2) ** (-(n + 3) / 2) - 1
            ).max(),
        )
    report.add(
        "The Gaussian window's covariance has a closed form", f"{worst:.0e}", "10⁻⁶", worst < 1e-6
    )

    walk, edges = Walk(Spectrum.power_law(-1), "sharpk"), np.geomspace(0.125, 4, 16)
    counted = walk.first_crossings(
        radii_between(walk, 0.28, 60, 0.004),
        2 * report.walks,
        threshold=1.686,
        bins=edges,
        growth=GROWTH,
        rng=1,
    )
    exact, peak = bin_average(press_schechter, edges), (counted.nu > 0.6) & (counted.nu < 1.6)
    report.within(
        "Sampled sharp-k walks give Press-Schechter at the peak",
        counted.value[peak].sum() / exact[peak].sum(),
        0.01,
    )
    report.noise("The same, for 0.125 < ν < 4", chi_squared(counted.value, exact, counted.error))

    nu = np.geomspace(0.125, 8, 13)
    solved = Walk(Spectrum.power_law(0)).multiplicity(1, nu)
    report.within(
        "The top-hat at n = 0 gives Press-Schechter at the peak",
        (solved.value / press_schechter(nu))[5:8],
        0.01,
    )
    report.noise(
        "The same, for 0.125 ≤ ν ≤ 8", chi_squared(solved.value, press_schechter(nu), solved.error)
    )


def convergence(report: Report) -> None:
    steps = (200, 800) if report.quick else (200, 400, 800, 1600, 3200)
    axes = report.panels(
        "12-convergence",
        "Figure A1: sampled walks of N steps. Crosses: spherical. Squares: ellipsoidal. Lines: "
        "continuous walks",
        3,
        2,
    )
    close = report.panels(
        "13-convergence-top-hat",
        "Figure A2: the top-hat's sampled walks over continuous ones, with 90% bands",
        1,
        2,
    )
    edges, smooth, missed, bridged = np.geomspace(0.1, 3.2, 7), [], [], []
    for (row, window), (column, (n, top)) in itertools.product(
        enumerate(WINDOWS), enumerate(((-1, 110), (-2.5, 8.5)))
    ):
        walk, panel = Walk(Spectrum.power_law(n), window), axes[row, column]
        bins = edges if n == -1 else edges[2:]
        for barrier, marker, size in (
            ("constant", "x", report.walks),
            ("ellipsoidal", "s", report.walks // 10),
        ):
            exact = bin_average(
                lambda nu, w=walk, b=barrier: (
                    w.multiplicity(1, nu, barrier=b, tolerance=0.005).value
                ),
                bins,
            )
            panel.stairs(exact, bins, baseline=None, color="0.6")
            for i, count in enumerate(steps):
                radii = radii_at(walk, np.geomspace(0.28, top, count))
                options = {
                    "threshold": 1.686,
                    "bins": bins,
                    "growth": GROWTH[::3],
                    "barrier": barrier,
                    "rng": i,
                }
                counted = walk.first_crossings(radii, size, bridge=False, **options)
                x, spherical = counted.nu * 1.08 ** (i - 2), barrier == "constant"
                panel.plot(
                    x,
                    counted.value,
                    marker,
                    color=f"C{i}",
                    mfc="none",
                    label=f"N = {count}" if spherical else None,
                )
                bulk = (counted.nu > 0.5) & (counted.nu < 2)
                ratio = counted.value[bulk].sum() / exact[bulk].sum()
                if spherical and window == "tophat":
                    band = np.abs(np.array(counted.band(rng=0)) - counted.value) / exact
                    close[column].errorbar(
                        x,
                        counted.value / exact,
                        band,
                        fmt="o",
                        ms=3,
                        color=f"C{i}",
                        label=f"N = {count}",
                    )
                if spherical and window != "sharpk" and np.log(top / 0.28) / count <= 0.01:
                    smooth.append(ratio)
                if spherical and window == "sharpk" and count == 800:
                    missed.append(counted.value[-1] / exact[-1])
                    bridged.append(
                        walk.first_crossings(radii, size, **options).value[-1] / exact[-1]
                    )
        panel.set(
            xscale="log",
            yscale="log",
            title=f"{window}, $n = {n}$",
            ylabel=PER_SIGMA,
            xlabel=r"$\nu$",
        )
        close[column].set(xscale="log", title=f"$n = {n}$", xlabel=r"$\nu$")
        close[column].axhline(1, color="0.6", lw=0.5)
    axes[0, 0].legend(fontsize=7)
    close[0].legend(fontsize=7)
    report.within(
        "Top-hat and Gaussian walks have converged once Δlnσ ≤ 0.01 (0.5 < ν < 2)", smooth, 0.03
    )
    report.add(
        "Sharp-k walks miss about 10% of crossings (N = 800, 1.8 < ν < 3.2)",
        f"ratio {span(missed)}",
        "0.75 to 0.96",
        min(missed) > 0.75 and max(missed) < 0.96,
    )
    report.within(
        "The Brownian bridge restores them (ours)", bridged, 0.05 if report.quick else 0.02
    )
