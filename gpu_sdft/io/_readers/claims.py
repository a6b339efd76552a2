"""Limits on what a file may unpack to, or claim to hold."""

import math

import numpy as np

from ..._support import limits
from ..._support.errors import LimitExceeded

FREE_BYTES, MOST_EXPANSION = 2**26, 300


def check_expansion(what: str, claimed: int, stored: int) -> None:
    """A small file that stands for a vast one would otherwise be read for hours."""
    if claimed > FREE_BYTES + MOST_EXPANSION * stored:
        raise LimitExceeded(
            f"{what} stands for {claimed:,} bytes and stores {stored:,}, over the limit of {FREE_BYTES:,} and "
            f"{MOST_EXPANSION} times what is stored; if that is right, save it uncompressed"
        )


def check_held(what: str, shape: tuple[int, ...], dtype: np.dtype, remedy: str) -> None:
    """For something that must be in memory whole."""
    limits.check_memory(math.prod(shape) * dtype.itemsize, f"{what} of shape {tuple(shape)}", remedy)
