"""The haloes in one region at one redshift, by the theory or by the calibrated model."""

import numpy as np

from ..abundance.population import Population
from ..estimators.barriers import CONSTANT
from ..solver.survival import check_convergence
from ..support.checks import Array
from .fitted import Reweighting
from .theory import Centre, Volume


def check_request(population: Population, masses: tuple[float, float], z: Array | float) -> None:
    """Refuse a model that regions cannot serve, and give the warnings that are due."""
    if population.model.barrier != CONSTANT:
        raise ValueError(
            "Regions and cells need a constant threshold. Make another Haloes without barrier=."
        )
    population.check(masses, z)


def log_rate(region: Centre | Volume, lnr: Array, delta: Array, checked: Array | slice) -> Array:
    """ln(df/dlnr) for each pair of radius and δ. Only the ``checked`` pairs can give a warning."""
    population = region.population
    fitted = population.model.calibration is not None
    values, error = region.log_rate(lnr, delta, -700)
    check_convergence(population.variance, lnr[checked], values[checked], error[checked])
    if fitted:
        reweighting = Reweighting(region, float(lnr.min()))
        reweighting.check(lnr[checked])
        values = reweighting(lnr, delta, values)
    return values


def log_box_ratio(box: Centre, lnr: Array) -> Array:
    """ln of the rate in a region with δ = 0, over that in the universe."""
    delta = np.zeros(lnr.shape)
    values, error = box.log_rate(lnr, delta, -np.inf)
    check_convergence(box.population.variance, lnr, values, error)
    if box.population.model.calibration is not None:
        reweighting = Reweighting(box, float(lnr.min()))
        reweighting.check(lnr)
        values = reweighting(lnr, delta, values) - reweighting.log_ratio(lnr)
    return np.asarray(values - box.free_log_rate(lnr))
