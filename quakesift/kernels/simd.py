"""A 64-byte vector type for kernels.

The compiler vectorises plain loops, but keeps their partial sums in memory. The two hottest loops
hold theirs in registers instead, as values of this type. LLVM maps it to whatever the processor
has (one AVX-512 register, two of AVX2, four of NEON). Nothing here checks bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel import models
from numba.core.datamodel.registry import register_default
from numba.extending import intrinsic

VECTOR_BYTES = 64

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
def zeros(_typing: Any, array: Any) -> Any:
    """A vector of zeros with the array's element type."""

    def emit(context: Any, _builder: Any, signature: Any, _values: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return _Vector(array.dtype)(array), emit


@_operation
def add(_typing: Any, left: Any, right: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.fadd(*values) if left.is_float else builder.add(*values)

    return left(left, right), emit


@_operation
def any_greater(_typing: Any, left: Any, right: Any) -> Any:
    """Whether `left` exceeds `right` in any lane."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        compare = builder.fcmp_ordered if left.is_float else builder.icmp_signed
        return cgutils.is_not_null(builder, builder.bitcast(compare(">", *values), ir.IntType(left.lanes)))

    return types.boolean(left, right), emit


@_operation
def add_conjugate_product(_typing: Any, total: Any, left: Any, right: Any) -> Any:
    """total + conj(left) * right, for complex numbers stored as (real, imaginary) lanes."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        result, a, b = values
        lanes = range(total.lanes)

        def pick(source: Any, indices: list[int]) -> Any:
            order = ir.Constant(ir.VectorType(ir.IntType(32), total.lanes), indices)
            return builder.shuffle_vector(source, source, order)

        real = pick(a, [lane & ~1 for lane in lanes])
        signs = ir.Constant(a.type, [(-1.0) ** lane for lane in lanes])
        imaginary = builder.fmul(pick(a, [lane | 1 for lane in lanes]), signs)
        for x, y in (real, b), (imaginary, pick(b, [lane ^ 1 for lane in lanes])):
            result = builder.fadd(result, builder.fmul(x, y, flags=["contract"]), flags=["contract"])
        return result

    return total(total, left, right), emit
