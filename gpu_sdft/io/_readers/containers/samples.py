"""Reading a container's chosen arrays, a block at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .axes import Arrangement
from .contents import Array, Contents
from .scale import Unpacking

_LEAST_READ_BYTES, _MOST_ALIGNED_BYTES = 2**20, 2**25


@dataclass(frozen=True)
class Samples:
    contents: Contents
    arrays: list[Array]
    """One, or one for each channel."""
    arrangements: list[Arrangement]
    unpackings: list[Unpacking]
    shape: tuple[int, ...]
    """Of the channels."""

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*{each.dtype for each in self.unpackings})

    def _of_one(self, first: int, end: int) -> np.ndarray:
        """Of samples or, if time is in pieces, of those."""
        array, (time, pieces, *_) = self.arrays[0], self.arrangements[0]
        values = array.along(time if pieces is None else pieces, first, end)
        if pieces is not None:
            values = np.moveaxis(values, 1 + [axis for axis in array.axes if axis != pieces].index(time), 1)
        # What the library has just read needs no copy, unlike a view of what we hold.
        values = np.array(values, order="C", copy=None if array.reads_afresh else True).reshape(-1, *self.shape)
        return self.unpackings[0](values).astype(self.dtype, copy=False)

    def _of_columns(self) -> Callable[[int, int], np.ndarray]:
        together, dtype = self.contents.read_together and self.contents.read_together(self.arrays), self.dtype
        if together and all(each.is_plain for each in self.unpackings):
            return lambda first, end: np.array(together((slice(first, end),)), dtype)

        def read(first: int, end: int) -> np.ndarray:
            block = np.empty((end - first, *self.shape), dtype)
            for column, array, arrangement, unpack in zip(
                block.T, self.arrays, self.arrangements, self.unpackings, strict=True
            ):
                column[...] = unpack(array.along(arrangement.time, first, end)).reshape(column.shape)
            return block

        return read

    def blocks(self, length: int) -> Iterator[np.ndarray]:
        array, (time, pieces, *_) = self.arrays[0], self.arrangements[0]
        axis, rows = (time, 1) if pieces is None else (pieces, array.shape[time])
        read = self._of_one if len(self.arrays) == 1 else self._of_columns()
        each_bytes, chunk = rows * math.prod(self.shape) * self.dtype.itemsize, array.chunk[axis] if array.chunk else 1
        # Whole chunks are read where they fit, as a part of one costs as much.
        step = max(length // rows, _LEAST_READ_BYTES // each_bytes, 1)
        step = max(step // chunk * chunk or min(chunk, _MOST_ALIGNED_BYTES // each_bytes), min(step, chunk))
        for first in range(0, array.shape[axis], step):
            with self.contents.reporting_damage():
                block = read(first, min(first + step, array.shape[axis]))
            yield from (block[start : start + length] for start in range(0, len(block), length))
