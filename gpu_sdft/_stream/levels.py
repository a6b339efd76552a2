"""Offsets: the level that is taken from each channel before rounding."""

from typing import Any

import numpy as np

from .._support import arrays


def given(offset: np.ndarray | str, shape: tuple[int, ...], real: bool) -> np.ndarray:
    """A level for each channel, flattened; zero where a block is to decide it."""
    levels = np.zeros(shape, np.float64 if real else np.complex128)
    if isinstance(offset, np.ndarray):
        try:
            levels += offset
        except ValueError:
            raise ValueError(
                f"offset has shape {offset.shape}, which does not broadcast to the channel shape {shape}"
            ) from None
    return levels.reshape(-1)


def fit(levels: np.ndarray | None, dtype: np.dtype) -> bool:
    """Whether an integer type holds them exactly."""
    if levels is None:
        return True
    bounds = np.iinfo(dtype)
    return np.array_equal(levels, np.clip(np.rint(levels.real), bounds.min, bounds.max))


def first(block: Any) -> np.ndarray:
    sample = arrays.to_host(block[:1])[0]
    return np.where(np.isfinite(sample), sample, 0)
