"""The decorators that compile kernels: cached on disk, and without the GIL so that threads use every core.

With a known version of Numba they use its internals, for speed. Otherwise, or with POPSMITH_PLAIN_KERNELS=1, they use
only its public interface. Both give the same results.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

from popsmith.fitting._numba_internals import KNOWN_VERSIONS
from popsmith.fitting.sources import digest_with_imports

Function = TypeVar("Function", bound=Callable[..., Any])

USES_INTERNALS = (
    ".".join(numba.__version__.split(".")[:2]) in KNOWN_VERSIONS
    and not os.environ.get("POPSMITH_PLAIN_KERNELS")
    and not numba.config.DISABLE_JIT
)

if USES_INTERNALS:
    from popsmith.fitting._numba_internals.dispatchers import compile_callee, compile_kernel

WAIT_FOR_COMPILATION: dict[Any, Callable[[], object]] = {}
"""For a kernel's Python function, a call that waits for another process that is compiling it into the cache."""


def _stock_kernel(function: Function) -> Function:
    """Stock Numba notices only a change in the kernel's own file, so each state of its imports has its own folder."""
    users_folder = numba.config.CACHE_DIR
    parent = Path(users_folder or Path(__file__).parent / "__pycache__")
    numba.config.CACHE_DIR = str(parent / digest_with_imports(function.__module__)[:16])
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return numba.njit(nogil=True, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def _kernel(function: Function, short_loops: bool) -> Function:
    if numba.config.DISABLE_JIT:
        # Compiled code wraps integers and divides by zero without a word, and the kernels rely on both.
        return np.errstate(all="ignore")(function)

    def wait_for_other_process() -> None:
        if wait := WAIT_FOR_COMPILATION.get(function):
            wait()

    return compile_kernel(function, short_loops, wait_for_other_process) if USES_INTERNALS else _stock_kernel(function)


def _callee(function: Function, allocates: bool = False, inline: bool = False, tight: bool = False) -> Function:
    if USES_INTERNALS:
        return compile_callee(function, allocates, inline, tight)
    return numba.njit(error_model="numpy")(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python or other kernels call, and that may allocate arrays."""
    return _kernel(function, short_loops=False)


def short_loop_kernel(function: Function) -> Function:
    """Compile a `kernel` whose loops take a few steps each, which unrolling would slow. Only Python can call it."""
    return _kernel(function, short_loops=True)


def inner(function: Function) -> Function:
    """Compile a `kernel` that only other kernels call, and that therefore compiles sooner."""
    return _callee(function, allocates=True)


def loop(function: Function) -> Function:
    """Compile a hot loop that allocates nothing, and so counts no references. Only kernels can call it."""
    return _callee(function)


def step(function: Function) -> Function:
    """Compile a small part of a hot loop, to be inlined into it. Only kernels can call it."""
    return _callee(function, inline=True)


def tight_step(function: Function) -> Function:
    """Compile a faster `step`, for code that computes no negative index and is given no written array twice."""
    return _callee(function, inline=True, tight=True)
