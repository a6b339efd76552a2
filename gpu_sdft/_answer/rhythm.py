"""The rhythm that a person would name: what is large, if it repeats.

The peak test finds what is significant, and passes over a comb, a wandering tone or a swing of few cycles. So the
strongest harmonic of the strongest clear series is a candidate too, and leads unless a steady tone is stronger.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._measure.peaks import Peaks
from .._measure.spectrum import Expected
from .density import Density
from .harmonics import NUMBERS, TOOTH, clear_rates, is_near, teeth_and_gaps
from .looks import LISTED, Look, Sightings, only, picked, reach_of

_STEADY = 1 / 32
"""Of its frequency. A peak that is no wider keeps its phase for five cycles."""
_LARGE, _TRIFLING = 0.25, 0.02
"""Of a power: a large part of it, and a part that a person would not see."""
_ROWS_AT_ONCE = 128  # whose combs stay in the cache
_PLAIN_DB = 5.0
"""The prominence of a line that is plain to see. The lines of real rain, traffic and clatter reach 4 dB."""


def _share(peaks: Peaks, density: Density) -> np.ndarray:
    return peaks.amplitude**2 / 2 / density.mean_square


def _is_steady(peaks: Peaks, density: Density | None) -> np.ndarray:
    bin_width = density.axis.bin_width_at(peaks.frequency) if density else 0
    return peaks.width < np.hypot(_STEADY * peaks.frequency, bin_width / 2)


def _is_a_lone_tone(found: Peaks, density: Density) -> np.ndarray:
    """For each row, whether its only peak is a large, steady tone at the tallest bin. There is no more to find then."""
    lead = picked(found, np.s_[:, :1])
    is_tallest = np.abs(density.axis.cells(lead.frequency) - density.power.argmax(axis=1, keepdims=True)) <= 1
    is_large_tone = is_tallest & _is_steady(lead, density) & (_share(lead, density) > _LARGE)
    return is_large_tone[:, 0] & np.isnan(found.frequency[:, 1])


def _strongest_harmonic(density: Density, rate: np.ndarray) -> Peaks:
    """(rows, 1), from its power above the gaps on each side."""
    teeth, gaps = teeth_and_gaps(density, rate, rate * TOOTH)
    number = (teeth - gaps).argmax(axis=1, keepdims=True)
    frequency, top, floor = rate * NUMBERS[number], *(np.take_along_axis(each, number, 1) for each in (teeth, gaps))
    step = rate * TOOTH / 4
    for _ in range(2):  # to the centre of its power
        places = frequency + step * np.arange(-3, 4)
        excess = np.fmax(density.about(places, step) - floor, 0)
        total = excess.sum(axis=1, keepdims=True)
        frequency = (excess * places).sum(axis=1, keepdims=True) / total
    width = np.sqrt((excess * (places - frequency) ** 2).sum(axis=1, keepdims=True) / total)
    width = np.hypot(width, step / 2)
    peak = Peaks(frequency, np.sqrt(2 * total * step), 10 * np.log10(top / floor), width, width)
    return only(peak, total * step > density.rounding)


def _figures_in(density: Density, expected: Expected) -> np.ndarray | float:
    """Each row's rate, and the figures of its strongest harmonic."""
    rates = clear_rates(density, expected.fundamental_hz)
    if np.isnan(rates).all():
        return np.nan
    peaks = _strongest_harmonic(density, rates)
    counts = np.isfinite(peaks.frequency) & ~(_share(peaks, density) < _TRIFLING * expected.lead_share)
    return np.where(counts, [rates, *peaks], np.nan)


def _has_its_series(peak: Peaks, number: np.ndarray, density: Density) -> np.ndarray:
    """(rows, 1): whether the fundamental and the harmonics beside it lie where it puts them, unlike unrelated tones."""
    rate, is_witness = peak.frequency / number, (NUMBERS == 1) | (np.abs(NUMBERS - number) == 1)

    def power_within(width: np.ndarray) -> np.ndarray:
        teeth, gaps = teeth_and_gaps(density, rate, width)
        return ((teeth - gaps) * is_witness).sum(axis=1, keepdims=True) * width

    exactly = np.hypot(_STEADY * rate, 2 * reach_of(peak, density.axis.bin_width_at(peak.frequency) / 2))
    in_all = power_within(rate * TOOTH)
    is_exact = 2 * power_within(np.minimum(exactly, rate * TOOTH)) > in_all
    return is_exact & (in_all > _TRIFLING**2 * peak.amplitude**2)


@dataclass(frozen=True)
class Rhythms:
    """One for each row of a spectrum. The arrays are (rows, 1), with NaN where no series is clear."""

    density: Density | None
    rate: np.ndarray
    strongest: Peaks
    """Of its harmonics."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, density: Density | None, found: Peaks, expected: Expected | None = None) -> "Rhythms":
        """`found` has the peaks that the test lists."""
        rate, *strongest = figures = np.full((1 + len(Peaks._fields), len(found.frequency), 1), np.nan)
        if density and len(rows := np.flatnonzero(~_is_a_lone_tone(found, density))):
            for piece in np.array_split(rows, math.ceil(len(rows) / _ROWS_AT_ONCE)):
                figures[:, piece] = _figures_in(density.of_rows(piece), expected or Expected())
        return cls(density, rate, Peaks(*strongest))

    def overruled_by(self, slow: Peaks | None) -> "Rhythms":
        """Where a fundamental was found in another way."""
        if slow is None:
            return self
        is_found = np.isfinite(slow.frequency)
        strongest = Peaks(*np.where(is_found, slow, self.strongest))
        return replace(self, rate=np.where(is_found, slow.frequency, self.rate), strongest=strongest)

    @np.errstate(all="ignore")
    def in_front_of(self, found: Sightings) -> Sightings:
        """With each strongest harmonic first, as the test measured it if it did; unless a steady tone is stronger."""
        if self.density is None or not len(rows := np.flatnonzero(np.isfinite(self.rate))):
            return found
        axis, rhythm, listed = self.density.axis, picked(self.strongest, rows), picked(found.peaks, rows)
        reach = reach_of(rhythm, axis.bin_width_at(rhythm.frequency) / 2)
        is_within = (np.abs(listed.frequency - rhythm.frequency) <= reach) & (listed.width <= reach)
        measured = np.where(is_within, listed.amplitude**2, 0).sum(axis=1, keepdims=True)
        is_measured = measured > _LARGE * rhythm.amplitude**2
        kept = only(listed, is_measured | ~is_within)
        peaks = Peaks(*(np.c_[pair] for pair in zip(kept, only(rhythm, ~is_measured), strict=True)))
        may_lead = np.c_[is_within | _is_steady(kept, self.density), ~is_measured]
        # A broad peak that the test does not bear out gives way to a tone with a large part of its power.
        powers = np.c_[kept.amplitude**2, rhythm.amplitude**2 * np.where(rhythm.width > 0, _LARGE, 1)]
        lead = np.where(may_lead, np.nan_to_num(powers), 0).argmax(axis=1)
        looks = np.c_[found.look[rows], self.density.first_look + axis.design_at(rhythm.frequency)]
        return found.with_rows(rows, Sightings(peaks, looks).strongest(found.look.shape[1], lead))

    @np.errstate(all="ignore")
    def fundamental_of(self, peaks: Peaks) -> np.ndarray:
        """For one peak in each row: the rate at which it repeats; or NaN for a hump of noise or a trifling line."""
        peak = Peaks(*(np.reshape(each, (-1, 1)) for each in peaks))
        is_tone = _is_steady(peak, self.density)
        if self.density is None:
            return np.where(is_tone, peak.frequency, np.nan)[:, 0]
        is_tone &= (peak.prominence > _PLAIN_DB) | (_share(peak, self.density) > _TRIFLING)
        number = np.rint(peak.frequency / self.rate)
        is_harmonic = np.abs(peak.frequency / self.rate - number) < TOOTH
        is_harmonic &= (number >= 1) & (number <= 2 * len(NUMBERS))  # the tallest may lie beyond the comb
        if len(rows := np.flatnonzero(is_harmonic & (number > 1))):
            is_harmonic[rows] = _has_its_series(picked(peak, rows), number[rows], self.density.of_rows(rows))
        return np.select([is_harmonic, is_tone], [peak.frequency / number, peak.frequency], np.nan)[:, 0]


class Named(NamedTuple):
    """For each row of one look."""

    peaks: Peaks
    """(rows, `LISTED`), with the leading one first."""
    rhythms: Rhythms

    @property
    def fundamental(self) -> np.ndarray:
        """Of the leading one."""
        return self.rhythms.fundamental_of(picked(self.peaks, np.s_[:, 0]))


@np.errstate(all="ignore")
def named_in(look: Look, expected: Expected) -> Named:
    """In a row that has lost the recording's peak, a trifling line elsewhere does not stand in for it."""
    peaks, density = look.peaks(LISTED), Density.of([look])
    if density and len(look.power) == 1:  # one channel of many may have only a faint tone of its own
        is_trifling = np.fmax.reduce(_share(peaks, density), axis=None) < _TRIFLING * expected.lead_share
        peaks = only(peaks, ~is_trifling | is_near(peaks.frequency, expected.lead_hz))
    found = Sightings(peaks, np.zeros(peaks.frequency.shape, int)).strongest(LISTED)
    rhythms = Rhythms.of(density, found.peaks, expected)
    return Named(rhythms.in_front_of(found).peaks, rhythms)
