"""The true time of each sample of a recording that has gaps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Gap(NamedTuple):
    """A break in a recording: a pause, or the step from one trial to the next. What lies between two is a run."""

    position: int
    """Of the first sample after it."""
    seconds: float


class Clock:
    def __init__(self, gaps: Sequence[Gap], fs: float) -> None:
        self.fs, self._positions = fs, np.array([gap.position for gap in gaps], float)
        self._missing = np.cumsum([0, *(gap.seconds for gap in gaps)])

    def seconds(self, positions: Any) -> Any:
        """Since the first sample. A position may lie between two samples."""
        return positions / self.fs + self._missing[self._positions.searchsorted(positions, "right")]


def typical_run(gaps: Sequence[Gap], samples: int) -> int:
    """The length that half of the samples have in their run, or more."""
    lengths = np.sort(np.diff([0, *(gap.position for gap in gaps), samples]))
    return int(lengths[np.searchsorted(np.cumsum(lengths), samples / 2, "right").clip(max=len(gaps))])
