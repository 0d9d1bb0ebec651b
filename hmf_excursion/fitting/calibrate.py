"""A whole calibration file, from a folder of tables."""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..abundance.masses import mass_definition
from ..abundance.population import Population
from ..calibration.form import Form
from ..calibration.stored import VERSION, from_section
from ..linear.windows import SmoothK, TopHat
from ..models.calibrated import Calibrated
from ..models.choose import make_model
from . import left_out
from .branching import fit_branching
from .cosmology import universe_of
from .counts import Fit, fit_section
from .tables import BIAS, CUTS, read_sets
from .window import fit_window

#: Cold dark matter says little of this term, and left free it spoils the smallest haloes.
HELD_FOR_TOP_HAT = ("a_t",)


def calibrate(
    folder: Path, cuts: Mapping[str, float] = CUTS, note: Callable[[str], object] = lambda _: None
) -> tuple[dict[str, Any], Fit]:
    """The file's content, and the top-hat's fit. ``note`` is told what is passed over."""
    sets = read_sets(folder, cuts, note)
    if not any(one.quantity == BIAS for one in sets):
        note("No table has a column b1, so the bias keeps the shipped coefficients.")
    top_hat = fit_section(sets, TopHat(), held=HELD_FOR_TOP_HAT)
    windows = {TopHat.name: top_hat.section}
    smooth_k = fit_window(folder, sets, note)
    if smooth_k is None:
        note("No table holds ratios to cold dark matter, so the file is for the top-hat only.")
    else:
        windows[SmoothK.name] = smooth_k
    content = {"format": "hmf-excursion calibration", "version": VERSION, "windows": windows}
    rates = {name: _branching(folder, section, name) for name, section in windows.items()}
    if None in rates.values():
        note("No table holds progenitors, so merger trees keep the shipped branching rate.")
        return content, top_hat
    return {**content, "branching": rates}, top_hat


def _branching(folder: Path, section: dict[str, Any], window: str) -> dict[str, Any] | None:
    """The merger trees' rate, on the virial haloes of the calibration that was just fitted."""
    calibration = from_section(section, window)
    plain = make_model(window=calibration.window, mass_factor=calibration.mass_factor)
    model = Calibrated(
        window=plain.window,
        volume=plain.volume,
        precision=plain.precision,
        mdef=mass_definition("vir"),
        calibration=calibration,
    )
    population = cache(lambda universe: Population(universe, model))
    return fit_branching(folder, lambda table: population(universe_of(table)))


def worth_of_terms(fit: Fit) -> dict[str, float]:
    """The mean rms of a set whose suite is left out: for the whole form, and without each term."""

    def score(*terms: str) -> float:
        results = left_out.by_suite(fit.problem, fit.sets, terms)
        errors = [left_out.rms(values) for values in results if values is not None]
        if not errors:
            raise ValueError("Forms are scored by leaving out a suite, and there is only one.")
        return float(np.mean(errors))

    terms = [name for name in Form._fields if name not in ("b0", "a0", *HELD_FOR_TOP_HAT)]
    return {"none": score(), **{name: score(name) for name in terms}}
