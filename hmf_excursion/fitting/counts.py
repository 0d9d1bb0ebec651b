"""The fit of one window's section: counts, then bias, then the uncertainty and the range."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..calibration import priors
from ..calibration.form import BiasForm, Form
from ..calibration.ranges import Ranges
from ..calibration.second import SecondCalibration
from ..calibration.stored import section_of, shipped_second
from ..calibration.uncertainty import Scatter
from ..linear.windows import Window
from ..support.checks import Array, Span
from . import left_out
from .least_squares import PULL, Problem
from .left_out import rms
from .points import Prepared
from .tables import BIAS, COUNTS, MeasuredSet

#: This many suites, with several definitions and redshifts, fix every coefficient and show how far
#: simulations differ. With less, the shipped calibration fills in, and lends its uncertainty.
ENOUGH_SUITES = 5
#: A fit worse than this, in per cent, means that the tables are not what they claim to be.
WORST_RMS = 15.0
#: Emulators at other cosmologies show that a fit holds this far beyond its Ωm and its slowdown.
OMEGA_MARGIN, SLOWDOWN_MARGIN = 1.25, 1.05
#: A fit from scratch aims to keep dln f/dlnΔ this far below zero.
MARGIN = 0.1
#: Only a slowdown above this is sure to be dark energy's.
CLEAR_SLOWDOWN = 0.08


@dataclass(frozen=True)
class Fit:
    """A fitted calibration, its section for the file, and what is needed to score other forms."""

    calibration: SecondCalibration
    section: dict[str, Any]
    problem: Problem
    sets: list[Prepared]

    @property
    def form(self) -> Form:
        """The coefficients of the counts."""
        return self.calibration.form


def fit_section(
    sets: Sequence[MeasuredSet],
    window: Window,
    mass_factor: float | None = None,
    *,
    extra: Callable[[Form], Array] | None = None,
    held: Collection[str] = (),
    start: Form | None = None,
) -> Fit:
    """Fit a window to some sets.

    ``extra`` gives more residuals, already weighted. The coefficients named in ``held`` stay at
    zero. ``start`` takes the place of the coefficients that the fit is gently pulled towards.
    """
    counts, biases = (
        [Prepared(one, window, mass_factor) for one in sets if one.quantity == quantity]
        for quantity in (COUNTS, BIAS)
    )
    enough = _stand_alone([one.measured for one in counts])
    lender = None if enough and biases else shipped_second(window.name)
    if lender is None or enough:
        problem = Problem(counts, start or Form(), _full_guidance, held, extra)
    else:
        problem = Problem(counts, start or lender.form, _light_guidance, held, extra)
    misfits = [one.of_counts(problem.form) for one in counts]
    _check(counts, misfits, "mass is in Msun/h and dndlnm in (h/Mpc)^3 per unit ln M")

    unseen = left_out.by_suite(problem, counts), left_out.by_table(problem, counts)
    if lender is None or enough:
        pairs = [pair for results in unseen for pair in zip(counts, results, strict=True)]
        scatter = left_out.fit_scatter([(one, v) for one, v in pairs if v is not None])
    else:
        worst = max(rms(values) for values in misfits) / 100
        scatter = lender.scatter._replace(floor=round(max(lender.scatter.floor, worst), 5))
    calibration = _calibration(problem.form, scatter, counts, window, mass_factor)
    bias, bias_records = _fit_bias(calibration, biases, lender.bias if lender else BiasForm())
    calibration = replace(calibration, bias=bias)
    records = [_record(*row) for row in zip(counts, misfits, *unseen, strict=True)]
    section = {**section_of(calibration), "sets": records + bias_records}
    return Fit(calibration, section, problem, counts)


def _stand_alone(sets: Sequence[MeasuredSet]) -> bool:
    """Whether these counts are varied enough to do without the shipped calibration."""
    return (
        len({one.suite for one in sets}) >= ENOUGH_SUITES
        and len({one.mdef for one in sets}) > 2
        and len({z for one in sets for z in one.column("z")}) > 2
    )


def _full_guidance(form: Form) -> Array:
    rise = priors.rise_with_overdensity(form, MARGIN)
    return np.append(rise, priors.departure_from_profiles(form))


def _light_guidance(form: Form) -> Array:
    """None that the shipped form would feel: it has had the rest already."""
    return priors.rise_with_overdensity(form, 0)


def _fit_bias(
    calibration: SecondCalibration, sets: Sequence[Prepared], prior: BiasForm
) -> tuple[BiasForm, list[dict[str, Any]]]:
    """The bias is linear in its coefficients."""
    if not sets:
        return prior, []
    start = np.array(prior)
    trials = [BiasForm(*row) for row in (start + np.eye(len(start) + 1, len(start), -1)).tolist()]
    values = [np.array([one.of_bias(replace(calibration, bias=t)) for t in trials]) for one in sets]
    systems = [((rows[1:] - rows[0]).T, rows[0]) for rows in values]

    def solve(used: Sequence[int]) -> Array:
        slopes = [*(sets[i].weight * systems[i][0] for i in used), PULL * np.eye(len(start))]
        misfit = [*(sets[i].weight * systems[i][1] for i in used), 0 * start]
        return np.asarray(np.linalg.lstsq(np.vstack(slopes), -np.hstack(misfit), rcond=None)[0])

    def log_ratio(i: int, used: Sequence[int]) -> Array:
        return np.log(np.maximum(1 + systems[i][1] + systems[i][0] @ solve(used), 1e-3))

    everything, records = range(len(sets)), []
    misfits = [log_ratio(i, everything) for i in everything]
    _check(sets, misfits, "mass is in Msun/h and b1 is the Eulerian bias")
    for i, one in enumerate(sets):
        suites = [j for j in everything if sets[j].measured.suite != one.measured.suite]
        tables = [j for j in everything if sets[j].measured.table is not one.measured.table]
        unseen = (log_ratio(i, used) if used else None for used in (suites, tables))
        records.append(_record(one, misfits[i], *unseen))
    return BiasForm(*(start + solve(everything)).round(5).tolist()), records


def _check(sets: Sequence[Prepared], misfits: Sequence[Array], advice: str) -> None:
    errors = np.nan_to_num([rms(values) for values in misfits], nan=np.inf)
    if errors.max() > WORST_RMS:
        raise ValueError(
            f"The model misses {sets[int(errors.argmax())].measured.name} by {errors.max():.0f}% "
            f"rms. Check its cosmology, and that {advice}."
        )


def _calibration(
    form: Form, scatter: Scatter, sets: Sequence[Prepared], window: Window, factor: float | None
) -> SecondCalibration:
    """A calibration with the range that these sets cover."""
    parts = [part for one in sets for part in one.parts]
    slowdown, usual = np.hstack([part.history[1:3] for part in parts])
    clear = usual > CLEAR_SLOWDOWN
    first, last = _span([part.z for part in parts])
    ranges = Ranges(
        mass=_span([one.measured.column(edge) for one in sets for edge in ("low", "high")]),
        # Snapshots are far apart at early times, and the last one stands for its whole step.
        z=(first, float(math.ceil(last)) if last > 5 else last),
        overdensity=(
            _span([part.overdensity for part in parts])[0],
            _span([one.densest for one in sets])[1],
        ),
        omega_m=_span([part.universe.omega_m for part in parts], OMEGA_MARGIN),
        slowdown=_span([slowdown[clear] / usual[clear] if clear.any() else 1], SLOWDOWN_MARGIN),
        n_eff=_span([part.n_eff for part in parts]),
    )
    return SecondCalibration(form, BiasForm(), scatter, ranges, window, factor)


def _span(values: Sequence[Any], margin: float = 1.0) -> Span:
    every = np.hstack(values)
    return float(f"{every.min() / margin:.3g}"), float(f"{every.max() * margin:.3g}")


def _record(
    one: Prepared, misfit: Array, by_suite: Array | None, by_table: Array | None
) -> dict[str, Any]:
    entries = one.measured.table.entries
    return {
        "name": one.measured.name,
        "quantity": one.measured.quantity,
        "points": len(misfit),
        "rms_percent": round(rms(misfit), 2),
        "left_out_rms_percent": None if by_table is None else round(rms(by_table), 2),
        "suite_left_out_rms_percent": None if by_suite is None else round(rms(by_suite), 2),
        "source": entries.get("source"),
        "source_licence": entries.get("licence", entries.get("license", "")).partition(";")[0],
    }
