"""Consecutive files as one recording. Each is opened once to be checked, and again when its turn comes."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ._recording import Gap, ReadError, Recording, counted, counts_of, listed, numbers_in

_SAME_RATE = {False: 1e-9, True: 1e-3}
"""How far rates may differ, if they are stated and if they come from timestamps, which a short file has few of."""
_CLOCK_STEPS = (1, 1e-3, 1e-6)  # that a start is written to, in seconds
_MOST_NOTES = 8


def members_of(folder: str, notes: list[str]) -> list[str]:
    """The files of the type that takes most of its bytes."""
    by_type, sizes = defaultdict(list), defaultdict[str, int](int)
    for member in sorted(Path(folder).iterdir()):
        if not member.name.startswith(".") and (member.is_file() or member.suffix == ".zarr"):
            suffix = re.sub(r"\d{3,}$", "#", member.suffix.lower())  # as in "log.001"
            by_type[suffix].append(member)
            sizes[suffix] += sum(each.stat().st_size for each in (member, *member.rglob("*")))
    if not by_type:
        raise ReadError(f"{folder} is a folder with no recordings, no numbered pictures and no Zarr store; give a file")
    chosen = by_type.pop(max(sizes, key=sizes.__getitem__))
    stems = {member.stem for member in chosen}
    if others := [member.name for members in by_type.values() for member in members if member.stem not in stems]:
        notes.append(f"left out as not {chosen[0].suffix or 'such'} files: {listed(others, 4)}")
    return list(map(str, chosen))


@dataclass
class _Part:
    """What is kept of a file while it is closed."""

    path: str
    samples: int
    fs: float | None
    is_stamped: bool
    first_time: float | None
    is_dated: bool
    span: float | None
    """From its first timestamp to its last."""
    jitter: float
    counts: tuple[np.dtype, float]
    """Their type and gain."""
    gaps: tuple[Gap, ...]
    """Within it."""
    repeated: int = 0
    """Its opening samples that the file before it also has."""

    @classmethod
    def of(cls, recording: Recording) -> "_Part":
        if recording.samples is None:
            raise ReadError(f"{recording.source} is a pipe, which cannot be joined to other files; give it alone")
        counts = counts_of(recording)
        steps = np.diff(counts.times[:4096]) if counts.times is not None else []
        return cls(
            path=recording.source,
            samples=recording.samples,
            fs=recording.fs,
            is_stamped=counts.times is not None,
            first_time=counts.first_time,
            is_dated=recording.start is not None,
            span=float(counts.times[-1:][0] - counts.times[:1][0]) if len(steps) else None,
            jitter=float(np.ptp(np.percentile(steps, [0.5, 99.5]))) if len(steps) else 0,
            counts=(counts.dtype, counts.gain),
            gaps=counts.gaps,
        )


def _check_channels(first: Recording, other: Recording) -> None:
    differences = {
        "channels": (first.shape, other.shape),
        "kind of samples": tuple("complex" if each.is_complex else "real" for each in (first, other)),
        "channel names": tuple(each.names and listed(each.names, 2**20) for each in (first, other)),
        "units": (first.units, other.units),
    }
    for what, (ours, theirs) in differences.items():
        if ours != theirs:
            raise ReadError(
                f"{other.source} and {first.source} differ in their {what}: {str(theirs)[:200]} and {str(ours)[:200]}; "
                "give files of one recording, or pick the same --channels from each"
            )


def _shared_rate(parts: list[_Part]) -> float | None:
    longest = max(parts, key=lambda part: part.samples)
    for part in parts:
        too_short_to_tell = part.is_stamped and part.samples < 3
        tolerance = _SAME_RATE[part.is_stamped] + 2 * part.jitter / (part.span or math.inf)
        if not (too_short_to_tell or math.isclose(part.fs or 0, longest.fs or 0, rel_tol=tolerance)):
            rates = (f"{each.fs:.9g} Hz" if each.fs else "none" for each in (part, longest))
            raise ReadError(
                f"{part.path} and {longest.path} differ in their rate: {' and '.join(rates)}; "
                "give files of one recording, or --fs"
            )
    return longest.fs


def _pauses(parts: list[_Part], fs: float) -> list[float]:
    """The seconds that are missing before each part but the first, or 0 if its clock could be out by as much."""
    starts = np.array([part.first_time for part in parts], float)
    coarsest = next((step for step in _CLOCK_STEPS if np.allclose(starts / step, np.rint(starts / step), 0, 1e-3)), 0)
    coarsest *= not all(part.is_stamped for part in parts)
    doubt = max(0.6 / fs, 0.999 * coarsest, 2 * max(part.jitter for part in parts), 4 * np.spacing(starts).max())
    ends = starts + [(part.samples / fs if part.span is None else part.span + 1 / fs) for part in parts]
    ends += [sum(gap.seconds for gap in part.gaps) for part in parts]
    pauses = starts[1:] - ends[:-1]
    return np.where(np.abs(pauses) > doubt, pauses, 0).tolist()


def _by_name(parts: list[_Part]) -> list[_Part]:
    """By the numbers in their paths. If those start afresh in each folder, the folders stay in the order given."""
    ordered = sorted(parts, key=lambda part: numbers_in(part.path))
    if len({numbers_in(part.path) for part in parts}) == len(parts):
        return ordered
    given = dict.fromkeys(os.path.dirname(part.path) for part in parts)
    folders = {folder: place for place, folder in enumerate(sorted(given, key=numbers_in))}
    return sorted(ordered, key=lambda part: folders[os.path.dirname(part.path)])


def _in_order(parts: list[_Part], fs: float | None) -> tuple[list[_Part], list[float]]:
    """And their pauses. Times that are no dates count only if they follow on, as each file's may start afresh."""
    starts = {part.first_time for part in parts}
    if None not in starts and len(starts) == len(parts) and len({part.is_dated for part in parts}) == 1:
        timed = sorted(parts, key=lambda part: part.first_time or 0)
        pauses = _pauses(timed, fs) if fs else [0.0] * (len(parts) - 1)
        if parts[0].is_dated or min(pauses, default=0) >= 0:
            return timed, pauses
    return _by_name(parts), [0.0] * (len(parts) - 1)


def _gaps(parts: list[_Part], pauses: list[float], fs: float, notes: list[str]) -> tuple[Gap, ...]:
    """This also marks the samples that are repeated."""
    gaps, position = {}, parts[0].samples
    for before, part, pause in zip(parts, parts[1:], pauses, strict=False):
        part.repeated = max(round(-pause * fs), 0)
        if 2 * part.repeated > min(part.samples, before.samples):
            raise ReadError(f"{part.path} overlaps {before.path} by {-pause:.6g} s; give files that follow each other")
        if pause > 0:
            gaps[part.path] = Gap(position, pause)
        position += part.samples - part.repeated
    if gaps:
        path, longest = max(gaps.items(), key=lambda item: item[1].seconds)
        notes.append(
            f"{counted(len(gaps), 'gap')} between files, the longest {longest.seconds:.6g} s before {path}; "
            "windows that span one are left out"
        )
    if repeating := [part for part in parts if part.repeated]:
        repeated = counted(sum(part.repeated for part in repeating), "sample")
        notes.append(f"files overlap, first at {repeating[0].path}; the {repeated} that they repeat count once")
    return tuple(gaps.values())


def _with_a_whole_first(blocks: Iterator[np.ndarray], length: int) -> Iterator[np.ndarray]:
    """What is learnt from the first block must not depend on where the files were cut."""
    head, samples = [], 0
    for block in blocks:
        head.append(block)
        if (samples := samples + len(block)) >= length:
            break
    if head:
        whole, head = np.concatenate(head) if len(head) > 1 else head[0], []
        yield from (whole[first : first + length] for first in range(0, len(whole), length))
        del whole
    yield from blocks


def joined(paths: list[str], name: str, open_one: Callable[[str], Recording], notes: list[str]) -> Recording:
    if len(distinct := {os.path.realpath(path): path for path in paths}) < len(paths):
        twice = next(path for index, path in enumerate(paths) if path not in distinct.values() or path in paths[:index])
        raise ReadError(f"{twice} is given twice; give each file once")
    parts, template, own_notes, starts = [], None, dict[str, str](), {}
    for path in paths:
        recording = open_one(path)
        parts.append(_Part.of(recording))
        template = template or replace(recording, _reader=lambda length: iter(()), _times=None)
        _check_channels(template, recording)
        starts[path] = recording.start
        own_notes = {note: path for note in recording.notes if len(own_notes) < _MOST_NOTES} | own_notes
        del recording
    assert template is not None
    fs = _shared_rate(parts)
    parts, pauses = _in_order(parts, fs)
    notes += [f"{Path(path).name}: {note}" for note, path in own_notes.items()]
    gaps = _gaps(parts, pauses, fs or 1, notes)
    positions = np.cumsum([0, *(part.samples - part.repeated for part in parts)]).tolist()
    for part, at in zip(parts, positions, strict=False):
        gaps += tuple(
            Gap(at + gap.position - part.repeated, gap.seconds) for gap in part.gaps if gap.position > part.repeated
        )
    alike, picture_types = len({part.counts for part in parts}) == 1, list[int]()
    dtype = parts[0].counts[0] if alike else np.result_type(np.float32, *(part.counts[0] for part in parts))

    def blocks_of(part: _Part, length: int, position: int) -> Iterator[np.ndarray]:
        recording, done = open_one(part.path), 0
        at_opening = len(recording.notes)
        if recording.samples != part.samples:
            raise ReadError(f"{part.path} has changed since it was checked; wait until it is finished")
        for block in counts_of(recording).read(length) if alike else recording.blocks(length):
            first, done = max(done, part.repeated), done + len(block)
            if first < done:
                if len(picture_types) == position + first - part.repeated:
                    picture_types.extend(counts_of(recording).picture_types[first:done])
                yield block[first - done :] if alike else block[first - done :].astype(dtype, copy=False)
        found = (f"{Path(part.path).name}: {note}" for note in recording.notes[at_opening:])
        notes.extend([note for note in found if note not in notes and len(notes) < 2 * _MOST_NOTES])

    def reader(length: int) -> Iterator[np.ndarray]:
        blocks = (block for part, at in zip(parts, positions, strict=False) for block in blocks_of(part, length, at))
        return _with_a_whole_first(blocks, length)

    return replace(
        template if alike else replace(template, _gain=1.0, _black=0),
        source=name,
        samples=sum(part.samples - part.repeated for part in parts),
        _reader=reader,
        fs=fs,
        notes=notes,
        start=starts[parts[0].path],
        _sample_type=dtype,
        _picture_types=picture_types,
        _first_time=parts[0].first_time,
        _files=tuple(part.path for part in parts),
        _gaps=tuple(sorted(gaps)),
    )
