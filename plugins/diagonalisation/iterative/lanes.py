"""A few neighbouring numbers of an array as one value in the processor's vector registers, for Numba.

Numba does not keep a sum over a sparse row in vector registers by itself, and that sum is nearly all
of the work. LLVM splits a value that is wider than the registers, so this runs on any processor.
benchmarks/lanes.py times one sparse product against SciPy and plain Numba.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

LANES = 16

intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which Numba's annotations do not say


class _Lanes(types.Type):
    def __init__(self, number: Any) -> None:
        super().__init__(f"Lanes({number})")
        self.vector = ir.VectorType(ir.FloatType() if number == types.float32 else ir.DoubleType(), LANES)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the first two arguments: a contiguous array, and a position in it."""
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _Lanes(array.dtype).vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """array.flat[start : start + LANES]."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _Lanes(array.dtype)(array, types.intp), code


@intrinsic
def element(_: Any, array: Any, position: Any) -> Any:
    """array.flat[position], with no test for a negative position."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.load(builder.gep(data, [arguments[1]]))

    return array.dtype(array, types.intp), code


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """array.flat[start : start + LANES] = value."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _Lanes(array.dtype)), code


@intrinsic
def accumulate(_: Any, array: Any, start: Any, value: Any) -> Any:
    """array.flat[start : start + LANES] += value, for an array in double precision."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, wide = _address(context, builder, signature, arguments), _Lanes(types.float64).vector
        added = arguments[2] if value.vector == wide else builder.fpext(arguments[2], wide)
        builder.store(builder.fadd(builder.load(address, align=4), added), address, align=4)

    return types.void(array, types.intp, value), code


@intrinsic
def spread(_: Any, like: Any, number: Any) -> Any:
    """The number in every lane, in the precision of the array `like`."""
    lanes = _Lanes(like.dtype)

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(lanes.vector(None), arguments[1], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return lanes(like, like.dtype), code


@intrinsic
def add_product(_: Any, total: Any, first: Any, second: Any) -> Any:
    """total + first · second, lane by lane."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[1], arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return total(total, first, second), code


@intrinsic
def times_i(_: Any, value: Any) -> Any:
    """i · value, where the lanes are the real and imaginary parts of complex numbers in turn."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = ir.VectorType(ir.IntType(32), LANES)([lane ^ 1 for lane in range(LANES)])
        swapped = builder.shuffle_vector(arguments[0], arguments[0], order)
        return builder.fmul(swapped, value.vector([-1.0, 1.0] * (LANES // 2)))

    return value(value), code
