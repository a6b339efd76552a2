"""Mean power with each channel's overall mean removed, which is known only at the end.

A bank is linear, so the mean's share can be taken out of the totals afterwards if they also hold the plain sum
of each bin that responds to a level.
"""

import numpy as np

from .._backends.totals import Totals
from .._design.design import Design, plan_of

_NULL = 1e-9  # of a bin's gain: a smaller response to a level is the rounding of a null
_WIDE_ROW = 1024


def _column_sums(block: np.ndarray) -> np.ndarray:
    """NumPy is quick only along long rows, and in the narrowest type that holds the sum."""
    narrow = np.can_cast(block.dtype, np.complex64)
    together = max(_WIDE_ROW // block.shape[1], 1) if narrow else 1
    whole, wide = len(block) // together * together, np.result_type(block.dtype, float)
    rows, kind = block[:whole].reshape(-1, together * block.shape[1]), wide
    if block.dtype.kind in "iu" and block.itemsize <= 2 and len(rows) < 2**15:
        kind = np.dtype(np.uint16 if block.dtype == np.uint8 and len(rows) <= 256 else np.int32)
    with np.errstate(invalid="ignore", over="ignore"):
        sums = rows.sum(axis=0, dtype=kind).reshape(together, -1).sum(axis=0, dtype=wide)
        return sums + block[whole:].sum(axis=0, dtype=wide) if whole < len(block) else sums


class MeanRemoval:
    def __init__(self, design: Design, wanted: bool) -> None:
        response = design.frequency_response(0.0)
        responds = np.abs(response) > _NULL * np.abs(plan_of(design).scale)
        self.response = response * responds
        """Of each bin to a level of 1."""
        self.level_bins = tuple(np.flatnonzero(responds).tolist()) if wanted else ()
        self._excess: np.ndarray | float = 0.0
        self._samples: np.ndarray | int = 0

    def add(self, block: np.ndarray, levels: np.ndarray) -> None:
        samples: np.ndarray | int = len(block)
        sums = _column_sums(block)
        if np.isnan(sums).any():
            sums, samples = _column_sums(np.nan_to_num(block)), np.isfinite(block).sum(axis=0)
        self._excess, self._samples = self._excess + sums - samples * levels, self._samples + samples

    @property
    def means(self) -> np.ndarray:
        """Less the levels."""
        return self._excess / np.maximum(self._samples, 1)

    @np.errstate(all="ignore")
    def power(self, totals: Totals, gain: float) -> np.ndarray:
        """(rows, bins), times `gain` squared. It overwrites `totals`, which for a video are most of the memory."""
        power = totals.power
        for number, index in enumerate(self.level_bins):
            share, summed = self.response[index] * np.resize(self.means, len(power)), totals.level[:, number]
            removed = 2 * (share.conj() * summed).real - totals.count[:, 0] * np.abs(share) ** 2
            power[:, index] = np.maximum(power[:, index] - removed, 0)
        power *= gain**2 / totals.count
        return power
