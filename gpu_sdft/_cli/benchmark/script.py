"""The same jobs by FFTs, as an expert would write them: in tiles that fit the cache, on every core or on a GPU."""

import itertools
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .workload import Workload

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
CPU_TILE, GPU_TILE = 2**17, 2**26
"""Values in one batch of FFTs: a second-level cache's worth, and a few hundred megabytes."""
_FEWEST_CHANNELS = 16
"""In a tile, so that it reads whole cache lines of the block."""
_SEGMENT_WINDOWS = 8
"""Overlap-save wastes one window of each segment, and longer FFTs cost more for each sample."""

_pool = ThreadPoolExecutor(CORES)


class FftScript:
    """A stream with time last in its buffer, which has room so that the history seldom moves."""

    def __init__(self, work: Workload, xp: Any) -> None:
        from scipy import fft

        self._work, self._xp, self._position = work, xp, 0
        self._fft, tile = (fft, CPU_TILE) if xp is np else (xp.fft, GPU_TILE)
        if work.job == "filter":
            longest = min(work.block + work.size, _SEGMENT_WINDOWS * work.size)
            self._length = 2 * fft.next_fast_len(math.ceil(longest / 2), real=True)
            self._step = self._length - work.size
            self._weights = xp.asarray(fft.rfft(work.taps.astype(work.dtype), self._length))
        else:
            self._length, self._step = work.size, work.hop
            self._weights = xp.asarray(work.window.astype(work.dtype))
        most = math.ceil(work.block / self._step)
        width = min(max(tile // (most * self._length), _FEWEST_CHANNELS), work.channels)
        self._tiles = [slice(first, first + width) for first in range(0, work.channels, width)]
        self._batch = max(tile // (width * self._length), 1)
        self._end, self._limit = work.size, work.size + work.block * max(work.size // work.block, 1)
        self._buffer = xp.zeros((work.channels, self._limit + self._length), work.dtype)
        shape = (self._step,) if work.job == "filter" else (len(work.bins),)
        self._out = xp.zeros((work.channels, 1 if work.job == "average" else most, *shape), work.dtype)
        self._totals, self._count = xp.zeros((work.channels, len(work.bins))), 0

    def _each(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        if self._xp is not np or len(items) == 1:
            return [task(item) for item in items]
        each = math.ceil(len(items) / CORES)
        shares = [items[first : first + each] for first in range(0, len(items), each)]
        return list(itertools.chain(*_pool.map(lambda share: [task(item) for item in share], shares)))

    def _append(self, block: Any) -> int:
        """Returns where the block begins in the buffer."""
        size, is_full = self._work.size, self._end + len(block) > self._limit
        start = size if is_full else self._end

        def write(tile: slice) -> None:
            if is_full:
                self._buffer[tile, :size] = self._buffer[tile, self._end - size : self._end]
            self._buffer[tile, start : start + len(block)] = block[:, tile].T

        self._each(write, self._tiles)
        self._end, self._position = start + len(block), self._position + len(block)
        return start

    def _transform(self, first: int, count: int, task: Callable[[Any, slice, slice], Any]) -> list[tuple[slice, Any]]:
        """Call `task` with each batch of `count` windows, and the channels and the windows that it holds."""
        across, along = self._buffer.strides
        shape, strides = (self._work.channels, count, self._length), (across, along * self._step, along)
        windows = self._xp.lib.stride_tricks.as_strided(self._buffer[:, first:], shape, strides)
        batches = [slice(begin, min(begin + self._batch, count)) for begin in range(0, count, self._batch)]
        places = list(itertools.product(self._tiles, batches))
        return self._each(lambda place: (place[0], task(windows[place], *place)), places)

    def _power(self, windows: Any) -> Any:
        bins = self._work.bins
        return abs(self._fft.rfft(windows * self._weights)[..., bins.start : bins.stop]) ** 2

    def _store_power(self, windows: Any, channels: slice, frames: slice) -> None:
        self._out[channels, frames] = self._power(windows)

    def _store_filtered(self, windows: Any, channels: slice, segments: slice) -> None:
        spectrum = self._fft.rfft(windows)
        spectrum *= self._weights
        self._out[channels, segments] = self._fft.irfft(spectrum)[..., self._work.size :]

    def process(self, block: Any) -> Any:
        """The frames or the filtered samples, with time first; or None for an average."""
        work, position = self._work, self._position
        start = self._append(block) - work.size
        if work.job == "filter":
            self._transform(start, self._out.shape[1], self._store_filtered)
            return self._out.reshape(work.channels, -1)[:, : work.block].T
        ends = work.frame_ends(position, self._position)
        first = start + ends.start - position
        if work.job == "frames":
            if ends:
                self._transform(first, len(ends), self._store_power)
            return self._xp.moveaxis(self._out[:, : len(ends)], 1, 0)
        if ends:
            for channels, total in self._transform(first, len(ends), lambda each, *_: self._power(each).sum(axis=1)):
                self._totals[channels] += total
        self._count += len(ends)
        return None

    def mean(self) -> Any:
        return self._totals / self._count
