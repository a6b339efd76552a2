"""Offsets: the level that is taken from each channel before rounding."""

from typing import Any

import numpy as np

from .._support import arrays

_SORTED_AT_ONCE = 2**20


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
    sample = arrays.to_host(block[:1])[0].astype(np.result_type(block.dtype, float))
    return np.where(np.isfinite(sample), sample, 0)


def median(block: Any) -> np.ndarray:
    """Of each channel's finite samples, or NaN. For 8- and 16-bit integers it is rounded down, to fit their type."""
    samples = arrays.to_host(block).reshape(len(block), -1)
    if samples.dtype.kind == "c":
        finite = np.where(np.isfinite(samples), samples, complex(np.nan, np.nan))
        return (median(finite.real) + 1j * median(finite.imag)).reshape(block.shape[1:])
    if len(samples) == 3 and samples.dtype.kind != "f":  # as for a video, whose pixels would take long to sort
        lower, upper = np.minimum(samples[1], samples[2]), np.maximum(samples[1], samples[2])
        return np.clip(samples[0], lower, upper).astype(float).reshape(block.shape[1:])
    result, step = np.empty(samples.shape[1]), max(_SORTED_AT_ONCE // len(samples), 1)
    for begin in range(0, len(result), step):
        rows = samples[:, begin : begin + step].T.astype(np.result_type(samples, np.float32), order="C")
        usable = np.isfinite(rows)
        rows[~usable] = np.nan  # which sorts last
        rows.sort()
        count = usable.sum(axis=1, keepdims=True)
        low, high = (np.take_along_axis(rows, middle, 1)[:, 0] for middle in ((count - 1) // 2, count // 2))
        result[begin : begin + step] = low.astype(float) / 2 + high.astype(float) / 2
    return (np.floor(result) if samples.dtype in arrays.COMPACT_TYPES else result).reshape(block.shape[1:])


RULES = {"first": first, "median": median}
