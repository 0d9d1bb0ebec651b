"""A whole calibration file, from a folder of tables."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration.form import Form
from ..calibration.stored import VERSION
from ..linear.windows import TopHat
from . import left_out
from .counts import Fit, fit_section
from .tables import BIAS, CUTS, read_sets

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
    content = {"format": "hmf-excursion calibration", "version": VERSION, "windows": windows}
    return content, top_hat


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
