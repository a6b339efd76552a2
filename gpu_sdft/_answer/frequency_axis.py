"""One axis of frequency for several designs, with the finest bins that reach each place."""

import functools

import numpy as np

from .._design.design import Design
from .._measure.bands import band_power


@functools.lru_cache(maxsize=16)
def has_a_run_of_bins(design: Design) -> bool:
    return design.onesided and design.bins is not None and bool((np.diff(design.bins) == 1).all())


def _mean_square_per_hertz(design: Design) -> float:
    """Of a power of 1 in the design's scaling."""
    middle, quarter = float(np.median(design.freqs)), design.fs / design.size / 4
    return float(band_power(np.ones(len(design.freqs)), design, (middle - quarter, middle + quarter))) / (2 * quarter)


class FrequencyAxis:
    """Its cells are bins, or where two designs meet, part of one."""

    def __init__(self, designs: tuple[Design, ...]) -> None:
        """Finest first."""
        self._bin_widths = np.array([design.fs / design.size for design in designs])
        edges, self.first_bins = [designs[0].freqs[:1] - self._bin_widths[0] / 2], list[int]()
        for design, width in zip(designs, self._bin_widths, strict=True):
            ends = design.freqs + width / 2
            self.first_bins.append(int(ends.searchsorted(np.concatenate(edges)[-1] + width / 100)))
            edges.append(ends[self.first_bins[-1] :])
        self.edges = np.concatenate(edges)
        self._sources = np.repeat(range(len(designs)), [len(each) for each in edges[1:]])
        self.mean_squares = np.diff(self.edges) * np.array(list(map(_mean_square_per_hertz, designs)))[self._sources]
        """Of a power of 1 in each cell."""
        self.finest = float(self._bin_widths[0])

    def cells(self, frequency: np.ndarray) -> np.ndarray:
        return self.edges[1:-1].searchsorted(frequency)

    def design_at(self, frequency: np.ndarray) -> np.ndarray:
        return self._sources[self.cells(frequency)] if len(self._bin_widths) > 1 else np.zeros(frequency.shape, int)

    def bin_width_at(self, frequency: np.ndarray) -> np.ndarray:
        return self._bin_widths[self.design_at(frequency)]

    def band(self, frequency: np.ndarray, width: np.ndarray) -> np.ndarray:
        """Its two edges, at least a bin apart unless the axis ends."""
        half = np.maximum(width, self.bin_width_at(frequency)) / 2
        return np.minimum(np.maximum([frequency - half, frequency + half], self.edges[0]), self.edges[-1])


axis_of = functools.lru_cache(maxsize=4)(FrequencyAxis)
