"""Write tables from the three emulators that are on PyPI.

They need older libraries than ours, so this runs in an environment of its own:

    pip install "scipy<1.12" "numpy<2" "setuptools<80" dark_emulator==1.1.2 emantis==1.2.2
    pip install MiraTitanHMFemulator==0.1.1
    python validation/shipped/emulator_tables.py FOLDER

That remakes their tables in validation/manifest/counts.toml. With --unseen after the folder, it
writes tables at other cosmologies, which have no part in the fit.
"""

import argparse
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Cosmology(NamedTuple):
    """Its fields are named as a table's header names them. Om and sigma8 count neutrinos."""

    Om: float
    Ob: float
    h: float
    ns: float
    sigma8: float
    w0: float = -1.0
    wa: float = 0.0
    mnu: float = 0.0


def dark_quest(cosmology, mdef, z, masses):
    emulator = _dark_emulator(cosmology)
    counts = emulator.massfunc.get_dndM(z) * emulator.massfunc.Mlist
    counts = np.exp(np.interp(np.log(masses), np.log(emulator.massfunc.Mlist), np.log(counts)))
    for mass, value in zip(masses, counts, strict=True):
        # Its bias is trained within a range of number density, and turns up at the light end.
        trained = 1e-8 < np.squeeze(emulator.mass_to_dens(mass, z)) < 10**-2.5
        trained = trained and (mass > 3e12 or z < 0.75)
        yield mass, value, np.squeeze(emulator.get_bias_mass(mass, z)) if trained else np.nan


@cache
def _dark_emulator(cosmology):
    from dark_emulator import darkemu

    emulator, (omega_m, omega_b, h, n_s, sigma8, w0, *_) = darkemu.base_class(), cosmology
    # Its neutrinos, fixed at Ω_ν h² = 0.00064, are counted inside Ωm.
    cold = (omega_m - omega_b) * h * h - 0.00064
    parameters = np.array([omega_b * h * h, cold, 1 - omega_m, 3.09, n_s, w0])
    emulator.set_cosmology(parameters)
    parameters[3] += 2 * np.log(sigma8 / emulator.get_sigma8())
    emulator.set_cosmology(parameters)
    return emulator


def e_mantis(cosmology, mdef, z, masses):
    names = "Omega_m", "Omega_b", "h", "n_s", "sigma8", "w"
    parameters, emulator = dict(zip(names, cosmology, strict=False)), _e_mantis(mdef)
    for mass in masses[masses >= 1e13]:
        try:
            value = emulator.predict_hmf(np.array([mass]), parameters, 1 / (1 + z)).item()
        except Exception as error:
            if "outside the emulation range" in str(error):
                return
            raise
        yield mass, value, np.nan


@cache
def _e_mantis(mdef):
    from emantis.halo_mass_function import HMFEmulator

    return HMFEmulator("wCDM", "b0.2" if mdef == "fof" else mdef, verbose=False)


def mira_titan(cosmology, mdef, z, masses):
    omega_m, omega_b, h, n_s, sigma8, w0, wa, mnu = cosmology
    parameters = {"Ommh2": omega_m * h * h, "Ombh2": omega_b * h * h, "Omnuh2": mnu / 93.14}
    parameters |= {"n_s": n_s, "h": h, "sigma_8": sigma8, "w_0": w0, "w_a": wa}
    masses = masses[masses >= 1e13]
    counts = _mira_titan().predict(parameters, np.array([z]), masses, get_errors=False)[0][0]
    yield from ((mass, value, np.nan) for mass, value in zip(masses, counts, strict=True))


@cache
def _mira_titan():
    from MiraTitanHMFemulator import Emulator

    return Emulator()


#: Each emulator's authors and halo finder.
SOURCES = {
    dark_quest: ("Nishimichi et al. 2019, ApJ 884, 29", "rockstar"),
    e_mantis: ("Saez-Casares et al. 2024, arXiv:2410.05226", "rockstar"),
    mira_titan: ("Bocquet et al. 2020, ApJ 901, 5", "groups"),
}
MULTIDARK = Cosmology(0.307115, 0.048206, 0.6777, 0.96, 0.8228)
SLOW_GROWTH = Cosmology(0.35, 0.05, 0.64, 0.96, 0.75, -0.7)
FAST_GROWTH = Cosmology(0.25, 0.045, 0.73, 1.0, 0.9, -1.2)
NEUTRINOS = Cosmology(0.31, 0.049, 0.675, 0.965, 0.7563, mnu=0.25)
THAWING = Cosmology(0.32, 0.05, 0.67, 0.965, 0.7961, -0.8, -0.4, 0.06)
WIDE = (
    Cosmology(0.2, 0.045, 0.72, 0.85, 0.9),
    Cosmology(0.42, 0.055, 0.62, 1.1, 0.7),
    Cosmology(0.3, 0.049, 0.78, 1.13, 0.92, -0.8),
    Cosmology(0.32, 0.049, 0.6, 0.8, 0.72, -1.25),
)
SPHERES = "200c", "500c", "1000c"
FOUR_Z, SIX_Z = (0, 0.5, 1, 2), (0, 0.25, 0.5, 1, 1.5, 2)
DARK_Z, MIRA_Z = (0, 0.25, 0.5, 0.75, 1, 1.4), (0, 0.242, 0.434, 0.656, 1.01, 1.61, 2.02)
MANTIS_Z = (*SIX_Z, 0.05, 0.1, 0.15, 0.3, 0.42, 0.6, 0.7, 0.8, 0.9, 1.1, 1.25, 1.4, 1.74)

#: For each table: its emulator, cosmologies, mass definitions, redshifts, and step in dex.
FITTED = {
    "emu_darkquest": (dark_quest, [MULTIDARK], ["200m"], DARK_Z, 0.1),
    "emu_emantis": (e_mantis, [MULTIDARK], ["200c"], sorted(MANTIS_Z), 0.1),
    "emu_emantis_500c_multidark": (e_mantis, [MULTIDARK], SPHERES, SIX_Z, 0.1),
    "emu_emantis_500c_w07": (e_mantis, [SLOW_GROWTH], SPHERES, SIX_Z, 0.1),
    "emu_emantis_fof": (e_mantis, [MULTIDARK, SLOW_GROWTH, FAST_GROWTH], ["fof"], FOUR_Z, 0.2),
    "emu_emantis_wide": (e_mantis, WIDE, SPHERES[:2], FOUR_Z, 0.2),
    "emu_miratitan": (mira_titan, [MULTIDARK], ["200c"], sorted((0.101, *MIRA_Z)), 0.1),
    "emu_miratitan_neutrino": (mira_titan, [NEUTRINOS], ["200c"], MIRA_Z, 0.1),
    "emu_miratitan_thawing": (mira_titan, [THAWING], ["200c"], MIRA_Z, 0.1),
}

#: Only Mira-Titan has wa, and Dark Quest's w0 is within 0.2 of -1.
NEAR = [
    Cosmology(omega_m, round(0.02225 / h**2, 6), h, *rest)
    for omega_m, h, *rest in (
        (0.25, 0.73, 0.95, 0.85),
        (0.29, 0.71, 0.99, 0.75),
        (0.335, 0.66, 0.94, 0.88),
        (0.38, 0.615, 0.97, 0.78),
        (0.28, 0.72, 0.96, 0.86, -1.19),
        (0.33, 0.65, 0.97, 0.77, -0.82),
        (0.27, 0.73, 0.96, 0.85, -1.29),
        (0.31, 0.68, 0.965, 0.8, -0.72, -0.9),
        (0.3, 0.69, 0.965, 0.8, -1.15, 0.5),
    )
]
FAR = [
    Cosmology(0.22, 0.048, 0.66, 1.08, 0.74, -0.85),
    Cosmology(0.4, 0.05, 0.74, 0.84, 0.92, -1.1),
    Cosmology(0.19, 0.044, 0.78, 1.0, 0.95, -1.3),
    Cosmology(0.43, 0.052, 0.65, 0.92, 0.68, -0.7),
    Cosmology(0.26, 0.05, 0.6, 0.82, 0.8, -0.75),
    Cosmology(0.36, 0.046, 0.72, 1.14, 0.85, -1.35),
]
UNSEEN = {
    "dark_quest": (dark_quest, NEAR[:6], ["200m"], DARK_Z, 0.2),
    "e_mantis": (e_mantis, NEAR[:7], [*SPHERES, "fof"], SIX_Z, 0.2),
    "e_mantis_far": (e_mantis, FAR, [*SPHERES[:2], "fof"], FOUR_Z, 0.2),
    "mira_titan": (mira_titan, NEAR, ["200c"], MIRA_Z, 0.2),
}


def table(emulator, cosmologies, mdefs, redshifts, step):
    """The lines of one table."""
    source, finder = SOURCES[emulator]
    yield from ("# Format: 1", f"# Source: {source}", f"# Finder: {finder}")
    for i, cosmology in enumerate(cosmologies):
        yield f"# Cosmology {i}: " + ", ".join(f"{k}={v:g}" for k, v in cosmology._asdict().items())
    yield "cosmo,mdef,z,mass,dndlnm,b1"
    # The small factor keeps the first mass inside each emulator's range.
    masses = 10 ** np.arange(12, 15.5, step) * (1 + 1e-9)
    for i, cosmology in enumerate(cosmologies):
        for mdef in mdefs:
            for z in redshifts:
                for mass, value, bias in emulator(cosmology, mdef, z, masses):
                    if value > 1e-8:
                        yield f"{i},{mdef},{z:g},{mass:g},{value:g},{bias:g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--unseen", action="store_true")
    args = parser.parse_args()
    args.folder.mkdir(exist_ok=True)
    for name, recipe in (UNSEEN if args.unseen else FITTED).items():
        (args.folder / f"{name}.csv").write_text("\n".join(table(*recipe)) + "\n")


if __name__ == "__main__":
    main()
