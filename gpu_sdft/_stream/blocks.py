"""The checks that a block passes before it reaches a back end."""

import warnings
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
    given, x = x.shape, arrays.time_first(x, axis)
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


def layout(block: Any) -> tuple[Any, ...]:
    """All that the checks depend on in a NumPy or CuPy block, but for its values."""
    if type(block) is np.ndarray:
        return block.shape, block.dtype
    return block.shape, block.dtype, block.strides, block.data.ptr % block.itemsize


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


class LargeCounts:
    """Warns, once, when wide integers ride on a level so high that single precision loses their swing."""

    def __init__(self) -> None:
        self._warned, self._due = False, 0
        self._last_rows: np.ndarray | None = None

    def watches(self, stream: Stream, dtype: np.dtype, precision: str) -> bool:
        wide = dtype.kind in "iu" and dtype.itemsize > 2
        return wide and precision == "single" and stream.options.offset is None and not self._warned

    def inspect(self, stream: Stream, x: Any) -> None:
        """A few rows once a window; on a GPU, where looking means waiting, only the first block's."""
        length = x.shape[0]
        if not length or stream.position < self._due or (self._due and arrays.on_device(x)):
            return
        self._due = stream.position + stream.design.size
        # Runs of neighbours from several places, as evenly spaced rows could all meet a tone at one phase.
        places = np.unique((np.linspace(0, length - 1, 8).astype(int)[:, None] + np.arange(4)).clip(max=length - 1))
        with arrays.device_of(x):
            rows = arrays.to_host(x[arrays.module_of(x).asarray(places)]).reshape(len(places), -1).astype(float)
        earlier, self._last_rows = self._last_rows, rows[-1:].copy()
        if earlier is not None and len(rows) < 4 and earlier.shape[1] == rows.shape[1]:
            rows = np.concatenate([earlier, rows])
        level, swing = np.abs(rows).min(axis=0), np.ptp(rows, axis=0)
        if (lost := level > np.maximum(2**14 * swing, 2**20 if len(rows) > 2 else 2**24)).any():
            self._warned = True
            warnings.warn(
                f"channel {lost.argmax()} holds counts near {level[lost.argmax()]:,.0f}, and single precision "
                "rounds away a small swing at that level; use offset='median' or precision='double'",
                stacklevel=6,
            )
