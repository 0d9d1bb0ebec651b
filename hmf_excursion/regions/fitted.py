"""A region of the calibrated model: the theory's, reweighted to the fitted counts and bias.

    f(M | δ) = f_theory(M | δ) · exp[τ(M) g(M, δ)] · room(M, δ) · A(M)

The tilt τ is the fitted bias less the theory's. g is the walk's mean, but returns to zero at the
threshold, where a region collapses whatever its bias. The room is 1 until heavier haloes hold
nearly all of the region's mass, and then falls so that they never hold more. A makes the average
over Gaussian δ the calibrated mass function. Nothing here depends on the form of the fit.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import expit, logsumexp, softmax

from ..abundance.model import THRESHOLD, paper_model
from ..support.checks import Array, warn
from .theory import Centre, Volume

#: The room starts to fall at the first collapsed fraction, which never passes the second.
#: The gap to 1 covers the error of the sums.
CROWDED, FULL = 0.95, 0.995
#: The average over δ stops at this many σ, so it misses haloes of over half that peak height.
RAREST = 40.0
#: A settles in this many rounds. It makes up for lack of room by at most this factor.
ROUNDS, MOST_BOOST = 12, 20.0
#: The average may miss the calibrated mass function by this much before we warn.
SHORTFALL = 0.02
#: A rate above e to this power fills any region at once.
LOG_HUGE = 50.0
#: The sums for this many densities are held at a time.
DENSITIES = 1024


class Reweighting:
    """The last three factors above, for haloes down to ln r ``smallest``."""

    def __init__(self, region: Centre | Volume, smallest: float) -> None:
        self._region, population = region, region.population
        self._lnr = lnr = region.radii(smallest)
        scales, sigma = population.scales(lnr), population.sigma(lnr, np.array(region.z))
        model, thresholds = (
            population.model.at(population.universe, region.z),
            region.thresholds(lnr),
        )
        # The theory at another threshold is the paper's at another σ.
        theory, scale = paper_model(), THRESHOLD / thresholds
        fitted = model.log_multiplicity(scales, sigma, check=False)
        exact = theory.log_multiplicity(scales, sigma * scale, check=False)
        tilt = model.bias(scales, sigma) - 1 - scale * (theory.bias(scales, sigma * scale) - 1)
        # Bias is the response near δ = 0. It says little of haloes that live in far denser regions.
        typical = thresholds * (region.sigma / sigma) ** 2
        self._tilt = tilt / (1 + (tilt * typical) ** 4) ** 0.25
        self._lean = region.lean(lnr) / thresholds
        self._tilt *= thresholds

        delta, log_weight = self._gaussian()
        rates, exponent = self._rates(delta)
        # The theory's average is known, so the quadrature's error cancels. A volume's threshold
        # varies, which moves its average a little, and that is measured wherever it can be.
        measured = logsumexp(rates + log_weight, axis=1)
        miss = measured - exact - np.log(np.abs(scales.slope))
        trusted = expit(RAREST / 2 - thresholds / sigma) * isinstance(region, Volume)
        tilted = rates + exponent
        log_norm = (
            logsumexp(tilted + log_weight, axis=1) - measured + trusted * np.clip(miss, -1, 1)
        )

        share, boost = softmax(tilted + log_weight, axis=1), np.ones(len(lnr))
        for _ in range(ROUNDS):
            self._offset = fitted - exact - log_norm + np.log(boost)
            kept = np.sum(share * np.exp(_log_room(self._taken(tilted))), axis=1)
            missing, boost = 1 - kept * boost, 1 / np.maximum(kept, 1 / MOST_BOOST)
        self._missing = missing * (thresholds / sigma < 7)
        self._spline = CubicSpline(
            -lnr, np.column_stack([fitted - exact, self._offset, self._tilt, self._lean])
        )

    def log_ratio(self, lnr: Array) -> Array:
        """ln of the calibrated mass function over the theory's."""
        return np.asarray(self._spline(-lnr)[:, 0])

    def __call__(self, lnr: Array, delta: Array) -> Array:
        """ln of the calibrated region's rate over the theory's, for each pair of radius and δ."""
        _, offset, tilt, lean = self._spline(-lnr).T
        densities, column = np.unique(delta, return_inverse=True)
        position = np.interp(-lnr, -self._lnr, np.arange(len(self._lnr)))
        row = np.minimum(position.astype(int), len(self._lnr) - 2)
        taken = np.empty(lnr.shape)
        for start in range(0, len(densities), DENSITIES):
            table = self._taken(np.add(*self._rates(densities[start : start + DENSITIES])))
            here = (column >= start) & (column < start + DENSITIES)
            before, after = (table[row[here] + i, column[here] - start] for i in (0, 1))
            taken[here] = before + (position - row)[here] * (after - before)
        return np.asarray(offset + tilt * _returning(lean * delta) + _log_room(taken))

    def check(self, lnr: Array) -> None:
        """Warn if the calibrated haloes at these radii do not fit into the regions."""
        missing = np.interp(-lnr, -self._lnr, self._missing)
        if missing.max(initial=0) > SHORTFALL:
            mass = self._region.population.mass(lnr[missing > SHORTFALL].max())
            warn(
                f"The calibrated haloes above {mass:.2g} M☉/h leave too little matter for those "
                f"of that mass, so the average over regions is up to {missing.max():.0%} short. "
                "Keep to heavier haloes, or use the uncalibrated model."
            )

    def _gaussian(self) -> tuple[Array, Array]:
        """Densities a quarter of σ apart, and closer at the top, with ln of their probabilities."""
        sigma = self._region.sigma
        top = min(self._region.densest / sigma, RAREST)
        t = np.arange(-6, 2 * (top + 7), 0.5)
        u = top - np.logaddexp(0, t) / 2
        return sigma * u, np.log(expit(t) / 4 / np.sqrt(2 * np.pi)) - 0.5 * u * u

    def _rates(self, delta: Array) -> tuple[Array, Array]:
        """ln of the theory's rate, and τ g, each of shape (radius, δ)."""
        lnr, densities = np.meshgrid(self._lnr, delta, indexing="ij")
        log_rate = self._region.log_rate(lnr.ravel(), densities.ravel(), -np.inf)[0]
        exponent = self._tilt[:, None] * _returning(np.outer(self._lean, delta))
        return np.maximum(log_rate.reshape(lnr.shape), -1e300), exponent

    def _taken(self, tilted: Array) -> Array:
        """The share of the mass that heavier haloes would hold if there were always room."""
        rate = np.exp(np.minimum(tilted + self._offset[:, None], LOG_HUGE))
        return np.asarray(cumulative_trapezoid(rate, -self._lnr, axis=0, initial=0))


def _returning(mean: Array) -> Array:
    """g, for a mean in units of the threshold: the mean itself near 0, and 0 from 1 on."""
    return np.asarray(mean * (1 - np.clip(mean, 0, 1) ** 2) ** 2)


def _log_room(taken: Array) -> Array:
    return np.asarray(-np.maximum(taken - CROWDED, 0) / (FULL - CROWDED))
