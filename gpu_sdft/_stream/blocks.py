"""The checks that a block passes before it reaches a back end."""

from typing import Any

import numpy as np

from .._support import arrays, limits
from .stream import Stream


def checked(stream: Stream, x: Any, axis: int, precision: str) -> Any:
    """`x` with time first, in a type that back ends read."""
    dtype = arrays.sample_type(x.dtype)
    if not -x.ndim <= axis < x.ndim:
        remedy = "give one sample as an array of length 1" if x.ndim == 0 else "change axis"
        raise ValueError(f"a block of shape {x.shape} has no time axis {axis}; {remedy}")
    if dtype.kind == "c" and stream.design.onesided:
        raise TypeError(f"got {x.dtype} input for a one-sided design; use Design(..., onesided=False)")
    given, xp = x.shape, arrays.module_of(x)
    if axis:
        x = xp.moveaxis(x, axis, 0)
    if stream.shape is not None and x.shape[1:] != stream.shape:
        remedy = "add a time axis to a single sample" if given == stream.shape else "reset() or start another stream"
        raise ValueError(
            f"a block of shape {given} has channel shape {x.shape[1:]} (time is axis {axis}), "
            f"but this stream's is {stream.shape}; {remedy}"
        )
    if 0 in x.shape[1:]:
        raise ValueError(f"a block of shape {given} has no channels; time is axis {axis}")
    if x.dtype != dtype:
        limits.check_memory(x.size * dtype.itemsize, f"converting {x.dtype}", "send shorter blocks")
        with arrays.device_of(x):
            x = x.astype(dtype)
    if stream.options.nonfinite == "raise" and dtype.kind in "fc":
        _refuse_nonfinite(x, precision)
    return x


def _refuse_nonfinite(x: Any, precision: str) -> None:
    with arrays.device_of(x), np.errstate(over="ignore"):
        narrow = np.complex64 if x.dtype.kind == "c" else np.float32
        finite = arrays.module_of(x).isfinite(x.astype(narrow, copy=False) if precision == "single" else x)
        if finite.all():
            return
    sample, *channel = where = tuple(np.argwhere(~arrays.to_host(finite))[0].tolist())
    raise ValueError(
        f"non-finite value in {precision} precision: {arrays.to_host(x)[where]} at sample {sample} of the "
        f"block, channel {channel or [0]}; clean the block, or use nonfinite='zero' or 'propagate'"
    )
