"""Bias models for halomod. Importing this module registers them."""

from typing import ClassVar

import numpy as np

try:
    from halomod.bias import Bias
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("hmf_excursion.halomod needs halomod: pip install halomod") from error

from ...abundance.model import Model, paper_model
from ...support import checks
from ...support.checks import Array
from . import fits as hmf_fits

__all__ = ["ExcursionCalibrated", "ExcursionDelos"]


class _ExcursionBias(hmf_fits.SeesSpectrum, Bias, abstract=True):  # type: ignore[call-arg]
    references = (hmf_fits.REFERENCE,)

    def _model(self) -> Model:
        raise NotImplementedError

    def bias(self) -> Array:
        """The linear bias b₁ at each mass."""
        # halomod's nu is (delta_c/σ)².
        sigma = self.delta_c / np.sqrt(checks.positive("nu", self.nu))
        model, (scales, lcdm) = self._model(), self._scales()
        self._check_range(model, lcdm, self.z)
        return model.bias(scales, sigma.ravel()).reshape(sigma.shape)


class ExcursionDelos(_ExcursionBias):
    """The bias of ``ExcursionDelos``. Give ``bias_params`` what ``hmf_params`` has."""

    pair_hmf = (hmf_fits.ExcursionDelos,)
    _defaults: ClassVar = dict(hmf_fits.ExcursionDelos._defaults)

    def _model(self) -> Model:
        return paper_model(self.params["threshold"], self.params["barrier"])


class ExcursionCalibrated(_ExcursionBias):
    """The bias of ``ExcursionCalibrated``, for the halo model's mass definition."""

    pair_hmf = (hmf_fits.ExcursionCalibrated,)
    _defaults: ClassVar = dict(hmf_fits.ExcursionCalibrated._defaults)

    def _model(self) -> Model:
        # halomod does not pass z. Up to 200c, Ωm(z) enters only the amplitude, which bias ignores.
        return self._calibrated(self.delta_halo, self.cosmo.Om0)
