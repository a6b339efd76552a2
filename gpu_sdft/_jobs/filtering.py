"""A recording through a filter and into a file, in bounded memory."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _backends
from .._design.design import Design
from .._stream.options import Options
from .._support import arrays, limits, validate
from .._support.atomic import PathLike
from .._support.wording import OptionError
from ..io._recording import BLOCK_VALUES, Recording, counted, counts_of
from ..io._writers.samples import raw_type, writing_samples
from . import band_gains
from .band_gains import SKIRT, Band
from .feed import Feed
from .hum import SHORTEST_SECONDS, Hum, find_hum
from .streaming import in_step

_SMALL_JOB = 2**22  # values, which FFTs filter before compiled code could be loaded
_MOST_SLIDING_BINS = 64  # beyond which FFTs are the quicker, as bench/speed/filters.py shows
_LONGEST_WINDOW, _MOST_WINDOW_VALUES = 2**22, 2**27
_PIPE_SECONDS = 4  # in which a pipe's hum is found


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


class _Source:
    """A recording's blocks, with its faults mended. They are in its counts, and `in_units` converts the result."""

    def __init__(self, recording: Recording, on_progress: Callable[[int], None] | None) -> None:
        self.recording, self._on_progress, self.channels = recording, on_progress, math.prod(recording.shape)
        self.is_small = recording.samples is not None and recording.samples * self.channels < _SMALL_JOB
        self._held: list[np.ndarray] = []
        self._start()

    def _start(self) -> None:
        self.feed = Feed(self.recording, max(BLOCK_VALUES // self.channels, 1), window=64, needs_mean=False)
        self._pieces = self.feed.pieces(1)

    def preview(self, wanted: int) -> tuple[Iterator[np.ndarray], int]:
        """A whole file or the start of a pipe, which `blocks` will give again; and how many samples that is."""
        if self.recording.samples is not None:
            pieces = self._pieces
            self._start()
            return pieces, self.recording.samples
        while sum(map(len, self._held)) < wanted and (block := next(self._pieces, None)) is not None:
            self._held.append(block)
        return iter(self._held), sum(map(len, self._held))

    def blocks(self) -> Iterator[np.ndarray]:
        for block in itertools.chain(self._held, self._pieces):
            yield block
            if self._on_progress:
                self._on_progress(self.feed.samples)

    def in_units(self, samples: np.ndarray, rest: float) -> np.ndarray:
        counts = counts_of(self.recording)
        return samples if counts.gain == 1 else (samples - rest * counts.black) * counts.gain


def _hum_of(source: _Source, fs: float, mains: float | None, backend: str) -> Hum:
    recording, least = source.recording, mains or 50
    if recording.is_complex:
        raise OptionError(f"{recording.source} is complex, and has no one frequency of hum; use --remove")
    if fs <= 2 * least:
        raise OptionError(f"at {fs:g} samples a second, hum at {least:g} Hz is past Nyquist; --remove takes its alias")
    blocks, samples = source.preview(round(_PIPE_SECONDS * fs))
    if samples < SHORTEST_SECONDS * fs:
        raise OptionError(f"{recording.source} lasts {samples / fs:.3g} s; --hum needs {SHORTEST_SECONDS} s or more")
    hum = find_hum(blocks, fs, samples, mains, "numpy" if source.is_small and backend == "auto" else backend)
    if hum is None:
        raise OptionError(
            f"no hum at 50 or 60 Hz stands out in {recording.source}; --mains 50 or 60 takes it out anyway"
        )
    return hum


def _size_for(source: _Source, fs: float, bands: list[Band], hum: Hum | None, notify: Callable[[str], None]) -> int:
    recording = source.recording
    wanted = band_gains.size_for_edges(bands, fs, recording.is_complex)
    most = max(min(recording.samples or _LONGEST_WINDOW, _LONGEST_WINDOW, _MOST_WINDOW_VALUES // source.channels), 4)
    size = band_gains.size_for_hum(hum, fs, wanted, most) if hum else max(min(wanted, most), 4)
    if 2 * size < wanted:
        limit = "the recording's length" if most == recording.samples else "memory; --size sets a longer one"
        notify(f"the edges are soft, {2 * SKIRT * fs / size:.3g} Hz wide, as the window is limited by {limit}")
    return size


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
    >>> print(done.edge_hz, np.load("low.npy")[[0, 50, 100]].round(2))
    25.0 [ 1. -1.  1.]
    """
    notify, fs, two_sided = on_note or recording.notes.append, recording.fs, recording.is_complex
    if fs is None:
        raise OptionError(f"{recording.source} gives no sample rate, so hertz mean nothing yet; give --fs")
    keep, remove = (band_gains.checked_bands(*each, fs, two_sided) for each in (("--keep", keep), ("--remove", remove)))
    mains = None if mains is None else validate.positive("mains", mains)
    if not (keep or remove or hum or mains):
        raise OptionError("there is nothing to do; give --keep LO:HI, --remove LO:HI or --hum")
    if precision is None and not arrays.fits_single(counts_of(recording).dtype):
        precision = "double"
    backend = _backends.named_backend(Options(backend=backend, precision=precision).backend)
    keeps_level = (not keep or any(low <= 0 <= high for low, high in keep)) and not any(
        low <= 0 <= high for low, high in remove
    )

    with writing_samples(path, recording, keeps_level, notify) as write:
        source = _Source(recording, on_progress)
        found = _hum_of(source, fs, mains, backend) if hum or mains else None
        size = _size_for(source, fs, keep + remove, found, notify) if size is None else size
        design, gains = band_gains.design_for(size, fs, two_sided, keep, remove, found)
        limits.check_memory(64 * size * source.channels, f"a window of {size:,} samples", "give a smaller --size")
        tones = found or Hum(0, ())
        done = Filtering(
            design,
            tuple(keep),
            tuple(remove),
            tones.frequency or None,
            tones.harmonics,
            (size - 1) // 2,
            raw_type(recording),
        )
        if on_start:
            on_start(done)

        options = Options(backend=backend, precision=precision, offset="median", gains=gains)
        by_fft = backend == "auto" and (source.is_small or len(design.freqs) > _MOST_SLIDING_BINS)
        for samples in in_step(
            source.blocks(), design, options, by_fft, np.multiply(tones.harmonics, tones.frequency / fs).tolist()
        ):
            if not np.isfinite(samples.sum()) and not np.isfinite(samples).all():
                raise OptionError(f"{recording.source} overflows the filter; give --precision double")
            write(source.in_units(samples, gains.rest))
        if not source.feed.samples:
            raise ValueError(f"{recording.source} has no samples")
        for note in source.feed.notes():
            notify(note)
        if gaps := counts_of(recording).gaps:
            notify(f"the filter runs across {counted(len(gaps), 'gap')} as if no time were missing")
    return done
