"""From the σ that colossus hands a model, back to the radius and the spectrum behind it."""

import os
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ...estimators.quasi_random import Effort
from ...solver.first_crossing import SolvedScales
from ...support.checks import Array, warn
from ...theory.walk import Walk
from .universe import colossus_spectrum

WINDOWS = {"tophat": "tophat", "gaussian": "gaussian", "sharp-k": "sharpk"}
#: colossus tabulates σ at only 19 radii. We warn where its σ or dlnσ/dlnR is off by more than this.
SIGMA_SLACK, SLOPE_SLACK = 0.006, 0.02


class HostWalk:
    """The walk of one colossus spectrum and filter, with the host's own σ(R)/σ(8)."""

    def __init__(
        self, cosmo: Any, ps_args: Mapping[str, Any], sigma_args: Mapping[str, Any]
    ) -> None:
        name = sigma_args.get("filt", "tophat")
        if name not in WINDOWS or sigma_args.get("j", 0) != 0:
            raise ValueError(
                f"sigma_args={dict(sigma_args)} does not give the σ of a walk. Use j=0, and a "
                f"filt from {list(WINDOWS)}."
            )
        spectrum = colossus_spectrum(cosmo, ps_args, sigma_args.get("kmin"), sigma_args.get("kmax"))
        self.spectrum, self.variance = spectrum, Walk(spectrum, WINDOWS[name]).variance

        first = max(np.log(cosmo.R_min_sigma), self.variance.lnr[0]) + 1e-9
        last = min(np.log(cosmo.R_max_sigma), self.variance.lnr[-1]) - 1e-9
        self._lnr = np.linspace(last, first, 1500)
        own, slope, _ = self.variance(self._lnr)
        own = own + spectrum.log_amplitude
        host, host_slope = own, slope
        if cosmo.interpolation:
            # Its inverse fails for tabulated spectra, so we invert its forward table ourselves.
            host, host_slope = (
                cosmo.sigma(np.exp(self._lnr), derivative=derivative, ps_args=ps_args, **sigma_args)
                for derivative in (False, True)
            )
            host, host_slope = np.log(host), -host_slope
        self._log_sigma = host - np.log(cosmo.sigma(8.0, ps_args=ps_args, **sigma_args))
        self._record = np.maximum.accumulate(self._log_sigma)

        # Where σ falls back, the radius is ambiguous. Where colossus's table is wrong, so
        # is its result.
        wrong = (np.abs(host - own) > SIGMA_SLACK) | (
            np.abs(host_slope - slope) > SLOPE_SLACK * np.abs(slope)
        )
        bad = np.flatnonzero((wrong | (self._log_sigma < self._record))[1:]) + 1
        self._suspect = np.sort([self._log_sigma[bad - 1], self._log_sigma[bad]], axis=0)
        self._clean = (
            self._suspect[1][self._suspect[1] < 0].max(initial=-np.inf),
            self._suspect[0][self._suspect[1] >= 0].min(initial=np.inf),
        )

    def scales(self, sigma: Array, sigma_8: Array | float, tolerance: float) -> SolvedScales:
        """The scales that have these σ, given σ at R = 8 at the same redshift."""
        # Rounding makes the same masses at another redshift the same request.
        relative = np.rint(1e9 * np.log(sigma / sigma_8)) / 1e9
        scales, clean = _locate(self, relative.tobytes(), tolerance)
        if not clean:
            beyond = (relative > self._record[-1] + 1e-3) | (relative < self._record[0] - 1e-3)
            if beyond.any():
                raise ValueError(
                    f"No radius that this spectrum supports has σ = {sigma[beyond][0]:.4g} at "
                    "this redshift, and the model depends on the radius. Ask by mass, narrow the "
                    "range, or use model='delos_fit'."
                )
            self.variance.check(scales.lnr)
            # Below σ = 0.15 there are no haloes to get wrong.
            self._check(relative[sigma > 0.15], scales.lnr[sigma > 0.15])
        return scales

    def locate(self, relative: Array, tolerance: float) -> tuple[SolvedScales, bool]:
        """The scales at these values of ln(σ/σ₈), and whether none of them can need a warning."""
        lnr = np.interp(relative, self._record, self._lnr)
        low, high = max(self._clean[0], self._record[0]), min(self._clean[1], self._record[-1])
        clean = low < relative.min() and relative.max() < high and self.variance.supports(lnr)
        return SolvedScales(self.variance, Effort(tolerance), lnr), clean

    def _check(self, relative: Array, lnr: Array) -> None:
        """Warn if any σ falls in a suspect stretch of colossus's table."""
        starts, ends = np.sort(self._suspect, axis=1)
        suspect = np.searchsorted(starts, relative, "right") > np.searchsorted(
            ends, relative, "left"
        )
        if suspect.any():
            warn(
                "colossus's table of σ(R) does not follow this spectrum near R = "
                f"{np.exp(lnr[suspect].max()):.3g} Mpc/h, so its dn/dlnM is unreliable there, and "
                "so is the radius that we recover from σ. Use Haloes.from_colossus, or a fresh "
                "cosmology with persistence='r' and a larger R_Nbins_sigma."
            )


@lru_cache(maxsize=4)
def _locate(walk: HostWalk, relative: bytes, tolerance: float) -> tuple[SolvedScales, bool]:
    return walk.locate(np.frombuffer(relative), tolerance)


class _Request:
    """colossus's arguments, which hash and compare by a fingerprint of their content."""

    def __init__(self, fingerprint: tuple[Any, ...], *arguments: Any) -> None:
        self.fingerprint, self.arguments = fingerprint, arguments

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Request) and self.fingerprint == other.fingerprint


@lru_cache(maxsize=32)
def _build(request: _Request) -> HostWalk:
    return HostWalk(*request.arguments)


@lru_cache(maxsize=8)
def _probes(smallest: float) -> Array:
    return np.array([8.0, 60.0, 1.0, 0.05, max(1e-3, 2 * smallest), 2 * smallest])


def host_walk(
    cosmo: Any, z: Array, ps_args: Mapping[str, Any], sigma_args: Mapping[str, Any]
) -> tuple[HostWalk, Array | float]:
    """The walk that colossus is using now, and its σ at R = 8 and these redshifts.

    Names and objects can be reused for new contents, so the walk is known by the shape of σ(R).
    """
    probe = cosmo.sigma(
        _probes(cosmo.R_min_sigma), float(z) if z.ndim == 0 else 0.0, ps_args=ps_args, **sigma_args
    )
    first, *rest = probe.tolist()
    path = ps_args.get("path")
    file = None if path is None else (os.fspath(path), os.stat(path).st_mtime_ns)
    fingerprint = (
        *(round(value / first, 10) for value in rest),
        *sigma_args.items(),
        file,
        cosmo.Om0,
    )
    walk = _build(_Request(fingerprint, cosmo, ps_args, sigma_args))
    return walk, first if z.ndim == 0 else first * cosmo.growthFactor(z)
