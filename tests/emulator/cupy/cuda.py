"""Devices, streams, events and pinned memory."""

import itertools
import weakref
from types import SimpleNamespace

import numpy as _np

from . import _machine, _queues
from ._machine import counts, current


class Device:
    def __init__(self, device=None):
        self.id = current.devices[-1] if device is None else int(device)

    def __enter__(self):
        if not 0 <= self.id < _machine.DEVICES:
            raise _machine.CUDARuntimeError("cudaErrorInvalidDevice")
        current.devices.append(self.id)
        return self

    def __exit__(self, *_):
        current.devices.pop()

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    def __int__(self):
        return self.id

    def synchronize(self):
        counts["synchronize"] += 1
        _queues.finish_all()

    @property
    def attributes(self):
        return {
            "MultiProcessorCount": _machine.multiprocessors,
            "SingleToDoublePrecisionPerfRatio": _machine.double_ratio,
        }

    @property
    def compute_capability(self):
        return "80"

    @property
    def mem_info(self):
        return _machine.capacity - _machine.used[self.id], _machine.capacity


class Event:
    def __init__(self, disable_timing=False):
        self._mark, self._device_id = None, current.devices[-1]

    def record(self, stream=None):
        stream = stream or get_current_stream()
        if self._device_id != (current.devices[-1] if stream.device_id < 0 else stream.device_id):
            raise _machine.CUDARuntimeError("cudaErrorInvalidResourceHandle: the event is another device's")
        self._mark = stream._queue().push(lambda: None)

    @property
    def done(self):
        return not self._mark or self._mark[0].done >= self._mark[1]

    def synchronize(self):
        counts["synchronize"] += 1
        if self._mark:
            _queues.reach(self._mark)


class Stream:
    _handles = itertools.count(0x100)

    def __init__(self, null=False, non_blocking=False, ptds=False):
        self.ptr = 0 if null else 2 if ptds else _create(next(self._handles), not non_blocking)
        self.device_id = -1 if null or ptds else current.devices[-1]

    def __enter__(self):
        current.streams.append(self)
        return self

    def __exit__(self, *_):
        current.streams.pop()

    def _queue(self):
        if self.ptr == 0:
            return _machine.legacy_queues[current.devices[-1]]
        if self.ptr == 2:  # one handle, but a stream for each thread
            return current.own_queue
        if self.ptr not in _named:
            raise _machine.CUDARuntimeError("cudaErrorInvalidResourceHandle: the stream was destroyed")
        return _named[self.ptr]

    def wait_event(self, event):
        if mark := event._mark:
            self._queue().push(lambda: _queues.reach(mark))

    def launch_host_func(self, callback, arg):
        self._queue().push(lambda: callback(arg))

    def synchronize(self):
        counts["synchronize"] += 1
        self._queue().finish()


class ExternalStream(Stream):
    def __init__(self, ptr):
        self.ptr, self.device_id = ptr, -1


_named = {}


def _create(handle, blocking):
    _named[handle] = _queues.Queue(blocking)
    return handle


Stream.null, Stream.ptds = Stream(null=True), Stream(ptds=True)


def get_current_stream():
    return next((s for s in reversed(current.streams) if s.device_id in (-1, current.devices[-1])), Stream.null)


def get_elapsed_time(start_event, end_event):
    return float("nan")  # the stand-in has no timings to give


def alloc_pinned_memory(size):
    counts["pinned"] += 1
    memory = _np.full(size, 0xFF, _np.uint8)
    handle, span = memory[:], (memory.ctypes.data, memory.ctypes.data + size)
    _machine.pinned[span] = memory
    weakref.finalize(handle, _release_pinned, span)
    return memoryview(handle)


def _release_pinned(span):
    """The pool hands it out again at once. Queued copies keep the bytes, but not their values."""
    _machine.pinned.pop(span)[:] = 0xFF


def is_available():
    return True


memory = SimpleNamespace(OutOfMemoryError=_machine.OutOfMemoryError)
runtime = SimpleNamespace(
    CUDARuntimeError=_machine.CUDARuntimeError,
    getDeviceCount=lambda: _machine.DEVICES,
    getDevice=lambda: current.devices[-1],
    getDeviceProperties=lambda device: {
        "name": b"stand-in GPU (emulated on the CPU)",
        "major": 0,
        "minor": 0,
    },
    driverGetVersion=lambda: 0,
    runtimeGetVersion=lambda: 0,
    deviceSynchronize=lambda: Device().synchronize(),
    pointerGetAttributes=lambda ptr: SimpleNamespace(type=int(_machine.pinned_memory_at(ptr) is not None)),
    streamCreate=lambda: _create(next(Stream._handles), True),
    streamDestroy=lambda stream: _named.pop(stream),
)
