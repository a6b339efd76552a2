"""A whole video at a size that fits in memory, so that its spectrum can be had at the resolution its length allows."""

import math

import numpy as np

from .._pipeline.source import Block
from ..io._recording import Recording, counts_of

MOST_PIXELS = 20_000
"""Fewer would blur away a thin string, and more add little to a mean over pixels."""


def pooled(pictures: np.ndarray, factor: int) -> np.ndarray:
    """The means of squares of that many pixels a side, on the last two axes. A picture keeps at least one."""
    height, width = pictures.shape[-2:]
    down, across = min(factor, height), min(factor, width)
    kind = np.result_type(pictures, np.float32)
    # Whole rows are added first, in the narrowest type that holds them, as that is most of the work.
    rows = pictures[..., : height // down * down, :].reshape(*pictures.shape[:-2], -1, down, width)
    rows = rows.sum(axis=-2, dtype=np.uint16 if pictures.dtype == np.uint8 and down <= 256 else kind)
    end = width // across * across
    sums = rows[..., 0:end:across].astype(kind)
    for column in range(1, across):
        sums += rows[..., column:end:across]
    return sums / (down * across)


class Thumbnails:
    """Of the longest run, so that no window spans a gap."""

    def __init__(self, recording: Recording, most_values: int) -> None:
        self._shape, self._most_values = recording.shape, most_values
        starts = [0, *(gap.position for gap in counts_of(recording).gaps)]
        lengths = np.diff([*starts, recording.samples or 1])
        self._run_start = starts[lengths.argmax()]
        pixels = max(min(MOST_PIXELS, most_values // int(lengths.max())), 1)
        self.factor = math.ceil(math.sqrt(math.prod(self._shape) / pixels))
        """Pixels on a side of each of a thumbnail's."""
        self._factors = [self.factor]
        self._blocks: list[np.ndarray] = []
        self._values = 0

    def add(self, arrived: Block) -> None:
        if arrived.run_start != self._run_start:
            return
        block = arrived.samples.reshape(-1, *self._shape)
        for factor in self._factors:
            block = pooled(block, factor)
        self._blocks.append(block)
        self._values += block.size
        if self._values > self._most_values and block[0].size > 1:  # a pipe has gone on for long
            self._blocks = [pooled(self.pictures(), 2)]
            self._values, self.factor = self._blocks[0].size, 2 * self.factor
            self._factors.append(2)

    def pictures(self) -> np.ndarray:
        """(time, height, width), in the file's counts."""
        if len(self._blocks) != 1:
            self._blocks = [np.concatenate(self._blocks or [np.zeros((0, 1, 1))])]
        return self._blocks[0]
