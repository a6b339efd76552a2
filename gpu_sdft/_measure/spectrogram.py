"""Totals by stretch of time, in a bounded number of columns however long the stream."""

from collections.abc import Callable

import numpy as np

from .sums import Sums

MOST_CHANNELS = 12


class Spectrogram:
    """It takes the totals out of `Sums` as each column fills. When all are full, neighbours merge."""

    def __init__(self, channels: int, width: int, most_columns: int, expected_frames: int) -> None:
        self._columns, self._used = np.zeros((most_columns, channels, width)), 0
        self._frames = 1 << (max(expected_frames - 1, 0) // most_columns).bit_length()

    def add(self, sums: Sums, block: np.ndarray, add_to_sums: Callable[[np.ndarray], None]) -> None:
        hop = sums.stream.options.hop
        while len(block):
            if self._used == len(self._columns):
                for index in range(self._used // 2):
                    self._columns[index] = self._columns[2 * index] + self._columns[2 * index + 1]
                self._used, self._frames = self._used // 2, 2 * self._frames
            end = sums.averaging.first_due + ((self._used + 1) * self._frames - 1) * hop
            room = end - sums.stream.position
            add_to_sums(block[:room])
            if sums.stream.position == end:
                self._columns[self._used], self._used = sums.take(), self._used + 1
            block = block[room:]

    def finish(self, sums: Sums) -> np.ndarray:
        """(columns, channels, the totals' columns)"""
        if (rest := sums.take())[:, -1].any():
            self._columns[self._used], self._used = rest, self._used + 1
        return self._columns[: self._used]
