"""The array that a call's frames go into."""

import math
from typing import Any

import numpy as np

from .._backends.protocol import Engine, Setup
from .._support import arrays, limits


def check_memory(setup: Setup, shape: tuple[int, ...], x: Any, held: int) -> None:
    """The whole call: its output, and the bytes `held` by the state and by any converted copy of the block."""
    output = math.prod(shape) * setup.output_type.itemsize
    fewer_frames = "" if setup.plan.synthesis else "a longer hop, fewer bins, a reduced output ('band' or 'peak') or "
    limits.check_memory(
        output + held,
        f"an output of shape {shape} ({output:,} bytes), with the stream's state,",
        f"use {fewer_frames}shorter blocks",
        arrays.device_memory(x.device.id) if arrays.on_device(x) else None,
    )


def check_given(out: Any, shape: tuple[int, ...], dtype: np.dtype, x: Any) -> None:
    host = type(x) is np.ndarray
    if host and type(out) is np.ndarray and out.base is None is x.base and out is not x:  # each owns its memory
        if out.shape == shape and out.dtype == dtype and out.flags.writeable:
            return
    if not (isinstance(out, np.ndarray) if host else arrays.on_device(out) and out.data.device_id == x.data.device_id):
        wanted = "a NumPy array" if host else f"a CuPy array on device {x.device.id}"
        raise TypeError(f"out must live with the block, as {wanted}; got {type(out).__name__}")
    if out.shape != shape or out.dtype != dtype:
        raise ValueError(f"out must have shape {shape} and dtype {dtype}, got {out.shape} and {out.dtype}")
    if host and not out.flags.writeable:
        raise ValueError("out is read-only; give a writable array")
    if not host and (
        out.data.ptr % dtype.itemsize or not (out.flags.c_contiguous or arrays.is_aligned(out, dtype.itemsize))
    ):
        raise ValueError(f"out is a view that does not lie on multiples of {dtype.itemsize} bytes; give a whole array")
    if np.may_share_memory(out, x) if host else arrays.overlap_on_device(out, x):
        raise ValueError("out overlaps the block; give a separate array")


def allocate(pool: arrays.OutputPool, engine: Engine, shape: tuple[int, ...], x: Any) -> Any:
    """An array that lives where `x` does."""
    host, dtype = type(x) is np.ndarray, engine.output_type
    if host and math.prod(shape) * dtype.itemsize < limits.ALWAYS_FITS:
        return np.empty(shape, dtype)
    check_memory(engine.setup, shape, x, engine.memory_bytes)
    if host:
        frames = engine.host_frames(shape)
        return pool.take(shape, dtype) if frames is None else frames
    with x.device:
        return arrays.module_of(x).empty(shape, dtype)
