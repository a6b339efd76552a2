"""The source that every job reads: a recording's blocks, mended, and cut at its gaps into unbroken runs."""

import bisect
import collections
import itertools
import math
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from .._support import arrays
from .._support.errors import LimitExceeded
from .._support.wording import Note, OptionError
from ..io._recording import ReadError, Recording, counted, counts_of, ended_early, listed
from .mending import Mender
from .rounding import rounding_of

_LEVEL_VALUES, _LEAST_LEVEL_SAMPLES = 2**16, 3

OnProgress = Callable[[int], None] | None


class Block(NamedTuple):
    samples: np.ndarray
    """(time, channels), in the file's own counts. A long hole is NaN."""
    position: int
    """Of its first sample."""
    run_start: int
    """The position of the first sample since the last gap."""

    @property
    def end(self) -> int:
        return self.position + len(self.samples)

    def split(self, position: int) -> tuple["Block", "Block"]:
        """Before that position, and from it on. Either may be empty."""
        count = min(max(position - self.position, 0), len(self.samples))
        later = Block(self.samples[count:], self.position + count, self.run_start)
        return self._replace(samples=self.samples[:count]), later


class Latest:
    """At least the last `length` samples of those that are added."""

    def __init__(self, length: int) -> None:
        self._length, self._held, self._blocks = length, 0, collections.deque[np.ndarray]()

    def add(self, samples: np.ndarray) -> None:
        self._blocks.append(samples[-self._length :].copy())
        self._held += len(self._blocks[-1])
        while self._held - len(self._blocks[0]) >= self._length:
            self._held -= len(self._blocks.popleft())

    def samples(self) -> np.ndarray:
        self._blocks = collections.deque([np.concatenate(self._blocks)])
        return self._blocks[0]


def _read_ahead(batches: Iterator[list[Block]]) -> Iterator[list[Block]]:
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1, "gpu-sdft reader") as reader:
        coming = reader.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = reader.submit(next, batches, None)
            yield batch


def check_length(recording: Recording, samples: int | None, size: int, needed: int) -> None:
    if samples is not None and samples < needed:
        raise OptionError(
            f"{recording.source} is too short: it has {counted(samples, 'sample')}, and size {size} needs "
            f"{needed:,}; give a smaller --size"
        )


class Source:
    mender: Mender
    """This and the next two are set by the first block."""
    first_sample: np.ndarray
    rounding: np.ndarray

    def __init__(self, recording: Recording, block_samples: int, window: int, precision: str | None = None) -> None:
        self.recording, self.counts, self.channels = recording, counts_of(recording), math.prod(recording.shape)
        self._length, self._window = block_samples, window
        self._precision = precision or arrays.natural_precision(self.counts.dtype)
        self._run_starts = [0, *(gap.position for gap in self.counts.gaps)]
        self.samples = 0
        """How many have been read."""
        self.watchers: list[Callable[[Block], None]] = []
        """Each is given every block, on the thread that reads."""

    @property
    def has_holes(self) -> bool:
        """Long ones, so far."""
        return bool(self.mender.left_out.any())

    def _read(self) -> Iterator[np.ndarray]:
        try:
            yield from (block.reshape(len(block), self.channels) for block in self.counts.read(self._length))
        except (OSError, ValueError, EOFError) as error:
            if self.recording.samples is None or isinstance(error, ReadError | LimitExceeded):
                raise
            ending = ended_early(self.recording.source, self.samples, self.recording.samples)
            raise ReadError(f"{ending} ({error}); if it was still being written, try again") from error

    def _mended(self) -> Iterator[np.ndarray]:
        blocks, head = self._read(), list[np.ndarray]()
        # A pipe may start with a single sample, which is too few for a median.
        needed = min(self._window, max(_LEVEL_VALUES // self.channels, _LEAST_LEVEL_SAMPLES))
        while sum(map(len, head)) < needed and (block := next(blocks, None)) is not None:
            head.append(block)
        if not head:
            return
        block = np.concatenate(head) if len(head) > 1 else head[0]
        head.clear()
        self.mender = Mender(block[:needed], self._window, self._precision, self._run_starts)
        block = self.mender.mend(block)
        self.first_sample = block[0].astype(np.result_type(block.dtype, float))
        self.rounding = rounding_of(block, self.mender.levels)
        yield block
        del block  # a video's are large
        yield from map(self.mender.mend, blocks)

    def _batches(self) -> Iterator[list[Block]]:
        """Each block that is read, in its runs."""
        starts = self._run_starts
        for samples in self._mended():
            first, end = self.samples, self.samples + len(samples)
            runs = starts[bisect.bisect_right(starts, first) - 1 : bisect.bisect_left(starts, end)]
            cuts = itertools.pairwise([first, *runs[1:], end])
            batch = [Block(samples[a - first : b - first], a, run) for run, (a, b) in zip(runs, cuts, strict=True)]
            for watch, block in itertools.product(self.watchers, batch):
                watch(block)
            self.samples = end
            yield batch

    def blocks(self, on_progress: OnProgress = None) -> Generator[Block, None, None]:
        """A file's next block is read while this one is used. `on_progress` is told how many samples are done with."""
        is_long = (self.recording.samples or 0) > self._length
        for batch in _read_ahead(self._batches()) if is_long else self._batches():
            yield from batch
            if on_progress:
                on_progress(batch[-1].end)

    def notes(self) -> list[str]:
        """Once it has been read."""
        recording, left_out, found = self.recording, self.mender.left_out, list[str]()
        is_named = any(Note(note).code == "ends early" for note in recording.notes)
        if self.samples < (recording.samples or 0) and not is_named:
            found.append(ended_early(recording.source, self.samples, recording.samples or 0))
        found += self.mender.notes(only_markers=self.counts.notes_its_holes)
        if len(holed := np.flatnonzero(left_out)):
            names = [] if recording.is_video else [recording.channel_names[each] for each in holed[:5]]
            share = 100 * left_out.max() / self.samples
            found.append(
                f"{listed(names, 4) or counted(len(holed), 'pixel')}: up to {share:.3g}% of the samples are missing, "
                "in long holes, which are left out"
            )
        return found
