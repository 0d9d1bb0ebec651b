"""The fit of the branching rate, to simulations' tables and to the calibrated counts."""

from .fit import fit_section

__all__ = ["fit_section"]
