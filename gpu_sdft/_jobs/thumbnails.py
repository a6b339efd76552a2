"""A whole video at a size that fits in memory, so that its spectrum can be had at the resolution its length allows."""

import math

import numpy as np

MOST_PIXELS = 20_000
"""Fewer would blur away a thin string, and more add little to a mean over pixels."""
MOST_VALUES = 12_000_000
"""In all the pictures. A longer clip has smaller ones."""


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
    def __init__(self, shape: tuple[int, ...], samples: int | None, most_values: int) -> None:
        self._shape, self._most_values = shape, most_values
        pixels = max(min(MOST_PIXELS, most_values // (samples or 1)), 1)
        self.factor = math.ceil(math.sqrt(math.prod(shape) / pixels))
        """Pixels on a side of each of a thumbnail's."""
        self._factors = [self.factor]
        self._blocks: list[np.ndarray] = []
        self._values = 0

    def add(self, block: np.ndarray) -> None:
        block = block.reshape(len(block), *self._shape)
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
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]
