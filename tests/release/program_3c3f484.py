"""A program written against commit 3c3f484. It uses every public name, option and command.

Each step yields numbers, and 3c3f484/numbers.json holds those that the release gave: this file
writes it when run with that commit installed. Neither may change. Each release adds a program.
"""

import json
from pathlib import Path

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
import pyccl
from astropy.cosmology import Planck18
from astropy.table import Table
from colossus.cosmology import cosmology
from colossus.lss.mass_function import massFunction
from halomod import DMHaloModel
from hmf import MassFunction

import hmf_excursion.ccl
import hmf_excursion.halomod
from hmf_excursion import (
    DelosFit,
    ExcursionCalibrated,
    ExcursionDelos,
    ExcursionMassFunction,
    ExcursionMassFunctionWDM,
    ExcursionMixin,
    ExcursionWarning,
    Haloes,
    Spectrum,
    Walk,
    cold_dark_matter_spectrum,
    haloBias,
)
from hmf_excursion.cli import main
from hmf_excursion.theory.crossings import Crossings
from hmf_excursion.theory.sampling import TidalWalks
from hmf_excursion.theory.walk import Multiplicity

STORED = Path(__file__).with_name("3c3f484")
#: The calibration that the release shipped.
CALIBRATION = str(STORED / "calibration.json")
MASS = np.array([1e11, 1e12, 1e13, 1e14])
K = np.geomspace(1e-5, 1e4, 900)
GRID = {"transfer_model": "EH", "Mmin": 11.0, "Mmax": 14.1, "dlog10m": 1.0}


def planck():
    return cosmology.setCosmology("planck18", persistence="")


def spectra():
    power = planck().matterPowerSpectrum(K)
    spectrum = Spectrum(K * 0.7 / u.Mpc, power / 0.7**3 * u.Mpc**3, h=0.7)
    yield spectrum.sigma8, spectrum.k[7], spectrum.power[7], len(spectrum.notes)
    yield Spectrum.power_law(-2, sigma8=0.7).sigma8
    np.savetxt("logs.txt", np.log10([K**0, 0.7 * K, K**3 * power / (8 * np.pi**2)]).T)
    options = {"k_unit": "1/Mpc", "h": 0.7, "columns": (1, 2), "log": True, "quantity": "delta2"}
    yield Spectrum.read("logs.txt", redshift=1, growth=lambda z: 1 / (1 + z), **options).power[::99]
    yield Spectrum.read("logs.txt", sigma8=0.9, **options).power[::99]
    yield issubclass(ExcursionWarning, UserWarning), isinstance(hmf_excursion.__version__, str)


def smallest_haloes():
    spectrum = cold_dark_matter_spectrum(Planck18, n_s=0.9665, sigma8=0.8102)
    yield Walk(spectrum).sigma([1e-9, 1e-3, 8])


def walks():
    for window in ("tophat", "gaussian", "sharpk"):
        walk = Walk(Spectrum.power_law(-2), window=window)
        result = walk.multiplicity(1.0, [0.5, 1, 4], tolerance=0.002, barrier="constant")
        assert isinstance(result, Multiplicity)
        assert (walk.window, walk.spectrum.k.size) == (window, 0)
        yield result.value, result.converged, result.step, result.error < 0.003 * result.value
        yield walk.sigma([1, 8]), *walk.covariance([1, 8])
    radii = np.geomspace(100, 0.1, 60)
    drawn = walk.sample(radii, 3, rng=1)
    yield drawn[:, -1], walk.crossing_radius(radii, drawn, threshold=1.0)
    tidal = walk.sample_tidal(radii, 3, rng=np.random.default_rng(2))
    assert isinstance(tidal, TidalWalks)
    yield tidal.delta[:, -1], tidal.e[:, -1], tidal.p[:, -1], tidal.tensor[0, -1, 0]
    for barrier in ("constant", "ellipsoidal", lambda sigma: 1.4 + 0.1 * sigma):
        options = {"threshold": 1.4, "bins": [0.5, 1, 2], "growth": [1, 0.9], "bridge": False}
        counted = walk.first_crossings(radii, 20_000, barrier=barrier, rng=3, **options)
        assert isinstance(counted, Crossings)
        yield counted.nu, counted.value, counted.counts, counted.edges[1:], [counted.size] * 2
        yield counted.error > 0, np.less(*counted.band(confidence=0.8, rng=4))


def abundance():
    cosmo = planck()
    spectrum = Spectrum(K, cosmo.matterPowerSpectrum(K))
    universe = {"omega_m": cosmo.Om0, "growth": cosmo.growthFactor}
    for haloes in (
        Haloes(spectrum, **universe, h=cosmo.h),
        Haloes(spectrum, **universe, window="sharpk", mass_factor=2.5, threshold=1.686),
        Haloes(spectrum, **universe, mdef="500c", calibration=CALIBRATION, omega_m_z=cosmo.Om),
        Haloes(spectrum, **universe, mdef="vir", calibration=Path(CALIBRATION)),
        Haloes.from_colossus(cosmo, ps_args={"model": "sugiyama95"}, window="gaussian"),
        Haloes.from_colossus(cosmo, barrier=lambda sigma: 1.4 + 0.2 * sigma),
        Haloes.from_hmf(MassFunction(**GRID), tolerance=0.004),
    ):
        yield haloes.radius(MASS), haloes.sigma(MASS, z=0), haloes.nu(MASS, z=0)
        yield haloes.multiplicity(MASS, z=0), haloes.dndlnm(mass=MASS), haloes.bias(MASS, z=0)
        yield haloes.number_above(MASS, z=0), haloes.collapsed_fraction(MASS, z=0)
        yield haloes.relative_error(MASS, z=0) < 0.005, haloes.walk.sigma([1, 2, 4, 8])
    haloes = Haloes.from_colossus(cosmo)
    yield haloes.dndlnm(MASS * u.Msun, [[1], [3]]), haloes.bias(MASS, [[2], [3]], order=2)
    yield Haloes.from_colossus(cosmo, mdef="200c", calibration=CALIBRATION).dndlnm(MASS, 1)
    yield Haloes.from_colossus(cosmo, barrier="ellipsoidal", window="sharpk").dndlnm(1e13)


def assembly():
    haloes, mass = Haloes.from_colossus(planck()), MASS[:3]
    region = {"region_mass": 1e15, "region_delta": -0.3}
    for quantity in ("fraction", "lagrangian", "eulerian"):
        yield haloes.conditional(mass, z=0.5, **region, quantity=quantity, method="exact")
    yield haloes.conditional(mass, **region, method="fit")
    yield haloes.box_correction(mass, z=0, box_size=30)
    parent = {"parent_mass": 1e14, "parent_z": 0.1}
    for conditioning in ("weighted", "paper"):
        yield haloes.progenitors(mass, 1.0, **parent, conditioning=conditioning)
    yield haloes.formed_before(0.7, **parent), haloes.formation_distribution(0.7, **parent)
    yield haloes.median_formation_z(**parent)
    hosts = haloes.sample_histories([0.5], 9, **parent, min_mass=1e9, conditioning="paper", rng=1)
    yield np.log(hosts.max())


def in_hmf():
    theory = {"threshold": 1.6, "barrier": "constant", "tolerance": 0.005}
    for framework in (MassFunction, ExcursionMassFunction):
        for fit, params in (
            (ExcursionDelos, theory),
            (DelosFit, {"threshold": 1.6}),
            (ExcursionCalibrated, {"calibration": CALIBRATION, "tolerance": 0.005}),
        ):
            model = framework(hmf_model=fit.__name__, hmf_params=params, **GRID)
            assert isinstance(model.hmf, fit)
            yield model.dndlnm, model.hmf.cutmask
        yield model.hmf.fsigma_error < 0.005 * model.fsigma
    yield MassFunction(hmf_model=ExcursionDelos, hmf_params={"barrier": "ellipsoidal"}, **GRID).dndm
    yield ExcursionMassFunctionWDM(wdm_mass=2, filter_model="SharpK", **GRID).dndlnm


def in_halomod():
    class Solved(ExcursionMixin, DMHaloModel):
        pass

    for framework in (DMHaloModel, Solved):
        for bias, params in (
            (hmf_excursion.halomod.ExcursionDelos, {"threshold": 1.6}),
            (hmf_excursion.halomod.ExcursionCalibrated, {"calibration": CALIBRATION}),
        ):
            names = {"hmf_model": bias.__name__, "bias_model": bias.__name__}
            grid = {**GRID, "dlog10m": 0.2}
            yield framework(**names, hmf_params=params, bias_params=params, **grid).halo_bias[::5]


def in_colossus():
    planck()
    options = {"mdef": "200c", "q_out": "dndlnM"}
    theory = {"threshold": 1.6, "barrier": "constant", "tolerance": 0.005}
    yield massFunction(MASS, 1.0, model="excursion_delos", **theory, **options)
    yield massFunction(MASS, 1.0, model="excursion_delos", error=True, mdef="vir") < 0.002
    yield massFunction(MASS, 1.0, model="delos_fit", threshold=1.6, **options)
    yield massFunction(MASS, 1.0, model="excursion_calibrated", calibration=CALIBRATION, **options)
    yield haloBias(MASS, 1.0, **theory), haloBias(M=MASS, z=3.0, order=2)
    yield haloBias(MASS, 1.0, "200c", "excursion_calibrated", calibration=CALIBRATION)
    yield haloBias(MASS, 1.0, mdef="200m", model="tinker10")


def in_ccl():
    cosmo = pyccl.Cosmology(
        Omega_c=0.26, Omega_b=0.05, h=0.68, n_s=0.96, sigma8=0.81, transfer_function="eisenstein_hu"
    )
    for name, options in (
        ("ExcursionDelos", {"threshold": 1.6, "barrier": "constant", "mass_def_strict": False}),
        ("ExcursionCalibrated", {"calibration": CALIBRATION}),
    ):
        for kind in (pyccl.halos.MassFunc, pyccl.halos.HaloBias):
            assert kind.from_name(name) is getattr(hmf_excursion.ccl, kind.__name__ + name)
            yield kind.from_name(name)(mass_def="200c", tolerance=0.005, **options)(
                cosmo, MASS, 0.5
            )


def read_table(path):
    with u.add_enabled_units(cu):
        return Table.read(path)


def commands():
    np.savetxt("power.txt", np.c_[K, planck().matterPowerSpectrum(K)])
    np.savetxt("logs.txt", np.log10([K, planck().matterPowerSpectrum(K)]).T)
    grid = "--mass-range 1e11 1e13 --points 3"
    changed = "--cosmology WMAP9 --omega-m 0.3 --omega-b 0.05 --hubble 70 --sigma8 0.8 --n-s 0.96"
    described = "--k-unit h/Mpc --columns 0 1 --quantity power --file-redshift 0"
    for line in (
        f"compare -z 0 --threshold 1.6 {changed}",
        "compare --redshifts 1 --host colossus --models despali16 --mdef 200c",
        f"table --z 1 --spectrum power.txt --linear {described} --format ecsv --tolerance 0.004",
        "table --spectrum logs.txt --log --window sharpk --mass-factor 2.5 --barrier constant",
        ["table", "--mdef", "200c", "--calibration", CALIBRATION],
        "bias -z 1",
        "progenitors -z 1 --parent-mass 1e14 --parent-z 0.1 --conditioning paper",
    ):
        words = line.split() if isinstance(line, str) else line
        assert main([*words, *grid.split(), "--output", "out.ecsv"]) == 0
        table = read_table("out.ecsv")
        yield [table[name].value for name in table.colnames if name != "dndlnm_error"]
    assert main(["compare", "--calibrated", "-z", "0", *grid.split(), "-o", "out.svg"]) == 0
    assert "ExcursionCalibrated" in read_table("out.ecsv").colnames
    yield [main(line.split()) for line in ("cache", "cache show", "cache clear", "cache --clear")]


STEPS = {
    step.__name__: step
    for step in (
        *(spectra, smallest_haloes, walks, abundance, assembly),
        *(in_hmf, in_halomod, in_colossus, in_ccl, commands),
    )
}


def numbers(name):
    """What one step gives, as flat lists. It writes files in the current folder."""
    return [np.ravel(np.asarray(values, dtype=float)).tolist() for values in STEPS[name]()]


if __name__ == "__main__":
    lines = (f'"{name}": {json.dumps(numbers(name))}' for name in STEPS)
    Path("numbers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
