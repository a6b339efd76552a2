"""Timing on a shared machine, which has slow spells: contenders take turns, and each keeps its best."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Call = Callable[[], Any]


class WrongResult(AssertionError):
    """A contender that gives one is not timed."""


def nothing() -> None:
    """What it takes to finish a CPU's work."""


def seconds_a_call(call: Call, calls: int = 1, finish: Call = nothing) -> float:
    """By the wall clock. `finish` waits for a GPU, so that the host's share and the device's both count."""
    finish()
    start = time.perf_counter()
    for _ in range(calls):
        call()
    finish()
    return (time.perf_counter() - start) / calls


def best_seconds(calls: Sequence[Call], rounds: int = 9, repeats: int = 1) -> list[float]:
    turns = [[seconds_a_call(call, repeats) for call in calls] for _ in range(rounds)]
    return np.min(turns, axis=0).tolist()


def require_close(name: str, found: Any, expected: Any, tolerance: float = 1e-5) -> float:
    """The error as a share of the expected peak, if it is within that share. A NaN fails."""
    error = float(np.abs(found - expected).max() / np.abs(expected).max())
    if not error < tolerance:
        raise WrongResult(f"{name} is wrong: its error is {error:.1e} of the peak")
    return error
