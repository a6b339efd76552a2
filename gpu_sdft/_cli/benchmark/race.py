"""Check each contender against the definition, and then time them in turns."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .contenders import Contender, to_host
from .timing import Call, require_close, seconds_a_call
from .workload import TOLERANCES, Workload

ROUNDS = 3
ROUND_SECONDS = 0.3
"""For calls back to back, and as long again for calls timed one by one."""
PATIENCE_SECONDS = 20.0
"""The longest that one contender may take to fill its first window."""
_CHANNELS_CHECKED = 8


@dataclass
class Row:
    """A contender's figures, or else its failure. The names are the keys of `--json`."""

    name: str
    backend: str | None
    resident: bool
    failure: str | None = None
    error: float | None = None
    first_call_s: float | None = None
    samples_per_s: float | None = None
    """Of each channel, in the best round."""
    median_s: float | None = None
    p99_s: float | None = None
    calls: int = 0
    """How many calls those two are from."""


@contextmanager
def _failure_noted(row: Row) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # CuPy, the compilers and the allocators each have their own types
        row.failure = " ".join(str(error).split()) or type(error).__name__


def _checked(contender: Contender, work: Workload, row: Row) -> Call:
    """One call of a contender that has been seen to give the right answer."""
    running, some = contender.start(work), slice(None, None, math.ceil(work.channels / _CHANNELS_CHECKED))
    seen, seconds, results = [], [], list[Any]()

    def keep(call: Call) -> None:
        results.append(call())

    for seed in range(work.calls_to_check):
        block = work.samples(seed)
        seen.append(block[:, some].copy())
        call = partial(running.process, contender.place(block))
        seconds.append(seconds_a_call(partial(keep, call), finish=contender.finish))
        if (result := results.pop()) is not None and len(result):
            last = to_host(result[:, some] if work.job == "filter" else result[-1, some]).copy()
        # The first calls may compile, so only the quickest says what the rest will take.
        if seed >= 2 and (needed := min(seconds) * work.calls_to_check) > PATIENCE_SECONDS:
            raise TimeoutError(f"too slow: its first window would take {needed:.0f} s")
    found = to_host(running.mean())[some] if work.job == "average" else last
    row.error = require_close("the result", found, work.expected(np.concatenate(seen)), TOLERANCES[work.precision])
    row.first_call_s = seconds[0]
    return call


def _take_turn(call: Call, finish: Call, cycle: int) -> tuple[float, list[float]]:
    """The seconds a call back to back, and the seconds of calls that are each waited for."""
    singly, spent = list[float](), 0.0
    while not singly or spent < ROUND_SECONDS or len(singly) % cycle:
        singly.append(seconds_a_call(call, finish=finish))
        spent += singly[-1]
    return seconds_a_call(call, len(singly), finish), singly


def race(work: Workload, contenders: list[Contender], on_step: Callable[[str], None]) -> list[Row]:
    rows = [Row(each.name, each.backend, each.is_resident) for each in contenders]
    entrants = []
    for contender, row in zip(contenders, rows, strict=True):
        on_step(f"Checking {contender.name}")
        with _failure_noted(row):
            entrants.append((row, _checked(contender, work, row), contender.finish, list[tuple[float, list[float]]]()))
    on_step("Timing")
    for _ in range(ROUNDS):
        for row, call, finish, turns in entrants:
            if not row.failure:
                with _failure_noted(row):
                    turns.append(_take_turn(call, finish, work.calls_in_a_cycle))
    for row, _, _, turns in entrants:
        if not row.failure:
            singly = np.concatenate([each for _, each in turns])
            row.samples_per_s = work.block / min(mean for mean, _ in turns)
            row.median_s, row.p99_s = np.percentile(singly, [50, 99]).tolist()
            row.calls = len(singly)
    return rows
