"""The least-squares problem for the counts, and its answers when sets are left out."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from scipy.optimize import least_squares

from ..calibration.form import PIVOT, Form
from ..support.checks import Array
from .points import Prepared

#: A change of 1 in a coefficient costs as much as this rms in one set. It settles what the
#: tables leave open, and keeps terms from growing large only to cancel.
PULL = 0.003
#: Where there are no data, dln f/dlnΔ is kept below -MARGIN by a penalty of this weight.
MARGIN, PENALTY = 0.1, 0.15
#: The step in ln Δ, and in the coefficients, for derivatives.
STEP = 1e-4


def _far_and_wide() -> list[Array]:
    """σ, n_eff, Δ and g from a cut-off to superclusters, from z = 0 to 50, and up to 2500c."""
    n_eff, growth, log_delta, g = np.meshgrid(
        [-3, -2.85, -2.5, -2, -1.5, -0.8, 0],
        [1.2, 0.5, 0.2, 0.07, 0.02],
        [0, 1, 2.5, 3.8],
        [0, 0.17],
    )
    today = np.interp(
        n_eff, [-3, -2.9, -2.6, -2.3, -2, -1.5, -1, 0], [25, 20, 8, 4, 2.3, 1.1, 0.5, 0.1]
    )
    # Growth slows only at late times, and only then is 2500c far above 2500m.
    real = np.where(g > 0, growth > 0.4, log_delta < 3)
    return [column[real] for column in (today * growth, n_eff, PIVOT * np.exp(log_delta), g)]


_GRID = _far_and_wide()


def rise_with_overdensity(form: Form) -> Array:
    """Penalties for counts that fail to fall with Δ: a denser sphere cannot hold more mass."""
    sigma, n_eff, overdensity, g = _GRID
    threshold, log_amplitude = form.adjust(sigma, n_eff, overdensity, g)
    denser = form.adjust(sigma, n_eff, overdensity * np.exp(STEP), g)
    height = (threshold / sigma) ** 2
    change = (denser[0] / threshold - 1) * (0.8 - height) + denser[1] - log_amplitude
    # The divisor keeps the far tail, where any change is large, from outweighing the rest.
    return np.asarray(PENALTY * np.maximum(change / STEP / (1 + height / 10) + MARGIN, 0))


class Problem:
    """Least squares in ln(model/data), solved once in full and then to first order."""

    def __init__(
        self,
        sets: Sequence[Prepared],
        prior: Form,
        held: Collection[str] = (),
        extra: Callable[[Form], Array] | None = None,
    ) -> None:
        self._sets, self._prior, self._held = sets, np.array(prior), held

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
            penalties = rise_with_overdensity(Form(*values.tolist()))
            return np.concatenate([misfits(values), penalties, PULL * (values - self._prior)])

        values[free] = least_squares(residuals, start[free], x_scale="jac", ftol=1e-7).x
        return values
