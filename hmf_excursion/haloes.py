"""Haloes: abundance and bias from its base class, and environments and assembly here."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .abundance.masses import SPHERE
from .abundance.population import Abundance, flatten, redshifts
from .assembly.formation import Formation, formation_of
from .estimators.barriers import CONSTANT
from .regions.environment import compression, fitted_rate
from .solver.conditional import Anchor, Conditioned
from .support import checks
from .support.checks import LENGTH, Array
from .support.progress import progress
from .theory.histories import sample_crossings
from .theory.walk import MAX_SAMPLED, Seed


class Haloes(Abundance):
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
        ``"tophat"``, ``"gaussian"`` or ``"sharpk"``.
    mass_factor
        c in M = (4π/3) ρ (c r)³, for a window other than the top-hat. The default is
        the paper's: 2.418 for sharp-k. hmf uses 2.5.
    barrier
        ``"constant"``; ``"ellipsoidal"`` for ``threshold`` times f_ec(e, p); or a function
        that gives the whole barrier B for an array of σ(M, z).
    mdef
        A mass definition such as ``"200m"``, ``"200c"`` or ``"vir"`` selects the calibrated model.
    calibration
        A file of your own coefficients for the calibrated model.
    omega_m_z
        Ωm as a function of z, for the calibrated model. By default that of flat ΛCDM.
    tolerance
        The relative accuracy to aim for, from 0.05 to 0.0001.
    h
        The Hubble parameter, needed only to convert quantities whose units lack ``littleh``.
    """

    def conditional(
        self,
        mass: ArrayLike,
        z: ArrayLike = 0.0,
        *,
        region_mass: ArrayLike,
        region_delta: ArrayLike,
        quantity: str = "fraction",
        method: str = "exact",
    ) -> Array:
        """The mass function at the centre of a region. It is zero at and above the region's mass.

        Parameters
        ----------
        region_delta
            The region's linear overdensity at ``z``. It must be below the threshold.
        quantity
            ``"fraction"`` for df/dlnM. ``"lagrangian"`` or ``"eulerian"`` for dn/dlnM per
            unit of the region's initial volume, or of its volume after spherical collapse.
        method
            ``"exact"``, or ``"fit"`` for the paper's formula.
        """
        _choose("quantity", quantity, "fraction", "lagrangian", "eulerian")
        _choose("method", method, "exact", "fit")
        threshold = self._constant_threshold()
        shape, (lnr, z, region, delta) = flatten(
            mass=self._log_radius(mass),
            z=redshifts("z", z),
            region_mass=self._log_radius(region_mass, "region_mass"),
            region_delta=checks.above("region_delta", region_delta, -np.inf),
        )
        if np.any(delta >= threshold):
            raise ValueError(
                f"region_delta = {delta.max():g} has itself crossed the threshold {threshold:g}, "
                "so the region is part of a halo. Use a lower overdensity, or progenitors() for "
                "a halo's past."
            )
        factor = 1 / 3 if quantity == "fraction" else np.exp(self._log_number(lnr)) / 3
        if quantity == "eulerian":
            factor = factor * compression(delta)
        sigma = self._sigma(region, z)
        if method == "fit":
            slope = self._walk.variance(lnr)[1]
            rate = fitted_rate(self._sigma(lnr, z), slope, sigma, delta, threshold) * (lnr < region)
        else:
            rate = np.exp(
                self._conditioned(lnr, Anchor(0, 0), region, delta / sigma, threshold / sigma)
            )
        return np.asarray(rate * factor).reshape(shape)[()]

    def box_correction(self, mass: ArrayLike, z: ArrayLike = 0.0, *, box_size: ArrayLike) -> Array:
        """The abundance in a periodic box of side ``box_size`` Mpc/h, over that in the universe.

        As in the paper, the box is a region with δ = 0 whose radius is the box's side.
        """
        threshold = self._constant_threshold()
        side = checks.positive("box_size", box_size, LENGTH, self._h)
        region = self._log_radius(SPHERE * self._density * side**3, "the box's mass")
        shape, (lnr, z, region) = flatten(
            mass=self._log_radius(mass), z=redshifts("z", z), box_size=region
        )
        height = threshold / self._sigma(region, z)
        # The same estimator for both lets their errors cancel.
        boxed, free = (
            self._conditioned(lnr, Anchor(0, delta), region, 0 * height, height, -np.inf)
            for delta in (0, None)
        )
        return np.exp(boxed - np.where(lnr < region, free, 0)).reshape(shape)[()]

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

        It is zero at and above the parent's mass.

        Parameters
        ----------
        conditioning
            ``"weighted"`` weighs each walk by its slope at the parent's mass, which gives
            the parents in a narrow bin of mass that a simulation counts. ``"paper"`` does not.
        """
        threshold = self._constant_threshold()
        shape, (lnr, z, parent, parent_z) = flatten(
            mass=self._log_radius(mass),
            z=redshifts("z", z),
            parent_mass=self._log_radius(parent_mass, "parent_mass"),
            parent_z=redshifts("parent_z", parent_z),
        )
        _check_earlier(z, parent_z, strictly=True)
        then, now = (threshold / self._sigma(parent, when) for when in (z, parent_z))
        rate = np.exp(self._conditioned(lnr, _parent(0, 0, conditioning), parent, now, then))
        return (rate / 3).reshape(shape)[()]

    def formed_before(
        self, z: ArrayLike, *, parent_mass: ArrayLike, parent_z: ArrayLike = 0.0
    ) -> Array:
        """The share of parents that had a progenitor above half their mass at ``z``.

        This is ∫ (M/M_prog) df over M_prog > M/2, but at most 1. At short look-back the
        theory's integral exceeds 1, which no population can, and a warning says by how much.
        """
        return self._formation(z, parent_mass, parent_z, density=False)

    def formation_distribution(
        self, z: ArrayLike, *, parent_mass: ArrayLike, parent_z: ArrayLike = 0.0
    ) -> Array:
        """The probability per unit z of forming at ``z``: the fall of :meth:`formed_before`."""
        return self._formation(z, parent_mass, parent_z, density=True)

    def median_formation_z(self, parent_mass: ArrayLike, parent_z: ArrayLike = 0.0) -> Array:
        """The redshift by which half of the parents had a progenitor above half their mass."""
        shape, (parent, parent_z) = flatten(
            parent_mass=self._log_radius(parent_mass, "parent_mass"),
            parent_z=redshifts("parent_z", parent_z),
        )
        medians = np.empty(parent.shape)
        for here, formation, now in self._formations(parent, parent_z):
            start = float(parent_z[here][0])
            medians[here] = self._redshift_at(
                self._growth_at(parent_z[here])[0] * now / (now + formation.median()), start
            )
        return medians.reshape(shape)[()]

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
        threshold = self._constant_threshold()
        parent = checks.single("parent_mass", self._log_radius(parent_mass, "parent_mass"))
        start = np.array([checks.single("parent_z", redshifts("parent_z", parent_z))])
        z, size = redshifts("z", z), checks.count("size", size)
        _check_earlier(*np.broadcast_arrays(z.ravel(), start), strictly=False)
        lightest = np.exp(self._log_unit_mass + 3 * parent) / 1e4 if min_mass is None else min_mass
        smallest = checks.single("min_mass", self._log_radius(lightest, "min_mass"))
        if smallest >= parent:
            raise ValueError(
                f"min_mass = {min_mass:g} must be below parent_mass = {parent_mass:g}."
            )
        if 2 * size * z.size > MAX_SAMPLED:
            raise ValueError(
                f"{size:,} histories at {z.size:,} redshifts would take over 4 GB. Draw them in "
                "parts."
            )
        heights = threshold / self._sigma(np.array([parent]), np.append(start, z))
        walk = Conditioned(
            self._walk.variance,
            _parent(parent, heights[0], conditioning),
            heights[0],
            self._effort,
        )
        lnr = sample_crossings(walk, smallest, heights[1:], size, np.random.default_rng(rng))
        return np.asarray(np.exp(self._log_unit_mass + 3 * lnr).reshape(size, *z.shape))

    def _constant_threshold(self) -> float:
        if self._model.calibration is not None or self._model.barrier != CONSTANT:
            raise ValueError(
                "Regions, progenitors and histories need a constant threshold. "
                "Make another Haloes without mdef= or barrier= for them."
            )
        self._warn_of_cut_off()
        return self._model.threshold

    def _conditioned(
        self,
        lnr: Array,
        kind: Anchor,
        anchor: Array,
        delta: Array,
        threshold: Array,
        floor: float = -700,
    ) -> Array:
        """ln(df/dlnr) for anchors of one kind, solved once for each different condition."""
        log_rate = np.empty(lnr.shape)
        for here, (radius, value, height) in _groups(anchor, delta, threshold):
            condition = replace(kind, lnr=radius, delta=None if kind.delta is None else value)
            walk = Conditioned(self._walk.variance, condition, height, self._effort)
            log_rate[here] = walk.log_rate(lnr[here], floor)
        return log_rate

    def _formations(
        self, parent: Array, parent_z: Array
    ) -> Iterator[tuple[np.ndarray, Formation, float]]:
        """For each different parent: where it is, its formation, and its threshold over its σ."""
        heights = self._constant_threshold() / self._sigma(parent, parent_z)
        self._log_radius(np.exp(self._log_unit_mass + 3 * parent) / 2, "half of parent_mass")
        for here, (radius, now) in _groups(parent, heights):
            yield here, formation_of(self._walk.variance, _parent(radius, now), self._effort), now

    def _formation(
        self, z: ArrayLike, parent_mass: ArrayLike, parent_z: ArrayLike, *, density: bool
    ) -> Array:
        shape, (z, parent, parent_z) = flatten(
            z=redshifts("z", z),
            parent_mass=self._log_radius(parent_mass, "parent_mass"),
            parent_z=redshifts("parent_z", parent_z),
        )
        _check_earlier(z, parent_z, strictly=False)
        step = 1e-3 * (1 + z)
        then, next_, last = (
            self._model.threshold / self._sigma(parent, z + i * step) for i in range(3)
        )
        result = np.empty(z.shape)
        for here, formation, now in self._formations(parent, parent_z):
            result[here] = (formation.density if density else formation.number)(
                np.maximum(then[here] - now, 0)
            )
        if density:
            return (result * (4 * next_ - 3 * then - last) / (2 * step)).reshape(shape)[()]
        if result.max(initial=0) > 1.01:
            checks.warn(
                f"At z = {z[result.argmax()]:.3g} the theory gives a parent {result.max():.2f} "
                "progenitors above half its mass, and at most one is possible. It fails at such "
                "short look-back; 1 is returned."
            )
        return np.minimum(result, 1).reshape(shape)[()]

    def _redshift_at(self, growth: float, start: float) -> float:
        """The redshift, above ``start``, with this growth factor."""

        def excess(z: float) -> float:
            return float(self._growth_at(np.array([z]))[0]) - growth

        end = start
        while excess(end) > 0:
            if end > 1e6:
                raise ValueError(
                    f"growth never falls to {growth:.3g}. It must tend to zero at high z."
                )
            end = 1.3 * (1 + end) - 1
        return float(brentq(excess, start, end))

    def __repr__(self) -> str:
        model = (
            f"threshold {self._model.threshold:g}"
            if self._mdef is None
            else f"calibrated for {self._mdef}"
        )
        return f"<Haloes of {self._walk!r}, {model}>"


def _parent(lnr: float, height: float, conditioning: str = "weighted") -> Anchor:
    _choose("conditioning", conditioning, "weighted", "paper")
    return Anchor(lnr, float(height), parent=True, weighted=conditioning == "weighted")


def _choose(name: str, value: str, *choices: str) -> None:
    if value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. Choose one of {', '.join(choices)}.")


def _check_earlier(z: Array, parent_z: Array, *, strictly: bool) -> None:
    late = z <= parent_z if strictly else z < parent_z
    if late.any():
        raise ValueError(
            f"z = {z[late][0]:g} is not before parent_z = {parent_z[late][0]:g}. "
            "Progenitors live at a higher redshift than their parent."
        )


def _groups(*columns: Array) -> Iterator[tuple[np.ndarray, list[float]]]:
    """Each different row of the columns, with a mask of where it occurs."""
    rows, where = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    for i in progress(range(len(rows)), "Solving"):
        yield where.ravel() == i, rows[i].tolist()
