"""Threads for the compiled drivers.

Numba's own threading layers are either not safe between threads or not safe across a fork.
"""

import collections
import os
import queue
import sys
import threading
import time

import numpy as np

from ..._support.arrays import aligned_zeros
from ..._support.limits import cores
from .codegen import compiler
from .codegen.record import Address
from .team import Team, assist, lead

_NAP_SECONDS = 5e-5
_free: "collections.defaultdict[int, list[Helpers]]" = collections.defaultdict(list)


def default_count() -> int:
    """Numba's thread count, found without importing it or starting its threads."""
    if numba := sys.modules.get("numba"):
        try:
            numba.threading_layer()
            return numba.get_num_threads()
        except (ValueError, AttributeError):  # not started, or still being imported
            pass
    chosen = os.environ.get("NUMBA_NUM_THREADS", "")
    if chosen.isdecimal():
        return max(int(chosen), 1)
    return cores()


class Helpers:
    """Threads that serve one call at a time. ``with Helpers.free(n) as helpers`` borrows or starts that many."""

    def __init__(self, count: int) -> None:
        self._count, self._lead = count, compiler.driver(lead)
        self._team = aligned_zeros((1,), Team.dtype())
        self._unfinished = self._team["unfinished"]
        self._address = self._team.ctypes.data
        self._asleep: list[None] = [None] * count
        self._alarms: queue.SimpleQueue[None] = queue.SimpleQueue()
        for _ in range(count):
            threading.Thread(target=self._serve, args=[compiler.driver(assist)], name="gpu-sdft", daemon=True).start()

    @classmethod
    def free(cls, count: int) -> "Helpers":
        try:
            return _free[count].pop()
        except IndexError:
            return cls(count)

    def __enter__(self) -> "Helpers":
        return self

    def __exit__(self, *_: object) -> None:
        _free[self._count].append(self)

    def _serve(self, assisting: compiler.Driver) -> None:
        while True:
            self._alarms.get()
            assisting.call(self._address)
            self._asleep.append(None)

    def run(self, driver: Address, jobs: np.ndarray, block_id: int, out_id: int, position: int) -> None:
        """The jobs at these addresses. One that a helper is late for is run by this thread."""
        try:
            while self._asleep:
                self._alarms.put(self._asleep.pop())
        finally:
            try:
                self._lead.call(self._address, driver, jobs.ctypes.data, len(jobs), block_id, out_id, position)
            finally:
                self._wait()

    def _wait(self) -> None:
        """Ctrl-C waits too: the state is whole only once every thread is done with it."""
        try:
            while self._unfinished[0]:
                time.sleep(_NAP_SECONDS)
        except KeyboardInterrupt:
            self._wait()
            raise


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free.clear)
