"""The universe of CAMB's results: cold dark matter and baryons, at every redshift."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ...linear.spectrum import Spectrum
from ...linear.universe import Universe

#: The growth factor is that of this k, in h/Mpc: that of groups, where neutrinos stream freely.
GROWTH_K = 0.5
#: Growth and Ωm are tabulated to this redshift, with this many steps in ln(1 + z).
LAST_Z, STEPS = 300.0, 58
#: Our own runs of CAMB give spectra at these redshifts. A spline between them is good to 10⁻⁴.
REDSHIFTS = (50.0, 30.0, 20.0, 12.0, 7.0, 4.0, 2.0, 1.0, 0.4, 0.0)
NO_SPECTRUM = (
    "These CAMB results have no matter spectrum at z = 0. Call params.set_matter_power("
    "redshifts=[..., 0], kmax=100), with redshifts that reach the highest that you need, and then "
    "camb.get_results(params)."
)
_LOG_Z = np.linspace(0, np.log1p(LAST_Z), STEPS)


def camb_universe(results: Any, sigma8: float | None = None) -> Universe:
    """The universe of a ``CAMBdata``, rescaled to this σ₈ of all matter if one is given."""
    if not hasattr(results, "get_linear_matter_power_spectrum"):
        raise TypeError(
            f"from_camb needs what camb.get_results returns, not {type(results).__name__}."
        )
    params = results.Params
    stored = np.array(results.transfer_redshifts)
    if not params.WantTransfer or not stored.size or stored.min() > 1e-6:
        raise ValueError(NO_SPECTRUM)
    from camb import CAMBError

    try:
        k, z, power = results.get_linear_matter_power_spectrum(
            "delta_nonu", "delta_nonu", nonlinear=False
        )
    except CAMBError:  # These are from get_background.
        raise ValueError(NO_SPECTRUM) from None
    if sigma8 is not None:
        power = power * (sigma8 / results.get_sigma8_0()) ** 2
    history = _History(results)
    spectra = _Spectra(k, np.asarray(z), power, history)
    return Universe(
        spectra(0.0),
        params.omegac + params.omegab,
        history.growth,
        history.omega_m,
        params.h,
        params.omegab,
        params.omk,
        spectra,
    )


@lru_cache(maxsize=64)
def run_camb(
    omega_m: float,
    omega_b: float,
    h: float,
    n_s: float,
    sigma8: float,
    *,
    w0: float = -1.0,
    wa: float = 0.0,
    mnu: float = 0.0,
    massive_species: int = 1,
    n_eff: float = 3.044,
    kmax: float = 100.0,
) -> Universe:
    """A flat universe. ``omega_m`` and ``sigma8`` count neutrinos, and ``kmax`` is in h/Mpc."""
    try:
        import camb
    except ModuleNotFoundError as error:
        raise ValueError('This needs CAMB. In the clone, run: pip install ".[camb]"') from error

    try:
        params = camb.CAMBparams(WantCls=False, DoLensing=False)
        settings = {"H0": 100 * h, "ombh2": omega_b * h * h, "mnu": mnu, "nnu": n_eff}
        params.set_cosmology(**settings, num_massive_neutrinos=massive_species if mnu else 0)
        params.omch2 = (omega_m - omega_b) * h * h - params.omnuh2
        if params.omch2 <= 0:
            raise ValueError(
                f"Ωm = {omega_m:g} leaves no cold dark matter beside Ωb = {omega_b:g} and "
                f"{mnu:g} eV of neutrinos. Raise Ωm, or lower those."
            )
        params.InitPower.set_params(ns=n_s)
        params.set_dark_energy(w0, wa=wa, dark_energy_model="ppf")
        params.set_matter_power(list(REDSHIFTS), kmax * h, nonlinear=False, silent=True)
        return camb_universe(camb.get_results(params), sigma8)
    except (camb.CAMBError, camb.CAMBValueError) as error:
        raise ValueError(
            f"CAMB refuses w0 = {w0:g}, wa = {wa:g} and mnu = {mnu:g} in this cosmology: {error}"
        ) from None


class _History:
    """Growth and Ωm(z), copied out of the results."""

    def __init__(self, results: Any) -> None:
        z = np.expm1(_LOG_Z)
        delta = results.get_redshift_evolution(GROWTH_K * results.Params.h, z, ["delta_nonu"])[:, 0]
        omega_m = results.get_Omega("cdm", z) + results.get_Omega("baryon", z)
        self._spline = CubicSpline(_LOG_Z, np.log([delta / delta[0], omega_m]).T)

    def growth(self, z: float) -> float:
        return self._at(z)[0]

    def omega_m(self, z: float) -> float:
        return self._at(z)[1]

    def _at(self, z: float) -> list[float]:
        if not 0 <= z <= LAST_Z:
            raise ValueError(
                f"z = {z:g} is outside the growth history that we take from CAMB, 0 to "
                f"{LAST_Z:g}. Give Haloes a spectrum and a growth function of your own."
            )
        return np.exp(self._spline(np.log1p(z))).tolist()


class _Spectra:
    """The spectrum at any z that the results span, over the growth factor squared."""

    def __init__(self, k: Any, z: Any, power: Any, history: _History) -> None:
        order = np.argsort(z)
        self._k, self._z = k, z[order]
        growth = np.array([history.growth(min(one, LAST_Z)) for one in self._z])
        self._log_power = np.log(power[order] / growth[:, None] ** 2)
        self._known: dict[float, Spectrum] = {}

    def __call__(self, z: float) -> Spectrum:
        if z > self._z[-1] + 1e-6:
            raise ValueError(
                f"These CAMB results end at z = {self._z[-1]:g}, and the spectrum at z = {z:g} has "
                "another shape. Before get_results, call params.set_matter_power(redshifts=[...], "
                f"kmax=...) with several redshifts from {z:g} down to 0."
            )
        if z not in self._known:
            if len(self._known) > 256:
                self._known.clear()
            log_power = self._log_power[0]
            if len(self._z) > 1:
                log_power = CubicSpline(np.log1p(self._z), self._log_power)(np.log1p(z))
            self._known[z] = Spectrum(self._k, np.exp(log_power))
        return self._known[z]
