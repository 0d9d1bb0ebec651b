"""Write tables from three public emulators, at cosmologies that the calibration is not fitted to.

The emulators need older libraries than ours, so this runs in an environment of its own:

    pip install "scipy<1.12" "numpy<2" "setuptools<80" dark_emulator==1.1.2 emantis==1.2.2
    pip install MiraTitanHMFemulator==0.1.1
    python validation/scoring/emulator_tables.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from dark_emulator import darkemu
from emantis.halo_mass_function import HMFEmulator
from MiraTitanHMFemulator import Emulator

#: Ωm, h, n_s, σ8, w0 and wa. Only Mira-Titan has wa.
COSMOLOGIES = (
    (0.25, 0.73, 0.95, 0.85, -1, 0),
    (0.29, 0.71, 0.99, 0.75, -1, 0),
    (0.335, 0.66, 0.94, 0.88, -1, 0),
    (0.38, 0.615, 0.97, 0.78, -1, 0),
    (0.28, 0.72, 0.96, 0.86, -1.19, 0),
    (0.33, 0.65, 0.97, 0.77, -0.82, 0),
    (0.27, 0.73, 0.96, 0.85, -1.29, 0),
    (0.31, 0.68, 0.965, 0.8, -0.72, -0.9),
    (0.3, 0.69, 0.965, 0.8, -1.15, 0.5),
)
#: Ω_b h², for all of them.
OMEGA_B = 0.02225
#: The small factor keeps the first mass inside each emulator's range.
MASSES = 10 ** np.arange(12, 15.5, 0.1) * (1 + 1e-9)


def dark_quest(emulator, omega_m, h, n_s, sigma8, w0, wa):
    if wa or abs(w0 + 1) > 0.2:
        return
    # Its neutrinos, fixed at Ω_ν h² = 0.00064, are counted inside Ωm.
    parameters = np.array(
        [OMEGA_B, omega_m * h * h - OMEGA_B - 0.00064, 1 - omega_m, 3.09, n_s, w0]
    )
    emulator.set_cosmology(parameters)
    parameters[3] += 2 * np.log(sigma8 / emulator.get_sigma8())
    emulator.set_cosmology(parameters)
    grid = emulator.massfunc.Mlist
    for z in (0, 0.25, 0.5, 0.75, 1, 1.4):
        values = np.interp(
            np.log(MASSES), np.log(grid), np.log(emulator.massfunc.get_dndM(z) * grid)
        )
        for mass, value in zip(MASSES, np.exp(values), strict=True):
            # Its bias is a derivative, which goes wrong at the light end of its training range.
            trained = mass > 3e12 and value > 1e-7
            yield z, mass, value, np.squeeze(emulator.get_bias_mass(mass, z)) if trained else np.nan


def e_mantis(emulator, omega_m, h, n_s, sigma8, w0, wa):
    if wa:
        return
    parameters = {
        "Omega_m": omega_m,
        "sigma8": sigma8,
        "w": w0,
        "h": h,
        "n_s": n_s,
        "Omega_b": OMEGA_B / h**2,
    }
    for z in (0, 0.25, 0.5, 1, 1.5, 2):
        for mass in MASSES[10:]:
            try:
                value = emulator.predict_hmf(np.array([mass]), parameters, 1 / (1 + z)).item()
            except Exception as error:
                if "outside the emulation range" not in str(error):
                    raise
                break
            yield z, mass, value, np.nan


def mira_titan(emulator, omega_m, h, n_s, sigma8, w0, wa):
    parameters = {
        "Ommh2": omega_m * h * h,
        "Ombh2": OMEGA_B,
        "Omnuh2": 0.0,
        "n_s": n_s,
        "h": h,
        "sigma_8": sigma8,
        "w_0": w0,
        "w_a": wa,
    }
    redshifts, masses = np.array([0, 0.101, 0.242, 0.434, 0.656, 1.01, 1.61, 2.02]), MASSES[10:]
    counts = emulator.predict(parameters, redshifts, masses, get_errors=False)[0]
    for z, values in zip(redshifts, counts, strict=True):
        yield from ((z, *row, np.nan) for row in zip(masses, values, strict=True) if row[1] > 0)


def main(folder):
    folder.mkdir(exist_ok=True)
    spheres = {mdef: HMFEmulator("wCDM", mdef, verbose=False) for mdef in ("200c", "500c", "1000c")}
    for rows, emulators, source in (
        (dark_quest, {"200m": darkemu.base_class()}, "Dark Emulator, Nishimichi et al. 2019"),
        (e_mantis, spheres, "e-MANTIS, Saez-Casares et al. 2024"),
        (mira_titan, {"200c": Emulator()}, "Mira-Titan, Bocquet et al. 2020"),
    ):
        for cosmology in COSMOLOGIES:
            omega_m, h, n_s, sigma8, w0, wa = cosmology
            lines = [
                f"{mdef},{z:g},{mass:g},{value:g},{bias:g}"
                for mdef, emulator in emulators.items()
                for z, mass, value, bias in rows(emulator, *cosmology)
            ]
            header = [
                "# Format: 1",
                f"# Source: {source}",
                f"# Cosmology: Om={omega_m}, Ob={OMEGA_B / h**2:.6f}, h={h}, ns={n_s}, "
                f"sigma8={sigma8}, w0={w0}, wa={wa}",
                "mdef,z,mass,dndlnm,b1",
            ]
            if lines:
                path = folder / f"{rows.__name__}_Om{omega_m}.csv"
                path.write_text("\n".join(header + lines) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
