"""Bias models and a concentration for halomod. Importing this module registers them."""

from .hosts.hmf.bias import ExcursionCalibrated, ExcursionDelos
from .hosts.hmf.concentration import ExcursionCalibrated as ExcursionConcentration

__all__ = ["ExcursionCalibrated", "ExcursionConcentration", "ExcursionDelos"]
