"""The harmonic series that stands out most, by the method of Camacho and Harris's SWIPE.

Each possible rate has a comb, with teeth at its multiples and gaps half way between them. The rate's strength is the
spectrum's amplitude on the teeth less that in the gaps, with less weight for higher harmonics. Its clarity is that
strength over the amplitude on the teeth: 1 for a signal that repeats exactly, and 0 for noise.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from .._support.arrays import unthreaded_product
from .density import Density
from .frequency_axis import FrequencyAxis

NUMBERS = np.arange(1, 9)
"""Of the harmonics. An ECG's tallest is up to the eighth."""
TOOTH = 1 / 3
"""Its width, as a share of the rate, which leaves room for a rhythm that wanders."""
NEAR = 1.4
"""A row's rhythm is the recording's if it is within this factor, which keeps out half and twice the rate."""
_WEIGHTS = NUMBERS**-0.75
"""So a second harmonic has 0.6 of the weight, and a tone is not taken for one."""
_TILT = 0.25
"""The power of the rate that weighs its strength: half way between ranking by a series' height and by its power."""
_CLEAR = 0.4
"""Real rain, traffic, running water and clatter stay under this clarity, and a rough ECG is over it."""
_FEWEST_CYCLES = 2  # in a window, under which a rhythm is not told from drift
_RATES = 2 ** (np.arange(32) / 32)  # in an octave, so that the last tooth moves by half its width


def is_near(frequency: np.ndarray, expected: float) -> np.ndarray:
    return (frequency > expected / NEAR) & (frequency < expected * NEAR)


class _Octave(NamedTuple):
    """The combs of an octave's rates, on bands that each overlap their neighbours by half."""

    rates: np.ndarray
    places: np.ndarray
    """Each band is about one of these, and reaches to the next on each side."""
    teeth: np.ndarray
    """(bands, rates), as are the gaps on each side."""
    below: np.ndarray
    above: np.ndarray

    @classmethod
    def from_(cls, lowest: float, axis: FrequencyAxis) -> "_Octave":
        bottom, top = axis.edges[[0, -1]]
        rates, step = lowest * _RATES, lowest * TOOTH / 2
        places = np.arange(0, min(2 * lowest * (len(NUMBERS) + 1), top + 2 * step), step)
        widths = places[2:].clip(bottom, top) - places[:-2].clip(bottom, top)
        to_amplitude = np.where(widths > 0, np.sqrt(1 / widths), 0)  # from the root of a band's mean square

        teeth = NUMBERS[:, None] * rates
        below, above = teeth - rates / 2, teeth + rates / 2
        weights = _WEIGHTS[:, None] * ((below > bottom) & (above < top))

        def weighed(at: np.ndarray) -> np.ndarray:
            nearness = (1 - np.abs(places[1:-1, None, None] - at) / step).clip(min=0)
            return (to_amplitude[:, None] * (nearness * weights).sum(axis=1)).astype(np.float32)

        return cls(rates, places, weighed(teeth), weighed(below), weighed(above))


@functools.lru_cache(maxsize=4)
def _octaves(axis: FrequencyAxis) -> list[_Octave]:
    lowest = max(_FEWEST_CYCLES * axis.finest, axis.edges[0])
    count = max(math.ceil(math.log2(axis.edges[-1] / lowest)), 1)
    return [_Octave.from_(lowest * 2**number, axis) for number in range(count)]


def _combed(density: Density, octave: _Octave, expected: float) -> tuple[np.ndarray, np.ndarray]:
    """(rows, rates): the teeth's amplitude less the gaps', and whether that is clear."""
    sums = density.below(octave.places)
    shares = (density.at_least_rounding(sums[:, 2:] - sums[:, :-2]) / density.mean_square).astype(np.float32)
    roots = np.sqrt(shares)
    teeth, below, above = (unthreaded_product(roots, each) for each in (octave.teeth, octave.below, octave.above))
    contrast = teeth - (below + above) / 2
    # Noise's amplitude scatters by half of itself, so this is about two standard deviations of the contrast.
    variance = unthreaded_product(shares, (octave.teeth - (octave.below + octave.above) / 2) ** 2)
    chance = np.sqrt(variance / density.independent_values(octave.rates, octave.rates * TOOTH))
    is_clear = contrast > np.hypot(_CLEAR * teeth, chance)
    is_clear &= teeth - np.maximum(below, above) > _CLEAR / 2 * teeth  # which the edge of a plateau is not
    return contrast, is_clear | (is_near(octave.rates, expected) & (contrast > chance))


def clear_rates(density: Density, expected: float) -> np.ndarray:
    """(rows, 1): the strongest rate of those that are clear, or NaN.

    One near `expected` counts double, and need only be more than chance.
    """
    octaves = _octaves(density.axis)
    rates = np.concatenate([octave.rates for octave in octaves])
    contrast, counts = map(np.hstack, zip(*(_combed(density, octave, expected) for octave in octaves), strict=True))
    strength = contrast * rates**_TILT
    counts[:, 1:-1] &= strength[:, 1:-1] >= np.maximum(strength[:, :-2], strength[:, 2:])
    strongest = np.where(counts, strength * (1 + is_near(rates, expected)), 0).argmax(axis=1)
    return np.where(counts.any(axis=1), rates[strongest], np.nan)[:, None]


def teeth_and_gaps(density: Density, rate: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(rows, numbers): the mean square per hertz at each multiple of (rows, 1), and beside it. Beyond the bins, 0."""
    both = density.about(rate * np.arange(1, 2 * len(NUMBERS) + 2) / 2, width)
    teeth, gaps = both[:, 1::2], (np.sqrt(both[:, :-1:2]) + np.sqrt(both[:, 2::2])) ** 2 / 4
    is_known = (teeth > 0) & (gaps > 0)
    return np.where(is_known, teeth, 0), np.where(is_known, gaps, 0)
