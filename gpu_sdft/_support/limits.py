"""The stated limits, checked before anything is allocated."""

import functools
import os
import sys
from pathlib import Path

from .errors import LimitExceeded
from .wording import in_callers_words

MAX_SIZE = 2**24
MAX_BINS = 2**21
MAX_COUPLED_BINS = 2**15  # the design of a feedback bank costs bins squared
MAX_MATRIX_BINS = 2**13  # a mixing matrix or an eigenvalue problem costs bins cubed
MAX_POSITION = 2**62

# Requests this small skip the look-up of the limit, which would show in a one-sample call.
ALWAYS_FITS = 2**20


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _windows_memory() -> int:
    import ctypes

    # MEMORYSTATUSEX is eight words: its own length with the load, then the total physical memory.
    status = (ctypes.c_uint64 * 8)(64)
    if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):  # type: ignore[attr-defined]
        raise OSError("GlobalMemoryStatusEx failed")
    return status[1]


@functools.cache
def _installed_memory() -> int:
    try:
        total = (
            _windows_memory() if sys.platform == "win32" else os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        )
    except (AttributeError, OSError, ValueError):
        total = 2**40
    for container_limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            total = min(total, int(Path(container_limit).read_text()))
        except (OSError, ValueError):
            continue
    return total


def memory_limit(installed: int | None = None) -> int:
    """The memory installed (the host's by default), or the user's cap if that is lower."""
    limit = _installed_memory() if installed is None else installed
    if cap := os.environ.get("GPU_SDFT_MAX_BYTES"):
        try:
            return min(limit, int(float(cap)))
        except (ValueError, OverflowError):
            raise ValueError(f"GPU_SDFT_MAX_BYTES={cap!r} is not a number of bytes, such as 8e9") from None
    return limit


def check_memory(needed: int, purpose: str, remedy: str, installed: int | None = None) -> None:
    if needed <= ALWAYS_FITS:
        return
    limit = memory_limit(installed)
    if needed > limit:
        raise LimitExceeded(
            f"{purpose} needs {needed:,} bytes ({needed / 2**30:,.1f} GiB), over the limit of {limit:,}; "
            + in_callers_words(remedy)
        )


def check_bins(count: int, limit: int, purpose: str, bytes_needed: int, remedy: str = "") -> None:
    if count > limit:
        raise LimitExceeded(
            f"{purpose} takes at most {limit:,} bins, got {count:,} ({bytes_needed:,} bytes of "
            f"coefficients); ask for fewer bins with band= or bins={remedy}"
        )
