"""What a numeric loop needs from Numba. It must not allocate or raise: so no `range` with a variable step."""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .simd import INDEX

OPTIONS = {"error_model": "numpy", "_nrt": False}
"""These loops hold no arrays, so they need no reference counts."""
subroutine = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
inlined = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **OPTIONS)


@intrinsic
def elements(_: Any, address: Any, number_type: Any) -> Any:
    """A pointer to index, which compiles and runs faster than an array that does not know its own length."""
    kind = types.CPointer(number_type.dtype)
    return kind(types.int64, number_type), lambda context, builder, signature, args: builder.inttoptr(
        args[0], context.get_value_type(kind)
    )


@intrinsic
def record_at(_: Any, address: Any, dtype: Any, index: Any) -> Any:
    """One of an array of records."""
    kind = dtype.dtype

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.add(arguments[0], builder.mul(arguments[2], INDEX(kind.size)))
        return builder.inttoptr(place, context.get_value_type(kind))

    return kind(types.int64, dtype, types.int64), generate


@intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, args: builder.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """As one instruction. In Numba 0.61, `math.sqrt` calls the C library."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [ir.DoubleType()]), arguments)

    return types.float64(types.float64), generate


@intrinsic
def run_stage(_: Any, stage: Any, *arguments: Any) -> Any:
    """``run_stage(stage's address, job's address, *the stage's own arguments)``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        integers = [context.cast(builder, *each, types.int64) for each in zip(given, arguments, strict=True)]
        kind = ir.FunctionType(ir.VoidType(), [INDEX] * len(integers))
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), integers)
        return context.get_dummy_value()

    return types.void(types.int64, types.StarArgTuple.from_types(arguments)), generate
