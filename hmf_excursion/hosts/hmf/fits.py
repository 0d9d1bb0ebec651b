"""The models in hmf's registry of fitting functions."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from hmf.halos import mass_definitions
from hmf.mass_function import fitting_functions

from ...abundance.lcdm import ADVICE, TableScales, departure, shape_parameter
from ...abundance.masses import THEORY_MDEFS, MassDefinition
from ...abundance.model import THRESHOLD, TOLERANCE, Model, Scales, span
from ...abundance.population import Population, Quantity
from ...abundance.recipe import make_recipe
from ...linear.universe import Universe
from ...linear.windows import Window
from ...support import checks
from ...support.checks import Array, warn
from ...theory.fits import delos_fit
from .universe import background

THEORY_OPTIONS = {"threshold": THRESHOLD, "barrier": "constant", "tolerance": TOLERANCE}
CALIBRATED_OPTIONS = {"calibration": None, "tolerance": TOLERANCE}
REFERENCE = "Delos, M. S., 2024. MNRAS. arXiv:2311.17986"
#: hmf 3.7 renamed the base class.
_Base: Any = (
    getattr(fitting_functions, "BaseFittingFunction", None) or fitting_functions.FittingFunction
)


@dataclass(frozen=True, eq=False)
class RealSpectrum:
    """What ``ExcursionMixin`` lends to its models: its universe, window and radii."""

    universe: Universe
    window: Window
    lnr: Array


class SeesSpectrum:
    """For a component that hmf hands ``m``, ``n_eff`` and ``cosmo``, but no spectrum."""

    m: Any
    n_eff: Any
    cosmo: Any
    params: dict[str, Any]
    #: Set by ``ExcursionMixin``. Without it the ΛCDM table is used.
    real_spectrum: RealSpectrum | None = None

    def _population(self, mdef: MassDefinition | None) -> Population:
        real = self.real_spectrum
        if real is None:
            return Population(background(self.cosmo), make_recipe(mdef=mdef, **self.params))
        return Population(real.universe, make_recipe(mdef=mdef, window=real.window, **self.params))

    def _answer(self, quantity: Quantity, population: Population, sigma: Array, z: float) -> Array:
        scales = self._scales(population)
        return population.answer(quantity, scales, sigma, self._masses(population.model), float(z))

    def _scales(self, population: Population) -> Scales:
        if self.real_spectrum is not None:
            return population.scales(self.real_spectrum.lnr)
        tolerance = population.effort.tolerance
        if tolerance != TOLERANCE:
            raise ValueError(
                f"The ΛCDM table has a fixed accuracy, so tolerance={tolerance!r} cannot be met. "
                f"{ADVICE}"
            )
        table, unusual = self._table()
        if unusual:
            calibrated = ", and is outside the calibration" if "calibration" in self.params else ""
            warn(
                f"{type(self).__name__} reads a table made for ΛCDM with a top-hat filter, but "
                f"this spectrum is not ΛCDM's{calibrated}: {unusual}. If it is meant to be, widen "
                f"lnk_min and lnk_max. {ADVICE}"
            )
        return table

    def _table(self) -> tuple[TableScales, str | None]:
        if self.n_eff is None:
            raise ValueError(f"{type(self).__name__} needs n_eff = -3 - 6 dlnσ/dlnM for each mass.")
        cosmo = self.cosmo
        return _look_up(_bytes(self.n_eff), _bytes(self.m), cosmo.Om0, cosmo.Ob0, cosmo.h)

    def _masses(self, model: Model) -> tuple[float, float]:
        if model.calibration is None:
            return 0.0, 0.0
        heaviest = model.calibration.ranges[0][1]
        first, last = (heaviest, heaviest) if self.m is None else span(np.asarray(self.m))
        # For ngtm, hmf runs the masses on to 10¹⁸. Those add nothing, and were not asked for.
        if last > 10**17.5 and first <= 2 * heaviest:
            last = heaviest
        return first, last


def _bytes(values: Any) -> bytes:
    return b"" if values is None else np.asarray(values, dtype=float).tobytes()


@lru_cache(maxsize=8)
def _look_up(
    n_eff: bytes, mass: bytes, omega_m: float, omega_b: float | None, h: float
) -> tuple[TableScales, str | None]:
    """The work that z and σ₈ do not change, cached by content."""
    slopes = checks.above("n_eff", np.frombuffer(n_eff), -np.inf)
    gamma = shape_parameter(omega_m, omega_b, h) if omega_b else None
    masses = checks.positive("m", np.frombuffer(mass)) if mass else None
    unusual = None if masses is None else departure(masses, slopes, omega_m, gamma)
    return TableScales(slopes, masses, omega_m, gamma), unusual


_REFERENCES = {
    mass_definitions.SOMean: "m",
    mass_definitions.SOGeneric: "m",
    mass_definitions.SOCritical: "c",
    mass_definitions.SOVirial: "vir",
}


def _definition_of(mdef: Any) -> MassDefinition | None:
    """One of hmf's three usual mass definitions as ours, or None."""
    reference = _REFERENCES.get(type(mdef))
    return (
        None
        if reference is None
        else MassDefinition(reference, mdef.params.get("overdensity", 200))
    )


class _ExcursionFit(_Base, abstract=True):  # type: ignore[call-arg]
    _ref = REFERENCE
    references = (REFERENCE,)
    # The theory has no simulation. This tells hmf that any spherical overdensity is accepted.
    sim_definition = fitting_functions.SimDetails(
        L=[1],
        N=[1],
        halo_finder_type="SO",
        omegam=[0.31],
        sigma_8=[0.81],
        halo_overdensity="*(200m)",
        other_cosmo={},
    )

    def _sigma(self) -> Array:
        # hmf's ν is delta_c/σ. Its σ is free of delta_c, so our own threshold can be applied.
        return checks.positive("σ", self.sigma).ravel()

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(np.shape(self.nu2))

    def _check_theory_mdef(self) -> None:
        mdef = _definition_of(self.mass_definition)
        if mdef is not None and str(mdef) not in THEORY_MDEFS:
            warn(
                f"{type(self).__name__} has no mass definition. It lies near 200m, 200c and virial "
                f"masses, and is not adjusted for {mdef}. Use ExcursionCalibrated for that."
            )


class _SolvedFit(SeesSpectrum, _ExcursionFit, abstract=True):  # type: ignore[call-arg]
    req_neff = True

    def _definition(self) -> MassDefinition | None:
        return None

    def _evaluate(self, quantity: Quantity) -> Array:
        population = self._population(self._definition())
        return self._shaped(self._answer(quantity, population, self._sigma(), self.z))

    @property
    def fsigma(self) -> Array:
        """df/dlnσ."""
        return self._evaluate(Model.multiplicity)

    @property
    def fsigma_error(self) -> Array:
        """The numerical error of :attr:`fsigma`."""
        return self.fsigma * self._evaluate(Model.relative_error)


class ExcursionDelos(_SolvedFit):
    """The exact excursion-set mass function of Delos (2024).

    Its ``hmf_params`` are ``threshold``, ``barrier`` and ``tolerance``, as for
    :class:`~hmf_excursion.Haloes`. hmf's ``delta_c`` plays no part. In a plain ``MassFunction``
    it reads a ΛCDM table; in :class:`~hmf_excursion.ExcursionMassFunction` it is solved.
    """

    _eq = r"\varphi(\nu)\,\langle(\nu + v)\,1(\text{no earlier crossing})\rangle"
    _defaults: ClassVar = THEORY_OPTIONS
    normalized = True

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._paper = make_recipe(**self.params).model
        self._check_theory_mdef()

    @property
    def cutmask(self) -> np.ndarray:
        """The masses that the table covers, or all of them if the spectrum is solved for."""
        if self.real_spectrum is not None:
            return np.ones(np.shape(self.nu2), dtype=bool)
        return self._shaped(self._table()[0].covers(self._paper.threshold / self._sigma()))


class ExcursionCalibrated(_SolvedFit):
    """The exact theory with a threshold and amplitude fitted to simulations, for any overdensity.

    Its ``hmf_params`` are ``calibration`` and ``tolerance``, as for :class:`~hmf_excursion.Haloes`.
    """

    _eq = r"A\,f_{\rm exact}(r, B/\sigma)"
    _defaults: ClassVar = CALIBRATED_OPTIONS
    req_z = req_dhalo = True

    def _definition(self) -> MassDefinition:
        mdef = _definition_of(self.mass_definition)
        if mdef is None:
            if not isinstance(self.mass_definition, mass_definitions.SphericalOverdensity):
                raise ValueError(
                    "ExcursionCalibrated needs a spherical overdensity, not "
                    f"{self.mass_definition}."
                )
            return MassDefinition(
                "m", self.mass_definition.halo_overdensity_mean(self.z, self.cosmo)
            )
        return mdef

    @property
    def cutmask(self) -> np.ndarray:
        """The masses inside the calibrated range."""
        calibration = self._population(self._definition()).model.calibration
        assert calibration is not None
        (low, high), (_, last) = calibration.ranges[:2]
        inside = True if self.m is None else (self.m >= low) & (self.m <= high)
        return np.full(np.shape(self.nu2), inside & (self.z <= last))


class DelosFit(_ExcursionFit):
    """The paper's formula, 0.519 ν^0.582 exp(-0.469 ν²) with ν = threshold/σ.

    Its one entry in ``hmf_params`` is ``threshold``. It is twice the theory at ν = 6.
    """

    _eq = r"0.519\,\nu^{0.582}\exp(-0.469\,\nu^2)"
    _defaults: ClassVar = {"threshold": THRESHOLD}
    normalized = True

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._threshold = checks.positive_number("threshold", self.params["threshold"])
        self._check_theory_mdef()

    @property
    def fsigma(self) -> Array:
        """df/dlnσ."""
        return self._shaped(delos_fit(self._threshold / self._sigma()))

    @property
    def cutmask(self) -> np.ndarray:
        """Where the formula stays within about 15% of the theory for ΛCDM."""
        nu = self._shaped(self._threshold / self._sigma())
        return (nu > 0.15) & (nu < 4)
