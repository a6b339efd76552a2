"""What an engine does with frames when it sums them instead of returning them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._design.plan import Plan
from .._support.arrays import module_of


@dataclass(frozen=True)
class Averaging:
    """The totals are float64, (channels, columns). The columns are weighted sums of each bin's power; then of the
    real and imaginary parts of each of `summed_bins`; then the sum of the weights; and last the number of frames.
    """

    detrend: str | None
    first_due: int
    """The position at which the first frame that counts is due. It is a multiple of the hop."""
    fading: float
    """The logarithm of a frame's weight over the next one's."""
    summed_bins: np.ndarray
    keeps_frames: bool = False
    """The engine stores the frames that count, detrended, for its caller to sum."""

    def columns(self, plan: Plan) -> int:
        return plan.bins + 2 * len(self.summed_bins) + 2

    def next_due(self, position: int, hop: int) -> int:
        return max(self.first_due, (position // hop + 1) * hop)

    def weights(self, position: int, samples: int, hop: int) -> np.ndarray:
        """Of the frames in a block, the last of which has 1."""
        frames = max((position + samples - self.next_due(position, hop)) // hop + 1, 0)
        return np.exp(self.fading * np.arange(frames)[::-1]) if self.fading else np.ones(frames)

    def age(self, totals: Any, frames: int) -> None:
        if self.fading and frames:
            totals[:, :-1] *= math.exp(self.fading * frames)

    def sums(self, frames: Any, counts: Any, weights: Any) -> Any:
        """The columns for complex (frames, channels, bins), of which only those marked in `counts` are used."""
        xp = module_of(frames)
        frames, weights = xp.where(counts[..., None], frames, 0), weights[:, None] * counts
        summed = (frames[..., xp.asarray(self.summed_bins)] * weights[..., None]).sum(axis=0)
        parts = xp.stack([summed.real, summed.imag], axis=-1).reshape(frames.shape[1], -1)
        power = ((frames.real**2 + frames.imag**2) * weights[..., None]).sum(axis=0)
        return xp.concatenate([power, parts, weights.sum(axis=0)[:, None], counts.sum(axis=0)[:, None]], axis=1)
