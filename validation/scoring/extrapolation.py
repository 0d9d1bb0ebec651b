"""The calibrated model where it has no data: python -m validation.scoring.extrapolation [FOLDER]

With a folder that holds the GPS+ and Zheng25 tables, it is set beside those formulas too.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from colossus.halo.mass_adv import changeMassDefinitionCModel
from scipy.interpolate import CubicSpline

from hmf_excursion import ExcursionWarning, Haloes
from hmf_excursion.files.table import read_table
from hmf_excursion.hosts.camb.universe import run_camb
from hmf_excursion.hosts.colossus.peers import current, named_cosmology
from hmf_excursion.support.checks import Array

from ..report import markdown, rms
from ..spectra import planck, planck_haloes

#: Each formula's Ωm, Ωb, h, n_s and σ8. Zheng25 states no Ωb, so it is Planck 2013's.
FORMULAS = {
    "fit_gpsplus_200m": (0.3089, 0.0486, 0.6774, 0.9667, 0.8159),
    "fit_zheng25_200m": (0.307, 0.04825, 0.6777, 0.9611, 0.8288),
}
#: Haloes rarer than this, in (h/Mpc)³, are not compared.
RAREST = 1e-6


def lazeyras_b2(b1: Array) -> Array:
    """The fit of Lazeyras et al. (2016) to separate-universe simulations, for b₁ from 1 to 10."""
    return 0.412 - 2.143 * b1 + 0.929 * b1**2 + 0.008 * b1**3


def b2_at(haloes: Haloes, b1: Array, z: float) -> Array:
    """Our b₂ for the haloes that have this b₁."""
    mass = np.geomspace(1e10, 1e16, 120)
    return CubicSpline(haloes.bias(mass, z), haloes.bias(mass, z, order=2))(b1)


def mean_bias(haloes: Haloes, z: float, lightest: float = 1e-6) -> tuple[float, float]:
    """∫ f dlnσ and ∫ b f dlnσ, over the haloes above a mass."""
    mass = np.geomspace(lightest, 1e17, 500)
    f, at = haloes.multiplicity(mass, z), -np.log(haloes.sigma(mass, z))
    return float(np.trapezoid(f, at)), float(np.trapezoid(f * haloes.bias(mass, z), at))


def relabelled_bias(haloes: Haloes, base: Haloes, z: float) -> Array:
    """ln of the bias of ``haloes`` over that of the equally abundant haloes of ``base``."""
    mass, wider = np.geomspace(1e10, 2e15, 25), np.geomspace(1e9, 1e16, 100)
    mass = mass[haloes.number_above(mass, z) > 1e-9]
    match = CubicSpline(-np.log(base.number_above(wider, z)), np.log(wider))
    same = np.exp(match(-np.log(haloes.number_above(mass, z))))
    return np.log(haloes.bias(mass, z) / base.bias(same, z))


def against_nfw(haloes: Haloes, base: Haloes, mdef: str, z: float) -> Array:
    """ln of our counts of galaxies' haloes over those of ``base``, converted from 200m."""
    mass = np.geomspace(1e8, 1e12, 21)
    with current(planck()):
        converted = changeMassDefinitionCModel(mass, z, "200m", mdef)[0]
    stretch = np.gradient(np.log(converted), np.log(mass))
    return np.log(haloes.dndlnm(converted, z) * stretch / base.dndlnm(mass, z))


def outside_band(folder: Path, **options: Any) -> dict[float, Array]:
    """For each z, ln(model/edge) at each mass from 10⁸ M☉/h. Inside the band it is 0."""
    ratios = []
    for name, cosmology in FORMULAS.items():
        table = read_table(folder / f"{name}.csv")
        z, mass, value = map(table.numbers, ("z", "mass", "dndlnm"))
        kept = (mass > 0.999e8) & (value > RAREST) & (z <= 20)
        haloes = Haloes.from_universe(run_camb(*cosmology, kmax=300.0), mdef="200m", **options)
        ratio = np.log(haloes.dndlnm(mass[kept], z[kept]) / value[kept])
        keys = zip(z[kept], np.log10(mass[kept]).round(2), strict=True)
        ratios.append(dict(zip(keys, ratio, strict=True)))
    distances: dict[float, list[float]] = {}
    for key in sorted(ratios[0].keys() & ratios[1].keys()):
        distances.setdefault(key[0], []).append(np.median([0, ratios[0][key], ratios[1][key]]))
    return {z: np.array(values) for z, values in distances.items()}


def against_zheng(folder: Path) -> list[list[Any]]:
    """Our counts over Zheng25's for the smallest haloes, on Eisenstein & Hu's spectrum."""
    table = read_table(folder / "fit_zheng25_200m.csv")
    z, mass, value = map(table.numbers, ("z", "mass", "dndlnm"))
    omega_m, omega_b, h, n_s, sigma8 = FORMULAS["fit_zheng25_200m"]
    cosmo = named_cosmology("planck13", Om0=omega_m, Ob0=omega_b, H0=100 * h, ns=n_s, sigma8=sigma8)
    haloes, rows = Haloes.from_colossus(cosmo, mdef="200m"), []
    for one in (0, 2, 10, 20, 30):
        here = (z == one) & (mass < 1e8) & (value > RAREST)
        ratio = haloes.dndlnm(mass[here], one) / value[here]
        error = haloes.calibration_error(mass[here], one)
        rows.append([one, *(float(f(x)) for x in (ratio, error) for f in (np.min, np.max))])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    folder = parser.parse_args().folder
    warnings.filterwarnings("ignore", "The calibrated model is being used", ExcursionWarning)
    base, theory, b1 = planck_haloes(mdef="200m"), planck_haloes(), np.array([1, 1.5, 2, 3, 5, 8])
    rows = [
        ["Lazeyras et al.", *lazeyras_b2(b1)],
        *([f"calibrated, z = {z:g}", *b2_at(base, b1, z)] for z in (0.0, 1.0)),
        ["exact theory, z = 0", *b2_at(theory, b1, 0.0)],
    ]
    print(markdown(["b₂ at b₁ =", *(f"{b:g}" for b in b1)], rows, 2), end="\n\n")
    rows = [[z, *mean_bias(base, z), *mean_bias(theory, z)] for z in (0, 1, 3)]
    print(markdown(["z", "∫ f", "∫ b f", "the theory's ∫ f", "∫ b f"], rows, 2), end="\n\n")
    rows = []
    for mdef in ("vir", "200c", "500c", "1000c", "2500c"):
        haloes, redshifts = planck_haloes(mdef=mdef), (0.0, 0.5, 1.0, 2.0, 4.0)
        bias = np.concatenate([relabelled_bias(haloes, base, z) for z in redshifts])
        counts = np.concatenate([against_nfw(haloes, base, mdef, z) for z in redshifts])
        rows.append([mdef, 100 * np.abs(bias).max(), rms(counts)])
    print(markdown(["", "bias, largest %", "counts against NFW, rms %"], rows), end="\n\n")
    if folder:
        bands = {name: outside_band(folder, calibration=name) for name in ("v2", "v1")}
        rows = [
            [name, *(100 * values[np.abs(values).argmax()] for values in band.values())]
            for name, band in bands.items()
        ]
        print(markdown(["z", *(f"{z:g}" for z in bands["v2"])], rows, 0), end="\n\n")
        print(markdown(["z", "least", "most", "error from", "to"], against_zheng(folder), 2))


if __name__ == "__main__":
    main()
