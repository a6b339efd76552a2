"""A pass's intervals, gathered in a bounded number of columns however long the stream."""

from dataclasses import replace

import numpy as np

from .._backends.totals import Totals
from .._support.arrays import to_host
from .spectra import Pass


class Spectrogram:
    """Each column has the totals of as many frames. When all are full, neighbours merge."""

    def __init__(self, job: Pass, most_columns: int) -> None:
        self._job, self.whole = job, Totals.zeros(replace(job.setup.layout, has_histogram=False), job.setup.channels)
        """The sum of the columns. Any histogram stays in the average."""
        self._columns = np.zeros((most_columns, *self.whole.own.shape))
        self._width = 1 << (max(job.frames_by(job.recording.samples or 0) - 1, 0) // most_columns).bit_length()

    def last_frame_with(self, frame: int) -> int:
        while frame >= self._width * len(self._columns):
            half = len(self._columns) // 2
            for index in range(half):
                self._columns[index] = self._columns[2 * index] + self._columns[2 * index + 1]
            self._columns[half:], self._width = 0, 2 * self._width
        return (frame // self._width + 1) * self._width - 1

    def take(self, frame: int) -> None:
        """Move the average's sums to that frame's column."""
        average = self._job.average
        assert average.totals is not None
        with average.stream.engine.working():
            taken = average.totals.sums.map(to_host)
            self.whole += taken
            self._columns[frame // self._width] += taken.own
            average.totals.sums.clear()

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """Power as (columns, channels, bins), which is NaN where there was no frame; and the columns' bounds."""
        job, frames = self._job, self._job.frames_by(self._job.source.samples)
        firsts = np.r_[0 : frames : self._width, frames]
        rows = self._columns[: len(firsts) - 1].reshape(-1, self._columns.shape[-1])
        power = job.removal.power(Totals(self.whole.layout, rows, self.whole.pairs[:0]), job.source.counts.gain)
        return power.reshape(len(firsts) - 1, job.setup.channels, -1), job.seconds_of(firsts - 0.5)
