"""Totals by stretch of time, in a bounded number of columns however long the stream."""

from collections.abc import Callable

import numpy as np

from .._backends.totals import Layout, Totals
from .._measure.running import RunningAverage

MOST_CHANNELS = 12


class Spectrogram:
    """It takes the totals out of the average as each column fills. When all are full, neighbours merge."""

    def __init__(self, layout: Layout, channels: int, most_columns: int, expected_frames: int) -> None:
        self.whole = Totals.zeros(layout, channels)
        """The sum of the columns so far."""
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
        taken = average.host_totals()
        if taken.count.any():
            self.whole += taken
            self._columns[self._used] = taken.own
            self._used += 1
            average.clear()

    def finish(self, average: RunningAverage) -> Totals:
        """With a row for each channel of each column in turn."""
        self._take_column(average)
        rows = self._columns[: self._used].reshape(-1, self._columns.shape[-1])
        return Totals(self.whole.layout, rows, self.whole.pairs[:0])
