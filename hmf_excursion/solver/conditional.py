"""First crossings of a walk that passes through a given δ at a larger radius, the anchor.

Every δ and threshold here is in units of σ at the anchor.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..estimators.durbin import crowded, look_back, typical_rate
from ..estimators.orthant import positive_mean
from ..estimators.quasi_random import Effort, extrapolate
from ..linear.modes import FINEST, Modes, Ripples
from ..linear.variance import Variance
from ..linear.windows import SharpK
from ..support.checks import Array, warn
from .first_crossing import DOUBTFUL, LOG_NORMAL
from .interpolation import LAGRANGE, cubic

#: Crossings are solved for down to this distance along the path from the anchor.
NEAREST = 1e-6
#: The step between solved radii, in ln of that distance.
NODE_STEP = 0.6


@dataclass(frozen=True)
class Anchor:
    """The condition on a walk.

    A region has δ = ``delta``, and its walk may not have crossed before. A parent halo
    is the first crossing of its own threshold ``delta``. If ``weighted``, each walk counts
    in proportion to its slope there, as those in a narrow bin of mass do.
    With ``delta`` None there is no condition, which serves as a control.
    """

    lnr: float
    delta: float | None
    parent: bool = False
    weighted: bool = False


class Conditioned:
    """df/dlnr at radii below the anchor's, for a constant threshold."""

    def __init__(
        self, variance: Variance, anchor: Anchor, threshold: float, effort: Effort
    ) -> None:
        self.variance, self.anchor, self.threshold, self.effort = (
            variance,
            anchor,
            threshold,
            effort,
        )
        self.earlier_threshold = (anchor.delta or 0.0) if anchor.parent else threshold
        self._log_sigma = float(variance(np.array(anchor.lnr))[0])
        self._path = float(variance.path(anchor.lnr))

    def log_rate(self, lnr: Array, floor: float = -700) -> Array:
        """ln(df/dlnr), or -∞ where it is below ``floor`` or the radius is not inside."""
        log_rate = np.full(lnr.shape, -np.inf)
        inside = np.flatnonzero(self.variance.path(lnr) < self._path)
        if isinstance(self.variance.window, SharpK):
            log_rate[inside] = self._uncorrelated(lnr[inside])
            return log_rate
        for part in np.array_split(inside, len(inside) // 512 + 1) if inside.size else ():
            log_rate[part] = self._upcrossings(lnr[part])
        live = np.flatnonzero(log_rate > floor)
        if live.size:
            survival, error = self._interpolate(lnr[live])
            log_rate[live] += survival
            self._check(lnr[live], log_rate[live], error)
        log_rate[log_rate <= floor] = -np.inf
        return log_rate

    def _uncorrelated(self, lnr: Array) -> Array:
        """Bond et al.'s (1991) closed form. A region's walk must not have crossed before."""
        log_sigma, slope, _ = self.variance(lnr)
        total = np.exp(2 * (log_sigma - self._log_sigma))
        delta = self.anchor.delta
        gap, spread = (
            (self.threshold, total) if delta is None else (self.threshold - delta, total - 1)
        )
        spread = np.maximum(spread, 1e-100)
        log_rate = (
            np.log(2 * gap * total * slope / spread**1.5) - gap**2 / (2 * spread) + LOG_NORMAL
        )
        if delta is not None and not self.anchor.parent:
            log_rate += np.log(-np.expm1(-2 * self.threshold * gap))
        return np.asarray(log_rate)

    @cached_property
    def ripples(self) -> Ripples:
        """The fine structure at the anchor."""
        return Ripples(self.variance, self.anchor.lnr)

    @cached_property
    def earlier(self) -> Array:
        """The radii before the anchor at which the walk is checked."""
        length = look_back(self.variance, self.anchor.lnr, self.earlier_threshold)
        return self.variance.radius_at_path(
            self._path + length * crowded(self.effort.steps // 2, 2)[1:]
        )

    def modes(self, smallest: float) -> "AnchoredModes":
        """Modes that reach down to this ln r."""
        return AnchoredModes(
            self.variance,
            self.anchor,
            smallest,
            self.earlier[-1],
            self.ripples.step_for(self.effort.tolerance),
        )

    def _upcrossings(self, lnr: Array) -> Array:
        """A closed form near to ln of the rate of all upward crossings, first or not."""
        modes = self.modes(lnr.min())
        (mean, value), (drift, slope) = modes.value(lnr), modes.slope(lnr)
        width = np.linalg.norm(value, axis=1) + 1e-100
        height = (self.threshold - mean) / width
        lean = np.einsum("ij,ij->i", slope, value) / width
        speed = np.linalg.norm(slope - (lean / width)[:, None] * value, axis=1)
        climb = np.maximum(typical_rate(drift + lean * height, speed), 1e-3 * speed) + 1e-300
        return np.asarray(np.log(climb / width) - 0.5 * height**2 + LOG_NORMAL)

    def _interpolate(self, lnr: Array) -> tuple[Array, Array]:
        """ln of the share of those crossings that count, and its error, from solved radii."""
        distance, coordinate = self._coordinate
        u = np.interp(np.log(self._path - self.variance.path(lnr)), distance, coordinate)
        around = np.floor(u).astype(int) + np.arange(-1, 3)[:, None]
        nodes, where = np.unique(around, return_inverse=True)
        radii = self.variance.radius_at_path(
            self._path - np.exp(np.interp(nodes, coordinate, distance))
        )
        solved = np.array([self._survival(radius) for radius in radii.tolist()])
        values, errors = solved.T[:, where.reshape(around.shape)]
        # Next to a collapse in survival a cubic would overshoot.
        value = cubic(LAGRANGE @ values, u - around[1])
        value = np.clip(value, values[1:3].min(axis=0) - 0.1, values[1:3].max(axis=0) + 0.1)
        return value, errors[1:3].max(axis=0)

    @cached_property
    def _coordinate(self) -> tuple[Array, Array]:
        """ln(distance from the anchor), and a coordinate on it that also follows features."""
        variance = self.variance
        distance = np.arange(np.log(NEAREST), np.log(100), 0.01)
        coordinate = distance / NODE_STEP + np.exp(distance) / 1.5
        if variance.curve.index is None:
            radii = np.append(
                self.anchor.lnr, variance.radius_at_path(self._path - np.exp(distance))
            )
            features = np.interp(radii, variance.lnr, variance.node_coordinate)
            coordinate += features[0] - features[1:]
        return distance, coordinate * self.effort.scale**0.3

    def _survival(self, lnr: float) -> tuple[float, float]:
        """Durbin's formula at one radius, over :meth:`_upcrossings`."""
        steps = self.effort.steps
        x = np.arange(1, steps + 1) / steps
        start = self.variance.path(lnr)
        between = self.variance.radius_at_path(
            start + (self._path - start) * x**2 / (x**2 + (1 - x) ** 2)
        )
        modes = self.modes(lnr)
        here_mean, here = modes.value(np.array([lnr]))
        mean, gaps = _join(
            modes.slope(np.array([lnr])),
            modes.gap(between[:-1], self.threshold),
            self.before(modes),
        )
        width = float(np.linalg.norm(here))
        height, here = (self.threshold - here_mean[0]) / width, here[0] / width
        lean = gaps @ here
        mean, gaps = mean + lean * height, gaps - np.outer(lean, here)

        speed = float(np.linalg.norm(gaps[0]))
        typical = max(float(typical_rate(mean[0], speed)), 1e-3 * speed)
        weights = (0, steps) if self.anchor.weighted else (0,)
        # Far inside a region its δ has a small effect, which takes more points to resolve.
        far_inside = self.variance(np.array(lnr))[0] - self._log_sigma > np.log(20)
        # Few walks stay below a low threshold until the anchor, so they take more too.
        more = 4 if far_inside or self.earlier_threshold < 0.5 else 1
        blocks, ratio = positive_mean(
            mean[None], gaps, weights, [more * self.effort.points], even=steps
        )
        value, error = extrapolate(blocks / (typical * self._past), ratio, 1e-6)
        return float(value[0]), float(error[0])

    def before(self, modes: "AnchoredModes") -> tuple[Array, Array]:
        """What must be positive at the anchor and before it: a parent's slope, then the gaps."""
        anchor = np.array([self.anchor.lnr])
        first = modes.slope(anchor) if self.anchor.parent else modes.gap(anchor, self.threshold)
        return _join(first, modes.gap(self.earlier, self.earlier_threshold))

    @cached_property
    def _past(self) -> Array:
        """What to divide the coarse and the fine grid's results by.

        For a parent it is the weight of all the walks whose first crossing is the anchor.
        Taking it grid by grid cancels the crossings that each misses before the anchor.
        """
        mean, gaps = self.before(self.modes(self.anchor.lnr))
        weights = (0,) if self.anchor.weighted else ()
        blocks, ratio = positive_mean(mean[None], gaps, weights, [4 * self.effort.points])
        levels = blocks[0].mean(axis=1, keepdims=True)
        if self.anchor.parent:
            return np.asarray(levels)
        return np.asarray(levels / np.exp(extrapolate(blocks, ratio, 1e-200)[0]))

    def _check(self, lnr: Array, log_rate: Array, error: Array) -> None:
        """Warn of errors where the rate matters, and of walks too rough for this estimator."""
        matters = log_rate > np.log(0.01)
        worst = max(
            error[matters].max(initial=0), 10 * Ripples(self.variance, float(lnr.max())).rms(FINEST)
        )
        if worst > 2 * DOUBTFUL:
            warn(
                f"This conditional result has not converged: its error reaches {worst:.0%}. A "
                "tighter tolerance helps, but a top-hat on a spectrum with n above -0.7 is too "
                "rough for it."
            )


class AnchoredModes:
    """Quantities of the conditioned walk, each as its mean and the modes of its scatter."""

    def __init__(
        self, variance: Variance, anchor: Anchor, smallest: float, largest: float, step: float
    ) -> None:
        self._modes = Modes(variance, smallest, largest, step, origin=anchor.lnr)
        self._anchor = self._modes.value(anchor.lnr)
        self._sigma = np.linalg.norm(self._anchor)
        self._anchor /= self._sigma
        self._delta = anchor.delta

    def _condition(self, vectors: Array) -> tuple[Array, Array]:
        vectors = vectors / self._sigma
        if self._delta is None:
            return np.zeros(len(vectors)), vectors
        lean = vectors @ self._anchor
        return lean * self._delta, vectors - np.outer(lean, self._anchor)

    def value(self, lnr: Array) -> tuple[Array, Array]:
        """δ."""
        return self._condition(self._modes.value(lnr))

    def slope(self, lnr: Array) -> tuple[Array, Array]:
        """-dδ/dlnr."""
        return self._condition(self._modes.slope(lnr))

    def gap(self, lnr: Array, threshold: float) -> tuple[Array, Array]:
        """threshold - δ."""
        mean, scatter = self.value(lnr)
        return threshold - mean, -scatter


def _join(*parts: tuple[Array, Array]) -> tuple[Array, Array]:
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
