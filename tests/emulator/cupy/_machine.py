"""The stand-in's hardware: its settings, its memory, and a record of what it was asked to do."""

import collections
import os
import threading
import weakref

import numpy as np

from . import _queues

DEVICES = 2
ORDERS = ("forward", "backward", "shuffled")

order = os.environ.get("STANDIN_ORDER", "shuffled")
multiprocessors = 2
double_ratio = 2  # an A100's
capacity = 8 * 2**30
limit = 0
used = [0] * DEVICES

counts = collections.Counter()
"""How many of each: allocation, pinned, copy, operation, launch, synchronize; and staged_bytes."""
fft_shapes = set()
"""Each would need a plan of cuFFT's."""
legacy_queues = [_queues.Queue(blocking=True, legacy=True) for _ in range(DEVICES)]
pinned = {}
"""By their first and last addresses."""


def pinned_memory_at(address):
    return next((memory for (begin, end), memory in list(pinned.items()) if begin <= address < end), None)


class _Current(threading.local):
    def __init__(self):
        self.devices, self.streams, self.own_queue = [0], [], _queues.Queue(blocking=True)


current = _Current()


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


class Allocation:
    """Device memory: aligned to 256 bytes, full of garbage, and well clear of any other."""

    def __init__(self, nbytes, queue):
        self.device_id = current.devices[-1]
        if used[self.device_id] + nbytes > (limit or capacity):
            raise OutOfMemoryError(f"Out of memory allocating {nbytes:,} bytes")
        counts["allocation"] += 1
        used[self.device_id] += nbytes
        raw = np.empty(nbytes + 1024, np.uint8)
        skip = 256 + -raw.ctypes.data % 256
        self.bytes = raw[skip : skip + nbytes]
        self.bytes[: 2**28] = 0xFF  # beyond this the pages stay untouched, so that huge arrays are cheap
        self.begin = raw.ctypes.data + skip
        self.end = self.begin + nbytes
        weakref.finalize(self, _release, self.device_id, self.bytes, queue).atexit = False


def _release(device_id, memory, queue):
    used[device_id] -= memory.size
    _queues.reuse(queue, lambda: memory[: 2**28].fill(0xFF))
