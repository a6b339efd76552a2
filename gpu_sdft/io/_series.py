"""Consecutive files as one recording. Each is opened once to be checked, and again when its turn comes."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._support.wording import Note
from ._clock import Gap
from ._order import as_meant, by_number, dates_in
from ._recording import ReadError, Recording, counted, counts_of, ended_early, listed, starting_at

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
    return by_number(list(map(str, chosen)))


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
    is_start_firm: bool = True
    """A name or a sound's tag may only say when the file was exported."""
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
            is_start_firm=Path(recording.source).suffix.lower() not in (".wav", ".bwf"),
        )


def _widened(table: Recording, like: Recording) -> Recording:
    """With NaN for the other's columns that are empty in this file, and that its reader therefore left out."""
    has_empty_columns = any(Note(note).code == "empty column" for note in table.notes)
    if not (has_empty_columns and table.names and like.names and set(table.names) < set(like.names)):
        return table
    columns, counts = [like.names.index(name) for name in table.names], counts_of(table)

    def reader(length: int) -> Iterator[np.ndarray]:
        for block in counts.read(length):
            whole = np.full((len(block), *like.shape), np.nan, block.dtype)
            whole[:, columns] = block
            yield whole

    notes = [note for note in table.notes if Note(note).code != "empty column"]
    return replace(
        table, shape=like.shape, names=like.names, units=like.units, notes=notes, _reader=reader, _stand_ins=None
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


def _pauses(parts: list[_Part], fs: float) -> np.ndarray:
    """The seconds that their starts put before each part but the first. They are negative where two overlap."""
    starts = np.array([part.first_time for part in parts], float)
    lengths = [
        part.samples / fs + sum(gap.seconds for gap in part.gaps) if part.span is None else part.span + 1 / fs
        for part in parts
    ]
    return starts[1:] - (starts + lengths)[:-1]


def _clock_error(parts: list[_Part], fs: float) -> float:
    """In seconds, as far as the starts' last digits and the timestamps' scatter show it."""
    starts = np.array([part.first_time for part in parts], float)
    coarsest = next((step for step in _CLOCK_STEPS if np.allclose(starts / step, np.rint(starts / step), 0, 1e-3)), 0)
    coarsest *= not all(part.is_stamped for part in parts)
    return max(0.6 / fs, 0.999 * coarsest, 2 * max(part.jitter for part in parts), 4 * np.spacing(starts).max())


def _by_start(parts: list[_Part], fs: float | None) -> list[_Part] | None:
    """None if their starts give no order."""
    starts = {part.first_time for part in parts}
    if None in starts or len(starts) < len(parts) or len({part.is_dated for part in parts}) > 1:
        return None
    timed = sorted(parts, key=lambda part: part.first_time or 0)
    overlaps = -_pauses(timed, fs) - _clock_error(timed, fs) if fs else np.zeros(len(parts) - 1)
    for before, part, overlap in zip(timed, timed[1:], overlaps.tolist(), strict=False):
        if 2 * overlap * (fs or 1) > min(part.samples, before.samples):
            if not (part.is_dated and part.is_start_firm):  # as when each file's times start afresh
                return None
            seconds = -_pauses([before, part], fs or 1)[0]
            raise ReadError(f"{part.path} overlaps {before.path} by {seconds:.6g} s; give files that follow each other")
    return timed


def _in_order(parts: list[_Part], fs: float | None, notes: list[str]) -> tuple[list[_Part], bool]:
    """By their own starts, or by the dates in their names, or as given. And whether they have starts."""
    paths = [part.path for part in parts]
    if timed := _by_start(parts, fs):
        return timed, True
    if not any(part.is_dated and part.is_start_firm for part in parts) and (starts := dates_in(paths, with_time=True)):
        named = [
            replace(part, first_time=start, is_dated=True, is_start_firm=False)
            for part, start in zip(parts, starts, strict=True)
        ]
        if timed := _by_start(named, fs):
            return timed, True
    if all(part.is_dated for part in parts) or dates_in(paths, with_time=True):
        notes.append(
            "the starts that the files state overlap, so they are not used, and one file simply follows another; "
            "if the files were recorded at once, give each alone"
        )
    days = dates_in(paths, with_time=False) or []
    are_distinct = len(set(days)) == len(paths)
    order = [path for _, path in sorted(zip(days, paths, strict=True))] if are_distinct else as_meant(paths)
    by_path = dict(zip(paths, parts, strict=True))
    return [by_path[path] for path in order], False


def _repeated(before: Recording, after: Recording, stated: int, doubt: int) -> int:
    """How many samples end one and start the other, within `doubt` of the stated number; or 0."""
    most = min(stated + doubt, before.samples or 0, after.samples or 0)
    tail = head = np.zeros((0, *before.shape))
    for block in before.blocks():
        tail = np.concatenate([tail, block[-most:]])[-most:]
    for block in after.blocks(most):
        if len(head := np.concatenate([head, block])) >= most:
            break
    starts_alike = np.isclose(tail, head[0], 0, 0, equal_nan=True).reshape(len(tail), -1).all(axis=1)
    counts = sorted((len(tail) - np.flatnonzero(starts_alike)).tolist(), key=lambda count: abs(count - stated))
    likely = (count for count in counts if abs(count - stated) <= doubt)
    return next((count for count in likely if np.array_equal(tail[-count:], head[:count], equal_nan=True)), 0)


def _gaps(parts: list[_Part], fs: float, open_one: Callable[[str], Recording], notes: list[str]) -> tuple[Gap, ...]:
    """Between files. This also marks the samples that are repeated."""
    pauses, doubt, stamped_late = _pauses(parts, fs), _clock_error(parts, fs), 0.0
    for index in np.argsort(pauses).tolist():
        if (overlap := -pauses[index]) <= doubt:
            break
        before, part = parts[index : index + 2]
        part.repeated = _repeated(open_one(before.path), open_one(part.path), round(overlap * fs), round(doubt * fs))
        if not part.repeated:  # so the clock is out by at least that much, and its worst error need not have shown
            stamped_late, doubt = overlap, 2 * overlap

    positions = np.cumsum([part.samples - part.repeated for part in parts]).tolist()
    paused = np.flatnonzero(pauses > doubt).tolist()
    if paused:
        notes.append(
            f"{counted(len(paused), 'gap')} between files, the longest {pauses.max():.6g} s before "
            f"{parts[pauses.argmax() + 1].path}; no window or filter spans one"
        )
    if repeating := [part for part in parts if part.repeated]:
        repeated = counted(sum(part.repeated for part in repeating), "sample")
        notes.append(f"files overlap, first at {repeating[0].path}; the {repeated} that they repeat count once")
    if stamped_late:
        notes.append(
            f"the files' starts overlap by up to {stamped_late:.3g} s, but no samples repeat; "
            f"starts that are within {doubt:.3g} s of following on are taken to do so"
        )
    return tuple(Gap(positions[index], float(pauses[index])) for index in paused)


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


def _naming(path: str, note: str) -> Note:
    return Note(note).reworded(f"{Path(path).name}: {note}")


def joined(paths: list[str], name: str, open_one: Callable[[str], Recording], notes: list[str]) -> Recording:
    if len(distinct := {os.path.realpath(path): path for path in paths}) < len(paths):
        twice = next(path for index, path in enumerate(paths) if path not in distinct.values() or path in paths[:index])
        raise ReadError(f"{twice} is given twice; give each file once")
    parts, template, own_notes = [], None, dict[str, str]()
    for path in paths:
        recording = open_one(path)
        parts.append(_Part.of(recording))
        if template is None or _widened(template, recording) is not template:
            template = replace(recording, _reader=lambda length: iter(()), _times=None)
        _check_channels(template, recording := _widened(recording, template))
        own_notes = {note: path for note in recording.notes if len(own_notes) < _MOST_NOTES} | own_notes
        del recording
    assert template is not None
    fs, widest = _shared_rate(parts), template

    def open_whole(path: str) -> Recording:
        return _widened(open_one(path), widest)

    parts, have_starts = _in_order(parts, fs, notes)
    notes += [_naming(path, note) for note, path in own_notes.items()]
    gaps = _gaps(parts, fs, open_whole, notes) if have_starts and fs else ()
    if (order := [part.path for part in parts]) != paths:
        why = "their starts" if have_starts else "the numbers in their names"
        notes.append(f"the files are read in the order of {why}: {listed([Path(path).name for path in order], 4)}")
    positions = np.cumsum([0, *(part.samples - part.repeated for part in parts)]).tolist()
    for part, at in zip(parts, positions, strict=False):
        gaps += tuple(
            Gap(at + gap.position - part.repeated, gap.seconds) for gap in part.gaps if gap.position > part.repeated
        )
    alike, picture_types = len({part.counts for part in parts}) == 1, list[int]()
    dtype = parts[0].counts[0] if alike else np.result_type(np.float32, *(part.counts[0] for part in parts))

    def blocks_of(part: _Part, length: int, position: int) -> Iterator[np.ndarray]:
        recording, done = open_whole(part.path), 0
        at_opening = len(recording.notes)
        if recording.samples != part.samples:
            raise ReadError(f"{part.path} has changed since it was checked; wait until it is finished")
        for block in counts_of(recording).read(length) if alike else recording.blocks(length):
            first, done = max(done, part.repeated), done + len(block)
            if first < done:
                if len(picture_types) == position + first - part.repeated:
                    picture_types.extend(counts_of(recording).picture_types[first:done])
                yield block[first - done :] if alike else block[first - done :].astype(dtype, copy=False)
        found = [_naming(part.path, note) for note in recording.notes[at_opening:]]
        if done < part.samples:
            if gaps and max(gaps).position > position + done:  # which would then fall in the wrong places
                raise ReadError(f"{ended_early(part.path, done, part.samples)}; wait until it is finished")
            found.insert(0, ended_early(part.path, done, part.samples))
        notes.extend([note for note in found if note not in notes and len(notes) < 2 * _MOST_NOTES])

    def reader(length: int) -> Iterator[np.ndarray]:
        blocks = (block for part, at in zip(parts, positions, strict=False) for block in blocks_of(part, length, at))
        return _with_a_whole_first(blocks, length)

    whole = replace(
        template if alike else replace(template, _gain=1.0, _black=0),
        source=name,
        samples=sum(part.samples - part.repeated for part in parts),
        _reader=reader,
        fs=fs,
        notes=notes,
        _sample_type=dtype,
        _picture_types=picture_types,
        _files=tuple(part.path for part in parts),
        _gaps=tuple(sorted(gaps)),
    )
    return starting_at(whole, parts[0].first_time, parts[0].is_dated)
