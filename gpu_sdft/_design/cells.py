"""A spectrum as the search for peaks sees it: evenly spaced cells in ascending frequency, and each one's surroundings.

A cell is a bin or, in the search for broad peaks, several bins pooled.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

SIDE_BINS = 16
"""Of a peak's surroundings, on each side beyond its main lobe."""
LEAST_SIDE = 3
"""Cells, with fewer of which a side is not used."""
LEAST_CYCLES = 1.5
"""In a window. Below this a tone cannot be told from the level; nor, as near Nyquist, from its mirror image."""
NYQUIST_MARGIN = 1.25


class Role(IntEnum):
    NO_PEAK = 0
    FREE = 1
    BESIDE_LEVEL = 2  # a peak here must have twice the level's power, which would otherwise pull it


class Ruler(NamedTuple):
    """Where cells lie, in bins of the design."""

    first: float
    spacing: float
    length: int
    size: int
    onesided: bool

    @property
    def is_circle(self) -> bool:
        """All of a two-sided spectrum, which has no edge."""
        return not self.onesided and bool(np.isclose(self.length * self.spacing, self.size))

    def pooled(self, factor: int) -> "Ruler":
        """Cells that are left over at the top are dropped."""
        first = self.first + (factor - 1) / 2 * self.spacing
        return self._replace(first=first, spacing=self.spacing * factor, length=self.length // factor)


@dataclass(frozen=True, eq=False)
class Cells:
    """The arrays have an entry for each cell. On a circle, some are repeated at each end."""

    ruler: Ruler
    lobe: int
    """Cells on each side of a peak that are its own."""
    side: int
    """Cells beyond those that are its surroundings."""
    fall: float
    """The logarithm of the least that a tone's power falls, from its top to the first cells beyond its lobe."""
    bend: float
    """The logarithm of the least that it falls to one neighbour, plus that to the other."""
    level: int
    """The cell at zero frequency, or -1."""
    column: np.ndarray
    """In the spectrum that is searched."""
    gain: np.ndarray
    """What turns that column's power into the cell's, which is free of the design's scaling."""
    cycles: np.ndarray
    role: np.ndarray
    first: np.ndarray
    """The lowest cell of its surroundings. They stop at an edge, and short of zero frequency."""
    last: np.ndarray
    log_cycles: np.ndarray
    """Noise is as a rule a straight line against this."""
    lower_weight: np.ndarray
    """Of the lower side's mean, in that line's value at the cell."""
    upper_weight: np.ndarray
    per_log: np.ndarray
    """What turns the upper side's mean less the lower's into the line's slope; 0 if a side is missing."""
    drift: np.ndarray
    """If the side towards zero is missing: the logarithm of how far a random walk rises from the other to the cell."""

    @property
    def widest(self) -> int:
        """The most that the power of a peak may spread, as a standard deviation in cells, for it to be found here."""
        return max(self.lobe, round(2 * self.side / SIDE_BINS))

    @property
    def side_ends(self) -> np.ndarray:
        """(cells, 2, 2): the first cell and the end of the lower side, and of the upper."""
        return _side_ends(self.first, self.last, self.lobe)

    @classmethod
    def of(
        cls, ruler: Ruler, lobe: int, column: np.ndarray, gain: np.ndarray, fall: float = 0, bend: float = 0
    ) -> "Cells":
        """`column` and `gain` are for the ruler's cells."""
        unit = max(ruler.spacing, 1)  # of resolution: a bin, or a pooled cell
        side = round(SIDE_BINS * unit / ruler.spacing)
        repeated = min(lobe + side, ruler.length // 2) if ruler.is_circle else 0
        numbers = np.arange(-repeated, ruler.length + repeated)
        places, cycles = np.arange(len(numbers)), ruler.first + ruler.spacing * numbers
        distance = np.abs(cycles) / unit

        usable = (numbers >= 0) & (numbers < ruler.length) & (places > 0) & (places < places[-1])
        usable &= distance > LEAST_CYCLES
        if ruler.onesided:
            usable &= (ruler.size / 2 - cycles) / unit >= NYQUIST_MARGIN
        level = int(distance.argmin()) if distance.min() * unit < ruler.spacing / 2 else -1
        beside_level = (level >= 0) & (np.abs(cycles) < (lobe + 1 - 1e-6) * ruler.spacing)
        role = np.where(usable, np.where(beside_level, Role.BESIDE_LEVEL, Role.FREE), Role.NO_PEAK)

        above, below = cycles > unit / 2, cycles < -unit / 2  # detrending empties the cells between
        lowest, highest = np.where(above, above.argmax(), 0), np.where(below, below.sum() - 1, places[-1])
        first, last = np.maximum(places - lobe - side, lowest), np.minimum(places + lobe + side, highest)
        log_cycles = np.log(np.maximum(distance, 0.5))
        ends = _side_ends(first, last, lobe)
        lower, upper = np.where(np.diff(ends)[..., 0] >= LEAST_SIDE, side_means(log_cycles, ends), np.nan).T

        both = np.isfinite(upper - lower) & (upper != lower)  # as they may be about zero frequency
        per_log = np.divide(1, upper - lower, out=np.zeros(len(places)), where=both)
        upper_weight = np.where(both, (log_cycles - lower) * per_log, np.isfinite(upper))
        lower_weight = np.where(both, 1 - upper_weight, np.isfinite(lower))
        outer = np.where(above, upper, lower)
        drift = np.where(~both & np.isfinite(outer), 2 * (outer - log_cycles), 0)  # its power falls as the square
        if unit > 1:  # a broad peak has no shape of its own, to show that it is more than the top of a slope
            role[~both] = Role.NO_PEAK

        return cls(
            ruler=ruler,
            lobe=lobe,
            side=side,
            fall=fall,
            bend=bend,
            level=level,
            column=column[numbers % ruler.length],
            gain=gain[numbers % ruler.length],
            cycles=cycles,
            role=role,
            first=first,
            last=last,
            log_cycles=log_cycles,
            lower_weight=lower_weight,
            upper_weight=upper_weight,
            per_log=per_log,
            drift=drift,
        )


def _side_ends(first: np.ndarray, last: np.ndarray, lobe: int) -> np.ndarray:
    places = np.arange(len(first))
    lower, upper = (first, np.maximum(places - lobe, first)), (np.minimum(places + lobe, last) + 1, last + 1)
    return np.stack([*lower, *upper], axis=1).reshape(-1, 2, 2)


def side_means(values: np.ndarray, side_ends: np.ndarray) -> np.ndarray:
    """(..., cells, 2) for values shaped (..., cells). An empty side's is 0."""
    sums = np.concatenate([np.zeros((*values.shape[:-1], 1)), values.cumsum(axis=-1)], axis=-1)
    first, end = side_ends[..., 0], side_ends[..., 1]
    return (sums[..., end] - sums[..., first]) / np.maximum(end - first, 1)
