"""A bank against the sliding DFT that a user could write in C, on two threads. That one drifts, and is given its
samples with time last and its history in place."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpu_sdft import Bank, Design
from gpu_sdft._cli.benchmark.timing import best_seconds, require_close
from gpu_sdft._support.arrays import aligned_zeros

BINS, THREADS = np.arange(1, 33), 2


class Job(NamedTuple):
    channels: int
    size: int
    hop: int
    samples: int
    target: float


JOBS = Job(256, 256, 1, 1024, 1), Job(1024, 256, 8, 1024, 1), Job(1024, 1024, 64, 1024, 1.6)


def built(folder: str) -> Callable[..., None]:
    library, source = f"{folder}/sliding.so", Path(__file__).with_name("sliding.c")
    subprocess.run(
        ["cc", "-O3", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC", "-o", library, source], check=True
    )
    function = ctypes.CDLL(library).sliding_power
    function.argtypes, function.restype = [ctypes.c_void_p] * 4 + [ctypes.c_long] * 6, None
    return function


def race(job: Job, sliding_power: Callable[..., None], pool: ThreadPoolExecutor) -> list[float]:
    """The seconds of our call, and of theirs."""
    x = np.random.default_rng(0).standard_normal((job.samples, job.channels), np.float32)
    by_channel = np.ascontiguousarray(np.r_[np.zeros((job.size, job.channels), np.float32), x].T)
    angles = 2 * np.pi * BINS / job.size
    poles, state = np.r_[np.cos(angles), np.sin(angles)].astype(np.float32), np.zeros((job.channels, 64), np.float32)
    ours, theirs = (aligned_zeros((job.samples // job.hop, job.channels, len(BINS)), np.float32) for _ in range(2))
    addresses = [each.ctypes.data for each in (by_channel, poles, state, theirs)]
    share = partial(sliding_power, *addresses, job.samples, job.channels, job.size, job.hop)

    def in_c() -> None:
        other_half = pool.submit(share, 0, job.channels // THREADS)
        share(job.channels // THREADS, job.channels)
        other_half.result()

    bank = Bank(Design(job.size, bins=BINS), hop=job.hop, output="power", backend="cpu", threads=THREADS)
    bank.process(x, ours)
    in_c()
    require_close("the C loop", theirs / job.size**2, ours, 1e-3)
    return best_seconds([partial(bank.process, x, ours), in_c], rounds=40)


def main() -> None:
    print(f"\n{'Power of 32 bins':<52}{'Ours, ms':>9}{'C, ms':>8}{'Ratio':>7}{'Target':>8}")
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as pool:
        sliding_power = built(folder)
        for job in JOBS:
            ours, theirs = race(job, sliding_power, pool)
            name = f"{job.channels:,} channels, size {job.size:,}, hop {job.hop}, blocks of {job.samples:,}"
            verdict = f"{job.target:>8g}{'  MISSED' * (theirs / ours < job.target)}"
            print(f"{name:<52}{ours * 1e3:>9.2f}{theirs * 1e3:>8.2f}{theirs / ours:>7.2f}{verdict}")


if __name__ == "__main__":
    main()
