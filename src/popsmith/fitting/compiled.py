"""How kernels are compiled: cached on disk, and without the GIL so that threads use every core."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numba
from numba.core.runtime import rtsys

from popsmith.fitting._numba_internals.pipelines import CalleeCompiler, KernelCompiler, ShortLoopCompiler
from popsmith.fitting._numba_internals.unsigned_indices import TightCompiler
from popsmith.fitting.sources import digest_with_imports

Function = TypeVar("Function", bound=Callable[..., Any])

_PLAIN = bool(os.environ.get("POPSMITH_PLAIN_KERNELS"))
"""Compiles each `tight_step` as an ordinary `step`, so that the two can be held against each other."""

WAITS: dict[Any, Callable[[], object]] = {}
"""By a kernel's function, how to wait for another process that is compiling it into the cache."""


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return _once_for_constants(_keyed_on_sources(numba.njit(cache=True, **options)(function)))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return _once_for_constants(numba.njit(**options)(function))


def _keyed_on_sources(dispatcher: Any) -> Any:
    """Numba looks only at a kernel's own file, and would go on running the old code of whatever that calls.

    The key goes beside Numba's version, as that is checked before an index, which may name old types, is unpickled.
    """
    if cache := getattr(dispatcher, "_cache", None):
        cache._cache_file._version = (numba.__version__, digest_with_imports(dispatcher.py_func.__module__), _PLAIN)
        cache.load_overload = partial(_loaded, cache)
        cache._impl.reduce = _to_keep
    return dispatcher


def _to_keep(result: Any) -> Any:
    """What Numba would cache, less what is slow to load and never used.

    That is the globals of the functions called, each of which would import its module; and for a kernel that no other
    calls, the bitcode that a caller would link, in which only the name of the entry is looked up.
    """
    (name, kind, (machine_code, bitcode)), *kept, _ = result._reduce()
    if isinstance(result.library, ShortLoopCompiler.library):
        entry = result.fndesc.llvm_cpython_wrapper_name
        bitcode = llvm.parse_assembly(f'define void @"{entry}"() {{ unreachable }}').as_bitcode()
    return (name, kind, (machine_code, bitcode)), *kept, ()


def _loaded(cache: Any, signature: Any, context: Any) -> Any:
    """As Numba's own, but without first importing its whole compiler, which a cached kernel does not need."""
    if wait := WAITS.get(cache._py_func):
        wait()
    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)


def _once_for_constants(dispatcher: Any) -> Any:
    """Numba would compile a callee afresh for each constant passed to it, which only lengthens the first run."""
    if template := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda types, named: template(tuple(map(numba.types.unliteral, types)), named)
    return dispatcher


def _callee(function: Function, **options: Any) -> Function:
    options = {"pipeline_class": CalleeCompiler, "no_cpython_wrapper": True, "no_cfunc_wrapper": True} | options
    return _once_for_constants(numba.njit(error_model="numpy", **options)(function))


def kernel(function: Function) -> Function:
    """A compiled function that may allocate arrays."""
    return _compiled(function, _nrt=True, pipeline_class=KernelCompiler)


def short_loop_kernel(function: Function) -> Function:
    """A `kernel` whose loops take a few steps each, which unrolling would only slow. Only Python can call it."""
    dispatcher: Any = _compiled(function, _nrt=True, pipeline_class=ShortLoopCompiler)

    def refuse(*_: object) -> None:
        raise TypeError(f"{function.__name__} is a short_loop_kernel, which no other kernel can call")

    dispatcher.get_call_template = refuse
    return dispatcher


def inner(function: Function) -> Function:
    """A `kernel` that only other kernels call, and so compiles sooner."""
    return _callee(function, _nrt=True)


def loop(function: Function) -> Function:
    """A hot loop that allocates nothing, and so counts no references to its arrays. Only kernels can call it."""
    return _callee(function, _nrt=False)


def step(function: Function, **options: Any) -> Function:
    """A small piece of a hot loop, inlined into it. Only other kernels can call it."""
    return _callee(function, _nrt=False, forceinline=True, **options)


def tight_step(function: Function) -> Function:
    """A faster `step`, for code that computes no negative index and is given no array twice."""
    return step(function) if _PLAIN else step(function, pipeline_class=TightCompiler)
