"""The current GPU: its size, its kernels, and copies to it."""

import ctypes
import functools
from typing import Any

import cupy
import numpy as np

from ..._support.arrays import device_memory
from ..._support.errors import BackendUnavailable, install_line
from ..._support.gpu import unavailable
from . import source
from .source import THREADS

NULL: Any = np.uintp(0)
NEVER = 2**30
"""More samples than any launch takes. A longer hop or wait is cut to this, to fit a job's 32 bits."""
BATCH_VALUES = 2**26
"""In one working array, unless a single sample or frame needs more."""
LAUNCH_OPERATIONS = 2**34
"""Multiply-adds in one launch. A driver kills a kernel that holds a display's GPU for about two seconds."""


def multiprocessors() -> int:
    return cupy.cuda.Device().attributes["MultiProcessorCount"]


def busy_threads() -> int:
    """Enough to keep the GPU busy."""
    return 1024 * multiprocessors()


def installed_bytes() -> int:
    return device_memory(cupy.cuda.runtime.getDevice())


def batch_values() -> int:
    return min(BATCH_VALUES, installed_bytes() // 256)


def _check_compiler_knows_the_gpu() -> None:
    capability = int(cupy.cuda.Device().compute_capability)
    if capability < 75 and cupy.cuda.runtime.runtimeGetVersion() >= 13000:
        raise BackendUnavailable(
            f"this GPU is sm_{capability}, and CUDA 13 cannot compile for GPUs before sm_75; uninstall cupy-cuda13x "
            f"and install gpu-sdft[cuda12] ({install_line('cuda12')}), or use backend 'cpu'"
        )


@functools.cache
def _compiled(build: source.Build, device_id: int) -> Any:
    _check_compiler_knows_the_gpu()
    function = cupy.RawKernel(build.text, build.kernel, options=source.OPTIONS)
    try:
        function.compile()
    except Exception as error:  # a missing NVRTC shows up as several types
        raise unavailable(error) from error
    return function


class Kernel:
    """A compiled kernel and its job, whose fields stay as they are set from one launch to the next."""

    def __init__(self, build: source.Build, **fields: Any) -> None:
        self.build, self._function = build, _compiled(build, cupy.cuda.runtime.getDevice())
        self.job = source.job_type(build.kernel, build.real)(**fields)
        # As plain bytes: CuPy would describe a structured type anew at each launch.
        self._job_bytes = np.frombuffer(self.job, f"V{ctypes.sizeof(self.job)}")

    def launch(self, grid: tuple[int, ...], threads: int, *arrays: Any, shared: int = 0) -> None:
        self._function(grid, (threads,), (self._job_bytes, *arrays), shared_mem=shared)

    def spread(self, threads: int, *arrays: Any, shared: int = 0) -> None:
        """Launch at least that many threads, in blocks of the usual size."""
        self.launch((-(-threads // THREADS),), THREADS, *arrays, shared=shared)


class Scratch:
    """A working array that only grows."""

    def __init__(self, dtype: Any) -> None:
        self.array, self._dtype, self._size = NULL, dtype, 0

    def reserve(self, size: int) -> None:
        if size > self._size:
            larger = cupy.empty(size, self._dtype)
            if self._size:
                before_freeing()
            self.array, self._size = larger, size


def before_freeing() -> None:
    """Freed memory is reused at once by the stream that allocated it, which need not be the one that is using it."""
    cupy.cuda.get_current_stream().synchronize()


def for_any_stream(arrays: Any) -> Any:
    """Tables that are kept must be whole before another stream reads them, and the ones they displace unused."""
    cupy.cuda.Device().synchronize()
    return arrays


def upload(array: Any, dtype: Any = None) -> Any:
    if array is None or np.size(array) == 0:
        return NULL
    return cupy.asarray(np.ascontiguousarray(array, dtype))


def fill(target: Any, values: np.ndarray) -> None:
    """Copy to the device, without spelling out a broadcast view on the host."""
    if values.size:
        distinct = values[tuple(slice(None) if stride else slice(1) for stride in values.strides)]
        if distinct.shape == target.shape and target.flags.c_contiguous:
            target.set(np.ascontiguousarray(distinct))
        else:
            target[...] = upload(distinct)
