"""Smooth interpolation of a solved quantity across radius and ln ν."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.interpolate import BSpline, PchipInterpolator

from ..support.checks import Array

#: The width of a cell in ln ν.
CELL = 0.2
#: An error that marks a value as little more than a bound.
WILD = 0.3
#: Four values at -1, 0, 1 and 2, to the coefficients of the cubic through them.
LAGRANGE = np.linalg.inv(np.vander(np.arange(-1.0, 3.0), increasing=True))
#: Four coefficients of a uniform B-spline, to those of its cubic on one cell.
_BSPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def cubic(values: Array, offset: Array) -> Array:
    """Evaluate Σ values[i] offsetⁱ."""
    return np.asarray(((values[3] * offset + values[2]) * offset + values[1]) * offset + values[0])


def interpolation_error(values: Array) -> Array:
    """A bound on the error of the cubic through four rows, from their third difference."""
    return np.asarray(0.04 * np.abs(np.diff(values, 3, axis=0)[0]))


class RowSpline:
    """A function y(u, ln ν), known with errors at whole numbers u and at the given ``nu``.

    ``solve`` turns a list of whole numbers into arrays (y, error) of shape (2, nu). It is
    asked only for the rows that a call needs. Across u the surface is a cubic through the
    nearest four rows, so a value never depends on what else was asked for. Along ln ν it is a
    smoothing spline, which bias can differentiate twice. Outside ``nu`` it is held constant.
    """

    def __init__(
        self, first: int, last: int, nu: Array, solve: Callable[[list[int]], Iterable[Array]]
    ) -> None:
        self._first, self._solve = first, solve
        self._log_nu = np.log(nu)
        self._width = int(np.ceil(np.ptp(self._log_nu) / CELL + 1e-6))
        self._ready = np.zeros(last - first + 1, dtype=bool)
        self._cubics = np.zeros((4, 4, len(self._ready) * self._width))
        self._errors = np.zeros(len(self._ready) * self._width)
        self._rows: dict[int, tuple[Array, Array]] = {}
        #: The largest error in the rows that are solved so far, for ν from 0.14 to 12.
        self.worst = 0.0

    def __call__(self, u: Array, log_nu: Array) -> Array:
        """y, for one-dimensional arguments."""
        if len(u) > 2**16:  # Sixteen coefficients for each point would add up.
            parts = (np.array_split(x, len(u) // 2**15) for x in (u, log_nu))
            return np.concatenate([self(*part) for part in zip(*parts, strict=True)])
        cell, across, along = self._locate(u, log_nu)
        return cubic(cubic(self._cubics.take(cell, axis=2), across), along)

    def error(self, u: Array, log_nu: Array) -> Array:
        """The error of y."""
        return self._errors[self._locate(u, log_nu)[0]]

    def _locate(self, u: Array, log_nu: Array) -> tuple[np.ndarray, Array, Array]:
        u = u - self._first
        x = (
            np.minimum(np.maximum(log_nu, self._log_nu[0]), self._log_nu[-1]) - self._log_nu[0]
        ) / CELL
        row, column = u.astype(np.intp), x.astype(np.intp)
        if not self._ready[row].all():
            self._fill(np.unique(row[~self._ready[row]]).tolist())
        return row * self._width + column, u - row, x - column

    def _fill(self, cells: list[int]) -> None:
        # No lock: threads that race here write equal numbers, and mark a cell only when it
        # is whole.
        missing = sorted(
            {self._first + cell + i for cell in cells for i in (-1, 0, 1, 2)} - set(self._rows)
        )
        for index, (values, errors) in zip(missing, self._solve(missing), strict=True):
            self._rows[index] = self._smooth(values, errors)
        edges = self._log_nu[0] + CELL * np.arange(self._width)
        usual = (edges > np.log(0.14)) & (edges < np.log(12))
        for cell in cells:
            rows = [self._rows[self._first + cell + i] for i in (-1, 0, 1, 2)]
            cubics, errors = np.array([row[0] for row in rows]), np.array([row[1] for row in rows])
            part = slice(cell * self._width, (cell + 1) * self._width)
            self._cubics[:, :, part] = np.tensordot(LAGRANGE, cubics, 1)
            between = interpolation_error(cubics[:, 0] + cubics[:, 1] / 2)
            self._errors[part] = np.hypot(errors[1:3].max(axis=0), between)
            self.worst = max(self.worst, float(self._errors[part][usual].max(initial=0)))
            self._ready[cell] = True

    def _smooth(self, values: Array, errors: Array) -> tuple[Array, Array]:
        """One row's cubics, of shape (4, cell), and its error in each cell."""
        knots = self._log_nu[0] + CELL * np.arange(-3, self._width + 4)
        at, target, weight = self._log_nu, values, 2 / errors
        # A prior on the third derivative evens out the noise. Nothing happens fast at low ν.
        bend = np.diff(np.eye(self._width + 3), 3, axis=0)
        middle = knots[3:-4] + CELL / 2
        prior = CELL**2.5 * np.clip(0.3 * np.exp(middle), 0.02, 0.3)
        if errors.max() > WILD:
            # A stiff spline would spread the damage from such values. Follow them locally.
            at = np.linspace(at[0], at[-1], 3 * self._width)
            target, weight = PchipInterpolator(self._log_nu, values)(at), np.full(len(at), 1e4)
        basis = BSpline.design_matrix(at, knots, 3).toarray() * weight[:, None]
        bend /= prior[:, None]
        coefficients = np.linalg.solve(basis.T @ basis + bend.T @ bend, basis.T @ (target * weight))
        misfit = BSpline(knots, coefficients, 3)(self._log_nu) - values
        cubics = _BSPLINE @ np.lib.stride_tricks.sliding_window_view(coefficients, 4).T
        at_edges = np.interp(knots[3:-3], self._log_nu, np.hypot(errors, misfit))
        return cubics, np.maximum(at_edges[1:], at_edges[:-1])
