"""Compilation with numba, which needs no compiler on the machine, but takes a moment to load."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, *helpers: Callable[..., Any]) -> F:
    """The function in machine code that threads can share, kept on disk where that is possible.

    ``helpers`` are the plain functions that it calls. They must be in its own file, as only a
    change to that file renews what is on disk.
    """
    import numba.extending

    for helper in helpers:
        numba.extending.register_jitable(error_model="numpy")(helper)
    try:
        return cast(F, numba.njit(nogil=True, error_model="numpy", cache=True)(function))
    except RuntimeError:  # numba found no folder that it can write to.
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))
