"""A job to time, its samples, and its right answer from the definition."""

import math
from dataclasses import dataclass

import numpy as np

from ... import Design

JOBS = ("frames", "average", "filter")
TOLERANCES = {"single": 1e-5, "double": 1e-12}
"""Of the peak, as the README promises."""


@dataclass(frozen=True)
class Workload:
    """Real noise, under a Hann window. Frames and averages are of power, and a filter keeps the bins."""

    job: str
    channels: int
    size: int
    bins: range
    hop: int
    block: int
    """Samples in a call."""
    precision: str

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float32 if self.precision == "single" else np.float64)

    @property
    def window(self) -> np.ndarray:
        return np.hanning(self.size + 1)[:-1]

    @property
    def taps(self) -> np.ndarray:
        """The filter's impulse response."""
        weights, delay = np.zeros(self.size // 2 + 1), (self.size - 1) // 2
        weights[self.bins] = 1
        window = self.window[::-1]
        return np.roll(np.fft.irfft(weights, self.size), delay) * window / window[delay]

    @property
    def calls_to_check(self) -> int:
        """Enough to pass a whole window and a hop, so that old samples must be dropped."""
        return (self.size + self.hop) // self.block + 2

    @property
    def calls_in_a_cycle(self) -> int:
        """Some work comes only once in a window or a hop, and a round of timing must hold its share."""
        return math.ceil(max(self.size, self.hop) / self.block)

    def frame_ends(self, start: int, stop: int) -> range:
        """Of the frames that the samples from `start` to `stop` complete. An average's first is a whole window."""
        first = self.size if self.job == "average" else self.hop
        return range(max(first, start + 1 + (first - start - 1) % self.hop), stop + 1, self.hop)

    def design(self) -> Design:
        return Design(self.size, bins=self.bins, window="hann", scaling="none")

    def samples(self, seed: int) -> np.ndarray:
        return np.random.default_rng(seed).standard_normal((self.block, self.channels), self.dtype)

    def expected(self, stream: np.ndarray) -> np.ndarray:
        """The last frame, the mean, or the last filtered block, after `stream`, which is (time, channels)."""
        lines = stream.T.astype(float)
        if self.job == "filter":
            taps = self.taps
            return np.array([np.convolve(line, taps)[len(line) - self.block : len(line)] for line in lines]).T
        ends = self.frame_ends(0, len(stream))
        ends = ends if self.job == "average" else ends[-1:]
        window = self.window
        spectra = (np.fft.rfft(lines[:, end - self.size : end] * window)[:, self.bins] for end in ends)
        return np.asarray(sum(abs(spectrum) ** 2 for spectrum in spectra)) / len(ends)


STANDARD = (
    Workload("frames", channels=256, size=256, bins=range(1, 33), hop=1, block=256, precision="single"),
    Workload("frames", channels=8, size=1024, bins=range(513), hop=256, block=8192, precision="single"),
    Workload("average", channels=10_000, size=64, bins=range(33), hop=16, block=64, precision="single"),
    Workload("filter", channels=256, size=256, bins=range(8, 24), hop=1, block=2048, precision="single"),
)
"""A sensor array, a few microphones, a small video, and a band kept."""
