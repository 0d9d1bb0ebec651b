"""Haloes: the front that users meet. The parts behind it do the work."""

import os
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .abundance import cumulative
from .abundance.model import THRESHOLD, TOLERANCE, Model
from .abundance.population import Population, Quantity
from .abundance.recipe import Recipe, make_recipe
from .assembly import exact, fitted
from .estimators.barriers import BarrierLike
from .hosts.camb.universe import camb_universe
from .hosts.ccl.universe import ccl_universe
from .hosts.colossus.universe import colossus_universe
from .hosts.hmf.filters import window_options
from .hosts.hmf.universe import hmf_universe
from .linear.spectrum import Spectrum
from .linear.universe import Universe, described_universe, redshifts
from .linear.windows import Window
from .regions import conditional as regions
from .regions.cells import Cells
from .support import checks
from .support.checks import Array
from .theory.walk import Seed, Walk
from .trees.forest import MergerTrees
from .trees.growing import merger_trees


class Haloes:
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
        A mass definition such as ``"200m"``, ``"200c"`` or ``"vir"`` selects the calibrated model.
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
        threshold: float = THRESHOLD,
        window: str | Window = "tophat",
        mass_factor: float | None = None,
        window_slope: float | None = None,
        window_edge: float | None = None,
        barrier: BarrierLike = "constant",
        mdef: str | None = None,
        calibration: str | os.PathLike[str] | None = None,
        omega_m_z: Callable[[float], Any] | None = None,
        tolerance: float = TOLERANCE,
        h: float | None = None,
    ) -> None:
        recipe = make_recipe(
            threshold=threshold,
            window=window,
            mass_factor=mass_factor,
            window_slope=window_slope,
            window_edge=window_edge,
            barrier=barrier,
            mdef=mdef,
            calibration=calibration,
            tolerance=tolerance,
        )
        universe = described_universe(
            spectrum, omega_m, growth, omega_m_z, h, needs_omega_m_z=mdef is not None
        )
        self._describe(universe, recipe)

    @classmethod
    def from_universe(cls, universe: Universe, **options: Any) -> Self:
        """Haloes for the universe that an adapter has built.

        :meta private:
        """
        haloes = cls.__new__(cls)
        Haloes._describe(haloes, universe, make_recipe(**options))
        return haloes

    @classmethod
    def from_hmf(cls, mass_function: Any, **options: Any) -> Self:
        """Haloes for the spectrum, growth and filter that an hmf ``MassFunction`` has now.

        ``options`` are those of :class:`Haloes`. The object's own fit, ``delta_c`` and
        mass definition play no part, and later updates to it do not carry over.
        """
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
        return cls.from_universe(colossus_universe(cosmo, ps_args), **options)

    @classmethod
    def from_camb(cls, results: Any, **options: Any) -> Self:
        """Haloes for what ``camb.get_results`` returns, with any neutrinos and dark energy.

        They follow the spectrum and density of cold dark matter plus baryons at each z. The
        results need a spectrum at z = 0, and should have some up to the highest z that you ask for.
        """
        return cls.from_universe(camb_universe(results), **options)

    @classmethod
    def from_ccl(cls, cosmo: Any, *, matter_species: str | None = None, **options: Any) -> Self:
        """Haloes for a CCL cosmology, in our units: M☉/h and Mpc/h.

        They follow cold dark matter plus baryons at each z, wherever that spectrum can be had.
        ``matter_species="cb"`` insists on it, and ``"tot"`` takes all matter.
        """
        return cls.from_universe(ccl_universe(cosmo, matter_species), **options)

    @property
    def population(self) -> Population:
        """The part behind this front, for the commands and the measurements.

        :meta private:
        """
        return self._population

    @property
    def walk(self) -> Walk:
        """The walk behind these haloes, at z = 0."""
        return self._population.walk

    def radius(self, mass: ArrayLike) -> Array:
        """The window's comoving radius for each mass, in Mpc/h."""
        return np.exp(self._population.log_radius(mass))

    def sigma(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The rms linear overdensity on the scale of each mass."""
        shape, (lnr, z) = checks.flatten(
            mass=self._population.log_radius(mass), z=redshifts("z", z)
        )
        return self._population.sigma(lnr, z).reshape(shape)[()]

    def nu(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The peak height ν = B/σ, for this model's own threshold B."""
        return self._pointwise(Model.nu, mass, z)

    def multiplicity(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """f = df/dlnσ, which hmf calls ``fsigma``."""
        return self._pointwise(Model.multiplicity, mass, z)

    def dndlnm(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The comoving number density per unit ln M, in (h/Mpc)³."""
        shape, lnr, z = self._population.request(mass, z)
        log_rate = self._population.log_rate(lnr, z) + self._population.log_number(lnr)
        return (np.exp(log_rate) / 3).reshape(shape)[()]

    def relative_error(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The numerical error of :meth:`dndlnm` over its value. Simulations differ by much more."""
        return self._pointwise(Model.relative_error, mass, z)

    def calibration_error(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The relative uncertainty of the calibrated counts. It needs ``mdef``.

        About two thirds of the simulations' points lie within it when their suite is left out
        of the fit. It grows outside the data.
        """
        return self._pointwise(Model.calibration_error, mass, z)

    def bias(self, mass: ArrayLike, z: ArrayLike = 0.0, *, order: int = 1) -> Array:
        """The Eulerian bias b₁, or with ``order=2`` the b₂ of δ_h = b₁δ + b₂δ²/2."""
        return self._pointwise(
            lambda model, scales, sigma: model.bias(scales, sigma, order), mass, z
        )

    def number_above(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """n(>M), in (h/Mpc)³."""
        shape, lnr, z = self._population.request(mass, z)
        return cumulative.number_above(self._population, lnr, z).reshape(shape)[()]

    def collapsed_fraction(self, mass: ArrayLike, z: ArrayLike = 0.0) -> Array:
        """The fraction of all matter that is in haloes above each mass."""
        shape, lnr, z = self._population.request(mass, z)
        return cumulative.collapsed_fraction(self._population, lnr, z).reshape(shape)[()]

    def conditional(
        self,
        mass: ArrayLike,
        z: ArrayLike = 0.0,
        *,
        region_mass: ArrayLike,
        region_delta: ArrayLike,
        quantity: str = "fraction",
        method: str = "exact",
        average: str = "centre",
    ) -> Array:
        """The mass function in a region. It is zero at and above the region's mass.

        Parameters
        ----------
        region_delta
            The region's linear overdensity at ``z``. Many cost little more than one.
        quantity
            ``"fraction"`` for df/dlnM. ``"lagrangian"`` or ``"eulerian"`` for dn/dlnM per
            unit of the region's initial volume, or of its volume after spherical collapse.
        method
            ``"exact"``, or ``"fit"`` for the paper's formula, which ignores ``average``.
        average
            ``"volume"`` for the mean over a sphere in real space: use it to count a region's
            haloes. ``"centre"`` for the paper's particle at the centre, which needs δ below the
            threshold.
        """
        return regions.conditional(
            self._population, mass, z, region_mass, region_delta, quantity, method, average
        )

    def box_correction(self, mass: ArrayLike, z: ArrayLike = 0.0, *, box_size: ArrayLike) -> Array:
        """The abundance in a periodic box of side ``box_size`` Mpc/h, over that in the universe.

        As in the paper, the box is a region with δ = 0 whose radius is the box's side. The result
        is zero for a halo that outweighs the box.
        """
        return regions.box_correction(self._population, mass, z, box_size)

    def cells(self, z: ArrayLike = 0.0, *, cell_size: ArrayLike, mass_range: ArrayLike) -> Cells:
        """A table of the haloes in cubic cells at one redshift, which takes whole grids of δ.

        ``cell_size`` is a cell's side in Mpc/h, and ``mass_range`` the lightest and the heaviest
        halo to count. End it with ``np.inf`` to count them all.
        """
        return Cells(self._population, z, cell_size, mass_range)

    def progenitors(
        self,
        mass: ArrayLike,
        z: ArrayLike,
        *,
        parent_mass: ArrayLike,
        parent_z: ArrayLike = 0.0,
        conditioning: str = "weighted",
    ) -> Array:
        """df/dlnM: the share of a parent that was in haloes of each mass at an earlier ``z``.

        It is zero at and above the parent's mass. With ``mdef`` it comes from the fitted
        branching rate, as the next three do.

        Parameters
        ----------
        conditioning
            ``"weighted"`` weighs each walk by its slope at the parent's mass, which gives
            the parents in a narrow bin of mass that a simulation counts. ``"paper"`` does not.
            It is for the theory only.
        """
        return self._assembly.progenitors(
            self._population, mass, z, parent_mass, parent_z, conditioning
        )

    def formed_before(
        self, z: ArrayLike, *, parent_mass: ArrayLike, parent_z: ArrayLike = 0.0
    ) -> Array:
        """The share of parents that had a progenitor above half their mass at ``z``.

        This is ∫ (M/M_prog) df over M_prog > M/2, but at most 1. At short look-back the
        theory's integral exceeds 1, which no population can, and a warning says by how much.
        """
        return self._assembly.formation(self._population, z, parent_mass, parent_z, density=False)

    def formation_distribution(
        self, z: ArrayLike, *, parent_mass: ArrayLike, parent_z: ArrayLike = 0.0
    ) -> Array:
        """The probability per unit z of forming at ``z``: the fall of :meth:`formed_before`."""
        return self._assembly.formation(self._population, z, parent_mass, parent_z, density=True)

    def median_formation_z(self, parent_mass: ArrayLike, parent_z: ArrayLike = 0.0) -> Array:
        """The redshift by which half of the parents had a progenitor above half their mass."""
        return self._assembly.median_formation_z(self._population, parent_mass, parent_z)

    def sample_histories(
        self,
        z: ArrayLike,
        size: int,
        *,
        parent_mass: float,
        parent_z: float = 0.0,
        min_mass: float | None = None,
        conditioning: str = "weighted",
        rng: Seed = None,
    ) -> Array:
        """The host's mass at each ``z``, for ``size`` random particles that end in a parent.

        These are not main branches. A particle's host is the main progenitor for certain
        only while it has over half of the final mass. The result has the shape (size, z).
        Hosts below ``min_mass``, by default 10⁻⁴ of the parent, are given as 0.
        """
        return exact.sample_histories(
            self._population, z, size, parent_mass, parent_z, min_mass, conditioning, rng
        )

    def main_branch_mass(
        self,
        z: ArrayLike,
        *,
        parent_mass: ArrayLike,
        parent_z: ArrayLike = 0.0,
        mean: str = "arithmetic",
    ) -> Array:
        """The mean mass of the main progenitor at ``z``, from the fitted rate. It needs ``mdef``.

        ``mean="geometric"`` averages ln M.
        """
        return fitted.main_branch_mass(self._population, z, parent_mass, parent_z, mean)

    def accretion_rate(
        self, z: ArrayLike, *, parent_mass: ArrayLike, parent_z: ArrayLike = 0.0
    ) -> Array:
        """-dM/dz of :meth:`main_branch_mass`, in M☉/h. It counts mergers and smooth accretion."""
        return fitted.accretion_rate(self._population, z, parent_mass, parent_z)

    def merger_rate(self, ratio: ArrayLike, z: ArrayLike = 0.0, *, parent_mass: ArrayLike) -> Array:
        """dN/dξdz: mergers of mass ratio ξ ≤ 1 that make a halo of ``parent_mass`` at ``z``.

        It comes from the fitted rate, and needs ``mdef``.
        """
        return fitted.merger_rate(self._population, ratio, z, parent_mass)

    def subhalo_mass_function(
        self, mass: ArrayLike, *, parent_mass: ArrayLike, order: int | None = None
    ) -> Array:
        """dN/dlnm of a parent's unevolved subhaloes: all that ever fell in, by their mass then.

        ``order=1`` counts those that fell into the main branch, 2 those that fell into them, and
        the default all. It comes from the fitted rate, and needs ``mdef``.
        """
        return fitted.subhalo_mass_function(self._population, mass, parent_mass, order)

    def merger_trees(
        self,
        parent_mass: ArrayLike,
        z: ArrayLike,
        *,
        resolution: float,
        parent_z: float = 0.0,
        rng: Seed = None,
    ) -> MergerTrees:
        """One merger tree for each parent mass, with outputs at the redshifts ``z``.

        The trees come from a branching rate that is fitted to simulations of cold dark matter,
        not from the paper's theory. They need ``mdef``.

        Parameters
        ----------
        resolution
            The least mass that is followed. Lighter haloes count as smooth accretion.
        rng
            A seed or a numpy generator. The result's ``settings`` record it.
        """
        return merger_trees(self._population, parent_mass, z, resolution, parent_z, rng)

    @property
    def _assembly(self) -> Any:
        return exact if self._population.model.calibration is None else fitted

    def _describe(self, universe: Universe, recipe: Recipe) -> None:
        self._population = Population(universe, recipe)
        _ = self._population.walk  # Refuses a σ that diverges.

    def _pointwise(self, quantity: Quantity, mass: ArrayLike, z: ArrayLike) -> Array:
        shape, lnr, z = self._population.request(mass, z)
        return self._population.evaluate(quantity, lnr, z).reshape(shape)[()]

    def __repr__(self) -> str:
        model = self._population.model
        kind = (
            f"threshold {model.threshold:g}"
            if model.mdef is None
            else f"calibrated for {model.mdef}"
        )
        return f"<Haloes of {self.walk!r}, {kind}>"
