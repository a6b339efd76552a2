"""What an engine is told when it sums its frames instead of returning them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support.arrays import Array
from .totals import Layout, Totals, lay_out


@dataclass(frozen=True)
class Averaging:
    """What is fixed for an average's life."""

    detrend: str | None
    warmup: int
    """Samples that a frame needs after the stream's start, and after a non-finite sample."""
    first_due: int
    """The position at which the first frame that counts is due. It is a multiple of the hop."""
    fading: float = 0.0
    """The logarithm of a frame's weight over the next one's."""
    level_bins: tuple[int, ...] = ()
    pairing: str | None = None
    keeps_frames: bool = False
    """The engine also stores the frames that it sums."""
    percentiles: tuple[float, ...] = ()

    def layout(self, bins: int) -> Layout:
        return lay_out(bins, self.level_bins, self.pairing, self.percentiles)

    def next_due(self, position: int, hop: int) -> int:
        return max(self.first_due, (position // hop + 1) * hop)

    def frames_in(self, position: int, samples: int, hop: int) -> int:
        return max((position + samples - self.next_due(position, hop)) // hop + 1, 0)

    def weight_after(self, frames: int) -> float:
        """Of a frame, once that many more have come."""
        return math.exp(self.fading * frames)


class Tally(NamedTuple):
    """Where the frames of one call go, or of a part of one. A frame that does not count is all NaN."""

    totals: Totals
    ages: range
    """For each frame, how many follow it in the call."""
    reference: Array | None
    """(frames, bins): the single reference's frames, if there is one."""
    frames: Array | None
    """(frames, channels, bins), to be filled if the averaging keeps its frames."""

    def weights(self, fading: float) -> np.ndarray:
        if not fading:
            return np.ones(len(self.ages))
        return np.exp(fading * np.arange(self.ages.start, self.ages.stop, self.ages.step))

    def part(self, due: slice) -> "Tally":
        reference = None if self.reference is None else self.reference[due]
        frames = None if self.frames is None else self.frames[due]
        return Tally(self.totals, self.ages[due], reference, frames)
