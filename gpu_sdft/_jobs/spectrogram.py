"""Totals by stretch of time, in a bounded number of columns however long the stream."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._backends.totals import Layout, Totals
from .._measure.running import RunningAverage
from .._support.arrays import to_host

MOST_CHANNELS = 12


class Spectrogram:
    """It takes the totals out of the average as each column fills. When all are full, neighbours merge."""

    def __init__(self, layout: Layout, channels: int, most_columns: int, expected_frames: int) -> None:
        self.whole = Totals.zeros(replace(layout, has_histogram=False), channels)
        """The sum of the columns so far. Any histogram stays in the average."""
        self._columns, self._used = np.zeros((most_columns, *self.whole.own.shape)), 0
        self._frames = 1 << (max(expected_frames - 1, 0) // most_columns).bit_length()

    def add(self, average: RunningAverage, block: np.ndarray, add_to_average: Callable[[np.ndarray], None]) -> None:
        while len(block):
            if self._used == len(self._columns):
                self._merge_neighbours()
            last_frame = (self._used + 1) * self._frames - 1
            end = average.averaging.first_due + last_frame * average.stream.options.hop
            room = end - average.stream.position
            add_to_average(block[:room])
            if average.stream.position == end:
                self._take_column(average)
            block = block[room:]

    def _merge_neighbours(self) -> None:
        for index in range(self._used // 2):
            self._columns[index] = self._columns[2 * index] + self._columns[2 * index + 1]
        self._used //= 2
        self._frames *= 2

    def _take_column(self, average: RunningAverage) -> None:
        assert average.totals is not None
        with average.stream.engine.working():
            taken = average.totals.sums.map(to_host)
            self.whole += taken
            self._columns[self._used] = taken.own
            self._used += 1
            average.totals.sums.clear()

    def ends(self, average: RunningAverage) -> np.ndarray:
        """The number of frames before each column, and after the last; whether or not they counted."""
        frames = average.averaging.frames_in(0, average.stream.position, average.stream.options.hop)
        return np.minimum(np.arange(self._used + 1) * self._frames, frames)

    def finish(self, average: RunningAverage) -> Totals:
        """With a row for each channel of each column in turn."""
        if (
            average.averaging.frames_in(0, average.stream.position, average.stream.options.hop)
            > self._used * self._frames
        ):
            self._take_column(average)
        rows = self._columns[: self._used].reshape(-1, self._columns.shape[-1])
        return Totals(self.whole.layout, rows, self.whole.pairs[:0])
