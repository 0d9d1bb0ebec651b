"""Mass functions and bias for CCL. Importing this module lets ``from_name`` find them."""

from .hosts.ccl.models import (
    HaloBiasExcursionCalibrated,
    HaloBiasExcursionDelos,
    MassFuncExcursionCalibrated,
    MassFuncExcursionDelos,
)

__all__ = [
    "HaloBiasExcursionCalibrated",
    "HaloBiasExcursionDelos",
    "MassFuncExcursionCalibrated",
    "MassFuncExcursionDelos",
]
