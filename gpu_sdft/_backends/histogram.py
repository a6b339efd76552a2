"""How many frames each bin has had at each level of power, from which any percentile can be read.

A histogram is (channels, bins, ROW) counts. Levels are numbered from a fixed zero, but only the `LEVELS` up to a bin's
`TOP` have counts of their own. They are a ring: level n is in column n % LEVELS, so nothing moves as the top rises.
"""

import numpy as np

from .._support.arrays import Array, module_of

PER_OCTAVE = 6.5
"""Levels for a doubling of power. Each is 0.46 dB wide, so its middle is within 0.25 dB of all that it holds."""
UNIT_LEVEL = 8192
"""That of a power of 1. It is high enough that every level is above 0, which stands for none."""
LEVELS = 512
"""They span 237 dB."""
LOWER, ZEROS, TOP = range(LEVELS, LEVELS + 3)
"""The columns for frames below the ring, for frames with no power at all, and for the highest level so far."""
ROW, COUNT_TYPE = LEVELS + 4, np.dtype(np.uint32)

_PIECE_ROWS = 2**12


def _raise_tops(rows: np.ndarray, tops: np.ndarray) -> None:
    """Levels that fall off the bottom of a ring join the lower frames."""
    rising = np.flatnonzero((tops > rows[:, TOP]) & (rows[:, TOP] > 0))
    for chosen in np.array_split(rising, len(rising) // _PIECE_ROWS + 1):
        old, ring = rows[chosen, TOP, None].astype(int), rows[chosen, :LEVELS]
        falls = old - (old - np.arange(LEVELS)) % LEVELS <= tops[chosen, None].astype(int) - LEVELS
        rows[chosen, LOWER] += (ring * falls).sum(axis=1, dtype=COUNT_TYPE)
        rows[chosen, :LEVELS] = ring * ~falls
    rows[:, TOP] = np.maximum(rows[:, TOP], tops)


def count_frames(frames: np.ndarray, histogram: np.ndarray) -> None:
    """Add complex (frames, channels, bins), leaving out what is not finite."""
    rows = histogram.reshape(-1, ROW)
    with np.errstate(all="ignore"):
        power = np.abs(frames.reshape(len(frames), len(rows)).astype(complex)) ** 2
        counts = np.isfinite(power)
        levels = np.where(counts & (power > 0), np.floor(np.log2(power) * PER_OCTAVE) + UNIT_LEVEL, 0).astype(int)
    _raise_tops(rows, levels.max(axis=0, initial=0))
    columns = np.select([levels == 0, levels + LEVELS <= rows[:, TOP]], [ZEROS, LOWER], levels % LEVELS)
    np.add.at(rows, (np.nonzero(counts)[1], columns[counts]), COUNT_TYPE.type(1))


def merge(histogram: np.ndarray, other: np.ndarray) -> None:
    rows, added = histogram.reshape(-1, ROW), other.reshape(-1, ROW).copy()
    tops = np.maximum(rows[:, TOP], added[:, TOP])
    _raise_tops(rows, tops)
    _raise_tops(added, tops)
    rows[:, :TOP] += added[:, :TOP]


def _ranked(rows: Array, sums: Array, ranks: Array) -> Array:
    """The power of the frame with each row's rank, from 0 for the weakest. `sums` run along the ring's columns."""
    xp, (lower, zeros, top) = (
        module_of(rows),
        (rows[:, column, None].astype(np.int64) for column in (LOWER, ZEROS, TOP)),
    )
    in_ring, newest = ranks - zeros - lower, top & (LEVELS - 1)
    # The lowest level's column follows the top's, so a rank goes round from there.
    wanted = in_ring + xp.take_along_axis(sums, newest, axis=1)
    wanted = xp.where(wanted >= sums[:, -1:], wanted - sums[:, -1:], wanted)
    column = xp.zeros_like(wanted)
    for bit in reversed(range(LEVELS.bit_length() - 1)):  # a binary search for the first sum that is over it
        column += (xp.take_along_axis(sums, column + (2**bit - 1), axis=1) <= wanted) * 2**bit
    level = top - ((newest - column) & (LEVELS - 1))
    power = xp.exp((level + (0.5 - UNIT_LEVEL)) * (np.log(2) / PER_OCTAVE))
    return xp.where(ranks < zeros, 0, xp.where(in_ring < 0, np.nan, power))


def percentiles_of(histogram: Array, count: Array, percentiles: list[float]) -> list[Array]:
    """Each as (channels, bins), between ranks as NumPy's is. `count` is each channel's number of frames.

    One is NaN if it lies below the ring, or if a count has overflowed.
    """
    xp, rows = module_of(histogram), histogram.reshape(-1, ROW)
    frames = xp.broadcast_to(count, histogram.shape[:2]).reshape(-1, 1).astype(np.int64)
    found = [xp.empty((len(rows), 1)) for _ in percentiles]
    step = _PIECE_ROWS if xp is np else 16 * _PIECE_ROWS
    for first in range(0, len(rows), step):
        piece = slice(first, first + step)
        sums = rows[piece, :LEVELS].cumsum(axis=1, dtype=COUNT_TYPE)
        is_whole = rows[piece, LOWER:TOP].sum(axis=1, keepdims=True, dtype=np.int64) + sums[:, -1:] == frames[piece]
        for percentile, result in zip(percentiles, found, strict=True):
            place = (frames[piece] - 1) * (percentile / 100)
            rank = place.astype(np.int64)
            below, above = (_ranked(rows[piece], sums, each) for each in (rank, rank + (place > rank)))
            result[piece] = xp.where(is_whole, below + (above - below) * (place - rank), np.nan)
    return [each.reshape(histogram.shape[:2]) for each in found]
