"""hmf frameworks that solve for their own spectrum and filter."""

from typing import Any

import numpy as np
from hmf import MassFunction, cached_quantity
from hmf.alternatives.wdm import MassFunctionWDM

from ...abundance.masses import MASS_LABEL
from ...linear.universe import Universe
from ...support.checks import Array, warn
from ...theory.walk import Walk
from .fits import ExcursionDelos, RealSpectrum, SeesSpectrum
from .universe import hmf_window, with_spectrum


class ExcursionMixin:
    """Lends a framework's real spectrum and filter to the excursion-set models in it.

    Put it first: ``class Model(ExcursionMixin, TracerHaloModel)``. The default
    ``hmf_model`` becomes ``ExcursionDelos``. Other models behave as they always do.
    A new solve follows only a change in the spectrum's shape or in the filter.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if hasattr(cls, "bias_model") and "bias" not in vars(cls):

            def bias(self: Any) -> Any:
                """The halo bias model."""
                return self._lend(super(cls, self).bias)  # type: ignore[misc]

            cls.bias = cached_quantity(bias)  # type: ignore[attr-defined]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # hmf_model is MassFunction's fourth argument. halomod pairs its own with a named bias.
        if len(args) < 4 and "bias_model" not in kwargs:
            kwargs.setdefault("hmf_model", ExcursionDelos)
        super().__init__(*args, **kwargs)

    @cached_quantity
    def _universe(self: Any) -> Universe:
        # The filter holds the spectrum without σ₈ or growth, so neither of them brings us here.
        return with_spectrum(self, self.filter.power)

    @cached_quantity
    def _walk(self: Any) -> Walk:
        return Walk(self._universe.spectrum, hmf_window(self.filter)[0])

    @cached_quantity
    def _real_spectrum(self: Any) -> RealSpectrum:
        walk, lnr = self._walk, np.log(self.radii)
        walk.variance.check(lnr, MASS_LABEL, self.m)
        mismatch = np.abs(self._unn_sigma0 / walk.sigma_at(lnr) - 1)
        if mismatch.max() > 0.006 and walk.variance.supports(lnr):
            warn(
                f"hmf's σ is off by {mismatch.max():.1%} at {self.m[mismatch.argmax()]:.3g} M☉/h: "
                f"its step dlnk = {self.dlnk:g} is too coarse for this spectrum. Lower it."
            )
        return RealSpectrum(self._universe, walk.variance.window, lnr)

    def _lend(self: Any, component: Any) -> Any:
        if isinstance(component, SeesSpectrum):
            component.real_spectrum = self._real_spectrum
        return component

    @cached_quantity
    def hmf(self: Any) -> Any:
        """The fitting function."""
        return self._lend(super().hmf)  # type: ignore[misc]

    @cached_quantity
    def _dlnsdlnm(self: Any) -> Array:
        # Below a cut-off, and near the ends of its k range, hmf's own derivative is noise.
        if not issubclass(self.hmf_model, SeesSpectrum):
            return np.asarray(super()._dlnsdlnm)  # type: ignore[misc]
        return np.asarray(-self._walk.variance(self._real_spectrum.lnr)[1] / 3)


class ExcursionMassFunction(ExcursionMixin, MassFunction):
    """hmf's ``MassFunction``, with our models solved for its real spectrum and filter."""


class ExcursionMassFunctionWDM(ExcursionMixin, MassFunctionWDM):
    """hmf's ``MassFunctionWDM``, likewise. Use it with ``filter_model="SharpK"``."""
