"""`refresh` and `dft` by their frames: each is the DFT of a window, however it is reached."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.forking import cached_property
from .tuning import Tuning, cis

DETRENDS = (None, "constant", "linear")
"""In order of how many terms each removes."""


@dataclass(frozen=True)
class Windowed:
    """Bin b is factor[b] times the sum over i of taper[i] x[i] z^-i, where x[0] is the window's oldest sample."""

    bins: Tuning
    factor: np.ndarray
    taper: np.ndarray
    """Its mean is 1."""
    neighbours: np.ndarray | None
    """For a short sum of cosines: weights of the untapered bins 1, 2... above. Those below are conjugate."""
    untapered: np.ndarray
    """True for the bins that edges="raw" leaves with no window."""

    @classmethod
    def of(
        cls, bins: Tuning, scale: np.ndarray, taps: np.ndarray, bin_taps: np.ndarray | None, untapered: np.ndarray
    ) -> "Windowed":
        size, neighbours = bins.size, None
        if bin_taps is not None:
            upper = bin_taps[len(bin_taps) // 2 + 1 :]
            neighbours = upper * cis(-np.arange(1, len(upper) + 1) / size)
            if np.abs(neighbours.imag).max(initial=0) < 1e-14:  # a periodic window, symmetric about its oldest sample
                neighbours = neighbours.real
        return cls(bins, scale * bins.power(size - 1) / size, taps / taps.mean(), neighbours, untapered)

    @property
    def half_width(self) -> int:
        return 0 if self.neighbours is None else len(self.neighbours)

    def trends(self, detrend: str | None) -> np.ndarray:
        """Orthonormal rows that span what detrending removes."""
        size = self.bins.size
        rows = np.stack([np.ones(size), np.arange(size) - (size - 1) / 2])[: min(DETRENDS.index(detrend), size)]
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def sums(self, windows: np.ndarray) -> np.ndarray:
        """The bins before their factor, for windows on the last axis, in the windows' own precision."""
        bins, kind = self.bins, np.result_type(windows, np.complex64)
        if bins.on_grid and bins.size > 64 and not self.untapered.any():
            tapered = windows * self.taper.astype(np.finfo(kind).dtype)
            return (np.fft.fft if windows.dtype == kind else np.fft.rfft)(tapered)[..., bins.whole]
        total: Any = None
        for first in range(0, bins.size, step := max(2**18 // len(bins), 1)):
            rows = np.arange(first, min(first + step, bins.size))
            phasors = (bins.power(-rows) * np.where(self.untapered, 1, self.taper[rows, None])).astype(kind)
            product = (windows[..., first : first + step] @ phasors.view(windows.dtype)).view(kind)
            total = product if total is None else total + product
        return total

    @cached_property
    def with_neighbours(self) -> tuple[Tuning, np.ndarray]:
        """Untapered analyzers among which each bin's neighbours stand beside it, and where each bin stands."""
        bins, shifts = self.bins, np.arange(-self.half_width, self.half_width + 1)
        keys = bins.part[:, None] + 1j * (bins.whole[:, None] + shifts)  # complex numbers sort by their real part first
        distinct = np.unique(keys)
        analyzers = Tuning(bins.size, distinct.imag.astype(np.int64), distinct.real.copy())
        return analyzers, np.searchsorted(distinct, keys[:, self.half_width])


def cosine_taper(bin_taps: np.ndarray, size: int) -> np.ndarray:
    """The window, oldest sample first, that these weights of neighbouring bins amount to."""
    age, taper = np.arange(size)[::-1], np.ones(size)
    for shift, weight in enumerate(bin_taps[len(bin_taps) // 2 + 1 :], 1):
        taper += 2 * (weight * cis(shift * age % size / size)).real
    return taper
