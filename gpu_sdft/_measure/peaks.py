"""The peaks of a mean spectrum, with the evidence for each."""

from typing import NamedTuple

import numpy as np

from .._backends.peaks import Searcher, searching
from .._backends.peaks.rule import Evidence
from .._design.design import Design
from .._design.tone_shape import tone_shape
from .._support import arrays
from .._support.arrays import Array
from .._support.text import short_repr


class Peaks(NamedTuple):
    """Each is shaped (*channels, count), strongest first, and is NaN where there are no more peaks.

    >>> x = np.cos(2 * np.pi * 50 * np.arange(4000) / 1000)
    >>> peaks = average(np.stack([x, 3 * x], axis=1), Design(256, fs=1000, window="hann")).peaks()
    >>> print(peaks.frequency[:, 0].round(2), peaks.amplitude[:, 0].round(2))
    [50. 50.] [1. 3.]
    """

    frequency: Array
    """In Hz. A steady tone's, between bins; otherwise the centre of the peak's power."""
    amplitude: Array
    """Of a cosine with the power that the peak has above its floor; or of a complex tone, for a two-sided design."""
    prominence: Array
    """Its height over its floor, in dB."""
    width: Array
    """The standard deviation of its frequency in Hz, beyond the window's own. It is 0 for a steady tone."""
    uncertainty: Array
    """The standard error of `frequency`, and never under `width`."""

    def __repr__(self) -> str:
        return short_repr(self, "frequency", "amplitude", "prominence")


def find_peaks(
    power: Array, design: Design, evidence: Evidence, count: int, broad: bool = True, backend: str = "auto"
) -> Peaks:
    """In (*channels, bins) of mean power; only the narrow ones unless `broad`. The results live where `power` does."""
    shape, device, real = tone_shape(design), arrays.gpu_of(power), np.result_type(power.dtype, np.float32)

    def find(searcher: Searcher, rows: Array) -> Peaks:
        there = arrays.gpu_of(rows)
        frames, rounding = (arrays.moved(each, there).ravel().astype(float, copy=False) for each in evidence[:2])
        found = searcher.list_peaks(rows, shape, Evidence(frames, rounding, evidence.counts), count, broad)
        return Peaks(*(arrays.moved(each, device).reshape(*power.shape[:-1], count) for each in found))

    with arrays.device_of(power):
        return searching(power.reshape(-1, power.shape[-1]).astype(real, copy=False), backend, find)
