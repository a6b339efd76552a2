"""The rhythm that a person would name: what is large, if it repeats.

The peak test finds what is significant, and passes over a comb, a wandering tone or a swing of few cycles. So the
largest maximum of the spectrum, on a scale of octaves, is a candidate too. It counts if it is clear: if it stands above
its valleys, and the harmonic series that it belongs to stands above the gaps between its members.
"""

import math
from typing import NamedTuple

import numpy as np

from .._measure.peaks import Peaks
from .._measure.spectrum import Expected
from .density import SPREAD, STEPS, TO_VALLEY_ABOVE, TO_VALLEY_BELOW, Density, valleys_of
from .looks import Sightings, only, reach_of

_FEWEST_CYCLES = 2  # in a window, under which a rhythm is not told from drift
_HIGHEST_HARMONIC, _BEYOND_THE_LEAD = 8, 4  # that may lead its series; and how many more are weighed
_LEAST_SHARE = 0.3  # of the lead's power, that the other members of a series have
CLEAR_DB = 5.0
"""Real rain, traffic, running water and clatter reach 4 dB, and a rough ECG has 6."""
_CHANCE_DB = 14.0
"""Over the root of the number of independent values: what is added to that, for the scatter of noise."""
NEAR = 1.4
"""A row's rhythm is the recording's if it is within this factor, which keeps out half and twice the rate."""
_LARGE, _TRIFLING = 0.1, 0.01  # of a row's energy; and of the share that the recording's leading peak has
_STEADY = 1 / 32  # of its frequency. A peak no wider keeps its phase for five cycles


def _decibels(ratio: np.ndarray) -> np.ndarray:
    return 10 * np.log10(ratio)


def _of_rows(peaks: Peaks, rows: np.ndarray) -> Peaks:
    return Peaks(*(each[rows] for each in peaks))


def is_near(frequency: np.ndarray, expected: float) -> np.ndarray:
    return (frequency > expected / NEAR) & (frequency < expected * NEAR)


class Series(NamedTuple):
    """The harmonic series of one peak in each row. Each is (rows, 1)."""

    fundamental: np.ndarray
    contrast_db: np.ndarray
    """Of its members over the gaps beside them."""
    independent_values: np.ndarray


def _series_of(density: Density, peak: Peaks, expected: float) -> Series:
    """The peak is the m-th harmonic if the members that this adds stand out, and are not trifling beside it."""
    ranks = np.arange(1, _HIGHEST_HARMONIC + 1)[:, None]  # which the peak may have
    numbers = np.arange(1, _HIGHEST_HARMONIC + _BEYOND_THE_LEAD + 1)
    frequency = peak.frequency
    spacing = frequency[..., None] / ranks
    both = density.about(spacing * np.arange(1, 2 * len(numbers) + 2) / 2, spacing / 4)
    members, gaps = both[..., 1::2], np.fmax(both[..., :-1:2], both[..., 2::2])
    is_weighed = (numbers <= ranks + _BEYOND_THE_LEAD) & (members > 0) & (gaps > 0)
    excess = np.where(is_weighed, members - gaps, 0).clip(min=0)
    lead = excess.sum(axis=-1, where=numbers == ranks)

    is_new = is_weighed & (np.gcd(numbers, ranks) == 1)
    most_stand = 2 * (is_new & (members > 1.5 * gaps)).sum(axis=-1) > is_new.sum(axis=-1)
    first_stands = (members[..., 0] > 4 * gaps[..., 0]) & (excess[..., 0] > _LEAST_SHARE * lead) & (ranks[:, 0] <= 3)
    # One line alone may lie near a half or a third of another by chance, so it must be exactly there.
    exactly = (frequency * _STEADY + 4 * peak.width)[..., None] / ranks
    first_stands &= (density.about(spacing, exactly) >= members[..., :1])[..., 0] | (exactly >= spacing / 4)[..., 0]
    is_series = (most_stand | first_stands) & (excess.sum(axis=-1, where=is_new) > _LEAST_SHARE * lead)
    is_series &= (spacing[..., 0] >= _FEWEST_CYCLES * density.finest) & (lead > 0)
    is_series[:, 0] = True
    is_expected = is_near(spacing[..., 0], expected)
    is_expected &= members.sum(axis=-1, where=is_new) > gaps.sum(axis=-1, where=is_new) * (ranks[:, 0] > 1)
    is_series = np.where(is_expected.any(axis=1, keepdims=True), is_expected, is_series)
    # A finer series has all the members of a coarser one, and must explain more to be preferred.
    explained = np.where(is_series, np.nan_to_num(excess.sum(axis=-1) / lead) * ranks[:, 0] ** -0.25, -1)
    chosen = np.arange(len(frequency)), explained.argmax(axis=1)

    stands = ((excess > 0) | (numbers == ranks))[chosen]
    members, gaps, fundamental = members[chosen] * stands, gaps[chosen] * stands, spacing[chosen]
    total = np.nansum(members, axis=1, keepdims=True)
    count = total**2 / np.nansum(members**2, axis=1, keepdims=True)
    contrast = _decibels(total / np.nansum(gaps, axis=1, keepdims=True))
    return Series(fundamental, contrast, count * density.independent_values(frequency, fundamental / 4))


def _is_clear(density: Density, frequency: np.ndarray, series: Series) -> np.ndarray:
    grid = frequency * 2 ** (np.arange(-TO_VALLEY_BELOW, TO_VALLEY_ABOVE + 1) / STEPS)
    heights = density.about(grid, grid * SPREAD)
    height = _decibels(heights / valleys_of(heights.T).T)[:, TO_VALLEY_BELOW, None]
    # Neither makes up for the other: a side lobe is tall but in no series, and a bump may lie at twice a line.
    clarity = np.sqrt(height.clip(min=0) * np.minimum(series.contrast_db, 2 * height))
    return clarity > np.hypot(CLEAR_DB, _CHANCE_DB / np.sqrt(series.independent_values))


def _largest(density: Density, low: float = 0, high: float = math.inf) -> Peaks:
    """(rows, 1): the maximum between those frequencies that has the most power above its valleys."""
    maxima = density.maxima
    is_within = (maxima.frequency >= max(low, _FEWEST_CYCLES * density.finest)) & (maxima.frequency <= high)
    power = maxima.power.T * is_within
    steps, rows = power.argmax(axis=1)[:, None], np.arange(len(power))[:, None]
    frequency, floor = maxima.frequency[steps], maxima.valley[steps, rows] * density.mean_square
    prominence = _decibels(maxima.height[steps, rows] / maxima.valley[steps, rows])
    for _ in range(2):  # to the centre of its power
        step = np.maximum(frequency * SPREAD / 4, density.bin_width_at(frequency) / 2)
        places = frequency + step * np.arange(-3, 4)
        excess = np.fmax(density.about(places, step) - floor, 0)
        total = excess.sum(axis=1, keepdims=True)
        frequency = (excess * places).sum(axis=1, keepdims=True) / total
    width = np.sqrt((excess * (places - frequency) ** 2).sum(axis=1, keepdims=True) / total)
    width = np.hypot(width, step / 2)
    peak = Peaks(frequency, np.sqrt(2 * total * step), prominence, width, width)
    return only(peak, (power[rows, steps] > 0) & (total * step > density.rounding))


def _is_steady(peaks: Peaks, bin_width: np.ndarray | float) -> np.ndarray:
    return peaks.width < np.hypot(_STEADY * peaks.frequency, bin_width / 2)


@np.errstate(all="ignore")
def led_by(found: Sightings, rhythm: Peaks, density: Density) -> Sightings:
    """With that rhythm in front, as the test measured it if it did; unless a steady tone is stronger."""
    bin_width = density.bin_width_at(rhythm.frequency)
    apart = np.abs(found.peaks.frequency - rhythm.frequency)
    is_within = (apart <= reach_of(rhythm, bin_width / 2)) & (found.peaks.width <= SPREAD * 2 * rhythm.frequency)
    is_measured = np.where(is_within, found.peaks.amplitude**2, 0).sum(axis=1, keepdims=True) > rhythm.amplitude**2 / 2
    kept = only(found.peaks, is_measured | ~is_within)
    peaks = Peaks(*(np.c_[pair] for pair in zip(kept, only(rhythm, ~is_measured), strict=True)))
    may_lead = np.c_[is_within | _is_steady(kept, bin_width) | np.isnan(rhythm.frequency), ~is_measured]
    lead = np.where(may_lead, np.nan_to_num(peaks.amplitude), 0).argmax(axis=1)
    joined = Sightings(peaks, np.c_[found.look, density.look_at(rhythm.frequency)])
    return joined.strongest(found.look.shape[1], lead)


@np.errstate(all="ignore")
def without_trifles(peaks: Peaks, density: Density, expected: Expected) -> Peaks:
    """In a row that has lost the recording's peak, a trifling line elsewhere does not stand in for it."""
    share = np.fmax.reduce(peaks.amplitude, axis=1, keepdims=True) ** 2 / 2 / density.mean_square
    return only(peaks, ~(share < _TRIFLING * expected.lead_share) | is_near(peaks.frequency, expected.lead_hz))


def _open_rows(lead: Peaks, density: Density) -> np.ndarray:
    """Those whose lead, of (rows, 1), is not simply a steady tone that stands alone. The rest need no more work."""
    maxima, bin_width = density.maxima, density.bin_width_at(lead.frequency)
    reach = (SPREAD * lead.frequency + 2 * bin_width).T
    is_apart = (maxima.frequency[:, None] < lead.frequency.T - reach) | (
        maxima.frequency[:, None] > lead.frequency.T + reach
    )
    rival = (maxima.power * is_apart).max(axis=0)[:, None] * density.mean_square
    return np.flatnonzero(~(_is_steady(lead, bin_width) & (rival < _LEAST_SHARE / 3 * lead.amplitude**2 / 2)))


def _rhythm_in(density: Density, expected: float) -> Peaks:
    rhythm = _largest(density)
    is_clear = rhythm.prominence > CLEAR_DB / 2  # without which it cannot be, and most noise goes no further
    if len(rows := np.flatnonzero(is_clear)):
        part, frequency = density.of_rows(rows), rhythm.frequency[rows]
        is_clear[rows] = _is_clear(part, frequency, _series_of(part, _of_rows(rhythm, rows), expected))
    if is_clear.all() or not expected > 0:
        return only(rhythm, is_clear)
    near = _largest(density, expected / NEAR, expected * NEAR)
    chance = _CHANCE_DB / np.sqrt(density.independent_values(near.frequency, near.frequency * SPREAD))
    is_large = near.amplitude**2 / 2 > _LARGE * density.mean_square
    near = only(near, near.prominence > np.hypot(1, np.where(is_large, chance / 2, chance)))
    return Peaks(*np.where(is_clear, rhythm, near))


@np.errstate(all="ignore")
def with_rhythm(found: Sightings, density: Density | None, expected: float = math.nan) -> Sightings:
    """The peaks that the test found, and in front of them the largest one that repeats.

    Near the `expected` fundamental there are few places to look, so it need only stand higher than noise would.
    """
    if density is None or not len(rows := _open_rows(Peaks(*(each[:, :1] for each in found.peaks)), density)):
        return found
    part = density.of_rows(rows)
    led = led_by(Sightings(_of_rows(found.peaks, rows), found.look[rows]), _rhythm_in(part, expected), part)
    found = Sightings(Peaks(*map(np.array, found.peaks)), found.look.copy())
    for whole, changed in zip((*found.peaks, found.look), (*led.peaks, led.look), strict=True):
        whole[rows] = changed
    return found


@np.errstate(all="ignore")
def fundamental_of(peaks: Peaks, density: Density | None, expected: float = math.nan) -> np.ndarray:
    """For one peak in each row: the rate at which it repeats, or NaN if it is only a hump of noise."""
    peak = Peaks(*(np.reshape(each, (-1, 1)) for each in peaks))
    if density is None:
        return np.where(_is_steady(peak, 0), peak.frequency, np.nan)[:, 0]
    found, rows = peak.frequency[:, 0].copy(), _open_rows(peak, density)
    if len(rows := rows[np.isfinite(found[rows])]):
        peak, part = _of_rows(peak, rows), density.of_rows(rows)
        series = _series_of(part, peak, expected)
        repeats = _is_steady(peak, part.bin_width_at(peak.frequency)) | _is_clear(part, peak.frequency, series)
        found[rows] = np.where(repeats | is_near(series.fundamental, expected), series.fundamental, np.nan)[:, 0]
    return found
