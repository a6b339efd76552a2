"""A swing of two or three cycles, which a window cannot tell from drift: a line and a sinusoid by least squares."""

import numpy as np

from .._measure.peaks import Peaks
from .._pipeline import budget
from .._pipeline.source import Source
from .looks import LOWEST_BINS, only
from .summary import Summary

_POINTS = 128
_CYCLES = np.arange(1.7, LOWEST_BINS, 0.01)
_LEAST_EXPLAINED = 0.9
"""Of the energy about the line. One random walk in a thousand reaches it, and one integrated walk in a hundred."""


def _thinned(summary: Summary) -> tuple[np.ndarray, np.ndarray]:
    """(points, channels): the means of equal stretches of the recording; and each channel's mean square within them."""
    recording = summary.recording
    source = Source(recording, budget.block_samples(recording), summary.design.size)
    sums, counts = np.zeros((2, _POINTS, source.channels)), np.zeros((_POINTS, 1))
    for block in source.blocks():
        points = np.arange(block.position, block.end) * _POINTS // summary.samples
        points, starts, lengths = np.unique(points, return_index=True, return_counts=True)
        values = (block.samples - source.mender.levels.astype(float)) * source.counts.gain
        sums[:, points] += [np.add.reduceat(values, starts), np.add.reduceat(values**2, starts)]
        counts[points, 0] += lengths
    means = sums[0] / counts
    return means, (sums[1] / counts - means**2).mean(axis=0)


@np.errstate(all="ignore")
def slow_swings(summary: Summary) -> tuple[Peaks, Peaks]:
    """(channels, 1) and (1, 1): the sinusoid that is nearly all of each channel, and of all together; or NaN."""
    values, within = _thinned(summary)
    times = (np.arange(_POINTS) + 0.5) / _POINTS
    line = np.linalg.qr(np.vander(times, 2))[0]
    values -= line @ (line.T @ values)
    angles = 2 * np.pi * _CYCLES[:, None] * times
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    bases, scales = np.linalg.qr(waves - line @ (line.T @ waves))
    parts = bases.swapaxes(1, 2) @ values
    explained, squared_amplitudes = (parts**2).sum(axis=1) / _POINTS, ((np.linalg.inv(scales) @ parts) ** 2).sum(axis=1)
    figures, hertz = (
        (explained, squared_amplitudes, (values**2).mean(axis=0) + within),
        summary.design.fs / summary.samples,
    )

    def best(explained: np.ndarray, squared_amplitudes: np.ndarray, energy: np.ndarray) -> Peaks:
        chosen = explained.argmax(axis=0), np.arange(len(energy))
        share = explained[chosen] / energy
        error = hertz * np.hypot(0.01, np.sqrt(np.abs(1 - share)) / 2)  # what is left over may be slow, and pull it
        prominence = 10 * np.log10(share / np.maximum(1 - share, 1e-12))
        found = Peaks(_CYCLES[chosen[0]] * hertz, np.sqrt(squared_amplitudes[chosen]), prominence, 0 * share, error)
        is_inside = (chosen[0] > 0) & (chosen[0] < len(_CYCLES) - 1)
        return Peaks(*(each[:, None] for each in only(found, is_inside & (share > _LEAST_EXPLAINED))))

    return best(*figures), best(*(each.mean(axis=-1, keepdims=True) for each in figures))
