"""What a driver needs beyond plain Python. It must not allocate or raise: so no `range` with a variable step."""

import platform
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .simd import INDEX, LANE, call, stack_slot

_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_DENORMALS = 0x8040
_BYTES = ir.IntType(8).as_pointer()
_OBJECT_HEADER = object.__basicsize__
# The start of NumPy's PyArrayObject. Reading it here saves microseconds in a one-sample call.
_NDARRAY = np.dtype([("data", "i8"), ("axes", "i4"), ("shape", "i8"), ("strides", "i8")], align=True)

OPTIONS = {"error_model": "numpy", "_nrt": False}
"""Drivers hold no arrays, so they need no reference counts."""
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
def run_stage(_: Any, stage: Any, *arguments: Any) -> Any:
    """``run_stage(stage's address, job's address, *the stage's own arguments)``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        integers = [context.cast(builder, *each, types.int64) for each in zip(given, arguments, strict=True)]
        kind = ir.FunctionType(ir.VoidType(), [INDEX] * len(integers))
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), integers)
        return context.get_dummy_value()

    return types.void(types.int64, types.StarArgTuple.from_types(arguments)), generate


@intrinsic
def _swap_float_mode(_: Any, keep: Any, add: Any) -> Any:
    """Set this thread's mode to (mode & keep) | add and return the old one. Only x86 is slow on denormals."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not _X86:
            return LANE(0)
        slot = stack_slot(builder, LANE)
        call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), builder.bitcast(slot, _BYTES))
        old = builder.load(slot)
        builder.store(builder.or_(builder.and_(old, arguments[0]), arguments[1]), slot)
        call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), builder.bitcast(slot, _BYTES))
        return old

    return types.int32(types.int32, types.int32), generate


def _word(builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, INDEX.as_pointer())


@intrinsic
def atomic_load(_: Any, address: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, args: builder.load_atomic(
        _word(builder, args[0]), "acquire", 8
    )


@intrinsic
def atomic_add(_: Any, address: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", _word(builder, arguments[0]), arguments[1], "seq_cst")

    return types.int64(types.int64, types.int64), generate


@intrinsic
def compare_and_swap(_: Any, address: Any, expected: Any, new: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_value(builder.cmpxchg(_word(builder, arguments[0]), *arguments[1:], "seq_cst"), 1)

    return types.boolean(*[types.int64] * 3), generate


@intrinsic
def pause(_: Any) -> Any:
    """Yield the core's resources for a moment, in a loop that waits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if _X86:
            call(builder, "llvm.x86.sse2.pause", ir.VoidType())
        return context.get_dummy_value()

    return types.void(), generate


@subroutine
def flush_denormals() -> int:
    """Returns the caller's floating-point mode, for `restore_float_mode`."""
    return _swap_float_mode(-1, _FLUSH_DENORMALS)


@subroutine
def restore_float_mode(mode: int) -> None:
    _swap_float_mode(0, mode)


@subroutine
def data_of(array_id: int) -> int:
    """The address of the data of the NumPy array with that `id`."""
    return record_at(array_id + _OBJECT_HEADER, _NDARRAY, 0).data


@subroutine
def take_block(job: Any, block_id: int) -> int:
    """Describe the (time, channels) array with that `id` in a `SampleJob`, and return its length."""
    block = record_at(block_id + _OBJECT_HEADER, _NDARRAY, 0)
    strides = elements(block.strides, np.int64)
    job.input, job.time_stride, job.channel_stride = block.data, strides[0], strides[1]
    return elements(block.shape, np.int64)[0]
