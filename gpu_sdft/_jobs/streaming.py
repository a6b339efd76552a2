"""A signal that comes in blocks through a linear-phase filter, as `filtered` would take it whole."""

import collections
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._design.design import Design
from .._design.synthesis import taps_of
from .._measure.extension import mirrored_before
from .._measure.in_step import with_offset_from
from .._stream.filter import filter_with
from .._stream.options import Options
from .._support import arrays

_PIECE_VALUES = 2**23
"""In one call of a filter, so that the samples of a long window do not all come out at once."""
_LEVEL_VALUES = 2**16


class OverlapSave:
    """The same filter by FFTs, which are quicker for a wide band and need no compiled code. It takes no NaN."""

    def __init__(self, design: Design, options: Options, opening: np.ndarray) -> None:
        assert options.gains is not None
        precision = options.precision or arrays.natural_precision(opening.dtype)
        kinds = (np.float32, float) if design.onesided else (np.complex64, complex)
        self._kind, self._rest = kinds[precision == "double"], options.gains.rest
        self._taps, self._level = taps_of(design, options.gains), np.asarray(options.offset, self._kind)
        self._forward: Any = np.fft.rfft if design.onesided else np.fft.fft
        self._inverse: Any = np.fft.irfft if design.onesided else np.fft.ifft
        self._past = np.zeros((opening.shape[1], design.size - 1), self._kind)
        self._responses: dict[int, np.ndarray] = {}

    def process(self, block: np.ndarray) -> np.ndarray:
        overlap, lines = self._past.shape[1], np.concatenate([self._past, (block - self._level).T], 1, dtype=self._kind)
        length = 1 << (overlap + min(len(block), 3 * overlap + 4096) - 1).bit_length()
        if length not in self._responses:
            self._responses[length] = self._forward(self._taps.astype(self._kind), length)
        out = np.empty(block.shape, self._kind)
        for first in range(0, len(block), length - overlap):
            spectra = self._forward(lines[:, first : first + length], length) * self._responses[length]
            rows = out[first : first + length - overlap]
            rows[:] = self._inverse(spectra, length)[:, overlap : overlap + len(rows)].T
        self._past = lines[:, len(block) :].copy()
        return out + self._rest * self._level


def _before(opening: np.ndarray, count: int, size: int, steady_tones: Sequence[float]) -> np.ndarray:
    """The mirror image, but for tones of these cycles a sample, which go on as they are. A mirror turns their phase."""
    if not len(steady_tones):
        return mirrored_before(opening, count)
    rest = opening[:size].astype(float)
    level, taper = rest.mean(axis=0), np.hanning(len(rest) + 2)[1:-1, None]
    continued = np.zeros((count, rest.shape[1]))
    for cycles in steady_tones:
        angles = 2 * np.pi * cycles * np.arange(-count, len(rest))
        before, within = np.split(np.column_stack([np.cos(angles), np.sin(angles)]), [count])
        inverse = np.linalg.pinv((taper * within).T @ within, 1e-3)  # at Nyquist the sine is nothing
        amplitudes = inverse @ (taper * within).T @ (rest - level)
        rest -= within @ amplitudes
        continued += before @ amplitudes
    return mirrored_before(rest, count) + continued


class _Recent:
    """The last samples of a stream."""

    def __init__(self, length: int) -> None:
        self._length, self._held, self._blocks = length, 0, collections.deque[np.ndarray]()

    def add(self, block: np.ndarray) -> None:
        self._blocks.append(block[-self._length :].copy())
        self._held += len(self._blocks[-1])
        while self._held - len(self._blocks[0]) >= self._length:
            self._held -= len(self._blocks.popleft())

    def take(self) -> np.ndarray:
        joined = np.concatenate(self._blocks)
        self._blocks.clear()
        return joined


def _extended(signal: Iterator[np.ndarray], size: int, steady_tones: Sequence[float]) -> Iterator[np.ndarray]:
    """The signal's opening, to set up by; and then what goes before it, the signal itself, and what follows."""
    needed = size if len(steady_tones) else size // 2 + 1
    head: list[np.ndarray] = []
    while sum(map(len, head)) < needed and (block := next(signal, None)) is not None:
        head.append(block)
    if not head:
        return
    opening, recent = np.concatenate(head), _Recent(needed)
    head.clear()
    yield opening
    yield _before(opening, size // 2, size, steady_tones)
    signal = itertools.chain(iter([opening]), signal)
    del opening  # half a window of pictures is large
    for block in signal:
        recent.add(block)
        yield block
    yield _before(recent.take()[::-1], (size - 1) // 2, size, steady_tones)[::-1]


def in_step(
    signal: Iterable[np.ndarray],
    design: Design,
    options: Options,
    by_fft: bool = False,
    steady_tones: Sequence[float] = (),
) -> Iterator[np.ndarray]:
    """Blocks are (time, channels). A named offset comes from the first samples."""
    blocks = _extended(iter(signal), design.size, steady_tones)
    if (opening := next(blocks, None)) is None:
        return
    channels = opening.shape[1]
    options = with_offset_from(opening[: max(_LEVEL_VALUES // channels, 3)], options)
    options = replace(options, precision=options.precision or arrays.natural_precision(opening.dtype))
    process = (OverlapSave(design, options, opening) if by_fft else filter_with(design, options)).process
    del opening
    early, step = design.size - 1, max(_PIECE_VALUES // channels, design.size if by_fft else 1)
    for block in blocks:
        for first in range(0, len(block), step):
            samples = process(block[first : first + step])
            if len(samples) > early:
                yield samples[early:]
            early = max(early - len(samples), 0)
