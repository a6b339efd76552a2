"""Threads for the compiled driver, which releases the GIL.

Numba's own threading layers are either not safe between threads or not safe across a fork.
"""

import os
import queue
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any

from ..._support.limits import cores

_tasks: "queue.SimpleQueue[tuple[Callable[..., None], tuple[Any, ...], threading.Lock]]" = queue.SimpleQueue()
_workers: list[threading.Thread] = []


def _after_fork() -> None:
    global _tasks
    _tasks = queue.SimpleQueue()
    _workers.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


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


def start(count: int) -> None:
    while len(_workers) < count:
        worker = threading.Thread(target=_serve, name="gpu-sdft", daemon=True)
        worker.start()
        _workers.append(worker)


def _serve() -> None:
    while True:
        function, arguments, finished = _tasks.get()
        try:
            function(*arguments)
        finally:
            finished.release()


def _each(function: Callable[..., None], jobs: Sequence[int], arguments: tuple[int, ...]) -> None:
    for index, job in enumerate(jobs):
        try:
            function(job, *arguments)
        except KeyboardInterrupt:  # it lands as that job returns, and the state is whole only after the others
            _each(function, jobs[index + 1 :], arguments)
            raise


def run(function: Callable[..., None], jobs: Sequence[int], threads: int, *arguments: int) -> None:
    """Call ``function(job, *arguments)`` for every job, on that many threads, of which this is one."""
    running = []
    for thread in range(1, min(threads, len(jobs))):
        running.append(finished := threading.Lock())
        finished.acquire()
        _tasks.put((_each, (function, jobs[thread::threads], arguments), finished))
    try:
        _each(function, jobs[::threads], arguments)
    finally:
        _wait(running)


def _wait(running: "list[threading.Lock]") -> None:
    """Ctrl-C waits too: the state is whole only once every thread is done with it."""
    try:
        while running:
            with running[-1]:
                running.pop()
    except KeyboardInterrupt:
        _wait(running)
        raise
