"""The loop over channels and time that calls the stages. It is the same for every design."""

import platform
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiler import STAGE_SIGNATURE, cached
from .job import CHUNK, JOB
from .simd import INDEX, LANE, call

_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_DENORMALS = 0x8040
_BYTES = ir.IntType(8).as_pointer()


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    return types.voidptr(types.int64), lambda context, builder, signature, args: builder.inttoptr(args[0], _BYTES)


@intrinsic
def _call(_: Any, stage: Any, job: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [INDEX] * 6).as_pointer())
        builder.call(function, arguments[1:])
        return context.get_dummy_value()

    return types.void(*[types.int64] * 7), generate


@intrinsic
def _swap_float_mode(_: Any, keep: Any, add: Any) -> Any:
    """Set this thread's mode to (mode & keep) | add and return the old one. Only x86 is slow on denormals."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not _X86:
            return LANE(0)
        slot = cgutils.alloca_once(builder, LANE)
        call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), builder.bitcast(slot, _BYTES))
        old = builder.load(slot)
        builder.store(builder.or_(builder.and_(old, arguments[0]), arguments[1]), slot)
        call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), builder.bitcast(slot, _BYTES))
        return old

    return types.int32(types.int32, types.int32), generate


def _define_driver(key: int) -> Callable[..., None]:
    def drive(address: int, position: int, samples: int, _c: int, _d: int, _e: int) -> None:
        job = numba.carray(_pointer(address), 1, JOB)[0]
        mode = _swap_float_mode(-1, _FLUSH_DENORMALS)
        size, hop = job.size, job.hop
        first_j, first_wait = position % size, hop - position % hop
        for group in range(job.first, job.last, job.group):
            width = min(job.group, job.last - group)
            done, frame, j, wait = 0, 0, first_j, first_wait
            while done < samples:
                steps = min(samples - done, CHUNK - j % CHUNK, size - j)
                if job.direct:  # a frame reads the delay line, which must not run ahead of it
                    steps = min(steps, wait)

                job.source = job.input + done * job.time_stride + group * job.channel_stride
                job.source_stride = job.time_stride
                if job.channel_stride != job.itemsize and width > 1:
                    _call(job.pack, address, width, steps, 0, 0, 0)
                    job.source, job.source_stride = job.packed, job.width * job.itemsize
                _call(job.prefilter, address, group, width, steps, j, 0)

                end, next_frame, next_wait = j + steps, frame, wait
                for column in range(0, width, job.subgroup):
                    channel, count = group + column, min(job.subgroup, width - column)
                    i, next_frame, next_wait = 0, frame, wait
                    while i < steps:
                        run = min(steps - i, next_wait)
                        if not job.direct or run == next_wait:
                            phase = (position + done + i) % job.horizon if job.horizon > 1 else j + i
                            _call(job.advance, address, channel, count, i * job.width + column, run, phase)
                        i += run
                        next_wait -= run
                        if next_wait == 0:
                            stays = i + hop <= steps or width <= job.subgroup
                            ahead = job.frame_bytes if stays else job.subgroup_bytes
                            _call(job.emit, address, channel, count, next_frame, j + i - 1, ahead)
                            next_frame, next_wait = next_frame + 1, hop
                    if job.refresh and (end % CHUNK == 0 or end == size):
                        _call(job.refresh, address, channel, count, (end - 1) // CHUNK * CHUNK, end, 0)
                done, frame, wait = done + steps, next_frame, next_wait
                j = 0 if end == size else end
        _swap_float_mode(0, mode)

    return drive


def driver_address() -> int:
    decorate = lambda cache: numba.cfunc(STAGE_SIGNATURE, cache=cache, error_model="numpy")  # noqa: E731
    return cached("driver", _define_driver, decorate).address


def _define_entry(key: int) -> Callable[..., None]:
    def enter(address: int, x: np.ndarray, out: np.ndarray, position: int) -> None:
        job = numba.carray(_pointer(address), 1, JOB)[0]
        job.input, job.out = x.ctypes.data, out.ctypes.data
        job.time_stride, job.channel_stride = x.strides
        _call(job.driver, address, position, x.shape[0], 0, 0, 0)

    return enter


def entry(sample_type: np.dtype, output_type: np.dtype, output_axes: int) -> Callable[..., None]:
    """``enter(job address, x, out, position)``, which releases the GIL and skips Numba's type dispatch."""
    x = types.Array(numba.from_dtype(sample_type), 2, "A", readonly=True)
    out = types.Array(numba.from_dtype(output_type), output_axes, "C")
    signature = (types.int64, x, out, types.int64)
    decorate = lambda cache: numba.njit(signature, cache=cache, nogil=True, no_cfunc_wrapper=True)  # noqa: E731
    return cached(f"entry {signature}", _define_entry, decorate).get_overload(signature)


def call_stage() -> Callable[..., None]:
    """``run(stage address, job address, a, b, c, d, e)``."""

    def define(key: int) -> Callable[..., None]:
        def run(stage: int, job: int, a: int, b: int, c: int, d: int, e: int) -> None:
            _call(stage, job, a, b, c, d, e)

        return run

    return cached("call", define, lambda cache: numba.njit(types.void(*[types.int64] * 7), cache=cache))
