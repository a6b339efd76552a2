"""Device arrays: NumPy arrays in the stand-in's memory, which never mix with host arrays unasked."""

import math
from types import SimpleNamespace

import numpy as np

from . import _queues
from ._machine import Allocation, counts, current, pinned_memory_at
from .cuda import Device, get_current_stream


def _unwrap(value):
    if isinstance(value, ndarray):
        if value._allocation.device_id != current.devices[-1]:
            raise ValueError(f"the array is on device {value.device.id}, not the current {current.devices[-1]}")
        if not value._array.flags.aligned:
            raise RuntimeError("cudaErrorMisalignedAddress")
        return value._array
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return type(value)(map(_unwrap, value)) if isinstance(value, tuple | list) else value


def _as_queued(host):
    """A pinned array as a queued copy sees it, which is by its address; or None for ordinary memory."""
    memory = pinned_memory_at(host.ctypes.data) if host.size and host.flags.c_contiguous else None
    return None if memory is None else np.ndarray(host.shape, host.dtype, memory, host.ctypes.data - memory.ctypes.data)


def _stored(values):
    values = np.asarray(values)
    result = ndarray(values.shape, values.dtype)
    result._array[...] = values
    return result


def computed(function):
    """`function` as a device operation. It takes its turn after any work that is waiting."""

    def operation(*arguments, out=None, **keywords):
        counts["operation"] += 1
        given = _unwrap(arguments)

        def evaluate():
            with np.errstate(all="ignore"):
                return np.asarray(function(*given, **keywords))

        values = evaluate()  # if work is waiting, only their shape and type are right
        out = ndarray(values.shape, values.dtype) if out is None else out
        target = _unwrap(out)
        if _queues.is_idle():
            target[...] = values
        else:
            get_current_stream()._queue().push(lambda: target.__setitem__(..., evaluate()))
        return out

    return operation


def viewed(function):
    """`function`, which makes a view when it can."""

    def operation(array, *arguments, **keywords):
        if not isinstance(array, ndarray):
            raise TypeError(f"Unsupported type {type(array)}")
        result, allocation = function(array._array, *arguments, **keywords), array._allocation
        if result.size and not allocation.begin <= result.ctypes.data < allocation.end:
            return computed(lambda values: function(values, *arguments, **keywords))(array)
        view = object.__new__(ndarray)
        view._array, view._allocation = result, allocation
        return view

    return operation


class ndarray:
    __array_ufunc__ = None

    def __init__(self, shape, dtype=float):
        dtype, shape = np.dtype(dtype), tuple(shape) if np.iterable(shape) else (shape,)
        if dtype.kind not in "biufc" or not dtype.isnative:
            raise ValueError(f"Unsupported dtype {dtype}")
        self._allocation = Allocation(math.prod(shape) * dtype.itemsize, get_current_stream()._queue())
        self._array = self._allocation.bytes.view(dtype).reshape(shape)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __dlpack_device__(self):
        return 2, self.device.id

    def __dlpack__(self, *, stream=None, **_):
        return SimpleNamespace(array=self)

    @property
    def __cuda_array_interface__(self):
        return {"array": self}

    def __reduce__(self):
        return _stored, (self.get(),)

    def __len__(self):
        return len(self._array)

    @property
    def device(self):
        return Device(self._allocation.device_id)

    @property
    def data(self):
        return SimpleNamespace(ptr=self._array.ctypes.data, device_id=self._allocation.device_id)

    @property
    def flags(self):
        return SimpleNamespace(c_contiguous=self._array.flags.c_contiguous)

    def get(self, stream=None, order="C", out=None, blocking=True):
        counts.update(["copy"] + ["synchronize"] * blocking)
        if out is None:
            out = np.empty(self.shape, self.dtype, order)
        else:
            self._check_transfer(out)
        source, pinned = self._array, _as_queued(out)
        target = out if pinned is None else pinned
        with self.device:
            mark = (stream or get_current_stream())._queue().push(lambda: np.copyto(target, source))
        if blocking or pinned is None:
            _queues.reach(mark)
        return out

    def set(self, arr, stream=None):
        counts["copy"] += 1
        self._check_transfer(arr)
        target, pinned = _unwrap(self), _as_queued(arr)
        source = arr.copy() if pinned is None else pinned  # pinned memory is read only when the copy runs
        (stream or get_current_stream())._queue().push(lambda: np.copyto(target, source))

    def _check_transfer(self, host):
        if not isinstance(host, np.ndarray) or (host.shape, host.dtype) != (self.shape, self.dtype):
            raise TypeError("the host array's shape and dtype must match the device array's")
        if not self.flags.c_contiguous:
            raise RuntimeError("Cannot copy to or from a non-contiguous array")

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        parts = tuple(_unwrap(part) if isinstance(part, ndarray) else part for part in parts)
        whole = parts if any(part is ... for part in parts) else (*parts, ...)
        return viewed(lambda array: array[whole])(self)

    def __setitem__(self, index, value):
        counts["operation"] += 1
        target, place, values = _unwrap((self, index, value))
        get_current_stream()._queue().push(lambda: target.__setitem__(place, values))

    def astype(self, dtype, copy=True):
        return self if not copy and self.dtype == dtype else computed(np.ndarray.astype)(self, dtype)

    def fill(self, value):
        self[...] = value


for _name in "shape dtype ndim size nbytes itemsize strides".split():
    setattr(ndarray, _name, property(lambda self, name=_name: getattr(self._array, name)))
for _name in "T real imag".split():
    setattr(ndarray, _name, property(viewed(lambda array, name=_name: getattr(array, name))))
for _name in "reshape view transpose swapaxes ravel".split():
    setattr(ndarray, _name, viewed(getattr(np.ndarray, _name)))
for _name in "copy conj sum mean max min all any argmax cumsum".split():
    setattr(ndarray, _name, computed(getattr(np.ndarray, _name)))
for (
    _name
) in "and rand or invert add radd sub rsub mul rmul truediv rtruediv pow rpow matmul neg abs lt le gt ge eq ne".split():
    setattr(ndarray, f"__{_name}__", computed(getattr(np.ndarray, f"__{_name}__")))
for _name, _function in {"iadd": np.add, "isub": np.subtract, "imul": np.multiply, "itruediv": np.divide}.items():
    setattr(ndarray, f"__{_name}__", lambda self, other, function=_function: computed(function)(self, other, out=self))
for _type in (bool, int, float):
    setattr(ndarray, f"__{_type.__name__}__", lambda self, convert=_type: convert(self.get()))


def asarray(a, dtype=None):
    if not isinstance(a, ndarray) and hasattr(a, "__cuda_array_interface__"):
        a = a.__cuda_array_interface__["array"]
    if isinstance(a, ndarray) and a.device == Device():
        return a.astype(dtype or a.dtype, copy=False)
    if isinstance(a, ndarray):
        return _stored(np.asarray(a.get(), dtype))
    host = np.asarray(a, dtype)
    if _as_queued(host) is None:  # CuPy passes it through a pinned buffer, which it then keeps
        counts["staged_bytes"] += host.nbytes
    result = ndarray(host.shape, host.dtype)
    result.set(host)
    return result
