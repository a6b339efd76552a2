"""Devices, streams and pinned memory. Work runs at once, so streams only record how they were used."""

import itertools
from types import SimpleNamespace

from . import _machine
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

    @property
    def attributes(self):
        return {"MultiProcessorCount": _machine.multiprocessors}

    @property
    def mem_info(self):
        return _machine.capacity - _machine.used[self.id], _machine.capacity


class Event:
    def record(self, stream=None):
        pass

    def synchronize(self):
        counts["synchronize"] += 1


class Stream:
    _handles = itertools.count(1)

    def __init__(self, null=False, non_blocking=False):
        self.ptr = 0 if null else next(self._handles)
        self.device_id = -1 if null else current.devices[-1]

    def __enter__(self):
        current.streams.append(self)
        return self

    def __exit__(self, *_):
        current.streams.pop()

    def record(self, event=None):
        return event or Event()

    def wait_event(self, event):
        counts["wait"] += 1

    def synchronize(self):
        counts["synchronize"] += 1


Stream.null = Stream(null=True)


def get_current_stream():
    return next((s for s in reversed(current.streams) if s.device_id == current.devices[-1]), Stream.null)


def get_elapsed_time(start_event, end_event):
    return float("nan")  # the stand-in has no timings to give


def alloc_pinned_memory(size):
    counts["pinned"] += 1
    return bytearray(b"\xff") * size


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
)
