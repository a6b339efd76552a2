"""Which harmonic a peak is, and how clearly its series stands out."""

from typing import NamedTuple

import numpy as np

from .._measure.peaks import Peaks
from .density import Density

FEWEST_CYCLES = 2
"""In a window, under which a rhythm is not told from drift."""
STEADY = 1 / 32
"""Of its frequency. A peak that is no wider keeps its phase for five cycles."""
LEAST_SHARE, TRIFLING = 0.3, 0.02
"""Of a power: a large part of it, and a part that a person would not see."""
NEAR = 1.4
"""A row's rhythm is the recording's if it is within this factor, which keeps out half and twice the rate."""
_RANKS, _NUMBERS = np.arange(1, 9), np.arange(1, 13)  # that a peak may have, as an ECG's does; and that are weighed
_IS_PEAK, _IS_WEIGHED = _NUMBERS == _RANKS[:, None], _NUMBERS <= _RANKS[:, None] + 4
_IS_NEW = np.gcd(_NUMBERS, _RANKS[:, None]) == 1  # in no coarser series
_STANDS, LINE = 1.5, 5  # times the gaps beside it: a member that stands out, and one that noise seldom makes


def is_near(frequency: np.ndarray, expected: float) -> np.ndarray:
    return (frequency > expected / NEAR) & (frequency < expected * NEAR)


class Series(NamedTuple):
    """Of one peak in each row. Each is (rows, 1)."""

    fundamental: np.ndarray
    contrast_db: np.ndarray
    """Of its members over the gaps beside them."""
    independent_values: np.ndarray


class _Combs:
    """For each rank that a peak may have, the series that it would belong to: (rows, ranks, numbers)."""

    def __init__(self, density: Density, peak: Peaks) -> None:
        self._density, self._peak, self.spacing = density, peak, peak.frequency / _RANKS
        halves = np.arange(1, 2 * len(_NUMBERS) + 2) / 2
        both = density.about(self.spacing[..., None] * halves, self.spacing[..., None] / 4)
        members, gaps = both[..., 1::2], np.fmax(both[..., :-1:2], both[..., 2::2])
        is_weighed = _IS_WEIGHED & (members > 0) & (gaps > 0)
        self.members, self.gaps, self._is_new = (
            np.where(is_weighed, members, 0),
            np.where(is_weighed, gaps, 0),
            is_weighed & _IS_NEW,
        )
        self.excess = np.maximum(self.members - self.gaps, 0)
        self.own = (self.excess * _IS_PEAK).sum(axis=-1)

    def _of_new(self, values: np.ndarray) -> np.ndarray:
        return (values * self._is_new).sum(axis=-1)

    def _are_most(self, members: np.ndarray) -> np.ndarray:
        return 2 * self._of_new(members) > self._is_new.sum(axis=-1)

    def are_real(self) -> np.ndarray:
        """Whether the members that each adds stand out and are large; or, as a piano's, are unmistakable lines."""
        spacing = self.spacing[..., None]
        within = (self._peak.frequency * STEADY + 4 * self._peak.width)[..., None] / _RANKS[:, None]
        is_exact = (self._density.about(spacing * _NUMBERS, within) >= self.members) | (within >= spacing / 4)
        are_lines = is_exact & (self.members > LINE * self.gaps)
        is_first_large = are_lines[..., 0] & (self.excess[..., 0] > LEAST_SHARE * self.own) & (_RANKS <= 3)
        share = self._of_new(self.excess) / self.own
        are_large = self._are_most(self.members > _STANDS * self.gaps) & (share > LEAST_SHARE)
        is_real = are_large | is_first_large | (self._are_most(are_lines) & (share > TRIFLING))
        is_resolved = (self.spacing >= FEWEST_CYCLES * self._density.axis.finest) & (self.own > 0)
        return (_RANKS == 1) | (is_real & is_resolved)

    def could_be(self, expected: float) -> np.ndarray:
        return is_near(self.spacing, expected) & ((_RANKS == 1) | (self._of_new(self.members - self.gaps) > 0))


def series_of(density: Density, peak: Peaks, expected: float) -> Series:
    """For peaks of (rows, 1). A series with the `expected` fundamental needs less evidence."""
    combs = _Combs(density, peak)
    is_expected = combs.could_be(expected)
    is_possible = np.where(is_expected.any(axis=1, keepdims=True), is_expected, combs.are_real())
    # A series that is twice as fine has all the members of the coarser one, and must explain a fifth more.
    explained = np.nan_to_num(combs.excess.sum(axis=-1) / combs.own) * _RANKS**-0.25 * (_RANKS > 1)
    chosen = np.arange(len(explained)), np.where(is_possible, explained, -1).argmax(axis=1)

    stands = ((combs.excess > 0) | _IS_PEAK)[chosen]
    members, gaps = combs.members[chosen] * stands, combs.gaps[chosen] * stands
    total, fundamental = members.sum(axis=1, keepdims=True), combs.spacing[chosen][:, None]
    count = total**2 / (members**2).sum(axis=1, keepdims=True)
    contrast = 10 * np.log10(total / gaps.sum(axis=1, keepdims=True))
    return Series(fundamental, contrast, count * density.independent_values(peak.frequency, fundamental / 4))
