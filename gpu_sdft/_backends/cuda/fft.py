"""cuFFT, by the same path in every version of CuPy.

From 14.3, `cupy.fft` may go through nvmath-python, which promises no layout. `cupyx.scipy.fft` always calls cuFFT
itself, and gives contiguous rows, which our kernels rely on.
"""

import threading
from typing import Any

import cupy

from ..._support.gpu import unavailable


class _LastTransforms(threading.local):
    """CuPy keeps its plans for each thread and device. Before 14.3, all streams share a plan and its work area."""

    def __init__(self) -> None:
        self._events: dict[int, Any] = {}

    def on_this_device(self) -> Any:
        if (device := cupy.cuda.runtime.getDevice()) not in self._events:
            self._events[device] = cupy.cuda.Event(disable_timing=True)
        return self._events[device]


_last_transforms = _LastTransforms()


def transform(rows: Any, needs_plan: bool, inverse_to: Any = None) -> Any:
    """The FFT of each row, or its first half for real rows; or the inverse, for rows of that type and of even length.

    It waits for our last one, on whatever stream.
    """
    stream, last = cupy.cuda.get_current_stream(), _last_transforms.on_this_device()
    if needs_plan:  # making one may evict another, and free a work area that is still in use
        last.synchronize()
    stream.wait_event(last)
    try:
        import cupyx.scipy.fft

        if inverse_to is not None:
            return cupyx.scipy.fft.ifft(rows) if inverse_to.kind == "c" else cupyx.scipy.fft.irfft(rows)
        return cupyx.scipy.fft.fft(rows) if rows.dtype.kind == "c" else cupyx.scipy.fft.rfft(rows)
    except (ImportError, OSError) as error:  # CuPy loads cuFFT on first use
        raise unavailable(error) from error
    finally:
        last.record(stream)
