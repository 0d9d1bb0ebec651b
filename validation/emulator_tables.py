"""Write tables from three public emulators, at cosmologies that the calibration has not seen.

The emulators need older libraries than ours, so this runs in an environment of its own:

    pip install "scipy<1.12" "numpy<2" dark_emulator==1.1.2 emantis==1.2.2
    MiraTitanHMFemulator==0.1.1 python validation/emulator_tables.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from dark_emulator import darkemu
from emantis.halo_mass_function import HMFEmulator
from MiraTitanHMFemulator import Emulator

#: Ωm, h, n_s and σ8. All have Ω_b h² = OMEGA_B.
COSMOLOGIES = (
    (0.25, 0.73, 0.95, 0.85),
    (0.29, 0.71, 0.99, 0.75),
    (0.335, 0.66, 0.94, 0.88),
    (0.38, 0.615, 0.97, 0.78),
)
OMEGA_B = 0.02225
MASSES = 10 ** np.arange(12, 15.5, 0.1)


def dark_quest(emulator, omega_m, h, n_s, sigma8):
    # Its neutrinos, fixed at Ω_ν h² = 0.00064, are counted inside Ωm.
    parameters = np.array(
        [OMEGA_B, omega_m * h * h - OMEGA_B - 0.00064, 1 - omega_m, 3.09, n_s, -1]
    )
    emulator.set_cosmology(parameters)
    parameters[3] += 2 * np.log(sigma8 / emulator.get_sigma8())
    emulator.set_cosmology(parameters)
    grid = emulator.massfunc.Mlist
    for z in (0, 0.25, 0.5, 0.75, 1, 1.4):
        values = np.interp(
            np.log(MASSES), np.log(grid), np.log(emulator.massfunc.get_dndM(z) * grid)
        )
        yield from ((z, *row) for row in zip(MASSES, np.exp(values), strict=True))


def e_mantis(emulator, omega_m, h, n_s, sigma8):
    given = {
        "Omega_m": omega_m,
        "sigma8": sigma8,
        "sigma8_lcdm": sigma8,
        "w": -1,
        "h": h,
        "n_s": n_s,
        "Omega_b": OMEGA_B / h**2,
    }
    parameters = {name: given[name] for name in emulator.params_range}
    for z in (0, 0.25, 0.5, 0.75, 1, 1.5, 2):
        for mass in MASSES[10:] * (1 + 1e-9):
            try:
                yield (
                    z,
                    mass,
                    emulator.predict_hmf(np.array([mass]), parameters, 1 / (1 + z)).item(),
                )
            except Exception as error:
                if "outside the emulation range" not in str(error):
                    raise


def mira_titan(emulator, omega_m, h, n_s, sigma8):
    parameters = {
        "Ommh2": omega_m * h * h,
        "Ombh2": OMEGA_B,
        "Omnuh2": 0.0,
        "n_s": n_s,
        "h": h,
        "sigma_8": sigma8,
        "w_0": -1.0,
        "w_a": 0.0,
    }
    redshifts, masses = (
        np.array([0, 0.101, 0.242, 0.434, 0.656, 1.01, 1.61, 2.02]),
        MASSES[10:] * (1 + 1e-9),
    )
    for z, values in zip(
        redshifts, emulator.predict(parameters, redshifts, masses, get_errors=False)[0], strict=True
    ):
        yield from ((z, *row) for row in zip(masses, values, strict=True) if row[1] > 0)


def main(folder):
    folder.mkdir(exist_ok=True)
    for rows, emulator, mdef, source in (
        (dark_quest, darkemu.base_class(), "200m", "Dark Emulator, Nishimichi et al. 2019"),
        (
            e_mantis,
            HMFEmulator("wCDM", "200c", verbose=False),
            "200c",
            "e-MANTIS, Saez-Casares et al. 2024",
        ),
        (mira_titan, Emulator(), "200c", "Mira-Titan, Bocquet et al. 2020"),
    ):
        for omega_m, h, n_s, sigma8 in COSMOLOGIES:
            cosmology = f"Om={omega_m}, Ob={OMEGA_B / h**2:.6f}, h={h}, ns={n_s}, sigma8={sigma8}"
            lines = [
                "# Format: 1",
                f"# Source: {source}",
                f"# Cosmology: {cosmology}",
                "mdef,z,mass,dndlnm",
            ]
            lines += [
                f"{mdef},{z:g},{mass:g},{value:g}"
                for z, mass, value in rows(emulator, omega_m, h, n_s, sigma8)
            ]
            (folder / f"{rows.__name__}_Om{omega_m}.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
