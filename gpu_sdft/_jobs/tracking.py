"""A recording's mean spectrum for one interval after another, in bounded memory."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from .._design.design import Design, delay_of
from .._measure.running import RunningAverage
from .._measure.settings import Reference, options_for
from .._measure.spectrum import Spectrum, evidence_of, in_units, spectrum_of
from .._support import validate
from .._support.wording import OptionError
from ..io._recording import Recording, counted, counts_of, is_timed
from .adding import LEAST_COHERENCE_FRAMES, Adding, against, missing_before
from .budget import Budget
from .feed import Feed
from .suggestions import average_setup, suggest_design
from .track_defaults import suggest_interval, suggest_track_hop, suggest_track_size

_SLACK = 1e-9  # of an interval, by which rounding may put a time just short of its start


class _Clock:
    """Which interval each frame belongs to. Positions count the samples that have been read."""

    def __init__(self, recording: Recording, design: Design, hop: int, every: float) -> None:
        self._design, self._hop, self._every, self._delay = design, hop, every, delay_of(design)
        self._gaps = counts_of(recording).gaps

    def interval_of(self, ends: np.ndarray) -> np.ndarray:
        middles = ends - 1 - self._delay
        seconds = middles / self._design.fs + missing_before(self._gaps, middles)
        return np.floor(seconds / self._every + _SLACK).astype(np.int64)

    def next_end(self, position: int) -> int:
        """Of the first frame after that position."""
        warmup = self._design.warmup
        return warmup + max((position - warmup) // self._hop + 1, 0) * self._hop

    def finished_in(self, position: int, samples: int) -> list[tuple[int, int]]:
        """For each interval whose last frame ends within those samples: its number, and that end."""
        ends = np.arange(self.next_end(position), self.next_end(position + samples) + 1, self._hop)
        numbers = self.interval_of(ends)
        last = np.flatnonzero(np.diff(numbers))
        return list(zip(numbers[last].tolist(), ends[last].tolist(), strict=True))


def _taken(adding: Adding, feed: Feed, recording: Recording, frames: int) -> Spectrum:
    average = adding.average
    stream, totals = average.stream, average.host_totals()
    assert average.precision is not None
    found = spectrum_of(totals, stream.engine.setup, stream.design, recording.shape, average.precision, None)
    average.clear()
    found = in_units(found, feed.gain, feed.rounding)
    # Every sample was finite, so a frame that was left out, or a sum that is not finite, overflowed.
    if not ((found.count == frames).all() and np.isfinite(found.power.max())):
        raise ValueError(f"{recording.source} has values too large for {average.precision} precision; rescale it")
    if found.coherence is not None and evidence_of(found).frames.min() < LEAST_COHERENCE_FRAMES:
        return replace(found, coherence=np.full_like(found.coherence, np.nan))
    return found


def track(
    recording: Recording,
    design: Design | None = None,
    every: float | None = None,
    *,
    hop: int | None = None,
    backend: str = "auto",
    precision: str | None = None,
    detrend: str | None = "constant",
    reference: Reference = None,
    percentiles: Any = None,
    on_progress: Callable[[int], None] | None = None,
) -> Iterator[tuple[float, Spectrum]]:
    """Yield (seconds, spectrum) for each interval of `every` seconds, as soon as it is finished.

    `seconds` is the interval's middle. A frame belongs to the interval that holds its window's middle, and an interval
    with no frame is not given. What the reading assumed or mended is added to `recording.notes`.

    Args:
        design, every, hop: By default, those of `suggest_track_size`, `suggest_interval` and `suggest_track_hop`.
        detrend, percentiles: As for `Averager`.
        reference: For cross-spectra: a channel's index, or the "mean" of all.
        on_progress: Called with the number of samples read so far.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> print([float(seconds) for seconds, spectrum in track(open_recording("hum.npy", fs=1000), every=2)])
    [1.0, 3.0, 5.0, 7.0]
    """
    every = suggest_interval(recording, design) if every is None else validate.positive("every", every)
    design = design or suggest_design(recording, suggest_track_size(recording, every))
    if every * design.fs < 1:
        raise ValueError(f"an interval of {every:g} s is shorter than a sample at {design.fs:g} Hz; give a longer one")
    hop, paired = suggest_track_hop(design, every) if hop is None else hop, against(reference, recording.shape)
    options = options_for(design, hop, detrend, None, paired, percentiles, backend=backend, precision=precision)
    RunningAverage.new(design, options, paired)  # which refuses now what it would on the first block
    _check_length(recording, recording.samples, design)
    budget = Budget.of(recording, average_setup(recording, design, options), False, None)
    feed, clock = Feed(recording, budget.block_samples, design.size, False), _Clock(recording, design, hop, every)

    def start() -> Adding:
        """Once the levels are known."""
        centred = options if options.offset is None else replace(options, offset=feed.levels)
        return Adding(RunningAverage.new(design, centred, paired), feed.levels, counts_of(recording).gaps)

    def intervals() -> Iterator[tuple[float, Spectrum]]:
        adding, taken = None, 0

        def take(number: int) -> Iterator[tuple[float, Spectrum]]:
            nonlocal taken
            if adding and adding.frames > taken:
                frames, taken = adding.frames - taken, adding.frames
                yield float(f"{(number + 0.5) * every:.15g}"), _taken(adding, feed, recording, frames)

        with closing(feed.pieces(1)) as pieces:
            for piece in pieces:
                adding = adding or start()
                first = adding.samples
                for number, end in clock.finished_in(first, len(piece)):
                    adding.add(piece[adding.samples - first : end - first])
                    yield from take(number)
                adding.add(piece[adding.samples - first :])
                if on_progress:
                    on_progress(adding.samples)
        _check_length(recording, feed.samples, design)
        yield from take(int(clock.interval_of(np.array(clock.next_end(feed.samples)))))
        if not taken:
            raise OptionError(f"every window of {recording.source} spans a gap; give a smaller --size")
        unknown_rate = ["the sample rate is unknown, so times are in samples; give --fs"]
        notes = feed.notes() + unknown_rate * (not is_timed(recording, design.fs))
        recording.notes.extend(note for note in notes if note not in recording.notes)

    return intervals()


def _check_length(recording: Recording, samples: int | None, design: Design) -> None:
    if (math.inf if samples is None else samples) < design.warmup:
        raise OptionError(
            f"{recording.source} is too short: it has {counted(samples or 0, 'sample')}, and size {design.size} needs "
            f"{design.warmup:,}; give a smaller --size"
        )
