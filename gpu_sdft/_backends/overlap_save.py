"""A filter that has a window, by FFTs: overlap-save, in array code for any back end.

An FFT spreads a sample's rounding over its whole segment. So a segment is at most two windows long, and a fault is
gone as soon as it would be from the recursion. Only a steady stretch, which holds no fault, may have longer ones.
"""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .._support.arrays import Array, module_of
from .choice import LONG_SEGMENT, segment_length
from .protocol import Setup, State, centred, remembered
from .reference_filter import ReferenceFilter

_SUDDEN = 32
"""Times the largest sample of a window. The rounding of a smaller one is within a few times that of the signal."""
_REPAIRS = 2
"""Faults in one segment, each far larger than the last, whose rounding is kept from what came before."""
_PIECE_VALUES = 2**17  # in the segments that are transformed together, which then stay in the cache
_TRANSPOSED_VALUES = 2**15
_FEWEST_TOGETHER = 4  # segments, as the FFT takes several at a time in its vectors
_ROW_CHANNELS = 16  # in a piece at least, so that it takes whole cache lines of each row


def response_of(setup: Setup, length: int) -> np.ndarray:
    """The spectrum of the filter's taps, padded to that length."""
    transform: Any = np.fft.rfft if setup.plan.real else np.fft.fft
    return transform(setup.synthesis.impulse_response, length).astype(setup.complex_type)


def _segments(line: Array, size: int, length: int, samples: int) -> Array:
    """(channels times segments, length). `line` has size - 1 samples, those whose output is wanted, and zeros."""
    step = length - size + 1
    shape, strides = (len(line), -(-samples // step), length), (line.strides[0], step * line.itemsize, line.itemsize)
    return module_of(line).lib.stride_tricks.as_strided(line, shape, strides).reshape(-1, length)


def _causally(segments: Array, size: int, convolve: Callable[[Array], Array], repairs: int) -> Array:
    """Each segment's output. What comes before its largest sudden sample is taken from another pass, without it."""
    xp, overlap = module_of(segments), size - 1
    output = convolve(segments)[:, overlap:]
    if not repairs:
        return output
    magnitudes = xp.fmin(xp.abs(segments), np.inf)  # which NaN becomes
    peak = magnitudes.max(axis=1, keepdims=True)
    is_sudden = peak / _SUDDEN > magnitudes[:, :size].max(axis=1, keepdims=True)
    # On a GPU, looking for the segments that need it would mean waiting.
    rows: Any = np.flatnonzero(is_sudden) if xp is np else slice(None)
    if len(calmed := segments[rows].copy()):
        is_after = (is_sudden[rows] & (magnitudes[rows, overlap:] >= peak[rows] / _SUDDEN)).cumsum(axis=1) > 0
        calmed[:, overlap:] = xp.where(is_after, 0, calmed[:, overlap:])
        output[rows] = xp.where(is_after, output[rows], _causally(calmed, size, convolve, repairs - 1))
    return output


def overlap_save(line: Array, size: int, samples: int, convolve: Callable[[Array], Array]) -> Array:
    """(channels, at least `samples`)"""
    segments = _segments(line, size, segment_length(size), samples)
    return _causally(segments, size, convolve, _REPAIRS).reshape(len(line), -1)


def _is_steady(line: np.ndarray, size: int) -> bool:
    """Whether all of each channel's windows are about as large as its largest."""
    parts, starts = line.view(line.real.dtype), np.arange(0, line.shape[1] - size + 1, size)
    starts *= parts.shape[1] // line.shape[1]
    windows = np.maximum(np.maximum.reduceat(parts, starts, axis=1), -np.minimum.reduceat(parts, starts, axis=1))
    return bool((windows.max(axis=1) / _SUDDEN <= windows.min(axis=1)).all())


def _in_cache(samples: np.ndarray) -> list[slice]:
    """Of its rows, so few that transposing them stays in the cache."""
    step = max(_TRANSPOSED_VALUES // samples.shape[1], 1)
    return [slice(first, first + step) for first in range(0, len(samples), step)]


class FftFilter(ReferenceFilter):
    """On the host. It works in pieces, which threads share."""

    def __init__(self, setup: Setup, state: State, threads: int = 1) -> None:
        super().__init__(setup, state)
        self._responses: dict[int, np.ndarray] = {}
        self._threads, self._size = threads, setup.plan.size

    def _convolve(self, segments: np.ndarray) -> np.ndarray:
        forward, inverse = (np.fft.rfft, np.fft.irfft) if self.setup.plan.real else (np.fft.fft, np.fft.ifft)
        if (length := segments.shape[1]) not in self._responses:
            self._responses[length] = response_of(self.setup, length)
        spectra = forward(segments, norm="ortho")  # with no scale, NumPy takes single precision the slow way
        spectra *= self._responses[length]
        return inverse(spectra, norm="ortho")

    @np.errstate(all="ignore")
    def _filter(self, x: np.ndarray, out: np.ndarray, length: int, times: range, channels: slice) -> None:
        """Those of the block's samples. A steady stretch has segments of that length."""
        setup, size, count = self.setup, self._size, len(times)
        levels = None if self.levels is None else self.levels[channels]
        past, known = remembered(setup, self.history[times.start + 1 :, channels], levels), count + size - 1
        new, result = x[max(times.start + 1 - size, 0) : times.stop, channels], out[times.start : times.stop, channels]
        line = np.empty((new.shape[1], known + length), setup.value_type)
        line[:, : len(past)], line[:, known:] = past.T, 0
        for rows in _in_cache(new):
            line[:, len(past) : known][:, rows] = centred(setup, new[rows], levels).T
        if length > segment_length(size) and _is_steady(line[:, :known], size):
            output = self._convolve(_segments(line, size, length, count))[:, size - 1 :].reshape(len(line), -1)
        else:
            output = overlap_save(line, size, count, self._convolve)
        for rows in _in_cache(result):
            result[rows] = output[:, :count].T[rows]
        if levels is not None:
            result += setup.synthesis.rest * levels

    def process(self, x: np.ndarray, out: np.ndarray) -> None:
        setup, size, length = self.setup, self._size, segment_length(self._size)
        x, out = x.reshape(len(x), setup.channels), out.reshape(len(x), setup.channels)
        length *= LONG_SEGMENT if len(x) >= LONG_SEGMENT * length else 1
        together = max(_PIECE_VALUES // length, _FEWEST_TOGETHER)
        width = min(setup.channels, max(together, _ROW_CHANNELS))
        span = max(together // width, 1) * (length - size + 1)
        times = (range(first, min(first + span, len(x))) for first in range(0, len(x), span))
        pieces = list(itertools.product(times, (slice(at, at + width) for at in range(0, setup.channels, width))))
        with ThreadPoolExecutor(self._threads, "gpu-sdft") as pool:  # which starts none until it is used
            each: Any = pool.map if min(self._threads, len(pieces)) > 1 else map
            list(each(lambda piece: self._filter(x, out, length, *piece), pieces))
        newest = x[-size:] if setup.compact_type is not None else centred(setup, x[-size:], self.levels)
        self.history = np.concatenate([self.history[len(newest) :], newest])
        self.position += len(x)
