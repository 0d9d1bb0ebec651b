"""Compilation with numba, which needs no compiler on the machine."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """The function in machine code that threads can share, kept on disk where that is possible."""
    try:
        return cast(F, numba.njit(nogil=True, error_model="numpy", cache=True)(function))
    except RuntimeError:  # numba found no folder that it can write to.
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))
