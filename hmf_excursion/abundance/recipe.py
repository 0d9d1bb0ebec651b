"""A user's choices of model, window and accuracy, checked once for every route."""

import os
from dataclasses import dataclass

from ..estimators.barriers import BarrierLike
from ..estimators.quasi_random import Effort
from ..linear.windows import TopHat, Window, get_window
from ..support import checks
from .masses import SPHERE, MassDefinition, mass_definition
from .model import THRESHOLD, TOLERANCE, Model, calibrated_model, paper_model


@dataclass(frozen=True)
class Recipe:
    """How haloes are found in a linear universe, whichever that is."""

    model: Model
    window: Window
    #: A halo's mass is ``volume * density * radius**3``.
    volume: float
    effort: Effort


def make_recipe(
    *,
    threshold: float = THRESHOLD,
    window: str | Window = "tophat",
    mass_factor: float | None = None,
    barrier: BarrierLike = "constant",
    mdef: str | MassDefinition | None = None,
    calibration: str | os.PathLike[str] | None = None,
    tolerance: float = TOLERANCE,
) -> Recipe:
    """The recipe for these options, which :class:`~hmf_excursion.Haloes` documents."""
    window, model = get_window(window), paper_model(threshold, barrier)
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
    return Recipe(model, window, volume, Effort(tolerance))
