"""What every reader returns."""

import math
import re
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._support import validate
from .._support.text import short_repr
from .._support.wording import Note, OptionError
from ._clock import Gap, typical_run
from ._facts.dates import date_of
from ._facts.evidence import Finding

BLOCK_VALUES = 2**21


class ReadError(OptionError):
    """A file cannot be read, or is ambiguous. The message names the cause and the option that settles it.

    >>> np.savez("two.npz", a=np.zeros((50, 2)), b=np.ones((70, 3)))
    >>> try:
    ...     open_recording("two.npz", dataset="c")
    ... except ReadError as error:
    ...     print("two.npz" in str(error))
    True
    """

    arrays: tuple[str, ...] = ()
    """If the cause is that no one array is the recording: each one's name and shape."""


class Encoding(NamedTuple):
    """How a source stores its samples, as far as a copy of it should do the same."""

    bits: int = 0
    """Of integer audio."""
    raw: np.dtype | None = None
    """Of each number of raw samples."""
    is_movie: bool = False
    """Whether FFmpeg can give its pictures in colour, and its sound."""


@dataclass(frozen=True)
class Recording:
    """Samples with time first. Nothing is read until `blocks` or `read` is called.

    >>> np.save("quiet.npy", np.zeros((60_000, 4)))
    >>> recording = open_recording("quiet.npy", fs=1000)
    >>> [block.shape for block in recording.blocks(40_000)]
    [(40000, 4), (20000, 4)]
    """

    source: str
    shape: tuple[int, ...]
    """Of the channels: (count,), or (height, width) for a video."""
    samples: int | None
    """None for a pipe."""
    _reader: Callable[[int], Iterator[np.ndarray]] = field(repr=False)
    fs: float | None = None
    """None if neither the file nor the caller gave a rate."""
    names: tuple[str, ...] | None = None
    is_complex: bool = False
    notes: list[str] = field(default_factory=list)
    """What the reader assumed, dropped or filled in. Show these to the user."""
    _times: Any = field(default=None, repr=False)
    _sample_type: np.dtype = field(default=np.dtype(np.float64), repr=False)
    """Of what `_reader` gives, for planning memory."""
    _gain: float = field(default=1.0, repr=False)
    """What turns the reader's counts into samples."""
    _black: int = field(default=0, repr=False)
    """For limited-range luma: the count that stands for zero. An analysis takes levels out anyway."""
    _picture_types: list[int] = field(default_factory=list, repr=False, compare=False)
    """The decoder's, for each picture that has been read."""
    _stopped: threading.Event = field(default_factory=threading.Event, repr=False, compare=False)
    units: tuple[str, ...] | None = None
    """Each channel's, with "" where it is not known; or one for all of them."""
    start: np.datetime64 | None = None
    """The date of the first sample: in UTC if the file names a time zone, and otherwise as it stands."""
    positions: np.ndarray | None = field(default=None, repr=False, compare=False)
    """Of the channels, along a line."""
    position_unit: str | None = None
    _scale: float = field(default=1.0, repr=False)
    """The caller's own factor, which follows `_gain`."""
    _first_time: float | None = field(default=None, repr=False)
    """In seconds, since 1970 if there is a `start`."""
    _files: tuple[str, ...] = field(default=(), repr=False)
    _gaps: tuple[Gap, ...] = field(default=(), repr=False)
    _encoding: Encoding = field(default=Encoding(), repr=False)
    findings: tuple[Finding, ...] = field(default=(), repr=False, compare=False)
    """Every candidate for the rate, the time axis and the scale, with where it stood and whether it is used."""
    other_arrays: tuple[str, ...] = field(default=(), repr=False, compare=False)
    """The name and shape of each that `dataset` could choose."""
    _stand_ins: np.ndarray | None = field(default=None, repr=False, compare=False)
    """If set, `blocks` gives a missing value the one before it, or at the start this one. Jobs mend their own."""

    def __post_init__(self) -> None:
        self.notes[:] = map(Note, self.notes)

    @staticmethod
    def from_array(
        x: Any, fs: float | None = None, names: Sequence[str] | None = None, unit: str | None = None, axis: int = 0
    ) -> "Recording":
        """A recording of an array in memory, which is not copied. Two axes besides time make it a video.

        Args:
            x: An array of any library. An xarray or pandas one gives its own rate, start, names and unit.
            fs: The sample rate in Hz.
            names: One for each channel.
            unit: Of the samples, such as "Pa".
            axis: The time axis, unless a dimension is named "time".

        >>> recording = Recording.from_array(np.zeros((3, 500)), fs=100, names=["x", "y", "z"], axis=1)
        >>> recording.samples, recording.shape
        (500, (3,))
        """
        from ._memory import of_array

        return of_array(x, fs, names, unit, axis)

    @staticmethod
    def from_blocks(
        blocks: Iterable[Any], fs: float | None = None, names: Sequence[str] | None = None, unit: str | None = None
    ) -> "Recording":
        """A live recording of (time, *channels) arrays. It can be read only once, as a pipe can.

        The first block is taken at once, for its shape. The other arguments are as for `from_array`.

        >>> recording = Recording.from_blocks((np.zeros((10, 2)) for _ in range(5)), fs=100)
        >>> recording.samples, recording.read().shape
        (None, (50, 2))
        """
        from ._memory import of_blocks

        return of_blocks(blocks, fs, names, unit)

    @property
    def fs_source(self) -> str | None:
        """Where the rate came from."""
        return next((each.where for each in self.findings if each.subject == "rate" and each.is_used), None)

    @property
    def unit(self) -> str | None:
        """The one that all channels share."""
        return self.units[0] or None if self.units and len(set(self.units)) == 1 else None

    @property
    def files(self) -> tuple[str, ...]:
        """Those that it is read from, in order."""
        return self._files or (self.source,)

    @property
    def is_video(self) -> bool:
        """Whether the channels are the pixels of a picture."""
        return len(self.shape) == 2

    @property
    def channel_names(self) -> tuple[str, ...]:
        """The `names`, or else ch0, ch1 and so on."""
        return self.names or tuple(f"ch{i}" for i in range(math.prod(self.shape)))

    def channel_index(self, wanted: str | int) -> int:
        """By name, by name less its unit and case, or by number from 0."""
        return pick_channels(self.channel_names, [wanted])[0]

    def blocks(self, length: int | None = None) -> Iterator[np.ndarray]:
        """The samples in order, in blocks of at most `length`."""
        usual = max(BLOCK_VALUES // math.prod(self.shape), 1)
        blocks = self._reader(usual if length is None else validate.integer("length", length, 1))
        blocks = blocks if self._stand_ins is None else _held_throughout(blocks, self._stand_ins)
        blocks = blocks if self._gain == 1 else map(self._in_units, blocks)
        return blocks if self._scale == 1 else (self._scale * block for block in blocks)

    def _in_units(self, counts: np.ndarray) -> np.ndarray:
        if not self._black:
            return counts * (np.float32(self._gain) if np.can_cast(counts.dtype, np.complex64) else self._gain)
        levels = (counts - np.float32(self._black)) * np.float32(self._gain)
        if counts.dtype.kind == "f":
            return levels
        return np.rint(levels).clip(0, 16 * self._black - 1).astype(counts.dtype)  # black is a sixteenth of the range

    def stop(self) -> None:
        """End a live source once what has arrived is read. A signal handler or another thread may call this."""
        self._stopped.set()

    def read(self) -> np.ndarray:
        """All the samples at once."""
        blocks = list(self.blocks(self.samples or None)) or [np.zeros((0, *self.shape))]
        return blocks[0] if len(blocks) == 1 and blocks[0].flags.writeable else np.concatenate(blocks)

    def __repr__(self) -> str:
        return short_repr(self, "source", "shape", "samples", "fs")


class Counts(NamedTuple):
    """A recording's samples as its file has them, which is how the layers above read them."""

    read: Callable[[int], Iterator[np.ndarray]]
    """Gives blocks of at most that length."""
    dtype: np.dtype
    gain: float
    """What turns them into the recording's units."""
    times: Any
    picture_types: list[int]
    first_time: float | None
    gaps: tuple[Gap, ...]
    black: int
    """The count that stands for zero."""
    encoding: Encoding
    scale: float
    """The part of `gain` that the caller gave."""
    notes_its_holes: bool


def counts_of(recording: Recording) -> Counts:
    return Counts(
        read=recording._reader,
        dtype=recording._sample_type,
        gain=recording._gain * recording._scale,
        times=recording._times,
        picture_types=recording._picture_types,
        first_time=recording._first_time,
        gaps=recording._gaps,
        black=recording._black,
        encoding=recording._encoding,
        scale=recording._scale,
        notes_its_holes=recording._stand_ins is not None,
    )


def longest_unbroken(recording: Recording) -> int | None:
    """The longest window that, with the usual hop, is sure to fit between the gaps of most of it; None for a pipe."""
    if recording.samples is None or not recording._gaps:
        return recording.samples
    return typical_run(recording._gaps, recording.samples) * 4 // 5


def excerpt_of(recording: Recording, opening: Recording) -> Recording:
    """`opening` holds its first counts, and gets what is known of them."""
    gaps = tuple(gap for gap in recording._gaps if gap.position < (opening.samples or 0))
    return replace(
        opening, _gaps=gaps, _gain=recording._gain, _picture_types=recording._picture_types[: opening.samples]
    )


def starting_at(recording: Recording, seconds: float | None, is_date: bool = True) -> Recording:
    date = date_of(seconds) if is_date else None
    return replace(recording, start=date, _first_time=None if is_date and date is None else seconds)


def with_rate(recording: Recording, fs: float, where: str) -> Recording:
    """In place of any that was found. What was noted about the choice then no longer matters."""
    others = (each._replace(is_used=False) if each.subject == "rate" else each for each in recording.findings)
    recording.notes[:] = [note for note in recording.notes if Note(note).code != "rate in doubt"]
    return replace(recording, fs=fs, findings=(Finding("rate", f"{fs:.9g} Hz", where, True), *others))


def pick_channels(names: Sequence[str], wanted: Sequence[str | int]) -> list[int]:
    """The index of each channel wanted: by name, by name less its unit and case, or by number from 0."""
    bare = [re.sub(r"\s*[(\[].*[)\]]$", "", name).casefold() for name in names]
    chosen = []
    for item in [wanted] if isinstance(wanted, str) else wanted:
        text = str(item).strip()
        if isinstance(item, str) and text in names:
            chosen.append(names.index(text))
        elif isinstance(item, str) and bare.count(text.casefold()) == 1:
            chosen.append(bare.index(text.casefold()))
        elif text.isdecimal() and int(text) < len(names):
            chosen.append(int(text))
        else:
            raise ReadError(f"there is no column or channel {item!r}; choose from {listed(names)}")
    if not chosen:
        raise ReadError("--channels is empty; name at least one")
    return chosen


def unique_names(names: Sequence[str]) -> list[str]:
    seen: Counter[str] = Counter()
    labels = []
    for index, name in enumerate(names):
        name = " ".join(name.split()) or f"ch{index}"
        seen[name] += 1
        labels.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return labels


def numbers_in(path: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", path)))


def listed(names: Sequence[str], most: int = 24) -> str:
    return ", ".join(map(repr, names[:most])) + ", ..." * (len(names) > most)


def is_timed(recording: Recording, fs: float) -> bool:
    """Whether results for a design with this `fs` are in seconds and hertz, as they are once anyone gave a rate."""
    return recording.fs is not None or fs != 1


def frequency_unit(recording: Recording, fs: float) -> str:
    return "Hz" if is_timed(recording, fs) else "cycles/sample"


def time_unit(recording: Recording, fs: float) -> str:
    return "s" if is_timed(recording, fs) else "samples"


def rate_of(recording: Recording) -> float:
    """For a job that is given frequencies."""
    if recording.fs is None:
        raise OptionError(f"{recording.source} gives no sample rate, so hertz mean nothing yet; give --fs")
    return recording.fs


def held(block: np.ndarray, last: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """`block` with each missing value replaced by the one before it; `last` precedes the first row."""
    rows = np.concatenate([last[None].astype(block.dtype), block])
    latest = np.where(missing, 0, np.arange(1, len(rows), dtype=np.int32).reshape(-1, *[1] * last.ndim))
    return np.take_along_axis(rows, np.maximum.accumulate(latest), axis=0)


def _held_throughout(blocks: Iterator[np.ndarray], last: np.ndarray) -> Iterator[np.ndarray]:
    for block in blocks:
        if not (finite := np.isfinite(block)).all():
            block = held(block, last, ~finite)
        last = block[-1].copy()
        yield block


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def ended_early(source: str, read: int, expected: int) -> Note:
    return Note(f"{source} ends early, after {read:,} of its {counted(expected, 'sample')}", "ends early")
