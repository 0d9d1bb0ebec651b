"""A user's choices of model, window and accuracy, checked once for every route."""

import math
import os
from dataclasses import dataclass
from typing import Any

from ..estimators.barriers import BarrierLike
from ..estimators.quasi_random import Precision
from ..linear.windows import SmoothK, TopHat, Window, get_window
from ..support import checks
from .masses import SPHERE, MassDefinition, mass_definition
from .model import THRESHOLD, TOLERANCE, Model, calibrated_model, paper_model

#: The options that describe a window, on every route that takes keywords.
WINDOW_OPTIONS = ("window", "mass_factor", "window_slope", "window_edge")


@dataclass(frozen=True)
class Recipe:
    """How haloes are found in a linear universe, whichever that is."""

    model: Model
    window: Window
    #: A halo's mass is ``volume * density * radius**3``.
    volume: float
    precision: Precision


def make_recipe(
    *,
    threshold: float = THRESHOLD,
    window: str | Window = "tophat",
    mass_factor: float | None = None,
    window_slope: float | None = None,
    window_edge: float | None = None,
    barrier: BarrierLike = "constant",
    mdef: str | MassDefinition | None = None,
    calibration: str | os.PathLike[str] | None = None,
    tolerance: float = TOLERANCE,
) -> Recipe:
    """The recipe for these options, which :class:`~hmf_excursion.Haloes` documents."""
    shape_given = not isinstance(window, str) or (window_slope, window_edge) != (None, None)
    window, model = get_window(window, window_slope, window_edge), paper_model(threshold, barrier)
    if mass_factor is not None and isinstance(window, TopHat):
        raise ValueError(
            "A top-hat's mass is fixed by its radius. mass_factor is for window='smoothk' or "
            "'sharpk'."
        )
    volume = (
        window.volume
        if mass_factor is None
        else SPHERE * checks.positive_number("mass_factor", mass_factor) ** 3
    )
    if mdef is None and calibration is not None:
        raise ValueError("A calibration needs a mass definition too. Pass mdef='200m', or another.")
    if mdef is not None:
        definition = mdef if isinstance(mdef, MassDefinition) else mass_definition(mdef)
        if model != Model():
            raise ValueError(
                f"mdef={mdef!r} selects the calibrated model, which sets its own threshold "
                "and barrier. Drop one or the other."
            )
        model = calibrated_model(calibration, definition, window)
        if isinstance(window, SmoothK):
            window, volume = _fitted_window(model, window if shape_given else None, mass_factor)
    return Recipe(model, window, volume, Precision(tolerance))


def _fitted_window(
    model: Model, window: SmoothK | None, factor: float | None
) -> tuple[Window, float]:
    """The smooth-k window and volume of a calibration. A user's own choices must agree."""
    calibration: Any = model.calibration
    fitted, fitted_factor = calibration.window, calibration.mass_factor
    if window not in (None, fitted) or not math.isclose(factor or fitted_factor, fitted_factor):
        raise ValueError(
            f"The calibration holds only for the smooth-k window with slope {fitted.beta:g}, edge "
            f"{fitted.edge:g} and mass factor {fitted_factor:g}. Drop the options that change "
            "those (in hmf, filter_params), or use the uncalibrated model."
        )
    return fitted, SPHERE * fitted_factor**3
