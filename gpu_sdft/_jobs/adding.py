"""From a recording's pieces into an average: the reference's signal, and the windows that span a gap."""

import collections

import numpy as np

from .._measure.running import RunningAverage
from .._measure.settings import Reference, checked_reference, flat_index
from .._support import validate
from ..io._recording import Gap

LEAST_COHERENCE_FRAMES = 3
"""Independent ones. One frame gives a coherence of 1 whatever it holds, and two give any value alike."""


def against(reference: Reference, shape: tuple[int, ...]) -> Reference:
    """As the average takes it. The mean of the channels is an external signal."""
    if isinstance(reference, str):
        validate.choice("reference", reference, ("mean",))
        return "external"
    index = checked_reference(reference)
    return index if isinstance(index, str | None) else flat_index(index, shape)


def missing_before(gaps: tuple[Gap, ...], positions: np.ndarray) -> np.ndarray:
    """The seconds in all the gaps before each of those samples."""
    totals = np.cumsum([0, *(gap.seconds for gap in gaps)])
    return totals[np.searchsorted([gap.position for gap in gaps], positions, "right")]


class Adding:
    def __init__(self, average: RunningAverage, levels: np.ndarray, gaps: tuple[Gap, ...]) -> None:
        self.average, self._level, warmup = average, levels.mean(), average.stream.design.warmup
        self._spoiled = collections.deque(range(gap.position, gap.position + warmup - 1) for gap in gaps)
        """The samples at which a window that spans a gap ends."""
        self.samples = self.frames = 0
        """So far; the frames are those that count."""

    def add(self, piece: np.ndarray) -> None:
        while len(piece):
            while self._spoiled and self._spoiled[0].stop <= self.samples:
                self._spoiled.popleft()
            spoiled = self._spoiled[0] if self._spoiled else range(2**62, 2**62)
            counts = self.samples < spoiled.start
            length = (spoiled.start if counts else spoiled.stop) - self.samples
            self._add(piece[:length], counts)
            piece = piece[length:]

    def _add(self, piece: np.ndarray, counts: bool) -> None:
        average, signal = self.average, None
        if average.reference == "external":
            signal = piece.mean(axis=1, dtype=np.result_type(piece, float)) - self._level
        frames = average.averaging.frames_in(average.stream.position, len(piece), average.stream.options.hop)
        (average.add if counts else average.pass_over)(piece, signal)
        self.samples, self.frames = self.samples + len(piece), self.frames + counts * frames
