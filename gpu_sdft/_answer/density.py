"""The power of a recording about any frequency, from the finest of its looks that reaches there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._support.forking import cached_property
from .frequency_axis import FrequencyAxis, axis_of, has_a_run_of_bins
from .looks import Look

SUMS_ROUNDING = 1e-14  # of a row's whole power, below which a difference of running sums says nothing


@dataclass(frozen=True)
class Density:
    axis: FrequencyAxis
    power: np.ndarray
    """(rows, cells)"""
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
        return cls(axis, power, frames, rounding, first_look)

    def of_rows(self, rows: np.ndarray) -> "Density":
        if len(rows) == len(self.power):
            return self
        return replace(self, power=self.power[rows], frames=self.frames[:, rows], rounding=self.rounding[rows])

    @cached_property
    def mean_square(self) -> np.ndarray:
        """(rows, 1)"""
        return np.einsum("rc,c->r", self.power, self.axis.mean_squares)[:, None]

    @cached_property
    def _below_edges(self) -> np.ndarray:
        sums = np.zeros((len(self.power), len(self.axis.edges)))
        np.cumsum(self.power * self.axis.mean_squares, axis=1, out=sums[:, 1:])
        return sums

    def independent_values(self, frequency: np.ndarray, width: np.ndarray) -> np.ndarray:
        """(rows, bands): that a mean over each band rests on. Under a Hann window, every second bin is independent."""
        frames = self.frames[self.axis.design_at(frequency)].T
        return np.fmax(frames, 1) * np.maximum(width / self.axis.bin_width_at(frequency) / 2, 1)

    def below(self, frequency: np.ndarray) -> np.ndarray:
        """The mean square under each of (rows, places); or under each of (places,), in every row."""
        cells, edges, sums = self.axis.cells(frequency), self.axis.edges, self._below_edges
        share = ((frequency - edges[cells]) / (edges[cells + 1] - edges[cells])).clip(0, 1)
        rows: Any = np.arange(len(sums))[:, None] if frequency.ndim > 1 else slice(None)
        return (1 - share) * sums[rows, cells] + share * sums[rows, cells + 1]

    def about(self, frequency: np.ndarray, width: np.ndarray) -> np.ndarray:
        """For (rows, places): the mean square per hertz, over that width or a bin; NaN beyond the bins."""
        low, high = self.axis.band(frequency, width)
        mean_square = np.maximum(self.below(high) - self.below(low), SUMS_ROUNDING * self.mean_square)
        return mean_square / np.where(high > low, high - low, np.nan)
