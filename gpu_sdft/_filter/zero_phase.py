"""A source through a linear-phase filter, with the delay taken out. Each unbroken run is filtered by itself."""

import collections
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._design.design import Design
from .._measure.extension import mirrored_before
from .._pipeline import budget
from .._pipeline.placement import pick_backend, repays_a_gpu
from .._pipeline.source import Block, Latest, Source
from .._stream.filter import Filter, filter_with
from .._stream.options import Options
from .._stream.stream import setup_for
from .._support import arrays
from .._support.wording import OptionError
from ..io._recording import held

_PIECE_VALUES = 2**23
"""In one call of a filter, so that the samples of a long window do not all come out at once."""
_LEAST_VALUES = 2**14

Extension = Callable[[np.ndarray, int], np.ndarray]
"""Takes the opening of a run, and gives that many samples to go before it."""


@functools.lru_cache(maxsize=4)
def _slope_weights(length: int) -> np.ndarray:
    """Of a tapered least-squares slope over the first quarter of so many samples, the first half, and all."""
    weights = np.zeros((3, length))
    for row, span in zip(weights, (length // 4, length // 2, length), strict=True):
        times = np.arange(span) - (span - 1) / 2
        tapered = np.hanning(span + 2)[1:-1] * times
        row[:span] = tapered / (tapered @ times or 1)
    return weights


def _drift(opening: np.ndarray) -> np.ndarray:
    """The slope that holds over every span: the least, if they agree in sign. A tone, a step or a spike has none."""
    slopes = (_slope_weights(len(opening)) @ opening).view(float)
    return (slopes.min(axis=0).clip(min=0) + slopes.max(axis=0).clip(max=0)).view(opening.dtype)


def continued_before(opening: np.ndarray, count: int, steady_tones: Sequence[float] = ()) -> np.ndarray:
    """The mirror image; but drift, and tones of these cycles a sample, go on as they are. A mirror would turn them."""
    rest, times = opening.astype(np.result_type(opening, float)), np.arange(-count, len(opening))
    continued = times[:, None] * _drift(rest)
    rest -= continued[count:]
    for cycles in steady_tones:
        angles, taper = 2 * np.pi * cycles * times, np.hanning(len(rest) + 2)[1:-1, None]
        before, within = np.split(np.column_stack([np.cos(angles), np.sin(angles)]), [count])
        inverse = np.linalg.pinv((taper * within).T @ within, 1e-3)  # at Nyquist the sine is nothing
        amplitudes = inverse @ (taper * within).T @ (rest - rest.mean(axis=0))
        rest -= within @ amplitudes
        continued[:count] += before @ amplitudes
    return mirrored_before(rest, count) + continued[:count]


def _extended(run: Iterator[np.ndarray], size: int, extend: Extension, needed: int) -> Iterator[np.ndarray]:
    """What goes before a run, the run itself, and what follows it. `extend` is given `needed` samples."""
    head: list[np.ndarray] = []
    while sum(map(len, head)) < needed and (block := next(run, None)) is not None:
        head.append(block)
    opening, ending = np.concatenate(head) if len(head) > 1 else head[0], Latest(needed)
    head.clear()
    yield extend(opening[:needed], size // 2)
    run = itertools.chain(iter([opening]), run)
    del opening  # half a window of pictures is large
    for block in run:
        ending.add(block)
        yield block
    yield extend(ending.samples()[::-1][:needed], (size - 1) // 2)[::-1]


class _Bridges:
    """Across a long hole a channel holds its value, and it goes on from there with no step, which would ring.

    Afterwards the output gets back the level that it was moved by, and is NaN in the hole.
    """

    def __init__(self, source: Source, rest: float) -> None:
        self._source, self._rest, self._restored = source, rest, 0
        self._owed = collections.deque[Block]()

    def bridge(self, block: Block) -> np.ndarray:
        samples = block.samples
        if not block.position:
            self._last, self._shift = self._source.mender.levels, np.zeros(1)
            self._was_missing = np.zeros(samples.shape[1], bool)
        if not self._source.has_holes:
            self._last = samples[-1].copy()
            return samples
        missing = np.isnan(samples)
        samples = held(samples, self._last, missing)
        resumes = ~missing & np.concatenate([self._was_missing[None], missing[:-1]])
        shifts = self._shift + (resumes * np.diff(samples, axis=0, prepend=self._last[None])).cumsum(axis=0)
        self._owed.append(block._replace(samples=np.where(missing, np.nan, self._rest * shifts)))
        self._last, self._shift, self._was_missing = samples[-1].copy(), shifts[-1].copy(), missing[-1].copy()
        return samples - shifts

    def restore(self, output: np.ndarray) -> np.ndarray:
        first, self._restored = self._restored, self._restored + len(output)
        while self._owed and self._owed[0].position < self._restored:
            due, later = self._owed.popleft().split(self._restored)
            output[due.position - first : due.end - first] += due.samples
            self._owed.extendleft([later] if len(later.samples) else [])
        return output


def _filter_for(source: Source, design: Design, options: Options, notify: Callable[[str], None]) -> Filter:
    dtype = source.counts.dtype
    precision = options.precision or arrays.natural_precision(dtype)
    setup = setup_for(design, options, (source.channels,), precision, arrays.sample_type(dtype))
    repays = repays_a_gpu(setup, source.recording.samples, design.fs, dtype.itemsize + setup.value_type.itemsize)
    backend = pick_backend(options.backend, "cuda" if repays else "auto", notify)
    return filter_with(design, replace(options, offset=source.mender.levels, precision=precision, backend=backend))


def zero_phase(
    source: Source,
    blocks: Iterable[Block],
    design: Design,
    options: Options,
    notify: Callable[[str], None],
    extend: Extension = mirrored_before,
    opening: int = 0,
) -> Iterator[np.ndarray]:
    """The output for the source's `blocks`. `extend` sees half a window of each end, or `opening` samples if more."""
    assert options.gains is not None
    size, bridges, process = design.size, _Bridges(source, options.gains.rest), None
    fewest = size if options.algorithm == "fft" else 1  # a shorter piece would take as long
    step = max(min(_PIECE_VALUES, budget.spare_bytes() // 8) // source.channels, fewest)
    least = 1 if source.recording.samples is None else _LEAST_VALUES // source.channels  # a pipe is not kept waiting

    def pieces() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The runs end to end, and for each sample whether the output that it pushes out is of its own run."""
        for _, run in itertools.groupby(blocks, lambda block: block.run_start):
            early = size - 1
            for block in _extended(map(bridges.bridge, run), size, extend, max(opening, size // 2 + 1)):
                for piece in (block[first : first + step] for first in range(0, len(block), step)):
                    is_wanted = np.ones(len(piece), bool)
                    is_wanted[:early], early = False, max(early - len(piece), 0)
                    yield piece, is_wanted

    for samples, is_wanted in _gathered(pieces(), least):
        if process is None:
            process = _filter_for(source, design, options, notify).process
        output = process(samples)
        output = output if is_wanted.all() else output[is_wanted]
        if not np.isfinite(output.sum()) and not np.isfinite(output).all():
            raise OptionError(f"{source.recording.source} overflows the filter; give --precision double")
        if len(output):
            yield bridges.restore(output)


def _gathered(pieces: Iterator[tuple[np.ndarray, ...]], least: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Short ones joined, as thousands of trials would otherwise spend their time in Python."""
    for piece in pieces:
        parts, length = [piece], len(piece[0])
        while length < least and (more := next(pieces, None)):
            parts.append(more)
            length += len(more[0])
        yield tuple(map(np.concatenate, zip(*parts, strict=True))) if len(parts) > 1 else piece
