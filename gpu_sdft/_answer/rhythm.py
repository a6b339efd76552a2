"""The rhythm that a person would name: what is large, if it repeats.

The peak test finds what is significant, and passes over a comb, a wandering tone or a swing of few cycles. So the
largest maximum of the spectrum, on a scale of octaves, is a candidate too. It counts if it is clear: if it stands above
its valleys, and the harmonic series that it belongs to stands above the gaps between its members.
"""

import math

import numpy as np

from .._measure.peaks import Peaks
from .._measure.spectrum import Expected
from .density import TO_VALLEY_ABOVE, TO_VALLEY_BELOW, Density, valleys_of
from .frequency_axis import SPREAD, STEPS
from .harmonics import FEWEST_CYCLES, LEAST_SHARE, LINE, NEAR, STEADY, TRIFLING, Series, is_near, series_of
from .looks import Sightings, only, picked, reach_of

_CLEAR_DB = 5.0
"""Real rain, traffic, running water and clatter reach 4 dB, and a rough ECG has 6."""
_CHANCE_DB = 14.0
"""Over the root of the number of independent values. One frame of white noise passes it about once in a hundred."""
_NOTHING_KNOWN = Expected()


def _decibels(ratio: np.ndarray) -> np.ndarray:
    return 10 * np.log10(ratio)


def _is_clear(density: Density, frequency: np.ndarray, series: Series) -> np.ndarray:
    grid = frequency * 2 ** (np.arange(-TO_VALLEY_BELOW, TO_VALLEY_ABOVE + 1) / STEPS)
    heights = density.about(grid, grid * SPREAD)
    height = _decibels(heights / valleys_of(heights.T).T)[:, TO_VALLEY_BELOW, None]
    # Neither makes up for the other: a side lobe is tall but in no series, and a bump may lie at twice a line.
    clarity = np.sqrt(height.clip(min=0) * np.minimum(series.contrast_db, 2 * height))
    return clarity > np.hypot(_CLEAR_DB, _CHANCE_DB / np.sqrt(series.independent_values))


def _largest(density: Density, low: float = 0, high: float = math.inf) -> Peaks:
    """(rows, 1): the maximum between those frequencies that has the most power above its valleys."""
    maxima = density.maxima
    is_within = (density.axis.steps >= max(low, FEWEST_CYCLES * density.axis.finest)) & (density.axis.steps <= high)
    power = maxima.power.T * is_within
    steps, rows = power.argmax(axis=1)[:, None], np.arange(len(power))[:, None]
    frequency, floor = density.axis.steps[steps], maxima.valley[steps, rows]
    prominence = _decibels(maxima.height[steps, rows] / maxima.valley[steps, rows])
    for _ in range(2):  # to the centre of its power
        step = np.maximum(frequency * SPREAD / 4, density.axis.bin_width_at(frequency) / 2)
        places = frequency + step * np.arange(-3, 4)
        excess = np.fmax(density.about(places, step) - floor, 0)
        total = excess.sum(axis=1, keepdims=True)
        frequency = (excess * places).sum(axis=1, keepdims=True) / total
    width = np.sqrt((excess * (places - frequency) ** 2).sum(axis=1, keepdims=True) / total)
    width = np.hypot(width, step / 2)
    peak = Peaks(frequency, np.sqrt(2 * total * step), prominence, width, width)
    return only(peak, (power[rows, steps] > 0) & (total * step > density.rounding))


def _is_steady(peaks: Peaks, bin_width: np.ndarray | float) -> np.ndarray:
    return peaks.width < np.hypot(STEADY * peaks.frequency, bin_width / 2)


@np.errstate(all="ignore")
def led_by(found: Sightings, rhythm: Peaks, density: Density) -> Sightings:
    """With that rhythm in front, as the test measured it if it did; unless a steady tone is stronger."""
    bin_width = density.axis.bin_width_at(rhythm.frequency)
    apart = np.abs(found.peaks.frequency - rhythm.frequency)
    is_within = (apart <= reach_of(rhythm, bin_width / 2)) & (found.peaks.width <= SPREAD * 2 * rhythm.frequency)
    is_measured = np.where(is_within, found.peaks.amplitude**2, 0).sum(axis=1, keepdims=True) > rhythm.amplitude**2 / 2
    kept = only(found.peaks, is_measured | ~is_within)
    peaks = Peaks(*(np.c_[pair] for pair in zip(kept, only(rhythm, ~is_measured), strict=True)))
    may_lead = np.c_[is_within | _is_steady(kept, bin_width), ~is_measured]
    lead = np.where(may_lead, np.nan_to_num(peaks.amplitude), 0).argmax(axis=1) * np.isfinite(rhythm.frequency[:, 0])
    joined = Sightings(peaks, np.c_[found.look, density.first_look + density.axis.design_at(rhythm.frequency)])
    return joined.strongest(found.look.shape[1], lead)


@np.errstate(all="ignore")
def without_trifles(peaks: Peaks, density: Density, expected: Expected) -> Peaks:
    """In a row that has lost the recording's peak, a trifling line elsewhere does not stand in for it."""
    share = np.fmax.reduce(peaks.amplitude, axis=1, keepdims=True) ** 2 / 2 / density.mean_square
    return only(peaks, ~(share < TRIFLING * expected.lead_share) | is_near(peaks.frequency, expected.lead_hz))


def _is_a_tone_among(lead: Peaks, density: Density, others: float) -> np.ndarray:
    """For (rows, 1): whether it is steady, and no other maximum has that share of its power. Most rows end here."""
    power, own = density.maxima.power, (lead.amplitude[:, 0] ** 2 / 2).astype(density.maxima.power.dtype)
    is_alone = ((power > others * own).sum(axis=0, dtype=np.int16) <= 1) & (power.max(axis=0) < 2 * own)
    return is_alone & _is_steady(lead, density.axis.bin_width_at(lead.frequency))[:, 0]


def _has_one_line(density: Density) -> np.ndarray:
    height, valley, power = density.maxima
    return ((power > 0) & (height > LINE * valley)).sum(axis=0, dtype=np.int16) <= 1


def _rhythm_in(density: Density, known: Expected) -> Peaks:
    rhythm, expected = _largest(density), known.fundamental_hz
    is_clear = rhythm.prominence > _CLEAR_DB / 2  # without which it cannot be, and most noise goes no further
    if len(rows := np.flatnonzero(is_clear)):
        part, frequency = density.of_rows(rows), rhythm.frequency[rows]
        is_clear[rows] = _is_clear(part, frequency, series_of(part, picked(rhythm, rows), expected))
    if is_clear.all() or not expected > 0:
        return only(rhythm, is_clear)
    near = _largest(density, expected / NEAR, expected * NEAR)
    chance = _CHANCE_DB / np.sqrt(density.independent_values(near.frequency, near.frequency * SPREAD))
    share = near.amplitude**2 / 2 / density.mean_square
    stands = near.prominence > np.hypot(1, np.where(share > LEAST_SHARE / 3, chance / 2, chance))
    near = only(near, stands & ~(share < TRIFLING * known.lead_share))
    return Peaks(*np.where(is_clear, rhythm, near))


@np.errstate(all="ignore")
def with_rhythm(found: Sightings, density: Density | None, expected: Expected = _NOTHING_KNOWN) -> Sightings:
    """The peaks that the test found, and in front of them the largest one that repeats.

    Near the `expected` fundamental there are few places to look, so it need only stand higher than noise would.
    """
    lead = picked(found.peaks, np.s_[:, :1])
    if density is None or not len(rows := np.flatnonzero(~_is_a_tone_among(lead, density, others=0.5))):
        return found
    part = density.of_rows(rows)
    led = led_by(Sightings(picked(found.peaks, rows), found.look[rows]), _rhythm_in(part, expected), part)
    found = Sightings(Peaks(*map(np.array, found.peaks)), found.look.copy())
    for whole, changed in zip((*found.peaks, found.look), (*led.peaks, led.look), strict=True):
        whole[rows] = changed
    return found


@np.errstate(all="ignore")
def fundamental_of(peaks: Peaks, density: Density | None, expected: float = math.nan) -> np.ndarray:
    """For one peak in each row: the rate at which it repeats, or NaN for a hump of noise or a faint, trifling line."""
    peak = Peaks(*(np.reshape(each, (-1, 1)) for each in peaks))
    if density is None:
        return np.where(_is_steady(peak, 0), peak.frequency, np.nan)[:, 0]
    found = peak.frequency[:, 0].copy()
    is_plain = (peak.prominence > _CLEAR_DB) | (peak.amplitude**2 / 2 > TRIFLING * density.mean_square)
    is_alone = is_plain[:, 0] & _is_a_tone_among(peak, density, LEAST_SHARE / 3) & _has_one_line(density)
    if len(rows := np.flatnonzero(np.isfinite(found) & ~is_alone)):
        peak, part = picked(peak, rows), density.of_rows(rows)
        series = series_of(part, peak, expected)
        repeats = is_plain[rows] & _is_steady(peak, part.axis.bin_width_at(peak.frequency))
        repeats |= _is_clear(part, peak.frequency, series)
        found[rows] = np.where(repeats | is_near(series.fundamental, expected), series.fundamental, np.nan)[:, 0]
    return found
