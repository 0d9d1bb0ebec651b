"""Compilation with numba, which needs no compiler on the machine, but takes a moment to load."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, *helpers: Callable[..., Any]) -> F:
    """The function in machine code that threads can share, kept on disk where that is possible.

    ``helpers`` are the plain functions that it calls. They must be in its own file, as only a
    change to that file renews what is on disk. The result is for calling from Python.
    """
    import numba.extending

    for helper in helpers:
        numba.extending.register_jitable(error_model="numpy")(helper)
    in_memory = on_disk = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # numba found no folder that it can write to.
        on_disk = numba.njit(nogil=True, error_model="numpy", cache=True)(function)

    @wraps(function)
    def run(*args: Any) -> Any:
        try:
            return on_disk(*args)
        except (OSError, EOFError, UnpicklingError):
            # The disk is full, and the code is compiled but not saved; or what is saved is damaged.
            return (on_disk if on_disk.signatures else in_memory)(*args)

    return cast(F, run)
