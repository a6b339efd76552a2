"""The power of a recording about any frequency, from the finest of its looks that reaches there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._support.arrays import unthreaded_product
from .._support.forking import cached_property
from .frequency_axis import SPREAD, FrequencyAxis, axis_of, has_a_run_of_bins
from .looks import Look

TO_VALLEY_BELOW, TO_VALLEY_ABOVE = 13, 9  # steps: nearly to half the frequency, and to one and a half times
_SUMS_ROUNDING = 1e-14  # of a row's whole power, below which a difference of running sums says nothing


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
    """(steps, rows), on the axis's scale of octaves."""

    height: np.ndarray
    """In mean square per hertz, as the next is."""
    valley: np.ndarray
    power: np.ndarray
    """The mean square above the valley; 0 where there is no maximum."""

    @classmethod
    def of(cls, power: np.ndarray, axis: FrequencyAxis) -> "Maxima":
        height = np.concatenate([unthreaded_product(power[:, cells], weights.T).T for cells, weights in axis.octaves])
        valley = valleys_of(height)
        above = np.fmax(height - valley, 0) * (axis.steps * SPREAD).astype(height.dtype)[:, None]
        above[1:-1] *= height[1:-1] >= np.maximum(height[:-2], height[2:])
        return cls(height, valley, above)


@dataclass(frozen=True)
class Density:
    axis: FrequencyAxis
    power: np.ndarray
    """(rows, cells)"""
    maxima: Maxima
    frames: np.ndarray
    """(looks, rows), independent ones."""
    rounding: np.ndarray
    """(rows, 1), as a mean square."""
    first_look: int

    @classmethod
    def of(cls, looks: Sequence[Look], first_look: int = 0) -> "Density | None":
        """None unless they are of real samples, with unbroken runs of whole bins.

        The looks have the same rows and come finest first. They are numbered from `first_look`.
        """
        looks = [look for look in looks if not look.is_glimpse]
        if not all(has_a_run_of_bins(look.design) and look.has_peaks for look in looks):
            return None
        axis = axis_of(tuple(look.design for look in looks))
        parts = [look.power[:, first:] for look, first in zip(looks, axis.first_bins, strict=True)]
        power = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
        frames = np.array([np.broadcast_to(look.evidence.frames.ravel(), len(power)) for look in looks])
        rounding = np.broadcast_to(looks[-1].evidence.rounding.reshape(-1, 1), (len(power), 1))
        with np.errstate(invalid="ignore"):
            return cls(axis, power, Maxima.of(power, axis), frames, rounding, first_look)

    def of_rows(self, rows: np.ndarray) -> "Density":
        if len(rows) == len(self.power):
            return self
        maxima, frames = Maxima(*(each[:, rows] for each in self.maxima)), self.frames[:, rows]
        return replace(self, power=self.power[rows], maxima=maxima, frames=frames, rounding=self.rounding[rows])

    @cached_property
    def mean_square(self) -> np.ndarray:
        """(rows, 1)"""
        return np.einsum("rc,c->r", self.power, self.axis.mean_squares)[:, None]

    @cached_property
    def _below_edges(self) -> np.ndarray:
        sums = np.zeros((len(self.power), len(self.axis.edges)))
        np.cumsum(self.power * self.axis.mean_squares, axis=1, out=sums[:, 1:])
        return sums

    def _rows_for(self, values: np.ndarray) -> np.ndarray:
        return np.arange(len(self.power)).reshape(-1, *[1] * (values.ndim - 1))

    def independent_values(self, frequency: np.ndarray, width: np.ndarray) -> np.ndarray:
        """That a mean over such a band rests on. Under a Hann window, every second bin is independent."""
        frames = self.frames[self.axis.design_at(frequency), self._rows_for(frequency)]
        return np.fmax(frames, 1) * np.maximum(width / self.axis.bin_width_at(frequency) / 2, 1)

    def about(self, frequency: np.ndarray, width: np.ndarray) -> np.ndarray:
        """Mean square per hertz, over that width or a bin; NaN beyond the bins. The first axis is the rows'."""
        low, high = ends = self.axis.band(frequency, width)
        cells, edges, rows = self.axis.cells(ends), self.axis.edges, self._rows_for(frequency)
        share = (ends - edges[cells]) / (edges[cells + 1] - edges[cells])
        sums, places = self._below_edges.ravel(), rows * len(edges) + cells
        below = (1 - share) * sums[places] + share * sums[places + 1]
        power = np.maximum(below[1] - below[0], _SUMS_ROUNDING * self._below_edges[rows, -1])
        return power / np.where(high > low, high - low, np.nan)
