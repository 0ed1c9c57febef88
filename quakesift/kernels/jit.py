"""How kernels are compiled: cached on disk, and releasing the interpreter lock."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile with strict floating-point arithmetic."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def summing_kernel(function: Function) -> Function:
    """Compile with sums reordered for vector units. Unlike full fast-math, NaN keeps its meaning."""
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
    return cast(Function, compiler(function))


def inline_kernel(function: Function) -> Function:
    """A step of other kernels, too small to be worth a call."""
    return cast(Function, numba.njit(error_model="numpy", forceinline=True)(function))
