"""Bins of mass and redshift, with all that does not depend on the coefficients worked out."""

import numpy as np

from ..abundance.masses import MassDefinition
from ..abundance.population import Population
from ..calibration.form import Form
from ..calibration.history import history_of
from ..calibration.second import SecondCalibration
from ..estimators.barriers import CONSTANT
from ..linear.windows import Window
from ..models.calibrated import FittedMultiplicity
from ..models.choose import make_model
from ..support.checks import Array
from .tables import MeasuredSet

#: Bins are averaged by Gauss-Legendre. Three nodes are good to 0.1% across 0.5 dex, up to ν = 4.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
#: A trial step may not take the threshold outside this range, which the solver's tables cover.
THRESHOLDS = (0.3, 10.0)


class Points:
    """Bins in one universe. Its arrays have an entry for each node of each bin."""

    def __init__(
        self, population: Population, mdef: MassDefinition, z: Array, low: Array, high: Array
    ) -> None:
        mass = low[:, None] * (high / low)[:, None] ** ((_NODES + 1) / 2)
        lnr, self.z = population.log_radius(mass.ravel()), z.repeat(len(_NODES))
        self.universe, self.mdef = population.universe, mdef
        self.history = history_of(self.universe, self.z)
        self.overdensity = mdef.over_mean(self.history.omega_m) + np.zeros(lnr.shape)
        # σ and its slope are those at each z. df/dlnσ hardly feels the change in the spectrum's
        # shape (under 0.05% for neutrinos of 0.25 eV), so one solution serves.
        self.sigma, slope = np.empty(lnr.shape), np.empty(lnr.shape)
        for here, then in population.epochs(self.z):
            self.sigma[here] = then.walk.sigma_at(lnr[here]) * self.universe.growth(self.z[here])
            slope[here] = then.variance(lnr[here])[1]
        self._scales, self.n_eff = population.scales(lnr), 2 * slope - 3
        self._log_factor = population.log_number(lnr) + np.log(np.abs(slope) / 3)

    def log_counts(self, form: Form) -> Array:
        """ln of dn/dlnM, averaged over each bin."""
        return np.asarray(np.logaddexp.reduce(self._log_shares(form), axis=1))

    def bias(self, calibration: SecondCalibration) -> Array:
        """The mean b₁ of the haloes in each bin."""
        model = FittedMultiplicity(
            calibration=calibration, overdensity=self.overdensity, history=self.history
        )
        shares = self._log_shares(calibration.form)
        shares = np.exp(shares - shares.max(axis=1, keepdims=True))
        bias = model.bias(self._scales, self.sigma).reshape(shares.shape)
        return np.asarray(np.average(bias, axis=1, weights=shares))

    def centres(self, values: Array) -> Array:
        """One of its arrays, at the middle of each bin."""
        return values[len(_NODES) // 2 :: len(_NODES)]

    def _log_shares(self, form: Form) -> Array:
        threshold, log_amplitude = form.adjust(
            self.sigma, self.n_eff, self.overdensity, self.history.slowdown
        )
        log_f = self._scales.log_multiplicity(
            np.clip(threshold, *THRESHOLDS) / self.sigma, CONSTANT
        )
        log_counts = log_f + log_amplitude + self._log_factor
        return np.asarray(log_counts.reshape(-1, len(_NODES)) + np.log(_WEIGHTS / 2))


class Prepared:
    """A set, and its points in each of its universes."""

    def __init__(self, measured: MeasuredSet, window: Window, mass_factor: float | None) -> None:
        self.measured, self.log_value = measured, np.log(measured.column("value"))
        model = make_model(window=window, mass_factor=mass_factor)
        self.parts = [
            Points(Population(bins.universe, model), measured.mdef, bins.z, bins.low, bins.high)
            for bins in measured.parts
        ]
        #: A set counts the same in a fit however many rows it has.
        self.weight = measured.weight / np.sqrt(len(self.log_value))

    def of_counts(self, form: Form) -> Array:
        """ln(model/data), for a set of counts."""
        return np.concatenate([part.log_counts(form) for part in self.parts]) - self.log_value

    def of_bias(self, calibration: SecondCalibration) -> Array:
        """model/data - 1, for a set of bias."""
        bias = np.concatenate([part.bias(calibration) for part in self.parts])
        return np.asarray(bias / np.exp(self.log_value) - 1)

    def column(self, name: str) -> Array:
        """An array of :class:`Points`, at the middle of each bin."""
        return np.concatenate([part.centres(getattr(part, name)) for part in self.parts])

    @property
    def densest(self) -> float:
        """The highest Δ over the critical density."""
        return max(float((part.overdensity * part.history.omega_m).max()) for part in self.parts)
