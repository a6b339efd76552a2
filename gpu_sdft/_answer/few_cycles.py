"""A rhythm of a few cycles, which a window cannot tell from drift. It is found by laying the recording over itself.

The measure is YIN's: the mean square difference at a lag, over its mean at all shorter lags.
"""

import numpy as np

from .._measure.peaks import Peaks
from .._pipeline import budget
from .._pipeline.source import Source
from .growth import AMPLE_CYCLES
from .looks import only
from .summary import Summary

_POINTS = 256
_LAGS = np.arange(1, int(_POINTS / 1.8))
_MOST_MISMATCH = 0.1
"""As in YIN. Under one random walk in a thousand comes so near, and one record of smoothed noise in a hundred."""


def _thinned(summary: Summary) -> np.ndarray:
    """(points, channels): the means of equal stretches of the recording."""
    source = Source(summary.recording, budget.block_samples(summary.recording), summary.design.size)
    sums, counts = np.zeros((_POINTS, source.channels)), np.zeros((_POINTS, 1))
    for block in source.blocks():
        points = np.arange(block.position, block.end) * _POINTS // summary.samples
        points, starts, lengths = np.unique(points, return_index=True, return_counts=True)
        sums[points] += np.add.reduceat(block.samples - source.mender.levels.astype(float), starts)
        counts[points, 0] += lengths
    has_samples = np.flatnonzero(counts)  # which not all do, in a very short recording
    return (source.counts.gain * sums / counts)[has_samples[has_samples.searchsorted(range(_POINTS), "right") - 1]]


def _periods(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (lags, rows): the first lag at which each row matches itself, in points or NaN; and the mismatch there."""
    mismatch = differences * _LAGS[:, None] / differences.cumsum(axis=0)
    is_dip = (differences[1:-1] <= np.minimum(differences[:-2], differences[2:])) & (mismatch[1:-1] < _MOST_MISMATCH)
    first, rows = is_dip.argmax(axis=0), np.arange(differences.shape[1])
    before, at, after = (differences[first + step, rows] for step in range(3))
    lag = _LAGS[first + 1] + (before - after) / (2 * (before - 2 * at + after))
    return np.where(is_dip.any(axis=0) & (lag * AMPLE_CYCLES > _POINTS), lag, np.nan), mismatch[first + 1, rows]


def _squared_amplitudes(values: np.ndarray, period: float) -> np.ndarray:
    """Of each channel's sinusoid with that period, beside a line."""
    times = np.arange(_POINTS) / period
    model = np.c_[np.cos(2 * np.pi * times), np.sin(2 * np.pi * times), np.vander(times, 2)]
    return ((np.linalg.pinv(model)[:2] @ values) ** 2).sum(axis=0)


@np.errstate(all="ignore")
def slow_rhythms(summary: Summary) -> tuple[Peaks, Peaks]:
    """(channels, 1) and (1, 1): the fundamental of each channel, and of all together; or NaN."""
    values = _thinned(summary)
    # The variance leaves out a steady drift. Rounding must not look like a signal on an exact ramp.
    differences = np.array([(values[lag:] - values[:-lag]).var(axis=0) for lag in _LAGS]) + 1e-12 * values.var(axis=0)

    def of_groups(groups: list[slice], differences: np.ndarray) -> Peaks:
        periods, mismatch = _periods(differences)
        squares = [
            np.nanmean(_squared_amplitudes(values[:, group], period)) if period > 0 else np.nan
            for group, period in zip(groups, periods, strict=True)
        ]
        frequency = _POINTS / periods * summary.design.fs / summary.samples
        error = frequency * np.hypot(0.5 / periods, np.sqrt(mismatch) / 10)  # what does not match may pull it
        found = Peaks(frequency, np.sqrt(squares), -10 * np.log10(mismatch), 0 * frequency, error)
        return Peaks(*(each[:, None] for each in only(found, periods > 0)))

    of_each = of_groups([slice(index, index + 1) for index in range(values.shape[1])], differences)
    return of_each, of_groups([slice(None)], np.nansum(differences, axis=1, keepdims=True))
