"""Figures 2, 3, 7, 8 and 9: mass functions of scale-free spectra."""

import itertools

import numpy as np

from hmf_excursion import Spectrum, Walk, cold_dark_matter_spectrum
from hmf_excursion.support.checks import Array

from ..spectra import bin_average, chi_squared, planck_spectrum, press_schechter
from .recipes import radii_at, radii_between
from .report import (
    INDICES,
    PER_MASS,
    PER_SIGMA,
    WINDOWS,
    Report,
    paper_fit,
    scale_free_fit,
    sheth_mo_tormen,
    span,
)
from .walks import GROWTH

SIGMA = np.geomspace(0.35, 12, 80)


def solved(
    report: Report, n: float, nu: Array, window: str = "tophat", barrier: str = "constant"
) -> Array:
    return (
        Walk(Spectrum.power_law(n), window)
        .multiplicity(1, nu, barrier=barrier, tolerance=report.tolerance)
        .value
    )


def barriers(report: Report) -> None:
    axes = report.panels(
        "02-barriers",
        "Figure 2: the spherical and ellipsoidal barriers at 1.686",
        2,
        3,
        sharex="row",
    )
    nu = 1.686 / SIGMA
    near, common = (nu > 0.3) & (nu < 2), (nu > 0.5) & (nu < 4)
    ratios: dict[tuple[str, str], list[Array]] = {}
    for (row, n), (column, window) in itertools.product(enumerate((-1, -2.5)), enumerate(WINDOWS)):
        panel, slope = axes[row, column], (n + 3) / 6
        mass, fit = SIGMA ** (-1 / slope), scale_free_fit("despali16", n, SIGMA)
        for colour, barrier, formula in (
            ("C0", "constant", press_schechter),
            ("C1", "ellipsoidal", sheth_mo_tormen),
        ):
            f = solved(report, n, nu, window, barrier)
            panel.loglog(mass, slope * f, colour, label=barrier)
            panel.plot(
                mass,
                slope * formula(nu),
                colour + "--",
                label=formula.__name__.replace("_", "-").title(),
            )
            ratios.setdefault((window, barrier), []).append(f / sheth_mo_tormen(nu))
        if window == "tophat":
            panel.plot(mass, slope * fit, "k:", label="despali16 (a fit)")
        panel.set(title=f"{window}, $n = {n}$", xlabel="$M/M_*$", ylim=(slope / 200, slope))
        axes[row, 0].set_ylabel(PER_MASS)
    axes[0, 0].legend(fontsize=7)
    report.within(
        "The top-hat at 1.686 is near Sheth-Mo-Tormen (0.3 < ν < 2)",
        np.array(ratios["tophat", "constant"])[:, near],
        0.25,
    )
    report.within(
        "So is sharp-k with the ellipsoidal barrier",
        np.array(ratios["sharpk", "ellipsoidal"])[:, near],
        0.25,
    )
    for window in WINDOWS[:2]:
        ratio = np.array(ratios[window, "ellipsoidal"])[:, common]
        report.add(
            f"The ellipsoidal barrier gives too few haloes with the {window} window (0.5 < ν < 4)",
            f"over Sheth-Mo-Tormen, {span(ratio)}",
            "below 0.9",
            ratio.max() < 0.9,
        )


def top_hat(report: Report) -> None:
    axes = report.panels(
        "03-top-hat",
        "Figure 3: the top-hat at 1.5, with the 90% band of sampled walks, beside fits to "
        "simulations",
        2,
        4,
        sharex="col",
    )
    residuals = report.panels(
        "08-universal-fit", "Figure 8: the top-hat at 1.5 and the paper's fit", 2
    )
    edges, ratios, pulls = np.geomspace(0.2, 4, 25), [], []
    bulk = (SIGMA > 0.7) & (SIGMA < 3)
    for (top, bottom), n in zip(axes.T, INDICES, strict=True):
        walk, slope = Walk(Spectrum.power_law(n)), (n + 3) / 6
        counted = walk.first_crossings(
            radii_between(walk, 0.28, 20), report.walks, bins=edges, growth=GROWTH, rng=1
        )
        pulls.append(
            chi_squared(
                counted.value,
                bin_average(lambda nu, n=n: solved(report, n, nu), edges),
                counted.error,
            )
        )
        mass, f = SIGMA ** (-1 / slope), solved(report, n, 1.5 / SIGMA)
        top.loglog(mass, slope * f, "k", lw=1, label="theory")
        top.fill_between(
            (1.5 / counted.nu) ** (-1 / slope),
            *(slope * np.array(counted.band(rng=0))),
            color="0.6",
        )
        for name in ("despali16", "tinker08", "fiorilli26"):
            fit = scale_free_fit(name, n, SIGMA)
            top.plot(mass, slope * fit, ":", label=f"{name} (a fit)")
            bottom.plot(mass, np.log(fit / f))
            ratios += [(f / fit)[bulk]] * (name == "despali16")
        top.set(title=f"$n = {n}$", ylim=(1e-3, 0.2))
        bottom.set(xlabel="$M/M_*$", ylim=(-0.5, 0.5))
        bottom.axhspan(-0.1, 0.1, color="0.9")
        residuals[0].loglog(SIGMA, f, label=f"$n = {n}$")
        residuals[1].plot(SIGMA, np.log(f / paper_fit(1.5 / SIGMA)))
    axes[0, 0].set_ylabel(PER_MASS)
    axes[1, 0].set_ylabel("ln(fit/theory)")
    axes[0, 0].legend(fontsize=7)
    residuals[0].plot(SIGMA, paper_fit(1.5 / SIGMA), "k--", label="fit")
    residuals[0].set(ylabel=PER_SIGMA, ylim=(1e-3, 0.6))
    residuals[0].legend(fontsize=8)
    residuals[1].set(xlabel=r"$\sigma$", ylabel="ln(theory/fit)")
    report.noise("Sampled walks agree with our solution for n = −1 to −2.5 (ours)", np.mean(pulls))
    report.within(
        "The top-hat at 1.5 matches M200 to 10% (against the fit despali16, 0.7 < σ < 3)",
        ratios,
        0.1,
        disputed=True,
    )


def universality(report: Report) -> None:
    axes = report.panels(
        "07-universality",
        "Figure 7: constant (solid) and ellipsoidal (dashed) barriers at 1.5",
        1,
        3,
    )
    spread, bulk = {}, (SIGMA > 0.6) & (SIGMA < 8)
    for panel, window in zip(axes, WINDOWS, strict=True):
        curves = np.array([solved(report, n, 1.5 / SIGMA, window) for n in INDICES])
        spread[window] = (curves / curves.mean(axis=0))[:, bulk]
        for i, n in enumerate(INDICES):
            panel.loglog(SIGMA, curves[i], f"C{i}", label=f"$n = {n}$")
            panel.plot(SIGMA, solved(report, n, 1.5 / SIGMA, window, "ellipsoidal"), f"C{i}--")
        panel.set(title=window, xlabel=r"$\sigma$", ylim=(3e-3, 0.7))
    axes[0].set_ylabel(PER_SIGMA)
    axes[0].legend(fontsize=8)
    report.within(
        "The top-hat is almost universal for n = −1 to −2.5 (over the mean, 0.6 < σ < 8)",
        spread["tophat"],
        0.1,
    )
    report.add(
        "The Gaussian is less so",
        f"ratio {span(spread['gaussian'])}",
        "wider than that",
        np.ptp(spread["gaussian"]) > np.ptp(spread["tophat"]),
    )


def the_fit(report: Report) -> None:
    panel = report.panels(
        "09-extreme-spectra", "Figure 9: the top-hat at 1.5, from n = −2.875 to 0.875"
    )
    sigma, nu = np.geomspace(0.2, 40, 120), np.geomspace(0.2, 2.5, 20)
    for n in (-2.875, -2.5, -2, -1, -0.5, 0, 0.5, 0.875):
        result = Walk(Spectrum.power_law(n)).multiplicity(
            1, 1.5 / sigma, tolerance=report.tolerance
        )
        (line,) = panel.loglog(
            sigma, np.where(result.converged, result.value, np.nan), label=f"$n = {n}$"
        )
        panel.plot(sigma, result.value, color=line.get_color(), alpha=0.3)
    walk = Walk(planck_spectrum() if report.quick else cold_dark_matter_spectrum())
    reached = sigma[sigma < walk.sigma(1e-7 if report.quick else 2e-14)]
    panel.plot(
        reached,
        walk.multiplicity(radii_at(walk, reached), 1.5 / reached, tolerance=report.tolerance).value,
        "k:",
        label="ΛCDM",
    )
    panel.plot(sigma, paper_fit(1.5 / sigma), "k--", label="fit")
    panel.set(xlabel=r"$\sigma$ (pale where no grid converges)", ylabel=PER_SIGMA, ylim=(2e-3, 3))
    panel.legend(fontsize=6, ncols=3, loc="upper right")

    report.within(
        "The fit holds for −2 ≤ n ≤ −1 (0.2 ≤ ν ≤ 2.5)",
        [solved(report, n, nu) / paper_fit(nu) for n in (-2, -1.5, -1)],
        0.1,
    )
    for n in (-2.875, 0.5):
        ratio = solved(report, n, nu) / paper_fit(nu)
        report.add(
            f"It fails at n = {n}".replace("-", "−"),
            f"ratio {span(ratio)}",
            "beyond 10%",
            np.abs(ratio - 1).max() > 0.1,
        )
    tail = np.array([3.0, 4, 6, 8])
    ratio = solved(report, -2, tail) / paper_fit(tail)
    report.add(
        "It overshoots the tail (n = −2; ν = 3, 4, 6, 8)",
        "ratio " + ", ".join(f"{x:.2f}" for x in ratio),
        "falling, below 0.9 from ν = 4",
        np.all(np.diff(ratio) < 0) and ratio[1] < 0.9,
    )
