"""Device arrays: NumPy arrays in the stand-in's memory, which never mix with host arrays unasked."""

import math
from types import SimpleNamespace

import numpy as np

from ._machine import Allocation, counts, current
from .cuda import Device


def _unwrap(value):
    if isinstance(value, ndarray):
        if value._allocation.device_id != current.devices[-1]:
            raise ValueError(f"the array is on device {value.device.id}, not the current {current.devices[-1]}")
        return value._array
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return type(value)(map(_unwrap, value)) if isinstance(value, tuple | list) else value


def _stored(values):
    values = np.asarray(values)
    result = ndarray(values.shape, values.dtype)
    result._array[...] = values
    return result


def computed(function):
    """`function` as a device operation."""

    def operation(*arguments, out=None, **keywords):
        counts["operation"] += 1
        with np.errstate(all="ignore"):
            values = function(*_unwrap(arguments), **keywords)
        if out is None:
            return _stored(values)
        _unwrap(out)[...] = values
        return out

    return operation


def viewed(function):
    """`function`, which makes a view when it can."""

    def operation(array, *arguments, **keywords):
        if not isinstance(array, ndarray):
            raise TypeError(f"Unsupported type {type(array)}")
        result, allocation = function(array._array, *arguments, **keywords), array._allocation
        if result.size and not allocation.begin <= result.ctypes.data < allocation.end:
            return computed(lambda _: result)(array)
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
        self._allocation = Allocation(math.prod(shape) * dtype.itemsize)
        self._array = self._allocation.bytes.view(dtype).reshape(shape)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __dlpack_device__(self):
        return 2, self.device.id

    def __dlpack__(self, *, stream=None, **_):
        return SimpleNamespace(array=self)

    def __reduce__(self):
        return _stored, (self.get(),)

    def __len__(self):
        return len(self._array)

    @property
    def device(self):
        return Device(self._allocation.device_id)

    @property
    def data(self):
        return SimpleNamespace(ptr=self._array.ctypes.data)

    @property
    def flags(self):
        return SimpleNamespace(c_contiguous=self._array.flags.c_contiguous)

    def get(self, stream=None, order="C", out=None):
        counts.update(("copy", "synchronize"))
        if out is None:
            return self._array.copy(order)
        self._check_transfer(out)
        out[...] = self._array
        return out

    def set(self, arr, stream=None):
        counts["copy"] += 1
        self._check_transfer(arr)
        _unwrap(self)[...] = arr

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
        _unwrap(self)[_unwrap(index)] = _unwrap(value)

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
for _name in "and or add radd sub rsub mul rmul truediv rtruediv pow rpow matmul neg abs lt le gt ge eq ne".split():
    setattr(ndarray, f"__{_name}__", computed(getattr(np.ndarray, f"__{_name}__")))
for _type in (bool, int, float):
    setattr(ndarray, f"__{_type.__name__}__", lambda self, convert=_type: convert(self.get()))


def asarray(a, dtype=None):
    if isinstance(a, ndarray) and a.device == Device():
        return a.astype(dtype or a.dtype, copy=False)
    counts["copy"] += 1
    return _stored(np.asarray(a._array if isinstance(a, ndarray) else a, dtype))
