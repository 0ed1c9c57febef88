"""A 64-byte vector type for kernels.

The compiler vectorises plain loops, but keeps their partial sums in memory. The hottest loops
hold theirs in registers instead, as values of this type. LLVM maps it to whatever the processor
has (one AVX-512 register, two of AVX2, four of NEON). Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel import models
from numba.core.datamodel.registry import register_default
from numba.extending import intrinsic, overload

from quakesift.arrays import Array

VECTOR_BYTES = 64
LANES = VECTOR_BYTES // 4  # of single precision

_operation: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = VECTOR_BYTES * 8 // dtype.bitwidth
        self.is_float = isinstance(dtype, types.Float)
        super().__init__(f"Vector({dtype})")


class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))  # type: ignore[no-untyped-call]


register_default(_Vector)(_VectorModel)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(_Vector(array_type.dtype))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


@_operation
def load(_typing: Any, array: Any, index: Any) -> Any:
    """The vector that starts at flat position `index` of a contiguous array."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *values), align=1)

    return _Vector(array.dtype)(array, types.intp), emit


@_operation
def store(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write `vector` at flat position `index` of a contiguous array."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, vector), emit


@_operation
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start fetching a cache line that will be read soon. It may lie beyond the array."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = builder.bitcast(_pointer(context, builder, array, *values), cgutils.voidptr_t)
        options = [ir.IntType(32)(option) for option in (0, 2, 1)]  # to read, into the second level, as data
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *options)])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *options])

    return types.void(array, types.intp), emit


@_operation
def zeros(_typing: Any, array: Any) -> Any:
    """A vector of zeros with the array's element type."""

    def emit(context: Any, _builder: Any, signature: Any, _values: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return _Vector(array.dtype)(array), emit


@_operation
def repeat(_typing: Any, array: Any, index: Any) -> Any:
    """The element at flat position `index`, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = builder.load(builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]]))
        empty = ir.Constant(context.get_value_type(signature.return_type), None)
        first = builder.insert_element(empty, element, ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * signature.return_type.lanes)

    return _Vector(array.dtype)(array, types.intp), emit


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    @_operation
    def operate(_typing: Any, left: Any, right: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            if left.is_float:  # a product and a sum may fuse
                return getattr(builder, "f" + instruction)(*values, flags=["contract"])
            return getattr(builder, instruction)(*values)

        return left(left, right), emit

    def choose(left, right):  # type: ignore[no-untyped-def]
        return (lambda left, right: operate(left, right)) if isinstance(left, _Vector) and left == right else None

    overload(symbol)(choose)


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")


@_operation
def any_greater(_typing: Any, left: Any, right: Any) -> Any:
    """Whether `left` exceeds `right` in any lane."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return cgutils.is_not_null(builder, _greater(builder, left, values))

    return types.boolean(left, right), emit


@_operation
def all_greater(_typing: Any, left: Any, right: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return cgutils.is_null(builder, builder.not_(_greater(builder, left, values)))

    return types.boolean(left, right), emit


def _greater(builder: Any, vector: _Vector, values: Any) -> Any:
    """A bit for each lane."""
    compare = builder.fcmp_ordered if vector.is_float else builder.icmp_signed
    return builder.bitcast(compare(">", *values), ir.IntType(vector.lanes))


@_operation
def transpose(_typing: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, to_stride: Any) -> Any:
    """Copy a square of as many vectors as they have lanes, `stride` apart, with rows and columns swapped."""
    lanes = _Vector(source.dtype).lanes

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        def rows(kind: Any, array: Any, first: Any, step: Any) -> list[Any]:
            positions = (builder.add(first, builder.mul(step, step.type(row))) for row in range(lanes))
            return [_pointer(context, builder, kind, array, position) for position in positions]

        vectors, half = [builder.load(row, align=1) for row in rows(source, *values[:3])], lanes // 2
        zips = [[side * half + lane // 2 + lane % 2 * lanes for lane in range(lanes)] for side in (0, 1)]
        for _ in range(half.bit_length()):  # each round moves one bit of the row's number to the lane's, and back
            vectors = [_shuffle(builder, vectors[i], vectors[i + half], order) for i in range(half) for order in zips]
        for vector, row in zip(vectors, rows(target, *values[3:]), strict=True):
            builder.store(vector, row, align=1)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


def _shuffle(builder: Any, one: Any, other: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def aligned(*shape: int) -> Array:
    """Single-precision zeros that start on a cache line: a vector that straddles two takes twice as long."""
    size = int(np.prod(shape))
    spare = np.zeros(size + LANES, np.float32)
    return spare[-spare.ctypes.data % VECTOR_BYTES // 4 :][:size].reshape(shape)
