"""Arrays from anywhere, as NumPy or CuPy arrays of a type that the back ends read."""

import functools
import math
import numbers
import sys
import weakref
from contextlib import nullcontext
from typing import Any, TypeAlias

import numpy as np

from . import foreign
from .labels import is_labelled

Array: TypeAlias = Any
"""A NumPy or a CuPy array."""

COMPACT_TYPES = tuple(map(np.dtype, ("u1", "i1", "u2", "i2")))
SAMPLE_TYPES = (*COMPACT_TYPES, *map(np.dtype, ("i4", "f4", "f8", "c8", "c16")))
"""What every back end reads directly. The bank converts anything else."""

CACHE_LINE = 64


def on_device(array: Any) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def module_of(array: Any) -> Any:
    return sys.modules["cupy"] if on_device(array) else np


def device_of(array: Any) -> Any:
    """A context in which the array's device is current."""
    return array.device if on_device(array) else nullcontext()


@functools.cache
def device_memory(device_id: int) -> int:
    return sys.modules["cupy"].cuda.Device(device_id).mem_info[1]


def to_host(array: Any) -> np.ndarray:
    return array.get() if on_device(array) else array


def gpu_of(array: Any) -> Any:
    """Its device, or None on the host: what `moved` takes."""
    return array.device if on_device(array) else None


def moved(array: Any, device: Any) -> Any:
    """The array on that GPU, or on the host if `device` is None."""
    if device is None:
        return to_host(array)
    with device:
        return sys.modules["cupy"].asarray(array)


def time_first(array: Any, axis: int) -> Any:
    """`moveaxis` takes longer than a short block does."""
    if axis == 0:
        return array
    return array.swapaxes(0, 1) if axis % array.ndim == 1 else module_of(array).moveaxis(array, axis, 0)


def overlap_on_device(first: Any, second: Any) -> bool:
    (low, high), (other_low, other_high) = _extent(first), _extent(second)
    return bool(low < other_high and other_low < high and first.size and second.size)


def _extent(array: Any) -> tuple[int, int]:
    start = array.data.ptr
    if array.flags.c_contiguous:
        return start, start + array.nbytes
    reach = [(length - 1) * stride for length, stride in zip(array.shape, array.strides, strict=True)]
    low = start + sum(min(step, 0) for step in reach)
    return low, low + sum(map(abs, reach)) + array.itemsize


def is_aligned(array: Any, nbytes: int) -> bool:
    """Whether each of a device array's elements starts on a multiple of that."""
    steps = (stride for stride, length in zip(array.strides, array.shape, strict=True) if length > 1)
    return not array.size or math.gcd(array.data.ptr, *steps) % nbytes == 0


def _aligned(array: Any) -> Any:
    """A GPU faults on a misaligned load, and that ends CUDA for the whole process."""
    if is_aligned(array, array.itemsize):
        return array
    if array.dtype.kind != "c" or not is_aligned(array, array.itemsize // 2):
        raise ValueError(
            f"this {array.dtype} view does not lie on multiples of {array.itemsize} bytes, so a GPU cannot read it; "
            "copy the bytes that it views before taking the view"
        )
    with array.device:  # by parts, as any whole element's load would fault
        copy = module_of(array).empty(array.shape, array.dtype)
        copy.real[...], copy.imag[...] = array.real, array.imag
    return copy


def _holds_masks(items: Any) -> bool:
    if not isinstance(items, list | tuple):
        return _is_masked(items)
    kinds = set(map(type, items))
    return not all(issubclass(kind, numbers.Number) for kind in kinds) and any(map(_holds_masks, items))


def _is_masked(array: Any) -> bool:
    masked = sys.modules.get("numpy.ma")  # which is slow to import, and loaded already if anyone uses it
    return masked is not None and masked.is_masked(array)


def accept(array: Any) -> Any:
    """A NumPy or CuPy view of `array`, which stays where it lives. Masked values become NaN."""
    if type(array) is np.ndarray:
        return array
    if on_device(array):
        return _aligned(array)
    if is_labelled(array):
        return accept(array.data)
    if hasattr(array, "__dask_graph__"):  # converting it would drop its chunks' masks
        return accept(array.compute())
    if isinstance(array, list | tuple) and _holds_masks(array):
        return np.array([accept(item) for item in array])
    if hasattr(array, "resolve_conj"):
        array = foreign.plain_tensor(array)
    if (view := foreign.device_view(array)) is not None:
        return _aligned(view)
    if hasattr(array, "__dlpack__") and not hasattr(array, "__array__"):
        return np.from_dlpack(array)
    array = np.asanyarray(array)
    if _is_masked(array):
        array = array.astype(np.result_type(array.dtype, np.float32)).filled(np.nan)
    return np.asarray(array)


def sample_type(dtype: np.dtype) -> np.dtype:
    """The type in which samples of `dtype` reach a back end."""
    if dtype.kind == "V" and np.can_cast(dtype, np.float32):  # bfloat16 and its like, as JAX gives them
        return np.dtype(np.float32)
    if dtype.kind not in "biufc":
        raise TypeError(f"a block must hold numbers, got dtype {dtype}; convert it with astype(float)")
    native = dtype.newbyteorder("=")
    if native in SAMPLE_TYPES:
        return native
    return np.dtype({"b": "u1", "c": "c16"}.get(dtype.kind, "f4" if dtype.itemsize == 2 else "f8"))


@functools.cache
def fits_single(dtype: np.dtype) -> bool:
    """Whether single precision holds every value of this type."""
    return bool(np.can_cast(dtype, np.complex64))


def natural_precision(dtype: np.dtype) -> str:
    return "double" if dtype.kind in "fc" and np.finfo(dtype).bits > 32 else "single"


def frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    nbytes = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(nbytes + CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % CACHE_LINE
    return raw[skip : skip + nbytes].view(dtype).reshape(shape)


class OutputPool:
    """Reuses a large result's memory once the caller has dropped every view of it.

    Fresh pages cost several times what computing the frames does. Two buffers serve the usual
    loop, in which the last result is alive while the next is made.
    """

    def __init__(self, buffers: int = 2) -> None:
        self._earlier = buffers - 1
        self._leases: list[tuple[np.ndarray, weakref.ref[np.ndarray]]] = []

    @property
    def nbytes(self) -> int:
        return sum(buffer.nbytes for buffer, _ in self._leases)

    def take(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        nbytes = math.prod(shape) * dtype.itemsize
        for index, (buffer, lease) in enumerate(self._leases):
            if lease() is None and nbytes <= buffer.nbytes <= 2 * nbytes:
                del self._leases[index]
                break
        else:
            self._leases = [entry for entry in self._leases if entry[1]() is not None]
            buffer = aligned_zeros((nbytes,), np.uint8)
        # Through a memoryview, this array and not the buffer is the base of every later view.
        leased = np.frombuffer(buffer.data, dtype, math.prod(shape))
        self._leases = [*self._leases[-self._earlier :], (buffer, weakref.ref(leased))]
        return leased.reshape(shape)


def unthreaded_product(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`rows @ weights`, in pieces so small that BLAS wakes no threads, which would then spin against our own."""
    step = max(2**18 // math.prod(weights.shape[-2:]), 1)  # multiplications, up to which OpenBLAS keeps to one thread
    found = np.empty((*rows.shape[:-1], weights.shape[-1]), np.result_type(rows, weights))
    for first in range(0, rows.shape[-2], step):
        np.matmul(rows[..., first : first + step, :], weights, out=found[..., first : first + step, :])
    return found
