"""The power of a recording about any frequency, from the finest of its looks that reaches there."""

import copy
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._measure.bands import band_power
from .._support.forking import cached_property
from .looks import Look

STEPS, SPREAD = 16, 0.1
"""In an octave; and the share of its frequency over which a rhythm's power is taken, as a heart's wanders so much."""
TO_VALLEY_BELOW, TO_VALLEY_ABOVE = 13, 9  # steps: nearly to half the frequency, and to one and a half times
_SUMS_ROUNDING = 1e-14  # of a row's whole power, below which a difference of running sums says nothing


@functools.lru_cache(maxsize=16)
def _mean_square_per_bin(design: Design) -> float:
    """Of a power of 1 in the design's scaling."""
    middle, half = float(np.median(design.freqs)), design.fs / design.size / 4
    return 2 * float(band_power(np.ones(len(design.freqs)), design, (middle - half, middle + half)))


@functools.lru_cache(maxsize=16)
def has_a_run_of_bins(design: Design) -> bool:
    return design.onesided and design.bins is not None and bool((np.diff(design.bins) == 1).all())


def _least_of_next(values: np.ndarray, count: int) -> np.ndarray:
    """For each row, the least of it and those after it, `count` in all."""
    covered = 1
    while covered < count:
        shift = min(covered, count - covered)
        values, covered = np.fmin(values[:-shift], values[shift:]), covered + shift
    return values


def valleys_of(heights: np.ndarray) -> np.ndarray:
    """For (steps, rows): the higher of the two valleys beside each."""
    padded = np.full((TO_VALLEY_BELOW + len(heights) + TO_VALLEY_ABOVE, heights.shape[1]), np.inf, heights.dtype)
    padded[TO_VALLEY_BELOW:-TO_VALLEY_ABOVE] = heights
    below = _least_of_next(padded[: -TO_VALLEY_ABOVE - 1], TO_VALLEY_BELOW)
    return np.maximum(below, _least_of_next(padded[TO_VALLEY_BELOW + 1 :], TO_VALLEY_ABOVE))


class Maxima(NamedTuple):
    """On a scale of octaves. The last three are (steps, rows), and in shares of each row's mean square."""

    frequency: np.ndarray
    height: np.ndarray
    """Per hertz, as the next is."""
    valley: np.ndarray
    power: np.ndarray
    """Above the valley; 0 where there is no maximum."""


class Density:
    def __init__(self, looks: Sequence[Look], first_number: int = 0) -> None:
        """The looks have the same rows and come finest first. Each is known by its place, from `first_number`."""
        edges, powers, sources = list[np.ndarray](), [np.zeros((len(looks[0].power), 1))], list[np.ndarray]()
        for number, look in enumerate(looks):
            ends = look.design.freqs + look.bin_width / 2
            edges = edges or [ends[:1] - look.bin_width]
            first = int(ends.searchsorted(edges[-1][-1] + look.bin_width / 100))
            if first < len(ends):
                shares = np.diff(ends[first:], prepend=edges[-1][-1]) / look.bin_width
                powers.append(look.power[:, first:] * (shares * _mean_square_per_bin(look.design)))
                edges.append(ends[first:])
                sources.append(np.full(len(shares), number))
        self._edges, self._sources, self._first_number = np.concatenate(edges), np.concatenate(sources), first_number
        self._below = np.concatenate(powers, axis=1).cumsum(axis=1)
        self.mean_square = self._below[:, -1:]
        self._rows = np.arange(len(self._below))
        self.rounding = np.broadcast_to(looks[-1].evidence.rounding.reshape(-1, 1), self.mean_square.shape)
        self._bin_widths = np.array([look.bin_width for look in looks])
        self._frames = np.array([np.broadcast_to(look.evidence.frames.ravel(), self._rows.shape) for look in looks])
        self.finest, self.lowest, self.highest = looks[0].bin_width, self._edges[0], self._edges[-1]

    @classmethod
    def of(cls, looks: Sequence[Look], first_number: int = 0) -> "Density | None":
        """None unless they are of real samples, with unbroken runs of whole bins."""
        looks = [look for look in looks if not look.is_glimpse]
        suit = all(has_a_run_of_bins(look.design) and look.has_peaks for look in looks)
        return cls(looks, first_number) if suit else None

    def of_rows(self, rows: np.ndarray) -> "Density":
        part = copy.copy(self)
        vars(part).update(_below=self._below[rows], _frames=self._frames[:, rows], _rows=np.arange(len(rows)))
        part.mean_square, part.rounding = self.mean_square[rows], self.rounding[rows]
        vars(part)["maxima"] = Maxima(self.maxima.frequency, *(each[:, rows] for each in self.maxima[1:]))
        return part

    @cached_property
    def maxima(self) -> Maxima:
        first = max(self.finest, self.lowest)
        grid = first * 2 ** (np.arange(max(STEPS * math.log2(self.highest / first), 1)) / STEPS)
        # Every row has the same bands, so this is `about` with whole rows at a time.
        edges = self._band(grid, grid * SPREAD)
        cells, below = self._cells(edges), np.ascontiguousarray((self._below / self.mean_square).T)
        shares = ((edges - self._edges[cells]) / np.diff(self._edges)[cells]).astype(np.float32)[..., None]
        own = np.diff(below, axis=0).astype(np.float32)
        height = (below[cells[1]] - below[cells[0]]).astype(np.float32)
        height += shares[1] * own[cells[1]] - shares[0] * own[cells[0]]
        height = np.maximum(height, _SUMS_ROUNDING) / (edges[1] - edges[0]).astype(np.float32)[:, None]
        valley = valleys_of(height)
        power = np.maximum(height - valley, 0) * (grid * SPREAD).astype(np.float32)[:, None]
        power[1:-1] *= height[1:-1] >= np.maximum(height[:-2], height[2:])
        return Maxima(grid, height, valley, power)

    def _band(self, frequency: np.ndarray, width: np.ndarray) -> np.ndarray:
        half = np.maximum(width, self.bin_width_at(frequency)) / 2
        return np.minimum(np.maximum([frequency - half, frequency + half], self.lowest), self.highest)

    def _cells(self, frequency: np.ndarray) -> np.ndarray:
        return np.minimum(self._edges[1:].searchsorted(frequency), len(self._sources) - 1)

    def _rows_for(self, values: np.ndarray) -> np.ndarray:
        return self._rows.reshape(-1, *[1] * (values.ndim - 1))

    def look_at(self, frequency: np.ndarray) -> np.ndarray:
        return self._first_number + self._sources[self._cells(frequency)]

    def bin_width_at(self, frequency: np.ndarray) -> np.ndarray:
        return self._bin_widths[self._sources[self._cells(frequency)]]

    def independent_values(self, frequency: np.ndarray, width: np.ndarray) -> np.ndarray:
        """That a mean over such a band rests on. Under a Hann window, every second bin is independent."""
        frames = self._frames[self._sources[self._cells(frequency)], self._rows_for(frequency)]
        return np.fmax(frames, 1) * np.maximum(width / self.bin_width_at(frequency) / 2, 1)

    def _power_below(self, frequency: np.ndarray) -> np.ndarray:
        cells, rows = self._cells(frequency), self._rows_for(frequency)
        share = (frequency - self._edges[cells]) / (self._edges[cells + 1] - self._edges[cells])
        return (1 - share) * self._below[rows, cells] + share * self._below[rows, cells + 1]

    def about(self, frequency: np.ndarray, width: np.ndarray) -> np.ndarray:
        """Mean square per hertz, over that width or a bin; NaN beyond the bins. The first axis is the rows'."""
        low, high = self._band(frequency, width)
        least = _SUMS_ROUNDING * self._below[self._rows_for(frequency), -1]
        power = np.maximum(self._power_below(high) - self._power_below(low), least)
        return power / np.where(high > low, high - low, np.nan)
