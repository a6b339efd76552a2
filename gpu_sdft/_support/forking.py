"""Locks that a forked child never inherits in the locked state."""

import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

_gate = threading.RLock()
_locks: "weakref.WeakSet[ForkSafeLock]" = weakref.WeakSet()
_held_for_fork: list[Any] = []

COMPILER_LOCK = threading.RLock()
"""Held while a back end is imported or compiles. A fork takes it last, as a stream's call may be waiting for it."""


class ForkSafeLock:
    """``with lock():`` guards a stream. A fork waits for the holder, so the child gets a whole state."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        with _gate:
            _locks.add(self)

    def __call__(self) -> Any:
        if _held_for_fork:  # a busy loop would otherwise win the lock back every time
            with _gate:
                pass
        return self._lock


def _before_fork() -> None:
    _gate.acquire()
    _held_for_fork.append(_gate)
    for lock in [*(each._lock for each in _locks), COMPILER_LOCK]:
        lock.acquire()
        _held_for_fork.append(lock)


def _after_fork() -> None:
    while _held_for_fork:
        _held_for_fork.pop().release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)

Result = TypeVar("Result")


class cached_property(Generic[Result]):
    """As functools' own, less the lock that it has on Python 3.11, which a child could inherit."""

    def __init__(self, compute: Callable[[Any], Result]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Result:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))
