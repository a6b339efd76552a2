"""The base-ten octave bands of IEC 61260, and their fractions."""

import math

import numpy as np

from .._support import validate

_OCTAVE_DECADES = 0.3
_PREFERRED = (1, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 8)


def _nominal(centre: float, fraction: int) -> float:
    """A preferred number for octaves and thirds. Otherwise it has three digits, or two if the first is 5 or more."""
    if fraction in (1, 3):
        decade, step = divmod(round(10 * math.log10(centre)), 10)
        return float(f"{_PREFERRED[step]}e{decade}")
    return float(f"{centre:.{3 if int(f'{centre:e}'[0]) < 5 else 2}g}")


def _frequency(halves: np.ndarray, fraction: int) -> np.ndarray:
    """That many half bands above 1 kHz."""
    return 1000 * 10 ** (_OCTAVE_DECADES * halves / (2 * fraction))


def octave_bands(low: float, high: float, fraction: int = 3) -> np.ndarray:
    """(bands, 2) edges in Hz, of the bands of 1 / `fraction` octave whose nominal centres lie from `low` to `high`.

    `band_power` gives them sharp edges, where a filter of that standard has skirts.

    >>> print(octave_bands(1000, 2000, fraction=1).round())
    [[ 708. 1413.]
     [1413. 2818.]]
    """
    low, high = validate.positive("low", low), validate.positive("high", high)
    fraction = validate.integer("fraction", fraction, 1, 96)
    first, last = (round(math.log10(each / 1000) / _OCTAVE_DECADES * fraction) for each in (low, high))
    halves = 2 * np.arange(first - 3, last + 4) + (fraction + 1) % 2  # an even fraction has an edge at 1 kHz
    nominal = np.array([_nominal(centre, fraction) for centre in _frequency(halves, fraction)])
    chosen = halves[(nominal >= low * (1 - 1e-9)) & (nominal <= high * (1 + 1e-9))]
    if not len(chosen):
        raise ValueError(f"no band of 1/{fraction} octave has its centre from {low:g} to {high:g} Hz; widen the range")
    return _frequency(chosen[:, None] + np.array([-1, 1]), fraction)


def band_label(low: float, high: float) -> str:
    """The nominal centre of one of those bands, such as "31.5"; and "low:high" for any other.

    >>> band_label(*octave_bands(31.5, 31.5)[0]), band_label(8, 12)
    ('31.5', '8:12')
    """
    if 0 < low < high and (fraction := round(_OCTAVE_DECADES / math.log10(high / low))):
        halves = round(math.log10(low * high / 1e6) / _OCTAVE_DECADES * fraction)
        if np.allclose(_frequency(np.array([halves - 1, halves + 1]), fraction), [low, high], rtol=1e-9, atol=0):
            return f"{_nominal(math.sqrt(low * high), fraction):g}"
    return f"{low:g}:{high:g}"
