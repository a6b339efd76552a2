"""A recording with fewer channels or pixels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._support import validate
from ._recording import BLOCK_VALUES, ReadError, Recording, counts_of, pick_channels


def _reduced(recording: Recording, reduce: Callable[[np.ndarray], np.ndarray], **changes: Any) -> Recording:
    """Blocks are read at full width, so they stay as short as that needs."""
    longest = max(BLOCK_VALUES // math.prod(recording.shape), 1)
    return replace(
        recording, _reader=lambda length: map(reduce, counts_of(recording).read(min(length, longest))), **changes
    )


def selected(recording: Recording, wanted: Sequence[str | int]) -> Recording:
    if recording.is_video:
        raise ReadError("--channels does not apply to a video; use --crop")
    names, units = recording.channel_names, recording.units
    chosen = pick_channels(names, wanted)
    return _reduced(
        recording,
        lambda block: block.reshape(len(block), -1)[:, chosen],
        shape=(len(chosen),),
        names=tuple(names[i] for i in chosen),
        units=units if units is None or len(units) == 1 else tuple(units[i] for i in chosen),
        positions=None if recording.positions is None else recording.positions[chosen],
    )


def reframed(recording: Recording, crop: tuple[int, int, int, int] | None, factor: int) -> Recording:
    if not recording.is_video:
        raise ReadError(f"--crop and --downscale apply to video, and {recording.source} is not one")
    rows, columns = recording.shape
    x, y, width, height = (validate.integer("crop", side, 0) for side in crop or (0, 0, columns, rows))
    if x + width > columns or y + height > rows or min(width, height) < factor:
        raise ReadError(
            f"--crop {x}:{y}:{width}:{height} with --downscale {factor} leaves no picture or leaves the "
            f"picture, which is {columns} wide and {rows} high"
        )
    height, width = height // factor, width // factor

    def reframe(block: np.ndarray) -> np.ndarray:
        block = block[:, y : y + height * factor, x : x + width * factor]
        if factor == 1:
            return block
        squares = block.reshape(-1, height, factor, width, factor)
        return squares.mean(axis=(2, 4), dtype=np.result_type(block.dtype, np.float32))

    averaged = np.result_type(counts_of(recording).dtype, np.float32 if factor > 1 else np.bool_)
    return _reduced(recording, reframe, shape=(height, width), _sample_type=averaged)
