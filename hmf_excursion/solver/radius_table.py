"""Solving one radius, and a table of solved radii that fills as it is read."""

import numpy as np

from ..estimators.barriers import Barrier
from ..estimators.durbin import smooth_rate
from ..estimators.quasi_random import CHUNK, Effort
from ..estimators.rough import rough_rate
from ..linear.modes import Ripples
from ..linear.variance import Variance
from ..support import cache
from ..support.checks import Array
from ..support.progress import progress
from .interpolation import RowSpline


def solve_radius(
    variance: Variance, barrier: Barrier, effort: Effort, lnr: float, nu: Array
) -> Array:
    """Rows ln[rate/(φ · typical_rate)] and its error, by the estimator that suits this radius."""
    ripples = Ripples(variance, lnr)
    if barrier.name == "ellipsoidal" or ripples.rough:
        values, errors = rough_rate(variance, barrier, lnr, nu, *effort.for_rough_walks)
    else:
        step = ripples.step_for(effort.tolerance)
        if nu[0] < 0.01:
            # Hardly any walks survive so long a look-back.
            steps, points = max(effort.steps, 192), [max(effort.points, 2**17)] * len(nu)
        else:
            # The noise falls quickly with ν. A table that reaches high ν is not the one for
            # the lowest.
            shares = np.select(
                [nu > 1.5, nu > 1, nu > 0.6, nu > 0.08], [8, 4, 2, 1], 2 if nu[-1] > 1 else 1
            )
            steps, points = effort.steps, np.maximum(effort.points // shares, CHUNK).tolist()
        values, errors = smooth_rate(variance, barrier, lnr, nu, steps, points, step)
        errors = np.hypot(errors, 2 * ripples.rms(step))
    return np.array([values, np.hypot(errors, effort.tolerance / 25)])


class RadiusTable:
    """What :func:`solve_radius` gives, at any ln r and across the range of ``nu``.

    Radii are solved at whole numbers of a coordinate that follows the spectrum's
    features, plus ``per_path`` for each unit of the walk's path. A power law needs only one.
    """

    def __init__(
        self, variance: Variance, barrier: Barrier, effort: Effort, nu: Array, per_path: float = 0.0
    ) -> None:
        self._variance, self._barrier, self._effort, self._nu = variance, barrier, effort, nu
        self._scale_free = variance.curve.index is not None
        self._coordinate = np.zeros(len(variance.lnr))
        if not self._scale_free:
            features = variance.node_coordinate * effort.scale**0.3 * (1 + variance.featured / 2)
            self._coordinate = features + per_path * (
                variance.path(variance.lnr) - variance.path(0.0)
            )
        self._key = cache.key_for(
            variance.curve.fingerprint, variance.window, barrier, effort, nu.tolist()
        )
        first, last = np.floor(self._coordinate[[0, -1]]).astype(int)
        self.spline = RowSpline(first, last, nu, self._rows)

    def __call__(self, lnr: Array, log_nu: Array) -> Array:
        """The solved quantity."""
        return self.spline(np.interp(lnr, self._variance.lnr, self._coordinate), log_nu)

    def error(self, lnr: Array, log_nu: Array) -> Array:
        """Its error."""
        return self.spline.error(np.interp(lnr, self._variance.lnr, self._coordinate), log_nu)

    def _rows(self, nodes: list[int]) -> list[Array]:
        """The solutions at these nodes, from the disk cache where it has them."""
        nodes = [0] * len(nodes) if self._scale_free else nodes
        known = {
            int(row[0]): row[1:].reshape(2, -1)
            for row in cache.load(self._key, 1 + 2 * len(self._nu))
        }
        missing, grid = sorted(set(nodes) - set(known)), self._variance.lnr
        for node in progress(missing, "Solving"):
            # The last radius leaves room to look back.
            lnr = (
                0.0
                if self._scale_free
                else min(np.interp(node, self._coordinate, grid), grid[-1] - 2)
            )
            known[node] = solve_radius(
                self._variance, self._barrier, self._effort, float(lnr), self._nu
            )
        if missing:
            cache.store(self._key, np.array([np.append(node, row) for node, row in known.items()]))
        return [known[node] for node in nodes]
