"""Calling C from kernels by address, which unlike ctypes or cffi leaves them fit to be cached."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_operation: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


@_operation
def call(_typing: Any, address: Any, arguments: Any) -> Any:
    """A function of a tuple of integers and addresses, that returns an int."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pairs = zip(cgutils.unpack_tuple(builder, values[1]), arguments, strict=True)
        words = [context.cast(builder, value, kind, types.int64) for value, kind in pairs]
        kind = ir.FunctionType(ir.IntType(32), [word.type for word in words])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), words)

    return types.int32(types.int64, arguments), emit


@_operation
def pointer(_typing: Any, address: Any) -> Any:
    """For `numba.carray`."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), emit
