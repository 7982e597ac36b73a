"""Numba's settings, in one place."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def loop(function: Function) -> Function:
    """Compile a serial loop that releases the GIL; Dask supplies the parallelism."""
    return _compile(function)


def bare_loop(function: Function) -> Function:
    """A loop that makes no arrays, and so can skip reference counts: a third of a hot loop."""
    return _compile(function, _nrt=False)


def inline(function: Function) -> Function:
    """Compile a helper into the loops that call it."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def _compile(function: Function, **options: bool) -> Function:
    compiler = partial(numba.njit, function, nogil=True, error_model="numpy", **options)
    try:
        return cast(Function, compiler(cache=True))
    except RuntimeError:  # Nowhere is writable, so each process compiles for itself.
        return cast(Function, compiler())
