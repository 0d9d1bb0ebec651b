"""Halo mass functions, bias, assembly and merger trees from exact excursion set theory.

Importing this package adds its models to hmf and colossus. The theory is that of
Delos (2024), arXiv:2311.17986: correlated steps, a top-hat window and a threshold of 1.5.
"""

from importlib.metadata import version

from . import emulator, ratios
from .abundance.baryons import Baryons
from .haloes import Haloes
from .hosts.camb.smallest_haloes import cold_dark_matter_spectrum
from .hosts.colossus import concentration as _concentration  # noqa: F401  (It registers itself.)
from .hosts.colossus.models import haloBias
from .hosts.hmf.fits import DelosFit, ExcursionCalibrated, ExcursionDelos
from .hosts.hmf.framework import ExcursionMassFunction, ExcursionMassFunctionWDM, ExcursionMixin
from .linear.spectrum import Spectrum
from .regions.cells import Cells
from .support.warning import ExcursionWarning
from .survey import Survey
from .theory.walk import Walk
from .trees.forest import MergerTrees

__version__ = version("hmf-excursion")

__all__ = [
    "Baryons",
    "Cells",
    "DelosFit",
    "ExcursionCalibrated",
    "ExcursionDelos",
    "ExcursionMassFunction",
    "ExcursionMassFunctionWDM",
    "ExcursionMixin",
    "ExcursionWarning",
    "Haloes",
    "MergerTrees",
    "Spectrum",
    "Survey",
    "Walk",
    "cold_dark_matter_spectrum",
    "emulator",
    "haloBias",
    "ratios",
]
