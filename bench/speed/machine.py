"""This machine's write bandwidth and multiply-add peak."""

import ctypes
import timeit
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gpu_sdft._backends.cpu.codegen import compiler
from gpu_sdft._backends.cpu.codegen.record import Address, Record
from gpu_sdft._backends.cpu.codegen.simd import Kernel, Shape, Value, Variable
from gpu_sdft._cli import machine

CHAINS = 12  # independent sums, enough to hide the latency


def processor() -> str:
    return f"{machine.processor()}, {8 * compiler.vector_bytes()}-bit vectors"


def _best_seconds(work: Callable[[int], object], threads: int) -> float:
    with ThreadPoolExecutor(threads) as pool:
        return min(timeit.repeat(lambda: list(pool.map(work, range(threads))), number=1, repeat=12))


def write_bandwidth(threads: int) -> float:
    """Bytes a second, by the faster of plain stores and memset, which may bypass the cache."""
    memory = np.ones((threads, 2**25), np.float32)
    ways = (lambda i: memory[i].fill(1.5), lambda i: memory[i].view(np.uint8).fill(1))
    return memory.nbytes / min(_best_seconds(way, threads) for way in ways)


class _Sums(Record):
    cells: Address  # a vector for each chain


def _multiply_adds(kernel: Kernel, turns: Value) -> None:
    cells = [kernel.memory("cells") + i * kernel.lanes for i in range(CHAINS)]
    factor, sums = cells[0].load(kernel.lanes), [Variable(cell.load(kernel.lanes)) for cell in cells]
    for _turn in kernel.range(0, turns):
        for each in sums:
            each.value = each.value * factor + factor
    for cell, each in zip(cells, sums, strict=True):
        cell.store(each.value)


def multiply_add_peak(threads: int) -> float:
    """Single-precision multiply-adds a second."""
    lanes, turns = compiler.vector_bytes() // 4, 10**7
    stage = compiler.stage(_multiply_adds, _Sums, Shape("float32", lanes))
    run = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)(stage)
    job, cells = np.zeros(1, _Sums.dtype()), np.zeros(CHAINS * lanes, np.float32)
    job["cells"] = cells.ctypes.data
    return threads * turns * CHAINS * lanes / _best_seconds(lambda _: run(job.ctypes.data, turns), threads)
