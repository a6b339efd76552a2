"""One benchmark for each workload and contender. `make bench` gives each a process of its own."""

import math
import timeit
from typing import Any

import pytest

from .contenders import ON_GPU, checked, contenders_for, has_gpu
from .workloads import WORKLOADS

SECONDS, ROUND_SECONDS = 3.0, 0.05
PERIOD = 64  # samples after which the cpu back end has done every kind of its work once


class EventClock:
    """Seconds on the GPU's own timeline."""

    def __init__(self) -> None:
        self._last: Any = None
        self._seconds = 0.0

    def __call__(self) -> float:
        import cupy

        event = cupy.cuda.Event()
        event.record()
        event.synchronize()
        if self._last is not None:
            self._seconds += cupy.cuda.get_elapsed_time(self._last, event) / 1000
        self._last = event
        return self._seconds

    __name__ = "cuda events"


def _case(workload: str, name: str) -> Any:
    timer = {"timer": EventClock()} if name in ON_GPU else {}
    return pytest.param(workload, name, marks=pytest.mark.benchmark(group=workload, **timer), id=f"{workload}-{name}")


@pytest.mark.parametrize(
    ("workload", "name"), [_case(key, name) for key, work in WORKLOADS.items() for name in contenders_for(work)]
)
def test_throughput(benchmark: Any, workload: str, name: str) -> None:
    if name in ON_GPU and not has_gpu():
        pytest.skip("no GPU")
    work = WORKLOADS[workload]
    call = checked(name, work)
    seconds = min(timeit.repeat(call, number=1, repeat=2))
    iterations = math.ceil(ROUND_SECONDS / seconds) if name not in ON_GPU else 20
    if name.startswith("c") and work.samples < PERIOD:
        iterations = math.ceil(iterations / PERIOD) * PERIOD
    rounds = min(max(int(SECONDS / (seconds * iterations)), 3), 60)
    benchmark.pedantic(call, iterations=iterations, rounds=rounds, warmup_rounds=int(seconds < 0.5))
