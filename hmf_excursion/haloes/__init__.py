"""Haloes, the class that users meet. This file makes one, and its neighbours hold the methods."""

import os
from collections.abc import Callable, Mapping
from typing import Any, Self

from ..abundance.model import TOLERANCE
from ..abundance.multiplicity import THRESHOLD
from ..abundance.population import Population
from ..estimators.barriers import BarrierLike
from ..hosts.camb.universe import camb_universe
from ..hosts.ccl.universe import ccl_universe
from ..hosts.colossus.universe import colossus_universe
from ..hosts.hmf.filters import window_options
from ..hosts.hmf.universe import hmf_universe
from ..linear.spectrum import Spectrum
from ..linear.universe import Universe, described_universe
from ..linear.windows import Window
from ..models.choose import OPTIONS, make_model, refuse_unknown
from ..support.warning import one_call
from .assembly import Assembly
from .counts import Counts
from .regions import Regions
from .structure import Structure
from .trees import Trees


@one_call
class Haloes(Counts, Regions, Assembly, Structure, Trees):
    """Halo abundance, bias, environments and assembly histories for one cosmology.

    Masses are in M☉/h and lengths in comoving Mpc/h. Astropy quantities are converted.
    Arguments broadcast against each other, and results are plain arrays.

    Parameters
    ----------
    spectrum
        The linear power spectrum at z = 0.
    omega_m
        Today's density parameter of the matter that forms haloes.
    growth
        The linear growth factor as a function of z. It must be 1 at z = 0.
    model
        ``"theory"`` for the paper's theory, or ``"calibrated"`` for the model that is fitted to
        simulations. By default it is the theory, unless ``mdef`` is given.
    threshold
        The linear overdensity B at which a particle joins a halo.
    window
        ``"tophat"``, ``"smoothk"``, ``"gaussian"`` or ``"sharpk"``. For a spectrum with a
        cut-off or a bump, use ``"smoothk"`` with ``mdef``.
    mass_factor
        c in M = (4π/3) ρ (c r)³, for a window other than the top-hat. For sharp-k the
        default is the paper's 2.418, and hmf uses 2.5. For smooth-k it is fitted.
    window_slope, window_edge
        β and e of the smooth-k window, 1/[(1 + x^β)(1 + (x/e)¹²)]. The defaults are fitted.
    barrier
        ``"constant"``; ``"ellipsoidal"`` for ``threshold`` times f_ec(e, p); or a function
        that gives the whole barrier B for an array of σ(M, z).
    mdef
        A mass definition such as ``"200m"``, ``"200c"`` or ``"vir"``. The calibrated model
        takes 200m by default. The theory is the same for every definition.
    calibration
        ``"v2"`` (the default) or ``"v1"`` to pin a shipped calibration, or a file of your own.
    omega_m_z
        Ωm as a function of z, for the calibrated model. By default that of flat ΛCDM.
    tolerance
        The relative accuracy to aim for, from 0.05 to 0.0001.
    h
        The Hubble parameter, needed only to convert quantities whose units lack ``littleh``.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        *,
        omega_m: float,
        growth: Callable[[float], Any],
        model: str | None = None,
        threshold: float = THRESHOLD,
        window: str | Window = "tophat",
        mass_factor: float | None = None,
        window_slope: float | None = None,
        window_edge: float | None = None,
        barrier: BarrierLike = "constant",
        mdef: str | None = None,
        calibration: str | os.PathLike[str] | None = None,
        omega_m_z: Callable[[float], Any] | None = None,
        hubble_z: Callable[[float], Any] | None = None,
        omega_k: float = 0.0,
        tolerance: float = TOLERANCE,
        h: float | None = None,
    ) -> None:
        options: dict[str, Any] = {
            "model": model,
            "threshold": threshold,
            "window": window,
            "mass_factor": mass_factor,
            "window_slope": window_slope,
            "window_edge": window_edge,
            "barrier": barrier,
            "mdef": mdef,
            "calibration": calibration,
            "tolerance": tolerance,
        }
        universe = described_universe(
            spectrum,
            omega_m=omega_m,
            growth=growth,
            omega_m_z=omega_m_z,
            hubble_z=hubble_z,
            omega_k=omega_k,
            h=h,
        )
        self._describe(universe, options)

    @classmethod
    def from_universe(cls, universe: Universe, **options: Any) -> Self:
        """Haloes for the universe that an adapter has built.

        :meta private:
        """
        haloes = cls.__new__(cls)
        Haloes._describe(haloes, universe, options)
        return haloes

    @classmethod
    def from_hmf(cls, mass_function: Any, **options: Any) -> Self:
        """Haloes for the spectrum, growth and filter that an hmf ``MassFunction`` has now.

        ``options`` are those of :class:`Haloes`. The object's own fit, ``delta_c`` and
        mass definition play no part, and later updates to it do not carry over.
        """
        refuse_unknown("Haloes.from_hmf", options, OPTIONS)
        return cls.from_universe(
            hmf_universe(mass_function), **window_options(mass_function, options)
        )

    @classmethod
    def from_colossus(
        cls, cosmo: Any, *, ps_args: Mapping[str, Any] | None = None, **options: Any
    ) -> Self:
        """Haloes for a colossus cosmology as it is now, with the spectrum that ``ps_args`` selects.

        ``options`` are those of :class:`Haloes`. Later changes to ``cosmo`` do not carry over.
        """
        refuse_unknown("Haloes.from_colossus", options, (*OPTIONS, "ps_args"))
        return cls.from_universe(colossus_universe(cosmo, ps_args), **options)

    @classmethod
    def from_camb(cls, results: Any, **options: Any) -> Self:
        """Haloes for what ``camb.get_results`` returns, with any neutrinos and dark energy.

        They follow the spectrum and density of cold dark matter plus baryons at each z. The
        results need a spectrum at z = 0, and should have some up to the highest z that you ask for.
        """
        refuse_unknown("Haloes.from_camb", options, OPTIONS)
        return cls.from_universe(camb_universe(results), **options)

    @classmethod
    def from_ccl(cls, cosmo: Any, *, matter_species: str | None = None, **options: Any) -> Self:
        """Haloes for a CCL cosmology, in our units: M☉/h and Mpc/h.

        They follow cold dark matter plus baryons at each z, wherever that spectrum can be had.
        ``matter_species="cb"`` insists on it, and ``"tot"`` takes all matter.
        """
        refuse_unknown("Haloes.from_ccl", options, (*OPTIONS, "matter_species"))
        return cls.from_universe(ccl_universe(cosmo, matter_species), **options)

    def _describe(self, universe: Universe, options: Mapping[str, Any]) -> None:
        self.population = Population(universe, make_model(**options))
        _ = self.walk  # Refuses a σ that diverges.

    def __repr__(self) -> str:
        return f"<Haloes of {self.walk!r}, {self.population.model}>"
