"""How kernels are compiled: cached on disk, and without the GIL so that threads use every core."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return numba.njit(**options)(function)


def kernel(function: Function) -> Function:
    """A compiled function that may allocate arrays."""
    return _compiled(function, _nrt=True)


def loop(function: Function) -> Function:
    """A hot loop that allocates nothing, and so is spared reference counts on every array of its tuples."""
    return _compiled(function, _nrt=False)


def step(function: Function) -> Function:
    """A small piece of a hot loop, inlined into it. Only other kernels can call it."""
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **options)(function)
