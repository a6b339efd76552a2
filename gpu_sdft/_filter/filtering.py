"""A recording through a filter and into a file, in bounded memory."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import _backends
from .._design.design import Design
from .._pipeline import budget
from .._pipeline.source import Block, Source
from .._stream.options import Options
from .._support import arrays, limits, validate
from .._support.atomic import PathLike
from .._support.wording import Note, OptionError
from ..io._clock import typical_run
from ..io._recording import Recording, counts_of, rate_of
from ..io._writers.samples import raw_type, writing_samples
from . import band_gains
from .band_gains import SKIRT, Band
from .hum import Hum, find_hum
from .zero_phase import continued_before, zero_phase

_SMALL_JOB = 2**22  # values, which FFTs filter before compiled code could be loaded
_LONGEST_WINDOW, _MOST_WINDOW_VALUES = 2**22, 2**27
_PIPE_SECONDS = 4  # in which a pipe's hum is found
_LEVEL_SAMPLES = 64
_WINDOW_COPIES = 12  # of each channel's window, in double precision, as measured while the ends are extended


@dataclass(frozen=True)
class Filtering:
    """What `filter_recording` does to a recording.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> done = filter_recording(open_recording("hum.npy", fs=1000), "clean.npy", hum=True)
    >>> print(round(done.hum_hz, 1), done.harmonics[0])
    50.0 1
    """

    design: Design
    keep: tuple[Band, ...]
    remove: tuple[Band, ...]
    hum_hz: float | None
    harmonics: tuple[int, ...]
    """The numbers of those that go; the fundamental is 1."""
    latency: int
    """The samples that must follow one before it can be written. The output is in step all the same."""
    raw_type: np.dtype
    """Of each number, if the samples go to standard output."""

    @property
    def edge_hz(self) -> float:
        """How far outside a band the filter is still changing."""
        return 2 * SKIRT * self.design.fs / self.design.size


def _with_opening(blocks: Iterator[Block], fs: float, name: str) -> tuple[Iterator[Block], Recording]:
    """A pipe's blocks, all still to come, and its first seconds as a recording."""
    opening: list[Block] = []
    while (not opening or opening[-1].end < _PIPE_SECONDS * fs) and (block := next(blocks, None)):
        opening.append(block)
    samples = np.concatenate([block.samples for block in opening] or [np.zeros((0, 1))])
    return itertools.chain(opening, blocks), replace(Recording.from_array(samples, fs), source=name)


def _window_bytes(recording: Recording) -> int:
    """For each sample of the window."""
    return budget.DESIGN_BYTES + _WINDOW_COPIES * 8 * (1 + recording.is_complex) * math.prod(recording.shape)


def _size_for(recording: Recording, wanted: int, hum: Hum | None) -> int:
    """As far as the recording's runs and the memory allow."""
    longest = typical_run(counts_of(recording).gaps, recording.samples or _LONGEST_WINDOW)
    affordable = limits.memory_limit() // 2 // _window_bytes(recording)
    most = max(min(longest, _LONGEST_WINDOW, _MOST_WINDOW_VALUES // math.prod(recording.shape), affordable), 4)
    return band_gains.size_for_hum(hum, rate_of(recording), wanted, most) if hum else max(min(wanted, most), 4)


def filter_recording(
    recording: Recording,
    path: PathLike,
    *,
    keep: Any = None,
    remove: Any = None,
    hum: bool = False,
    mains: float | None = None,
    size: int | None = None,
    backend: str = "auto",
    precision: str | None = None,
    on_start: Callable[[Filtering], None] | None = None,
    on_note: Callable[[str], None] | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> Filtering:
    """Write a filtered copy of a recording, in step with it: .wav, .flac, .csv, .npy, .zarr, or "-" for raw samples.

    Args:
        keep, remove: A pair (low, high) in Hz, or several. Any of these three may be given together.
        hum: Find mains hum at 50 or 60 Hz, and take it out with its harmonics.
        mains: The grid's frequency, which is then taken out whether or not it stands out.
        size: Samples in the window. By default, an edge takes a quarter of the narrowest band or gap.
        on_start: Called before the first sample is written.
        on_note: Called with anything that the user should know. By default it is added to `recording.notes`.
        on_progress: Called with the number of samples read so far.

    >>> np.save("tones.npy", np.cos(2 * np.pi * np.outer(np.arange(5000), [0.01, 0.2])).sum(axis=1))
    >>> done = filter_recording(open_recording("tones.npy", fs=1000), "low.npy", keep=(0, 100))
    >>> print(done.edge_hz, np.load("low.npy")[[100, 150, 200]].round(2))
    25.0 [ 1. -1.  1.]
    """
    fs, two_sided, counts = rate_of(recording), recording.is_complex, counts_of(recording)
    keep, remove = (band_gains.checked_bands(*each, fs, two_sided) for each in (("--keep", keep), ("--remove", remove)))
    mains = None if mains is None else validate.positive("mains", mains)
    if not (keep or remove or hum or mains):
        raise OptionError("there is nothing to do; give --keep LO:HI, --remove LO:HI or --hum")
    precision = precision or ("single" if arrays.fits_single(counts.dtype) else "double")
    backend = _backends.named_backend(Options(backend=backend, precision=precision).backend)
    is_small = backend == "auto" and (recording.samples or math.inf) * math.prod(recording.shape) < _SMALL_JOB
    backend = "numpy" if is_small else backend
    if size is not None:
        parts = {"its window": validate.integer("size", size, 4, limits.MAX_SIZE) * _window_bytes(recording)}
        budget.check(parts, f"a filter of {size:,} samples", "give a smaller --size")

    def notify(note: str) -> None:
        (on_note or recording.notes.append)(Note(note))

    with writing_samples(path, recording, band_gains.wanted_gain(0, keep, remove) == 1, notify) as write:
        source, found = Source(recording, budget.block_samples(recording), _LEVEL_SAMPLES, precision), None
        blocks: Iterator[Block] = source.blocks(on_progress)
        if hum or mains:
            known = recording
            if recording.samples is None:
                blocks, known = _with_opening(blocks, fs, recording.source)
            found = find_hum(known, mains, backend)
        wanted = band_gains.size_for_edges(keep + remove, fs, two_sided)
        size = _size_for(recording, wanted, found) if size is None else size
        design, gains = band_gains.design_for(size, fs, two_sided, keep, remove, found)
        if shortfall := band_gains.shortfall(design, gains, keep, remove, found):
            notify(f"a window of {size:,} samples cannot give these bands: {shortfall}; they need --size {wanted}")
        hum_hz, harmonics = found or (None, ())
        done = Filtering(design, tuple(keep), tuple(remove), hum_hz, harmonics, (size - 1) // 2, raw_type(recording))
        if on_start:
            on_start(done)

        options = Options(backend=backend, precision=precision, gains=gains, algorithm="fft" if is_small else "auto")
        extend = partial(continued_before, steady_tones=np.multiply(harmonics, (hum_hz or 0) / fs).tolist())
        for samples in zero_phase(source, blocks, design, options, notify, extend, size if found else 0):
            write(samples if counts.gain == 1 else (samples - gains.rest * counts.black) * counts.gain)
        if not source.samples:
            raise ValueError(f"{recording.source} has no samples")
        for note in source.notes():
            notify(note)
    return done
