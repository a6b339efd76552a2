"""From bands in hertz to a filter's size and the gain of each bin."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._design.design import Design
from .._design.synthesis import Gains, taps_of
from .._support.wording import OptionError
from .hum import BESIDE_A_HARMONIC, WANDER, Hum

Band = tuple[float, float]

SKIRT = 2
"""Bins from the half-way point of an edge to where, with Hann, the gain is within 1% of its final value."""
_BINS_IN_THE_NARROWEST = 16
"""Part of the spectrum, so that an edge, which is four bins wide, takes a quarter of it."""
_PROMISED = 0.01  # the most by which a gain may miss


def checked_bands(name: str, bands: Any, fs: float, two_sided: bool) -> list[Band]:
    """One pair, or several. An edge may lie past Nyquist, to take in all that is above the other."""
    edges = np.asarray([] if bands is None else bands)
    if edges.size and not (edges.dtype.kind in "iuf" and edges.ndim in (1, 2) and edges.shape[-1] == 2):
        raise OptionError(f"{name} must be pairs (low, high) in Hz, got {bands!r}")
    lowest, pairs = -fs / 2 if two_sided else 0, edges.reshape(-1, 2).tolist()
    for low, high in pairs:
        if not low < high or (low < 0 and not two_sided):
            raise OptionError(
                f"{name} {low:g}:{high:g} is no band; give a low edge from {lowest:g} up, then a higher one"
            )
        if low >= fs / 2 or high <= lowest:
            raise OptionError(
                f"{name} {low:g}:{high:g} lies beyond {fs / 2:g} Hz, which is half the sample rate; "
                "give a lower band, or the true rate with --fs"
            )
    return [(max(low, lowest), min(high, fs / 2)) for low, high in pairs]


def size_for_edges(bands: Sequence[Band], fs: float, two_sided: bool) -> int:
    """One that resolves every band, and what lies between them, below them and above them."""
    return math.ceil(_BINS_IN_THE_NARROWEST * fs / np.diff(_edges(bands, fs, two_sided)).min()) if bands else 1


def _edges(bands: Sequence[Band], fs: float, two_sided: bool) -> np.ndarray:
    """Of the parts of the spectrum, in order. A two-sided one is a circle, so its first comes round again."""
    if not two_sided:
        return np.unique([0, *np.ravel(bands), fs / 2])
    has_level = any(low <= 0 <= high for low, high in bands)
    edges = np.unique(np.mod([*np.ravel(bands), *([] if has_level else [0])], fs))
    return np.r_[edges, edges[0] + fs]


def wanted_gain(hertz: float, keep: Sequence[Band], remove: Sequence[Band]) -> int:
    is_kept, is_removed = (any(low <= hertz <= high for low, high in bands) for bands in (keep, remove))
    return int((is_kept or not keep) and not is_removed)


def shortfall(design: Design, gains: Gains, keep: list[Band], remove: list[Band], hum: Hum | None) -> str | None:
    """The worst miss of the filter's true gain, at a band's edge or in the middle of a part of the spectrum."""
    if not keep + remove:
        return None
    fs, edges = design.fs, _edges(keep + remove, design.fs, not design.onesided)
    middles = (edges[1:] + edges[:-1]) / 2
    places = np.r_[np.ravel(keep + remove), np.where(middles > fs / 2, middles - fs, middles)]
    if hum:
        distances = np.abs(places[:, None] - np.multiply(hum.harmonics, hum.frequency)).min(axis=1)
        places = places[distances > BESIDE_A_HARMONIC + places * WANDER + 2 * SKIRT * fs / design.size]
    taps, turns = taps_of(design, gains), -2j * np.pi * np.arange(design.size) / fs
    found = [(abs(taps @ np.exp(turns * each)), wanted_gain(each, keep, remove), each) for each in places.tolist()]
    gain, wanted, hertz = max(found, key=lambda each: abs(each[0] - each[1]), default=(0, 0, 0))
    return f"at {hertz:g} Hz its gain is {gain:.2g}, and not {wanted}" if abs(gain - wanted) > _PROMISED else None


def size_for_hum(hum: Hum, fs: float, least: int, most: int) -> int:
    """About a second, or as long as the bands need, and so near whole cycles that each harmonic is on a bin."""
    longest = max(int(min(max(least, 1.005 * fs), most) * hum.frequency / fs), 1)
    lengths = np.arange(longest, int(0.8 * longest), -1)[:1000] * fs / hum.frequency
    misses = np.abs(lengths - np.rint(lengths)) * hum.frequency / fs * max(hum.harmonics)
    return round(lengths[np.argmax(misses <= max(misses.min(), 0.005))])


def design_for(
    size: int, fs: float, two_sided: bool, keep: Sequence[Band], remove: Sequence[Band], hum: Hum | None
) -> tuple[Design, Gains]:
    """Each band is whole: its edges lie outside it. The rest takes the gain at zero, as a level counts with that."""
    bins = np.arange(-((size - 1) // 2) if two_sided else 0, size // 2 + 1)

    def within(bands: Sequence[Band]) -> np.ndarray:
        """The part of each bin that lies in a band or in its skirts."""
        parts = np.zeros(len(bins))
        for low, high in bands:
            aliases = bins + size * np.array([[-1], [0], [1]] if two_sided else [[0]])  # a skirt may pass Nyquist
            depth = np.minimum(aliases - low * size / fs, high * size / fs - aliases).max(axis=0) + SKIRT
            # A band that starts above zero must leave the level alone, and with Hann bin 1 responds to that.
            parts = np.maximum(parts, (depth + 0.5).clip(0, 1) * ((np.abs(bins) > 1) | (low <= 0 <= high)))
        return parts

    gains = (within(keep) if keep else 1) * (1 - within(remove))
    if hum:
        for frequency in np.multiply(hum.harmonics, hum.frequency):
            beside = (BESIDE_A_HARMONIC + frequency * WANDER) * size / fs
            gains[np.abs(bins - round(frequency * size / fs)) <= max(beside + 0.1, SKIRT)] = 0
    if not gains.any():
        raise OptionError(
            f"with bins {fs / size:.3g} Hz apart, that leaves nothing; keep more, or give a larger --size"
        )
    rest = float(gains[bins == 0][0])
    chosen = gains != rest if (gains != rest).any() else bins == 0
    design = Design(size, fs=fs, bins=bins[chosen], onesided=not two_sided, window="hann")
    return design, Gains.checked(design, gains[chosen], rest)
