"""What video, TIFF stacks and folders of images share: one value for each pixel, upright, in blocks."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._support.arrays import OutputPool
from .._recording import ReadError, Recording

COLOURS = ("luma", "red", "green", "blue")
_LUMA_WEIGHTS = np.array([0.299, 0.587, 0.114], np.float32)


def stacked(
    path: str, first: np.ndarray, pictures: Callable[[], Iterator[np.ndarray]], count: int, **facts: Any
) -> Recording:
    """The recording of about `count` pictures like `first`. Each is copied before the next is asked for."""
    shape, dtype = first.shape, first.dtype.newbyteorder("=")

    def reader(length: int) -> Iterator[np.ndarray]:
        # One block is in use, the last is about to be dropped, and the next is read ahead.
        filled, length, pool = 0, min(length, max(count, 1)), OutputPool(3)
        for picture in pictures():
            if picture.shape != shape or not np.can_cast(picture.dtype, dtype):
                change = f"size from {shape} to {picture.shape}" if picture.shape != shape else "type"
                raise ReadError(f"{path} changes picture {change}; split it there")
            if not filled:
                block = pool.take((length, *shape), dtype)
            block[filled], filled = picture, (filled + 1) % length
            if not filled:
                yield block
        if filled:
            yield block[:filled]

    return Recording(path, shape, count, reader, _sample_type=dtype, **facts)


def one_colour(channels: np.ndarray, colour: str) -> np.ndarray:
    if colour != "luma":
        return channels[..., COLOURS.index(colour) - 1]
    luma = channels[..., :3] @ _LUMA_WEIGHTS
    return luma if channels.dtype.kind == "f" else np.rint(luma).astype(channels.dtype)


def turned(pixels: np.ndarray, transposed: bool, flip_rows: bool, flip_columns: bool) -> np.ndarray:
    """Any quarter turn or mirror image: a transposition, and then flips."""
    return (pixels.T if transposed else pixels)[:: -1 if flip_rows else 1, :: -1 if flip_columns else 1]
