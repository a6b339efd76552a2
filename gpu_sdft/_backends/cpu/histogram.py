"""Counts frames into histograms, as _backends/histogram.py defines them."""

import numpy as np

from . import workers
from .codegen import compiler
from .codegen.record import Address, Record
from .layout import Jobs

_VALUES_PER_THREAD = 2**14


class CountJob(Record):
    first_channel: int  # this thread's first row, which is a bin of a channel: `Jobs` shares them as it does channels
    end_channel: int  # one past its last
    rows: int  # in a frame
    frames: int  # how many
    values: Address  # (frames, rows), complex
    is_double: int  # their precision
    histogram: Address  # (rows, ROW)


def counting_loop() -> Address:
    return compiler.numeric_loop("counting", "count")


def count_frames(frames: np.ndarray, histogram: np.ndarray, threads: int | None) -> None:
    rows, loop = frames[0].size, counting_loop()
    shares = max(min(threads or workers.default_count(), frames.size // _VALUES_PER_THREAD), 1)
    fields = {"rows": rows, "frames": len(frames), "is_double": frames.itemsize == 16}
    jobs = Jobs(CountJob, shares, fields | {"values": frames.ctypes.data, "histogram": histogram.ctypes.data}, {})
    jobs.share_channels(rows, 1, shares)
    with workers.Helpers.free(shares - 1) as helpers:
        helpers.run(loop, jobs.addresses, 0, 0, 0)
