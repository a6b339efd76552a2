"""A strict stand-in for CuPy that runs CUDA C++ on the CPU. See docs/cuda.md.

Every public name here also exists in CuPy, with the same keywords: tests/backends/cuda/test_nvrtc.py checks that.
"""

import types as _types

import numpy as _np
from numpy import complex64, complex128, float32, float64, int16, int32, int64, uint8, uint16  # noqa: F401

from . import _machine, cuda
from ._array import asarray, ndarray
from ._array import computed as _computed
from ._array import viewed as _viewed
from ._kernel import RawKernel  # noqa: F401

__version__ = "14.0+standin"


def empty(shape, dtype=float):
    return ndarray(shape, dtype)


def get_default_memory_pool():
    return _types.SimpleNamespace(
        set_limit=lambda size: setattr(_machine, "limit", size),
        total_bytes=lambda: _machine.used[cuda.Device().id],
        free_all_blocks=lambda: None,
    )


def array(obj, dtype=None):
    return asarray(obj, dtype).copy()


def asnumpy(a):
    return a.get() if isinstance(a, ndarray) else _np.asarray(a)


def ascontiguousarray(a):
    return a if a.flags.c_contiguous else a.copy()


def from_dlpack(array):
    if array.__dlpack_device__() != (2, cuda.Device().id):
        raise RuntimeError("the array is not on the current device")
    return array.__dlpack__(stream=cuda.get_current_stream().ptr or 1).array


_COMPUTED = "zeros ones full arange empty_like zeros_like concatenate stack isfinite abs sqrt matmul where divide"
_MORE = "log exp maximum minimum fmax fmin hypot arctan2 multiply argsort take_along_axis searchsorted"
for _name in f"{_COMPUTED} {_MORE}".split():
    globals()[_name] = _computed(getattr(_np, _name))
moveaxis, broadcast_to = _viewed(_np.moveaxis), _viewed(_np.broadcast_to)
fft = _types.SimpleNamespace(**{name: _computed(getattr(_np.fft, name)) for name in ("fft", "rfft", "irfft")})
lib = _types.SimpleNamespace(stride_tricks=_types.SimpleNamespace(as_strided=_viewed(_np.lib.stride_tricks.as_strided)))
