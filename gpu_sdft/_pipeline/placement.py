"""Where a job on a file runs. For a file, unlike an array, "auto" means wherever the job would finish first."""

from collections.abc import Callable

import numpy as np

from .._backends import PREFER_CPU, named_backend
from .._backends.choice import job_cycles
from .._backends.protocol import Setup
from .._design.design import Design
from .._stream.bank import Bank
from .._support import limits
from .._support.errors import BackendUnavailable

_CORE_HERTZ, _GPU_START_SECONDS, _GPU_LINK_BYTES = 2e9, 3.0, 5e9


def repays_a_gpu(setup: Setup, samples: int | None, fs: float, moved_bytes: float) -> bool:
    """`moved_bytes` go to it and back for each sample of a channel. A live source has no length, and repays a GPU if it
    would keep half of the cores busy."""
    length = max(round(fs), setup.plan.size) if samples is None else samples
    seconds = job_cycles(setup, length) / (_CORE_HERTZ * limits.cores())
    start = length / fs / 2 if samples is None else _GPU_START_SECONDS
    return seconds > start + setup.channels * length * moved_bytes / _GPU_LINK_BYTES


def pick_backend(name: str, suggested: str, notify: Callable[[str], None]) -> str:
    """The one that was asked for, or else the suggested one; but a GPU only if one works."""
    if named_backend(name) != "auto":
        return name
    if suggested != "cuda":
        return PREFER_CPU if suggested == "cpu" else suggested
    try:
        bank = Bank(Design(4), backend="cuda")
    except BackendUnavailable:
        return PREFER_CPU
    try:
        bank.process(np.zeros(4, np.float32))
    except (RuntimeError, MemoryError) as error:
        notify(f"there is a GPU, but {error}")
        return PREFER_CPU
    return "cuda"
