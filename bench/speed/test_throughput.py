"""One benchmark for each workload and contender. `make bench` gives each a process of its own."""

import math
import timeit
from typing import Any

import pytest

from .contenders import checked, contenders_for
from .workloads import WORKLOADS

SECONDS, ROUND_SECONDS = 3.0, 0.05
PERIOD = 64  # samples after which the cpu back end has done every kind of its work once


def _case(workload: str, name: str) -> Any:
    return pytest.param(workload, name, marks=pytest.mark.benchmark(group=workload), id=f"{workload}-{name}")


@pytest.mark.parametrize(
    ("workload", "name"), [_case(key, name) for key, work in WORKLOADS.items() for name in contenders_for(work)]
)
def test_throughput(benchmark: Any, workload: str, name: str) -> None:
    work = WORKLOADS[workload]
    call = checked(name, work)
    seconds = min(timeit.repeat(call, number=1, repeat=2))
    iterations = math.ceil(ROUND_SECONDS / seconds)
    if name.startswith("c") and work.samples < PERIOD:
        iterations = math.ceil(iterations / PERIOD) * PERIOD
    rounds = min(max(int(SECONDS / (seconds * iterations)), 3), 60)
    benchmark.pedantic(call, iterations=iterations, rounds=rounds, warmup_rounds=int(seconds < 0.5))
