"""The first-crossing rate at every radius and ν, solved where it is first needed."""

from functools import cached_property, lru_cache, partial

import numpy as np

from . import cache
from .barriers import CONSTANT, Barrier
from .checks import Array, warn
from .durbin import smooth_rate, typical_rate
from .modes import is_rough, mode_step, unresolved
from .points import CHUNK, Effort
from .progress import progress
from .rough import offsets, rough_rate
from .shape import PowerLaw, Shape
from .surface import Surface
from .variance import Variance, variance_of
from .windows import SharpK, Window

LOG_NORMAL = -0.5 * np.log(2 * np.pi)
#: The range of ν in the main table. φ(ν) underflows before the top of it.
LOW, HIGH = 0.02, 40.0
#: A second table, which looks much further back, takes over below 2·LOW and ends here.
DEEP = 1e-4
#: A result with a larger relative error than this has not converged, and comes with a warning.
DOUBTFUL = 0.03


def nu_nodes(effort: Effort) -> Array:
    """The ν at which each radius is solved: closest near 1, where the rate bends most."""
    ends = np.arcsinh(np.log([LOW, HIGH]) / 1.6)
    return np.exp(1.6 * np.sinh(np.linspace(*ends, round(14 * max(effort.scale, 1) ** 0.2))))


def solve_radius(
    variance: Variance, barrier: Barrier, effort: Effort, lnr: float, nu: Array
) -> Array:
    """Rows ln[rate/(φ · typical_rate)] and its error, by the estimator that suits this radius."""
    if barrier.name == "ellipsoidal" or is_rough(variance, lnr):
        values, errors = rough_rate(variance, barrier, lnr, nu, *effort.for_rough_walks)
    else:
        step = mode_step(variance, lnr, effort.tolerance)
        if nu[0] < LOW / 2:
            steps, points = max(3 * effort.steps, 192), [max(effort.points, 32 * CHUNK)] * len(nu)
        else:
            # The noise falls quickly with ν.
            shares = np.select([nu > 2.5, nu > 1.2, nu > 0.6], [8, 4, 2], 1)
            steps, points = effort.steps, (effort.points // shares).tolist()
        values, errors = smooth_rate(variance, barrier, lnr, nu, steps, points, step)
        errors = np.hypot(errors, 2 * unresolved(variance, lnr, step))
    return np.array([values, np.hypot(errors, effort.tolerance / 25)])


class Solution:
    """The multiplicity df/dlnσ for one shape, window and barrier.

    What is solved and interpolated is the rate df/dlnr, which stays finite and positive
    for any spectrum. The multiplicity is that over the slope of σ, which may vanish.
    """

    def __init__(self, shape: Shape, window: Window, barrier: Barrier, effort: Effort) -> None:
        self.variance = variance_of(shape, window)
        if self.variance.featured and effort.tolerance > 0.0015:
            # A walk that has been through a feature takes more work for the same accuracy.
            effort = Effort(max(effort.tolerance / 2.5, 0.0015))
        self.barrier, self.effort = barrier, effort

    def log_multiplicity(self, lnr: Array, nu: Array, slope: Array, speed: Array) -> Array:
        """ln(df/dlnσ). Arguments are one-dimensional; the last two come from :attr:`variance`."""
        height = climb = np.minimum(nu, 1e100)
        if self.barrier != CONSTANT:
            height = height * self.barrier.height(nu)
            climb = height - climb * self.barrier.rise(nu)
        closed_form = np.log(typical_rate(climb * slope, speed) / np.abs(slope)) - 0.5 * height * height + LOG_NORMAL
        u, log_nu = self._node(lnr), np.log(nu)
        value = self._main(u, log_nu)
        if log_nu.min(initial=0) < np.log(2 * LOW):
            low, share = self._handover(log_nu)
            value[low] += share * (self._continued(u[low], log_nu[low]) - value[low])
        return np.asarray(closed_form + value)

    def error(self, lnr: Array, nu: Array) -> Array:
        """The relative error of the rate: sampling noise, grid bias and interpolation."""
        u, log_nu = self._node(lnr), np.log(nu)
        error = self._main.error(u, log_nu)
        low, share = self._handover(log_nu)
        if low.any():
            surface, end = self._lowest
            beyond = 0.1 * np.maximum(end - log_nu[low], 0)
            error[low] += share * (surface.error(u[low], log_nu[low]) + beyond - error[low])
        return error

    def step(self, lnr: Array, nu: Array) -> Array:
        """The look-back grid's step in ln σ, where the walks that decide this ν peak."""
        steps = np.empty(lnr.shape)
        for radius in np.unique(lnr):
            path = self.variance.path(radius) + offsets(self.variance, radius, LOW, self.effort.for_rough_walks[0])
            log_sigma = self.variance(self.variance.radius_at_path(path))[0]
            here = lnr == radius
            back = 0.5 * np.log1p(nu[here] ** -2.0)
            steps[here] = np.interp(back, log_sigma[0] - log_sigma[1:], -np.diff(log_sigma))
        return steps

    def check(self, lnr: Array, nu: Array) -> None:
        """Warn of results that have not converged. Call it after computing them."""
        if self._main.worst < DOUBTFUL and nu.min(initial=1) > 2 * LOW:
            return
        # Beyond ν = 12 the abundance is below 10⁻³⁰, and its error is of no consequence.
        error = self.error(lnr, nu) * (nu < 12)
        if error.max(initial=0) <= DOUBTFUL:
            return
        worst = np.argmax(error, keepdims=True)
        radius, height = float(lnr[worst][0]), float(nu[worst][0])
        if np.log(height) < self._lowest[1]:
            cause = f"Below ν = {np.exp(self._lowest[1]):g} it is continued as a power of ν."
        elif is_rough(self.variance, radius):
            cause = (
                "The walk is too rough for the grid, whose step there is "
                f"Δlnσ = {self.step(lnr[worst], nu[worst])[0]:.2g}. A tighter tolerance helps, but "
                "for a top-hat with n near 1 no grid converges."
            )
        else:
            cause = "Very few walks first cross there. A tighter tolerance helps."
        warn(
            f"The first-crossing rate has not converged: at radius {np.exp(radius):.3g} Mpc/h and "
            f"ν = {height:.3g} its error is {error.max():.0%}. {cause}"
        )

    def _node(self, lnr: Array) -> Array:
        if self.variance.shape.index is not None:
            return np.zeros(lnr.shape)
        return np.interp(lnr, self.variance.lnr, self._coordinate)

    @cached_property
    def _coordinate(self) -> Array:
        return np.asarray(self.variance.node_coordinate * self.effort.scale**0.3)

    @staticmethod
    def _handover(log_nu: Array) -> tuple[np.ndarray, Array]:
        """Which points the deep table has a say in, and how much."""
        low = log_nu < np.log(2 * LOW)
        x = np.minimum((np.log(2 * LOW) - log_nu[low]) / np.log(2), 1)
        return low, x * x * (3 - 2 * x)

    def _continued(self, u: Array, log_nu: Array) -> Array:
        surface, end = self._lowest
        edge = np.full(u.shape, end)
        gradient = surface(u, edge + 1) - surface(u, edge)
        return surface(u, log_nu) + np.maximum(gradient, 0) * np.minimum(log_nu - end, 0)

    @cached_property
    def _main(self) -> Surface:
        return self._surface(nu_nodes(self.effort))

    @cached_property
    def _lowest(self) -> tuple[Surface, float]:
        """The table that reaches the lowest ν, and the ln ν at which it ends."""
        scale_free_and_rough = self.variance.shape.index is not None and is_rough(self.variance, 0.0)
        if self.barrier.name != "constant" or scale_free_and_rough:
            return self._main, np.log(LOW)
        return self._surface(np.geomspace(DEEP, 4 * LOW, 8)), np.log(DEEP)

    def _surface(self, nu: Array) -> Surface:
        first, last = np.floor(self._node(self.variance.lnr[[0, -1]])).astype(int)
        return Surface(first, last, nu, partial(self._rows, nu))

    def _rows(self, nu: Array, nodes: list[int]) -> list[Array]:
        """The solutions at these nodes, from the disk cache where it has them."""
        variance = self.variance
        scale_free = variance.shape.index is not None
        nodes = [0] * len(nodes) if scale_free else nodes
        key = cache.key_for(variance.shape.fingerprint, variance.window, self.barrier, self.effort, nu[0])
        known = {int(row[0]): row[1:].reshape(2, -1) for row in cache.load(key, 1 + 2 * len(nu))}
        missing = sorted(set(nodes) - set(known))
        for node in progress(missing, "Solving"):
            lnr = 0.0 if scale_free else float(np.interp(node, self._coordinate, variance.lnr))
            lnr = lnr if scale_free else min(lnr, variance.lnr[-1] - 2)
            known[node] = solve_radius(variance, self.barrier, self.effort, lnr, nu)
        if missing:
            cache.store(key, np.array([np.append(node, row) for node, row in known.items()]))
        return [known[node] for node in nodes]


class Uncorrelated(Solution):
    """The sharp-k window, whose df/dlnσ is the same for every spectrum.

    For a constant barrier it is Press & Schechter's. Any other is solved once, for white noise.
    """

    def __init__(self, shape: Shape, window: Window, barrier: Barrier, effort: Effort) -> None:
        super().__init__(shape, window, barrier, effort)
        self._white = None if barrier.name == "constant" else _white_noise(barrier, effort)

    def log_multiplicity(self, lnr: Array, nu: Array, slope: Array, speed: Array) -> Array:
        if self._white is not None:
            return self._white.log_multiplicity(0 * lnr, nu, *self._white.variance(0 * lnr)[1:])
        height = np.minimum(nu, 1e100) * self.barrier.height(nu)
        return np.asarray(np.log(2 * height) - 0.5 * height * height + LOG_NORMAL)

    def error(self, lnr: Array, nu: Array) -> Array:
        return np.zeros(lnr.shape) if self._white is None else self._white.error(0 * lnr, nu)

    def step(self, lnr: Array, nu: Array) -> Array:
        return np.zeros(lnr.shape) if self._white is None else self._white.step(0 * lnr, nu)

    def check(self, lnr: Array, nu: Array) -> None:
        if self._white is not None:
            self._white.check(0 * lnr, nu)


@lru_cache(maxsize=8)
def _white_noise(barrier: Barrier, effort: Effort) -> Solution:
    return Solution(PowerLaw(0.0), SharpK(), barrier, effort)


@lru_cache(maxsize=32)
def solution_of(shape: Shape, window: Window, barrier: Barrier, effort: Effort) -> Solution:
    """The shared :class:`Solution`, cached by the content of its arguments."""
    kind = Uncorrelated if isinstance(window, SharpK) else Solution
    return kind(shape, window, barrier, effort)


class SolvedScales:
    """Some radii of one walk, ready to give df/dlnσ at any ν and for any barrier."""

    def __init__(self, variance: Variance, effort: Effort, lnr: Array) -> None:
        self._variance, self._effort, self._lnr = variance, effort, lnr
        self.log_sigma, self.slope, self._speed = variance(lnr)

    @property
    def n_eff(self) -> Array:
        """-3 - 2 dlnσ/dlnr."""
        return 2 * self.slope - 3

    def solution(self, barrier: Barrier) -> Solution:
        """The solution for a barrier."""
        return solution_of(self._variance.shape, self._variance.window, barrier, self._effort)

    def log_multiplicity(self, nu: Array, barrier: Barrier, *, check: bool = False) -> Array:
        """ln(df/dlnσ), with a warning where it has not converged if ``check`` is set."""
        solution = self.solution(barrier)
        value = solution.log_multiplicity(self._lnr, nu, self.slope, self._speed)
        if check:
            solution.check(self._lnr, nu)
        return value

    def error(self, nu: Array, barrier: Barrier) -> Array:
        """Its error."""
        return self.solution(barrier).error(self._lnr, nu)
