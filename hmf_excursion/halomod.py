"""Bias models for halomod. Importing this module registers them."""

from .hosts.hmf.bias import ExcursionCalibrated, ExcursionDelos

__all__ = ["ExcursionCalibrated", "ExcursionDelos"]
