"""The least-squares problem for the counts, and its answers when sets are left out."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from scipy.optimize import least_squares

from ..calibration.form import Form
from ..support.checks import Array
from .points import Prepared

#: A change of 1 in a coefficient costs as much as this rms in one set. It settles what the
#: tables leave open, and keeps terms from growing large only to cancel.
PULL = 0.0045
#: The step in the coefficients for derivatives.
STEP = 1e-4


class Problem:
    """Least squares in ln(model/data), solved once in full and then to first order.

    The coefficients are pulled gently towards ``prior``. ``guidance`` and ``extra`` give more
    residuals, and the first of them is quick enough to be worked out afresh in every fit.
    """

    def __init__(
        self,
        sets: Sequence[Prepared],
        prior: Form,
        guidance: Callable[[Form], Array],
        held: Collection[str] = (),
        extra: Callable[[Form], Array] | None = None,
    ) -> None:
        self._prior, self._guidance, self._held = np.array(prior), guidance, held

        def misfits(values: Array) -> Array:
            form = Form(*values.tolist())
            blocks = [one.of_counts(form) for one in sets]
            return np.concatenate(blocks if extra is None else [*blocks, extra(form)])

        sizes = [len(one.log_value) for one in sets]
        self._ends = np.cumsum(sizes)
        self._owner = np.full(len(misfits(self._prior)), -1)
        self._owner[: self._ends[-1]] = np.repeat(np.arange(len(sets)), sizes)
        self._weights = np.array([*(one.weight for one in sets), 1.0])[self._owner]
        self._best = self._solve(lambda values: self._weights * misfits(values), self._prior, held)
        self._misfits = misfits(self._best)
        steps = self._best + STEP * np.eye(len(prior))
        self._slopes = np.transpose([misfits(step) - self._misfits for step in steps]) / STEP
        self.form = Form(*self._best.round(5).tolist())

    def without(self, left_out: Collection[int], terms: Collection[str] = ()) -> list[Array]:
        """ln(model/data) in every set, if these sets and these terms have no part in the fit."""
        weights = self._weights * ~np.isin(self._owner, list(left_out))
        # Only a triangle of the weighted slopes matters, and it is small.
        basis, triangle = np.linalg.qr(self._slopes * weights[:, None])
        start = basis.T @ (weights * self._misfits)
        values = self._solve(
            lambda values: start + triangle @ (values - self._best),
            self._best,
            {*self._held, *terms},
        )
        return np.split(self._misfits + self._slopes @ (values - self._best), self._ends)[:-1]

    def _solve(
        self, misfits: Callable[[Array], Array], start: Array, held: Collection[str]
    ) -> Array:
        """The best coefficients. Those that are held stay at the theory's values."""
        free, values = ~np.isin(Form._fields, list(held)), np.array(Form())

        def residuals(trial: Array) -> Array:
            values[free] = trial
            penalties = self._guidance(Form(*values.tolist()))
            return np.concatenate([misfits(values), penalties, PULL * (values - self._prior)])

        values[free] = least_squares(residuals, start[free], x_scale="jac", ftol=1e-7).x
        return values
