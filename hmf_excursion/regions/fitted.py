"""A region of the calibrated model: the theory's, reweighted to the fitted counts and bias.

    f(M | δ) = f_theory(M | δ) · tilt(M, δ) · room(M, δ) · A(M)

The theory runs at the fitted threshold. The tilt gives it the fitted bias. The room is 1 until
heavier haloes hold nearly all of the region's mass, and then falls so that they never hold more.
A makes the average over Gaussian δ the calibrated mass function. Nothing here depends on the form
of the fit.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit, logsumexp, softmax

from ..abundance.multiplicity import THRESHOLD
from ..support.checks import Array
from ..support.progress import progress
from ..support.warning import warn
from .reweighting import Unweighted
from .room import rough_room, within_room
from .theory import Centre, Volume

#: The average over δ stops at this many σ. It is trusted for haloes of up to half that ν.
RAREST = 40.0
#: Its step, in σ or in δ, whichever is the shorter.
DELTA_STEP = 0.25
#: A settles in this many rounds. It makes up for lack of room by at most this factor.
ROUNDS, MOST_BOOST = 12, 20.0
#: We warn if the average misses the mass function by this much, for haloes below this ν and this
#: far below the region in ln r: a tenth of its mass.
SHORTFALL, COMMON, WELL_BELOW = 0.02, 7.0, 0.77
#: No df/dlnr is raised beyond this, or this many times the theory's. Far more would fill a very
#: dense region with haloes of a single mass.
MOST_RATE = 3.0
#: The sums for this many densities are held at a time.
DENSITIES = 512


class Reweighting(Unweighted):
    """The calibrated rates in a region, for haloes down to ln r ``smallest``."""

    def __init__(self, region: Centre | Volume, smallest: float) -> None:
        self._region, population = region, region.population
        self._lnr = lnr = region.radii(smallest)
        scales, sigma = population.scales(lnr), population.sigma(lnr, np.array(region.z))
        model, theory = population.model.at(population.universe, region.z), population.model.theory
        # The theory at another threshold is the paper's at another σ.
        thresholds = region.thresholds(lnr)
        scale, nu = THRESHOLD / thresholds, thresholds / sigma
        exact = theory.log_multiplicity(scales, sigma * scale, check=False)
        ratio = model.log_multiplicity(scales, sigma, check=False) - exact
        excess = model.bias(scales, sigma) - 1 - scale * (theory.bias(scales, sigma * scale) - 1)
        self._tilt = CubicSpline(-lnr, _tilt(region, lnr, sigma, excess), axis=1)

        delta, log_weight = _gaussian(region)
        rates = self._log_rates(delta)
        tilted = rates + _log_tilt(self._tilt(-lnr[:, None]), delta)
        average = logsumexp(rates + log_weight, axis=1)
        # The theory's own average is known, so in this ratio the quadrature's error cancels.
        log_norm = logsumexp(tilted + log_weight, axis=1) - average
        if isinstance(region, Volume):
            # A threshold that varies with mass moves that average a little.
            shift = np.clip(average - exact - np.log(np.abs(scales.slope)), -1, 1)
            log_norm += shift * expit(RAREST / 2 - nu)

        share, boost = softmax(tilted + log_weight, axis=1), np.ones(len(lnr))
        for _ in range(ROUNDS):
            amplitude = ratio - log_norm + np.log(boost)
            wanted = tilted + amplitude[:, None]
            limited = _limited(wanted, rates)
            kept = np.sum(share * np.exp(limited - wanted) * rough_room(lnr, limited), axis=1)
            missing, boost = 1 - kept * boost, 1 / np.maximum(kept, 1 / MOST_BOOST)
        self._missing = missing * (nu < COMMON) * (lnr < region.anchor - WELL_BELOW)
        self._amplitude, self._ratio = CubicSpline(-lnr, amplitude), CubicSpline(-lnr, ratio)

    def __call__(self, lnr: Array, delta: Array, log_rate: Array) -> Array:
        """ln of the calibrated region's rate from the theory's, for each radius and δ."""
        densities, column = np.unique(delta, return_inverse=True)
        result = self._reweighted(lnr, delta, log_rate)
        for start in progress(range(0, len(densities), DENSITIES), "Summing"):
            some = densities[start : start + DENSITIES]
            table = self._reweighted(self._lnr[:, None], some, self._log_rates(some))
            here = (column >= start) & (column < start + DENSITIES)
            result[here] = within_room(
                self._lnr, table, lnr[here], column[here] - start, result[here]
            )
        return result

    def log_ratio(self, lnr: Array) -> Array:
        """ln of the calibrated mass function over the theory's."""
        return np.asarray(self._ratio(-lnr))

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

    def _reweighted(self, lnr: Array, delta: Array, log_rate: Array) -> Array:
        factor = self._amplitude(-lnr) + _log_tilt(self._tilt(-lnr), delta)
        return _limited(log_rate + factor, log_rate)

    def _log_rates(self, delta: Array) -> Array:
        """ln of the theory's rate, of shape (radius, δ)."""
        lnr, densities = np.meshgrid(self._lnr, delta, indexing="ij")
        log_rate = self._region.log_rate(lnr.ravel(), densities.ravel(), -(RAREST**2))[0]
        return np.asarray(np.maximum(log_rate.reshape(lnr.shape), -1e300))


def _tilt(region: Centre | Volume, lnr: Array, sigma: Array, excess: Array) -> Array:
    """The coefficients of :func:`_log_tilt`, for a bias that exceeds the theory's by so much."""
    thresholds, regression = region.thresholds(lnr), region.regression(lnr)
    # At the centre the theory runs at one threshold. The rest of the fitted one is a shift.
    spread = np.maximum(sigma**2 - (regression * region.sigma) ** 2, sigma**2 / 4)
    fitted = region.population.model.region_thresholds(region.population, lnr, region.z)
    shift = (fitted - thresholds) / spread
    rest = excess - shift
    # Bias is the response near δ = 0. It says little of haloes that live in far denser regions.
    home = thresholds * (region.sigma / sigma) ** 2
    rest /= (1 + (rest * home) ** 4) ** 0.25
    return np.array([shift * regression, rest * regression, regression / thresholds])


def _log_tilt(coefficients: Array, delta: Array) -> Array:
    """The bias's part levels off in a void, and ends at the threshold, where all collapses."""
    shift, rest, reach = coefficients
    mean = np.clip(reach * delta, -1e50, 1)
    fade = np.where(mean > 0, (1 - mean**2) ** 2, (1 + mean**4) ** -0.25)
    return np.asarray(delta * (shift + rest * fade))


def _limited(log_rate: Array, theory: Array) -> Array:
    return np.asarray(np.minimum(log_rate, np.log(MOST_RATE) + np.maximum(theory, 0)))


def _gaussian(region: Centre | Volume) -> tuple[Array, Array]:
    """Evenly spaced densities, but closer at the top, with ln of their probabilities."""
    top, step = min(region.densest / region.sigma, RAREST), DELTA_STEP / max(region.sigma, 1)
    t = np.arange(-6, (top + 7) / (2 * step), 0.5)
    u = top - 2 * step * np.logaddexp(0, t)
    return region.sigma * u, np.log(step * expit(t) / np.sqrt(2 * np.pi)) - 0.5 * u * u
