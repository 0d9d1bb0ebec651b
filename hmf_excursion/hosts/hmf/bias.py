"""Bias models for halomod. Importing this module registers them."""

from typing import ClassVar

import numpy as np

try:
    from halomod.bias import Bias
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("hmf_excursion.halomod needs halomod: pip install halomod") from error

from ...abundance.masses import MassDefinition
from ...abundance.model import Model
from ...support import checks
from ...support.checks import Array
from . import fits


class _ExcursionBias(fits.SeesSpectrum, Bias, abstract=True):  # type: ignore[call-arg]
    references = (fits.REFERENCE,)

    def _definition(self) -> MassDefinition | None:
        return None

    def bias(self) -> Array:
        """The linear bias b₁ at each mass."""
        # halomod's nu is (delta_c/σ)².
        sigma = self.delta_c / np.sqrt(checks.positive("nu", self.nu))
        population = self._population(self._definition())
        return self._answer(Model.bias, population, sigma.ravel(), self.z).reshape(sigma.shape)


class ExcursionDelos(_ExcursionBias):
    """The bias of ``ExcursionDelos``. Give ``bias_params`` what ``hmf_params`` has."""

    pair_hmf = (fits.ExcursionDelos,)
    _defaults: ClassVar = fits.THEORY_OPTIONS


class ExcursionCalibrated(_ExcursionBias):
    """The bias of ``ExcursionCalibrated``, for the halo model's mass definition."""

    pair_hmf = (fits.ExcursionCalibrated,)
    _defaults: ClassVar = fits.CALIBRATED_OPTIONS

    def _definition(self) -> MassDefinition:
        return MassDefinition("m", float(self.delta_halo))
