"""The stand-in's hardware: its settings, its memory, and a record of what it was asked to do."""

import collections
import os
import threading
import weakref

import numpy as np

DEVICES = 2
ORDERS = ("forward", "backward", "shuffled")

order = os.environ.get("STANDIN_ORDER", "shuffled")
multiprocessors = 2
capacity = 8 * 2**30
used = [0] * DEVICES

counts = collections.Counter()
"""How many of each: allocation, pinned, copy, operation, launch, wait, synchronize."""
launches = collections.deque(maxlen=64)


class _Current(threading.local):
    def __init__(self):
        self.devices, self.streams = [0], []


current = _Current()


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


class Allocation:
    """Device memory: aligned to 256 bytes, full of garbage, and well clear of any other."""

    def __init__(self, nbytes):
        self.device_id = current.devices[-1]
        if used[self.device_id] + nbytes > capacity:
            raise OutOfMemoryError(f"Out of memory allocating {nbytes:,} bytes")
        counts["allocation"] += 1
        used[self.device_id] += nbytes
        weakref.finalize(self, _release, self.device_id, nbytes)
        raw = np.empty(nbytes + 1024, np.uint8)
        skip = 256 + -raw.ctypes.data % 256
        self.bytes = raw[skip : skip + nbytes]
        self.bytes[: 2**28] = 0xFF  # beyond this the pages stay untouched, so that huge arrays are cheap
        self.begin = raw.ctypes.data + skip
        self.end = self.begin + nbytes


def _release(device_id, nbytes):
    used[device_id] -= nbytes
