"""Timing on a shared machine, which has slow spells: contenders take turns, and each keeps its best."""

import timeit
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def best_seconds(calls: Sequence[Callable[[], Any]], rounds: int = 9, repeats: int = 1) -> list[float]:
    turns = [[timeit.timeit(call, number=repeats) / repeats for call in calls] for _ in range(rounds)]
    return np.min(turns, axis=0).tolist()


def require_close(name: str, found: Any, expected: Any, tolerance: float = 1e-5) -> None:
    """To that share of the expected peak. A NaN fails."""
    error = np.abs(found - expected).max() / np.abs(expected).max()
    if not error < tolerance:
        raise AssertionError(f"{name} is wrong: its error is {error:.1e} of the peak")
