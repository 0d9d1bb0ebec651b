"""The universe of a CCL cosmology: of all its matter, or of cold dark matter and baryons."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ...linear.power_curve import END_SPAN
from ...linear.spectrum import Spectrum
from ...linear.universe import Tail, Universe, neutrino_caveats
from ...linear.variance import WARN_SHARE
from ...support import checks
from ...support.checks import Array
from ...support.lattice import RedshiftLattice
from ..camb.neutrinos import cold_excess
from ..camb.universe import GROWTH_K
from ..colossus.universe import cold_log_power

#: The names under which a ``CosmologyCalculator`` may hold the spectrum of CDM and baryons.
COLD_SPECTRA = ("delta_cb:delta_cb", "delta_nonu:delta_nonu")
#: The spectrum is sampled with this step in ln k, and continued to this k in 1/Mpc.
STEP, LAST_K = 0.02, 1e4
#: Past its table, a Boltzmann code's spectrum is continued well enough for this share of σ².
BOLTZMANN_SHARE = 0.5
#: A shape within this of today's, in ln P, is today's: counts then differ by under 0.5% to ν = 6.
SAME_SHAPE = 3e-4
REMEDY = (
    "CCL's transfer_function='boltzmann_camb', or give CosmologyCalculator's pk_linear a "
    f"'{COLD_SPECTRA[0]}'"
)

#: The last few cosmologies, each with its matter and universe. CCL's cannot be changed.
_recent: list[tuple[Any, str | None, Universe]] = []


def ccl_universe(cosmo: Any, matter_species: str | None = None) -> Universe:
    """The universe of ``"tot"`` or ``"cb"`` matter. None is ``"cb"`` if that can be had."""
    for known, species, universe in _recent:
        if known is cosmo and species == matter_species:
            return universe
    universe = _build(cosmo, matter_species)
    _recent[:] = (cosmo, matter_species, universe), *_recent[:3]
    return universe


def _build(cosmo: Any, species: str | None) -> Universe:
    if not hasattr(cosmo, "get_linear_power"):
        raise TypeError(f"from_ccl needs a pyccl Cosmology, not {type(cosmo).__name__}.")
    if species is not None:
        checks.choose("matter_species", species, "cb", "tot")
    mass, boltzmann = float(np.sum(cosmo["m_nu"])), "boltzmann" in str(cosmo.transfer_function_type)
    given = None if species == "tot" else _cold_spectrum(cosmo)
    solvable = given is None and species != "tot" and mass > 0 and boltzmann and find_spec("camb")
    cold = bool(given is not None or solvable)
    if species == "cb" and mass > 0 and not cold:
        raise ValueError(
            f"matter_species='cb' needs a spectrum without the neutrinos, and this cosmology has "
            f"none. Use {REMEDY}."
        )
    spectra = _Spectra(
        cosmo,
        cosmo.get_linear_power() if given is None else given,
        cold_excess(cosmo) if solvable else None,
        level=boltzmann,
    )
    omega_m, h = cosmo["Omega_c"] + cosmo["Omega_b"] if cold else cosmo["Omega_m"], cosmo["h"]
    advice = "Raise kmax in extra_parameters={'camb': ...}" if boltzmann else "Give a longer table"
    return Universe(
        spectra.today,
        omega_m,
        spectra.growth,
        RedshiftLattice(_OmegaM(cosmo, omega_m)),
        h,
        cosmo["Omega_b"],
        cosmo["Omega_k"],
        spectra,
        Tail(spectra.last_k / h, BOLTZMANN_SHARE if boltzmann else WARN_SHARE, advice),
        () if cold or species == "tot" else neutrino_caveats(mass, REMEDY),
    )


def _cold_spectrum(cosmo: Any) -> Any:
    for name in COLD_SPECTRA:
        try:
            return cosmo.get_linear_power(name)
        except KeyError:
            continue
    return None


class _OmegaM:
    """Ωm(z) of matter that has this density today."""

    def __init__(self, cosmo: Any, today: float) -> None:
        self._cosmo, self._today = cosmo, today

    def __call__(self, z: float) -> float:
        then, now = (self._cosmo.rho_x(a, "critical") for a in (1 / (1 + z), 1.0))
        return float(self._today * (1 + z) ** 3 * now / then)


class _Spectra:
    """CCL's spectrum at any z, over the growth squared. Its own extrapolation in k is not used."""

    def __init__(
        self, cosmo: Any, power: Any, excess: tuple[Array, Array, Array] | None, *, level: bool
    ) -> None:
        self._cosmo, self._power, self._level = cosmo, power, level
        a, lnk, table = power.get_spline_arrays()
        self.last_k = float(np.exp(lnk[-1]))
        self._lnk = np.arange(lnk[0] + 1e-9, lnk[-1], STEP)
        self._excess = None
        if excess is not None:
            k, z, ratio = excess
            rows = [np.interp(self._lnk, np.log(k), row) for row in ratio]
            self._excess = CubicSpline(np.log1p(z), rows)
        self._pivot = int(np.argmin(np.abs(self._lnk - np.log(GROWTH_K * cosmo["h"]))))
        self._pivot_today = self._log_power(0.0, self._pivot)
        self.growth = RedshiftLattice(self._growth)
        self._known = {0.0: self._spectrum(0.0)}
        self.today = self._known[0.0]

        # The least redshift at which the shape has changed, on the scales of haloes.
        used = np.log(table[:, (lnk > np.log(0.01)) & (lnk < np.log(30))] + 1e-300)
        changed = np.ptp(used - used[-1], axis=1) > SAME_SHAPE if used.size else a < 0
        last = np.flatnonzero(changed).max(initial=-1)
        self._steady = 0.0 if excess else np.inf if last < 0 else 1 / a[last + 1] - 1

    def __call__(self, z: float) -> Spectrum:
        if z <= self._steady:
            return self.today
        if z not in self._known:
            if len(self._known) > 256:
                self._known.clear()
            self._known[z] = self._spectrum(z)
        return self._known[z]

    def _growth(self, z: float) -> float:
        if z < 0:
            raise ValueError(f"z = {z:g} is in the future, where CCL has no spectrum. Use z ≥ 0.")
        return float(np.exp((self._log_power(z, self._pivot) - self._pivot_today) / 2))

    def _log_power(self, z: float, rows: int | slice) -> Array:
        power = self._power(np.exp(self._lnk[rows]), 1 / (1 + z), self._cosmo)
        excess = self._excess
        extra = 0.0 if excess is None else excess(min(np.log1p(z), excess.x[-1]))[rows]
        return np.asarray(np.log(power + 1e-300) + extra)

    def _spectrum(self, z: float) -> Spectrum:
        cosmo, h = self._cosmo, self._cosmo["h"]
        log_power = self._log_power(z, slice(None)) - 2 * np.log(self.growth(z))
        # It goes on as cold dark matter's does, times a power law unless it is known to be cold.
        back = min(round(END_SPAN / STEP), len(self._lnk) - 1)
        beyond = np.arange(self._lnk[-1] + STEP, np.log(LAST_K), 5 * STEP)
        lnk = np.append(self._lnk[[-1 - back, -1]], beyond)
        cold = cold_log_power(np.exp(lnk) / h, h, cosmo["Omega_m"], cosmo["Omega_b"], cosmo["n_s"])
        start, end = log_power[[-1 - back, -1]] - cold[:2]
        slope = 0.0 if self._level else (end - start) / (back * STEP)
        log_power = np.append(log_power, cold[2:] + end + slope * (beyond - lnk[1]))
        return Spectrum(np.exp(np.append(self._lnk, beyond)) / h, np.exp(log_power) * h**3)
