"""A recording made ready for analysis: gaps filled, levels known, and the next block read while this one is used."""

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from .._stream import levels
from ..io._recording import Recording, counted, counts_of, held
from .markers import find_markers, largest_magnitude, spreads
from .rounding import rounding_of

_LEVEL_VALUES, _LEAST_LEVEL_SAMPLES = 2**16, 3
_WIDE_ROW = 1024


def _column_sums(block: np.ndarray) -> np.ndarray:
    """NumPy is quick only along long rows, and in the narrowest type that holds the sum."""
    narrow = np.can_cast(block.dtype, np.complex64)
    together = max(_WIDE_ROW // block.shape[1], 1) if narrow else 1
    whole, wide = len(block) // together * together, np.result_type(block.dtype, float)
    rows, kind = block[:whole].reshape(-1, together * block.shape[1]), wide
    if block.dtype.kind in "iu" and block.itemsize <= 2 and len(rows) < 2**15:
        kind = np.dtype(np.uint16 if block.dtype == np.uint8 and len(rows) <= 256 else np.int32)
    with np.errstate(invalid="ignore", over="ignore"):
        sums = rows.sum(axis=0, dtype=kind).reshape(together, -1).sum(axis=0, dtype=wide)
        return sums + block[whole:].sum(axis=0, dtype=wide) if whole < len(block) else sums


def _read_ahead(blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1, "gpu-sdft reader") as reader:
        coming = reader.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = reader.submit(next, blocks, None)
            yield block


class Feed:
    """Blocks are (time, channels), in the file's own counts: times `gain`, they are in its units."""

    levels: np.ndarray
    """Each channel's median near the start. This and the next two are set by the first block."""
    first_sample: np.ndarray
    rounding: np.ndarray

    def __init__(self, recording: Recording, length: int, window: int, needs_mean: bool) -> None:
        self._recording, self._length, self._channels = recording, length, math.prod(recording.shape)
        self._level_samples = min(window, max(_LEVEL_VALUES // self._channels, _LEAST_LEVEL_SAMPLES))
        self.gain, self.samples, self._needs_mean = counts_of(recording).gain, 0, needs_mean
        self.watchers: list[Callable[[np.ndarray], None]] = []
        """Each is given every mended block, on the thread that reads."""
        self._nonfinite = self._markers = 0
        self._excess: np.ndarray | float = np.zeros(self._channels)

    @property
    def mean_less_level(self) -> np.ndarray:
        return np.asarray(self._excess) / self.samples

    def _with_a_long_first(self) -> Iterator[np.ndarray]:
        """A pipe may start with a single sample, which is too few for a median."""
        blocks = (block.reshape(len(block), self._channels) for block in counts_of(self._recording).read(self._length))
        head: list[np.ndarray] = []
        while sum(map(len, head)) < self._level_samples and (block := next(blocks, None)) is not None:
            head.append(block)
        if head:
            yield np.concatenate(head) if len(head) > 1 else head.pop()
        block = None  # a video's blocks are large
        yield from blocks

    def notes(self) -> list[str]:
        found = {"NaN or infinite value": self._nonfinite, "gap marker": self._markers}
        about = {"gap marker": " (a lone sample a million times its channel's spread)"}
        return [
            f"{counted(count, name)}{about.get(name, '')}; each takes the value before it"
            for name, count in found.items()
            if count
        ]

    def _filled(self, block: np.ndarray, missing: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        if previous is None:
            previous = np.nan_to_num(block[missing.argmin(axis=0), np.arange(self._channels)], posinf=0, neginf=0)
        return held(block, previous, missing)

    def _mended(self) -> Iterator[np.ndarray]:
        previous, spread = None, None
        for block in self._with_a_long_first():
            # Narrower counts cannot be a million times their spread.
            largest = largest_magnitude(block) if block.itemsize > 2 or block.dtype.kind == "f" else 0
            if not math.isfinite(largest) and (missing := ~np.isfinite(block)).any():
                block = self._filled(block, missing, previous)
                largest = largest_magnitude(block)
                self._nonfinite += int(missing.sum())
            if not self.samples:
                self.levels = levels.median(block[: self._level_samples])
                spread = spreads(block[: self._level_samples], self.levels) if block.itemsize > 2 else None
            if (
                spread is not None
                and (marked := find_markers(block, largest, previous, self.levels, spread)) is not None
            ):
                block = self._filled(block, marked, previous)
                self._markers += int(marked.sum())
            if not self.samples:
                self.first_sample = block[0].astype(np.result_type(block.dtype, float))
                self.rounding = rounding_of(block, self.levels)
            if self._needs_mean:
                self._excess = self._excess + _column_sums(block) - len(block) * self.levels
            previous, self.samples = block[-1].copy(), self.samples + len(block)
            for watch in self.watchers:
                watch(block)
            yield block

    def pieces(self, hop: int) -> Generator[np.ndarray, None, None]:
        """The samples up to the last whole hop. A piece waits for the rest of its hop, which may never come."""
        blocks, known = self._mended(), self._recording.samples
        waiting: list[np.ndarray] = []
        position = 0
        for block in _read_ahead(blocks) if known and known > self._length else blocks:
            position += len(block)
            if (ready := len(block) - position % hop) > 0:
                yield from waiting
                yield block[:ready]
                waiting.clear()
            if ready < len(block):
                waiting.append(block[max(ready, 0) :].copy())
