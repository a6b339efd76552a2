"""The harmonic series that stands out most, much as the pitch estimator SWIPE finds it.

Each possible rate has a comb, with teeth at its multiples and gaps half way between them. The rate's strength is the
spectrum's amplitude on the teeth less that in the gaps, with less weight for higher harmonics. Its clarity is that
strength over the amplitude on the teeth: 1 for a signal that repeats exactly, and 0 for noise.
"""

import functools
import math

import numpy as np

from .._support.arrays import unthreaded_product
from .density import SUMS_ROUNDING, Density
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


class _Combs:
    """For every rate. Each octave of rates has its own bands, which overlap their neighbours by half."""

    def __init__(self, axis: FrequencyAxis) -> None:
        bottom, top = axis.edges[[0, -1]]
        lowest = max(_FEWEST_CYCLES * axis.finest, bottom)
        octaves = lowest * 2.0 ** np.arange(max(math.ceil(math.log2(top / lowest)), 1))[:, None]
        self.rates = (octaves * _RATES).ravel()
        places = np.arange(0, 2 * (len(NUMBERS) + 1), TOOTH / 2)  # in units of an octave's lowest rate
        self.places = (octaves * places).clip(bottom, top)
        """(octaves, places). A band is about one of these, and reaches to the next on each side."""
        widths = self.places[:, 2:] - self.places[:, :-2]
        to_amplitude = np.where(widths > 0, np.sqrt(1 / widths), 0)[..., None]  # from the root of a mean square

        teeth = NUMBERS[:, None] * _RATES
        below, above = teeth - _RATES / 2, teeth + _RATES / 2
        weights = _WEIGHTS[:, None] * ((octaves[..., None] * below > bottom) & (octaves[..., None] * above < top))
        nearness = 1 - np.abs(places[1:-1, None, None, None] - np.array([teeth, below, above])) / (TOOTH / 2)
        kernels = to_amplitude * np.einsum("bknr,onr->kobr", nearness.clip(min=0), weights)
        self.kernels = np.concatenate(kernels, axis=-1, dtype=np.float32)
        """(octaves, bands, rates three times): for the teeth, the gaps below them, and the gaps above."""
        self.squared_contrast = np.square(kernels[0] - (kernels[1] + kernels[2]) / 2, dtype=np.float32)


_combs_on = functools.lru_cache(maxsize=4)(_Combs)


def _contrasts(density: Density, combs: _Combs, is_expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(rows, rates): the teeth's amplitude less the gaps', and whether that is clear."""
    rows = len(density.power)
    sums = density.below(combs.places.ravel()).reshape(rows, *combs.places.shape)
    shares = np.maximum((sums[..., 2:] - sums[..., :-2]) / density.mean_square[..., None], SUMS_ROUNDING)
    shares = shares.astype(np.float32).swapaxes(0, 1)
    amplitudes = np.split(unthreaded_product(np.sqrt(shares), combs.kernels), 3, axis=-1)
    variance = unthreaded_product(shares, combs.squared_contrast)
    teeth, below, above, variance = (each.swapaxes(0, 1).reshape(rows, -1) for each in (*amplitudes, variance))
    contrast = teeth - (below + above) / 2
    # Noise's amplitude scatters by half of itself, so this is about two standard deviations of the contrast.
    chance = np.sqrt(variance / density.independent_values(combs.rates, combs.rates * TOOTH), dtype=np.float32)
    is_clear = contrast > np.sqrt((_CLEAR * teeth) ** 2 + chance**2)
    is_clear &= teeth - np.maximum(below, above) > _CLEAR / 2 * teeth  # which the edge of a plateau is not
    return contrast, is_clear | (is_expected & (contrast > chance))


def clear_rates(density: Density, expected: float) -> np.ndarray:
    """(rows, 1): the strongest rate of those that are clear, or NaN.

    One near `expected` counts double, and need only be more than chance.
    """
    combs = _combs_on(density.axis)
    is_expected = is_near(combs.rates, expected)
    contrast, counts = _contrasts(density, combs, is_expected)
    strength = contrast * combs.rates**_TILT
    counts[:, 1:-1] &= strength[:, 1:-1] >= np.maximum(strength[:, :-2], strength[:, 2:])
    strongest = np.where(counts, strength * (1 + is_expected), 0).argmax(axis=1)
    return np.where(counts.any(axis=1), combs.rates[strongest], np.nan)[:, None]


def teeth_and_gaps(density: Density, rate: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(rows, numbers): the mean square per hertz at each multiple of (rows, 1), and beside it. Beyond the bins, 0."""
    both = density.about(rate * np.arange(1, 2 * len(NUMBERS) + 2) / 2, width)
    teeth, gaps = both[:, 1::2], (np.sqrt(both[:, :-1:2]) + np.sqrt(both[:, 2::2])) ** 2 / 4
    is_known = (teeth > 0) & (gaps > 0)
    return np.where(is_known, teeth, 0), np.where(is_known, gaps, 0)
