"""Streams that one-shot calls have finished with. Setting one up takes far longer than a short array does."""

import os
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._design.design import Design
from .._support import limits

MOST_KEPT = 8
MOST_BYTES = 2**28
"""In all, or a 64th of the memory if that is less."""

_PLAIN = frozenset((int, float, str, type(None)))
_kept: dict[Hashable, tuple[Any, int]] = {}


def key_for(purpose: str, x: Any, design: Design, options: dict[str, Any]) -> Hashable | None:
    """What calls must share to share a stream; or None for a call whose stream is not kept."""
    if type(x) is not np.ndarray or type(design) is not Design or not x.size:
        return None
    axis, kinds = options.get("axis") or 0, tuple(map(type, options.values()))
    if not (_PLAIN.issuperset(kinds) and type(axis) is int and -x.ndim <= axis < x.ndim):
        return None
    channels = x.shape[: axis % x.ndim] + x.shape[axis % x.ndim + 1 :]
    return purpose, design, channels, x.dtype, tuple(options.items()), kinds, os.environ.get("GPU_SDFT_BACKEND")


def take(key: Hashable | None) -> tuple[Any, int]:
    """A kept stream's owner, which no other thread then gets, and its bytes; or None and 0."""
    return _kept.pop(key, (None, 0))


def room() -> int:
    return min(MOST_BYTES, limits.memory_limit() // 64)


def keep(key: Hashable | None, owner: Any, nbytes: int, taken_bytes: int) -> None:
    """The ones that have gone longest unused make room, unless it fits where it was taken from."""
    if 0 < nbytes <= taken_bytes:
        _kept[key] = owner, nbytes
        return
    if key is None or nbytes > (most := room()):
        return
    _kept[key] = owner, nbytes
    entries = list(_kept.copy().items())
    total = sum(size for _, (_, size) in entries)
    for index, (oldest, (_, size)) in enumerate(entries):
        if total <= most and len(entries) - index <= MOST_KEPT:
            break
        _kept.pop(oldest, None)
        total -= size


def clear() -> None:
    _kept.clear()
