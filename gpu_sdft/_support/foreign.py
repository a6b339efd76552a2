"""Other libraries' arrays: how they come in, how long we hold them, and how results go back as their kind."""

import collections
import functools
import sys
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .gpu import require_gpu

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Converter = Callable[[Any], Any]

_DLPACK_ON_DEVICE = (2, 13)  # CUDA and CUDA managed memory


class _Borrowed(threading.local):
    views: list[Any] | None = None
    """Those that the innermost call in progress has taken."""


_borrowed = _Borrowed()
_in_use = collections.deque[tuple[Any, Any]]()
"""Views that queued work may still read, each after an event that follows that work."""


def borrows(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function that may queue work on another library's array. That library reuses a freed array's memory
    without waiting for our stream, so the array is held until the work is done."""

    @functools.wraps(function)
    def holding(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        outer, _borrowed.views = _borrowed.views, (views := list[Any]())
        try:
            return function(*arguments, **keywords)
        finally:
            _borrowed.views = outer
            if views:
                _hold_until_read(views)

    return holding


def _hold_until_read(views: list[Any]) -> None:
    cuda = sys.modules["cupy"].cuda
    for view in views:
        with view.device:
            event = cuda.Event(disable_timing=True)
            event.record(cuda.get_current_stream())
        _in_use.append((event, view))
    for _ in range(len(_in_use)):
        try:
            entry = _in_use.popleft()
        except IndexError:  # another thread is at the same task
            return
        if not entry[0].done:
            _in_use.append(entry)


def device_view(array: Any) -> Any:
    """Of another library's array, as a CuPy one; or None if it is not on a GPU."""
    if hasattr(array, "__dlpack_device__") and (place := array.__dlpack_device__())[0] in _DLPACK_ON_DEVICE:
        with require_gpu().cuda.Device(place[1]):
            is_narrow = "bfloat" in str(getattr(array, "dtype", ""))
            view = require_gpu().from_dlpack(array.astype("f4") if is_narrow else array)
    elif hasattr(array, "__cuda_array_interface__"):  # as Numba's and PyCUDA's are
        view = require_gpu().asarray(array)
    else:
        return None
    if _borrowed.views is not None:
        _borrowed.views.append(view)
    return view


def plain_tensor(tensor: Any) -> Any:
    """A PyTorch tensor without what NumPy and CuPy lack: gradients, lazy conjugation and narrow floats."""
    tensor = tensor.detach().resolve_conj().resolve_neg()
    if tensor.is_complex() and tensor.element_size() < 8:
        return tensor.cfloat()
    return tensor.float() if tensor.is_floating_point() and tensor.element_size() < 4 else tensor


def converter_like(given: Any) -> Converter | None:
    """What turns our results into that kind of array. None if they are of it already, or it has no way to take them."""
    if hasattr(given, "resolve_conj"):
        library = sys.modules["torch"]
    else:
        library = given.__array_namespace__() if hasattr(given, "__array_namespace__") else np
    if library.__name__.partition(".")[0] in ("numpy", "cupy"):
        return None
    return functools.partial(_converted, library.from_dlpack)


def _converted(from_dlpack: Converter, result: Any) -> Any:
    is_read_only = isinstance(result, np.ndarray | np.generic) and not result.flags.writeable
    return from_dlpack(np.array(result) if is_read_only else result)  # which DLPack cannot always say
