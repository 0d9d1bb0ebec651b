"""Measure the named ratios: python -m validation.accuracy.ratios [cozmic_transfer_ratio.csv]

It runs CLASS for mixtures of warm and cold dark matter, which takes about a minute, and prints the
best values of the two constants that hmf_excursion.ratios takes from those runs.
"""

import argparse
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from scipy.optimize import least_squares

from hmf_excursion import ratios
from hmf_excursion.linear.ratio import half_mode
from hmf_excursion.support.checks import Array

from ..report import publish

H, OMEGA_B, OMEGA_DARK = 0.6736, 0.02237, 0.12
PLANCK = FlatLambdaCDM(100 * H, (OMEGA_B + OMEGA_DARK) / H**2, Ob0=OMEGA_B / H**2)
COZMIC = FlatLambdaCDM(70, 0.286, Ob0=0.047)
#: The particle's mass in keV, the warm fraction, and the last k in h/Mpc.
MIXTURES = ((2, 1, 60), (3, 0.8, 200), (3, 0.5, 300), (1, 0.5, 150), (1, 0.2, 150))


def class_power(k: Array, kev: float = 0.0, fraction: float = 0.0) -> Array:
    """P today, with the relic's whole Boltzmann hierarchy: the fluid approximation is too rough."""
    from classy import Class

    settings: dict[str, Any] = {"h": H, "omega_b": OMEGA_B, "output": "mPk"}
    settings |= {"omega_cdm": max(OMEGA_DARK * (1 - fraction), 1e-8), "P_k_max_h/Mpc": 1.05 * k[-1]}
    settings |= {"k_per_decade_for_pk": 8, "k_per_decade_for_bao": 8}
    if fraction:
        # A neutrino of 93.14 eV would have Ωh² = 1, and the density goes as the mass times T³.
        warm = OMEGA_DARK * fraction
        settings |= {"N_ncdm": 1, "m_ncdm": 1e3 * kev, "omega_ncdm": warm, "N_ur": 3.044}
        settings |= {"T_ncdm": 0.71611 * (warm * 93.14e-3 / kev) ** (1 / 3)}
        settings |= {"ncdm_fluid_approximation": 3}
    cosmo = Class()
    cosmo.set(settings)
    cosmo.compute()
    return np.array(cosmo.get_pk_all(k * H, 0.0, nonlinear=False))


def class_table() -> None:
    k = np.geomspace(0.3, 300, 140)
    cold, runs = class_power(k), []
    for kev, fraction, last in MIXTURES:
        inside = k[k <= last * 1.001]
        exact = np.sqrt(class_power(inside, kev, fraction) / cold[: len(inside)])
        runs.append((ratios.warm(kev, fraction), inside, exact))

    def misses(bend: float = ratios.COLD_BEND, slope: float = ratios.COLD_SLOPE) -> list[Array]:
        with mock.patch.multiple(ratios, COLD_BEND=bend, COLD_SLOPE=slope):
            return [ratio(inside, PLANCK) - exact for ratio, inside, exact in runs]

    best = least_squares(lambda values: np.concatenate(misses(*values)), [1.0, 1.0]).x
    print(f"The best COLD_BEND and COLD_SLOPE are {best[0]:.2f} and {best[1]:.2f}.")
    rows = [
        [*map(str, mixture), float(np.abs(miss).max())]
        for mixture, miss in zip(MIXTURES, misses(), strict=True)
    ]
    header = ["keV", "warm fraction", "up to k, h/Mpc", "worst error in T/T_CDM"]
    publish("ratios-class", header, rows, digits=3)


def cozmic_ratio(label: str) -> tuple[str, ratios.NamedRatio] | None:
    """The family and the ratio of a model such as FDM:113e-22eV, WDM:3keV or WDM:3keV:f0.2."""
    match label.split(":"):
        case ["FDM", mass]:
            return "fuzzy", ratios.fuzzy(float(mass.removesuffix("eV")))
        case ["WDM", mass]:
            return "warm", ratios.warm(float(mass.removesuffix("keV")))
        case ["WDM", mass, step] if step.startswith("f"):
            plateau = 1 - float(step[1:])
            return "warm, with a plateau", ratios.warm(float(mass[:-3]), plateau=plateau)
    return None


def cozmic_table(path: Path) -> None:
    families: dict[str, list[tuple[float, float]]] = {}
    for model in Table.read(path, format="ascii.csv", comment="#").group_by("model").groups:
        if found := cozmic_ratio(model["model"][0]):
            (family, ratio), k, table = found, np.array(model["k"]), np.array(model["t_ratio"])
            theirs = half_mode(lambda x, k=k, t=table: np.interp(x, k, t), k[0], k[-1])
            ours = ratio.half_mode_k(COZMIC)
            # Beyond this k the tables of mixtures fall below their own plateau.
            miss = np.abs(np.abs(ratio(k, COZMIC)) - table)[k < 200].max()
            families.setdefault(family, []).append((ours / theirs if ours else np.nan, miss))
    rows = []
    for family, models in families.items():
        scales, misses = np.array(models).T
        span = f"{np.nanmin(scales):.3f} to {np.nanmax(scales):.3f}"
        rows.append([family, len(models), span, float(misses.max())])
    header = ["family", "models", "our half-mode k over theirs", "worst error in T/T_CDM"]
    publish("ratios-cozmic", header, rows, digits=3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cozmic", type=Path, nargs="?", help="COZMIC's model, k and t_ratio")
    if path := parser.parse_args().cozmic:
        cozmic_table(path)
    class_table()


if __name__ == "__main__":
    main()
