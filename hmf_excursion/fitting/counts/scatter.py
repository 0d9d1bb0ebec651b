"""Scores on the sets that a fit has not seen, and the uncertainty that follows from them."""

from collections.abc import Collection, Hashable, Sequence

import numpy as np
from scipy.optimize import minimize

from ...calibration.uncertainty import Scatter
from ...support.checks import Array
from .least_squares import Problem
from .points import Prepared

#: The share of left-out points that the stated uncertainty covers.
COVERAGE = 0.68
#: Above z = 4 and below 10⁹ M☉/h no table holds counts, and formulas that were fitted to
#: different simulations differ by this much.
EARLY_DWARFS = 0.33

#: ln(model/data) in each set, or None where it could not be left out.
LeftOut = list[Array | None]


def by_suite(problem: Problem, sets: Sequence[Prepared], terms: Collection[int] = ()) -> LeftOut:
    """Each set's misfits while its whole suite is left out, and these terms too.

    The sets are the problem's first targets.
    """
    return _by_group(problem, sets, [one.measured.suite for one in sets], terms)


def by_table(problem: Problem, sets: Sequence[Prepared]) -> LeftOut:
    """The same while only its own table is left out, which tests the response to cosmology."""
    return _by_group(problem, sets, [one.measured.table.path for one in sets], ())


def _by_group(
    problem: Problem, sets: Sequence[Prepared], groups: Sequence[Hashable], terms: Collection[int]
) -> LeftOut:
    results: LeftOut = [None] * len(sets)
    for group in dict.fromkeys(groups):
        gone = [i for i, other in enumerate(groups) if other == group]
        rest = [one for i, one in enumerate(sets) if i not in gone]
        misfits = problem.without(gone, terms)
        for i in gone:
            results[i] = misfits[i] if _foretold(sets[i], rest) else None
    return results


def _foretold(one: Prepared, rest: Sequence[Prepared]) -> bool:
    """Whether the rest say anything of a set. They do not of far denser spheres than theirs."""
    if one.measured.quantity == "b1":
        return bool(rest)
    alike = any(other.measured.kind == one.measured.kind for other in rest)
    return alike and one.densest < 1.5 * max(200, *(other.densest for other in rest))


def fit_scatter(problem: Problem, sets: Sequence[Prepared], kind: str) -> Scatter:
    """The error whose shape is likeliest for all sets, scaled to cover those of one kind."""
    unseen = [*by_suite(problem, sets), *by_table(problem, sets)]
    sigma, z, misfit, weights, own = np.hstack(
        [
            np.broadcast_arrays(
                one.column("sigma"),
                one.measured.column("z"),
                np.abs(values),
                1 / len(values),
                one.measured.kind == kind,
            )
            for one, values in zip([*sets, *sets], unseen, strict=True)
            if values is not None
        ]
    )

    def error(parts: Array) -> Array:
        return Scatter(*parts).at(sigma, 0 * sigma, z)

    def cost(logs: Array) -> float:
        # Laplace's distribution, as a few sets lie far from the rest.
        scale = error(np.exp(logs))
        return float(weights @ (misfit / scale + np.log(scale)))

    def covering(shares: Array) -> float:
        ratio = misfit / error(parts)
        order = np.argsort(ratio)
        return float(np.interp(COVERAGE, np.cumsum(shares[order]) / shares.sum(), ratio[order]))

    parts = np.exp(minimize(cost, np.log([0.02, 0.005, 0.005]), bounds=[(-12, 0)] * 3).x)
    common = covering(weights)
    scale = covering(weights * own) if own.any() else common
    # A kind that has no sets at high z must not seem the better known there.
    scaled = parts * [scale, scale, max(scale, common)]
    return Scatter._make([*scaled.round(5).tolist(), EARLY_DWARFS])
