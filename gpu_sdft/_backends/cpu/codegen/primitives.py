"""What a driver needs beyond arithmetic: calling stages, sharing work between threads, and the floating-point mode."""

import platform
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from .simd import INDEX, LANE, call, stack_slot
from .translator import Primitive

_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_DENORMALS = 0x8040  # the flush-to-zero and denormals-are-zero bits of MXCSR
_BYTES = ir.IntType(8).as_pointer()
_NOTHING = INDEX(0)


def _primitive(emit: Callable[..., Any]) -> Any:
    return Primitive(emit)


def _on_a_field(emit: Callable[..., Any]) -> Any:
    return Primitive(emit, takes_place=True)


@_primitive
def run_stage(builder: Any, stage: Any, *arguments: Any) -> Any:
    """``run_stage(stage's address, job, *the stage's own arguments)``."""
    kind = ir.FunctionType(ir.VoidType(), [INDEX] * len(arguments))
    builder.call(builder.inttoptr(stage, kind.as_pointer()), arguments)
    return _NOTHING


@_on_a_field
def atomic_load(builder: Any, field: Any) -> Any:
    return builder.load_atomic(field, "acquire", 8)


@_on_a_field
def atomic_add(builder: Any, field: Any, amount: Any) -> Any:
    return builder.atomic_rmw("add", field, amount, "seq_cst")


@_on_a_field
def compare_and_swap(builder: Any, field: Any, expected: Any, new: Any) -> Any:
    """Whether the field held what was expected, and so was changed."""
    return builder.zext(builder.extract_value(builder.cmpxchg(field, expected, new, "seq_cst"), 1), INDEX)


@_primitive
def pause(builder: Any) -> Any:
    """Yield the core's resources for a moment, in a loop that waits."""
    if _X86:
        call(builder, "llvm.x86.sse2.pause", ir.VoidType())
    return _NOTHING


@_primitive
def _swap_float_mode(builder: Any, keep: Any, add: Any) -> Any:
    """Set this thread's mode to (mode & keep) | add and return the old one. Only x86 is slow on denormals."""
    if not _X86:
        return _NOTHING
    slot = stack_slot(builder, LANE)
    call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), builder.bitcast(slot, _BYTES))
    old = builder.zext(builder.load(slot), INDEX)
    builder.store(builder.trunc(builder.or_(builder.and_(old, keep), add), LANE), slot)
    call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), builder.bitcast(slot, _BYTES))
    return old


def flush_denormals() -> int:
    """Returns the caller's floating-point mode, for `restore_float_mode`."""
    return _swap_float_mode(-1, _FLUSH_DENORMALS)


def restore_float_mode(mode: int) -> None:
    _swap_float_mode(0, mode)
