"""This machine's write bandwidth and multiply-add peak."""

import platform
import re
import timeit
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np

from gpu_sdft._backends.cpu import compiler, driver
from gpu_sdft._backends.cpu.job import JOB, Shape
from gpu_sdft._backends.cpu.simd import Kernel, Value, Variable

CHAINS = 12  # independent sums, enough to hide the latency


def processor() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{model[1] if model else platform.processor()}, {8 * compiler.vector_bytes()}-bit vectors"


def _best_seconds(work: Callable[[int], object], threads: int) -> float:
    with ThreadPoolExecutor(threads) as pool:
        return min(timeit.repeat(lambda: list(pool.map(work, range(threads))), number=1, repeat=12))


def write_bandwidth(threads: int) -> float:
    """Bytes a second, by the faster of plain stores and memset, which may bypass the cache."""
    memory = np.ones((threads, 2**25), np.float32)
    ways = (lambda i: memory[i].fill(1.5), lambda i: memory[i].view(np.uint8).fill(1))
    return memory.nbytes / min(_best_seconds(way, threads) for way in ways)


def _multiply_adds(k: Kernel, turns: Value, *_: Value) -> None:
    cells = [k.memory("raw") + i * k.lanes for i in range(CHAINS)]
    factor, sums = cells[0].load(k.lanes), [Variable(cell.load(k.lanes)) for cell in cells]
    for _turn in k.range(0, turns):
        for each in sums:
            each.value = each.value * factor + factor
    for cell, each in zip(cells, sums, strict=True):
        cell.store(each.value)


@numba.njit(nogil=True)
def _run(stage: int, job: int, turns: int) -> None:
    driver._call(stage, job, turns, 0, 0, 0, 0)


def multiply_add_peak(threads: int) -> float:
    """Single-precision multiply-adds a second."""
    lanes, turns = compiler.vector_bytes() // 4, 10**7
    stage = compiler.stage(_multiply_adds, Shape("float32", lanes, 1, 1))
    job, cells = np.zeros(1, JOB), np.zeros(CHAINS * lanes, np.float32)
    job["raw"] = cells.ctypes.data
    return threads * turns * CHAINS * lanes / _best_seconds(lambda _: _run(stage, job.ctypes.data, turns), threads)
