"""Scores on the sets that a fit has not seen, and the uncertainty that follows from them."""

from collections.abc import Collection, Hashable, Sequence

import numpy as np
from scipy.optimize import minimize

from ..calibration.uncertainty import Scatter
from ..support.checks import Array
from .least_squares import Problem
from .points import Prepared

#: The share of left-out points that the stated uncertainty covers. It is a little under two
#: thirds, because new cosmologies from the same suites then come out a little over.
COVERAGE = 0.63


def rms(log_ratio: Array) -> float:
    """In per cent."""
    return float(100 * np.sqrt(np.mean(np.square(log_ratio))))


def by_suite(
    problem: Problem, sets: Sequence[Prepared], terms: Collection[str] = ()
) -> list[Array | None]:
    """ln(model/data) in each set while its whole suite is left out, and these terms too."""
    return _by_group(problem, sets, [one.measured.suite for one in sets], terms)


def by_table(problem: Problem, sets: Sequence[Prepared]) -> list[Array | None]:
    """The same while only its own table is left out, which tests the response to cosmology."""
    return _by_group(problem, sets, [one.measured.table.path for one in sets], ())


def _by_group(
    problem: Problem, sets: Sequence[Prepared], groups: Sequence[Hashable], terms: Collection[str]
) -> list[Array | None]:
    """None for a set that is far denser than all that remain: nothing would foretell it."""
    results: list[Array | None] = [None] * len(sets)
    for group in dict.fromkeys(groups):
        gone = [i for i, other in enumerate(groups) if other == group]
        densities = [one.densest for i, one in enumerate(sets) if i not in gone]
        if densities:
            misfits = problem.without(gone, terms)
            for i in gone:
                results[i] = misfits[i] if sets[i].densest < 1.5 * max(*densities, 200) else None
    return results


def fit_scatter(left_out: Sequence[tuple[Prepared, Array]]) -> Scatter:
    """The error whose shape is likeliest, scaled to cover its share. Sets count equally."""
    sigma, z = (
        np.concatenate([one.column(name) for one, _ in left_out]) for name in ("sigma", "z")
    )
    misfit = np.abs(np.concatenate([values for _, values in left_out]))
    weights = np.concatenate([np.full(len(values), 1 / len(values)) for _, values in left_out])

    def cost(logs: Array) -> float:
        # Laplace's distribution, as a few sets lie far from the rest.
        error = Scatter(*np.exp(logs)).at(sigma, z)
        return float(weights @ (misfit / error + np.log(error)))

    parts = np.exp(minimize(cost, np.log([0.02, 0.005, 0.005]), bounds=[(-12, 0)] * 3).x)
    ratio = misfit / Scatter(*parts).at(sigma, z)
    order = np.argsort(ratio)
    scale = np.interp(COVERAGE, np.cumsum(weights[order]) / weights.sum(), ratio[order])
    return Scatter(*(scale * parts).round(5).tolist())
