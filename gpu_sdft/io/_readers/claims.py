"""Limits on what a file may unpack to, or claim to hold."""

import math

import numpy as np

from ..._support import limits
from ..._support.errors import LimitExceeded

FREE_BYTES, MOST_EXPANSION = 2**26, 300
FREE_SAMPLE_BYTES = 2**29
"""For what is known to be samples and is unpacked at once. That is 45 minutes of silence in stereo."""
_FREE_STREAMED_BYTES = 2**37  # some minutes of work, with progress shown


def check_expansion(what: str, claimed: int, stored: int, free: int = FREE_BYTES) -> None:
    """A small file that stands for a vast one would otherwise be read for hours."""
    if claimed > free + MOST_EXPANSION * stored:
        raise LimitExceeded(
            f"{what} stands for {claimed:,} bytes and stores {stored:,}, over the limit of {free:,} and "
            f"{MOST_EXPANSION} times what is stored; if that is right, save it uncompressed"
        )


def check_streamed(what: str, claimed: int, stored: int) -> None:
    """Only what could never finish is refused."""
    check_expansion(what, claimed, stored, _FREE_STREAMED_BYTES)


def check_held(what: str, shape: tuple[int, ...], dtype: np.dtype, remedy: str) -> None:
    """For something that must be in memory whole."""
    limits.check_memory(math.prod(shape) * dtype.itemsize, f"{what} of shape {tuple(shape)}", remedy)
