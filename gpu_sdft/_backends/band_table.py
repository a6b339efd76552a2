"""Which bins are in each band, and with what weight."""

from dataclasses import dataclass

import numpy as np

from .._support.arrays import unthreaded_product


@dataclass(frozen=True, eq=False)
class BandTable:
    matrix: np.ndarray
    """(bins, bands)"""
    starts: np.ndarray
    """Of each band's entries in the next two, and then their end."""
    members: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "BandTable":
        bands, members = np.nonzero(matrix.T)
        return cls(matrix, bands.searchsorted(range(matrix.shape[1] + 1)), members, matrix[members, bands])

    @np.errstate(invalid="ignore", over="ignore")
    def sums(self, power: np.ndarray) -> np.ndarray:
        """(rows, bins) to (rows, bands). A NaN in one band's bins stays out of the others."""
        sums = unthreaded_product(power, self.matrix)
        if np.isnan(sums.max(initial=0)):
            spoiled = np.isnan(sums).any(axis=1)
            sums[spoiled] = np.add.reduceat(power[spoiled][:, self.members] * self.weights, self.starts[:-1], axis=1)
        return sums
