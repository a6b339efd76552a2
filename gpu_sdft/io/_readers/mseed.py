"""miniSEED, in counts. Its channels are read over the time that they all share."""

import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._clock import Gap
from .._errors import library, reporting_damage
from .._facts.evidence import Finding
from .._recording import ReadError, Recording, counted, listed, pick_channels, starting_at

_KIND = "miniSEED"
_TEXT, _FLOAT32 = 0, 4  # of its encodings. The usual others are integers
_INTEGERS = (1, 3, 10, 11)
_MISALIGNED = 0.1  # of a sample, which turns the phase at Nyquist by 18 degrees


class _Record(NamedTuple):
    start: Any
    """In nanoseconds since 1970; once on a grid, in samples."""
    count: Any
    file: Any
    offset: Any
    length: Any


@dataclass
class _Channel:
    encodings: set[int] = field(default_factory=set)
    fields: "array.array[int]" = field(default_factory=lambda: array.array("q"))

    def records(self) -> _Record:
        """Each member is an array, in order of time."""
        table = np.frombuffer(self.fields, np.int64).reshape(-1, len(_Record._fields))
        return _Record(*table[np.argsort(table[:, 0], kind="stable")].T)


def _index(pymseed: Any, paths: list[str], notes: list[str]) -> dict[tuple[str, float], _Channel]:
    """By name and rate, from the records' headers."""
    channels: dict[tuple[str, float], _Channel] = defaultdict(_Channel)
    names: dict[str, str] = {}
    for number, path in enumerate(paths):
        offset = 0
        with reporting_damage(path, _KIND), open(path, "rb") as file:  # as a file, so its name is taken for no address
            try:
                for record in pymseed.MS3Record.from_file(file.fileno()):
                    if record.samplecnt and record.samprate > 0 and record.encoding != _TEXT:
                        source = record.sourceid
                        if source not in names:
                            names[source] = (
                                ".".join(pymseed.sourceid2nslc(source)) if source.startswith("FDSN:") else source
                            )
                        channel = channels[names[source], float(f"{record.samprate:.7g}")]
                        channel.encodings.add(int(record.encoding))
                        channel.fields.extend((record.starttime, record.samplecnt, number, offset, record.reclen))
                    offset += record.reclen
            except pymseed.MiniSEEDError:
                if not offset:
                    raise
                notes.append(f"{path} is cut off or damaged after {offset:,} bytes, and is read so far")
    return dict(sorted(channels.items()))


def _of_one_rate(
    channels: dict[tuple[str, float], _Channel], wanted: Sequence[str | int] | None, notes: list[str]
) -> tuple[dict[str, _Channel], float]:
    """Those asked for, or else the set with the most samples."""
    names = list(dict.fromkeys(name for name, _ in channels))
    chosen = names if wanted is None else [names[index] for index in pick_channels(names, wanted)]
    by_rate: dict[float, dict[str, _Channel]] = defaultdict(dict)
    rates = defaultdict(list)
    for name, rate in channels:
        rates[name].append(rate)
    for name in chosen:
        for rate in rates[name]:
            by_rate[rate][name] = channels[name, rate]
    fs = max(by_rate, key=lambda rate: sum(each.records().count.sum() for each in by_rate[rate].values()))
    others = "; ".join(f"{listed(list(members), 8)} ({rate:g} Hz)" for rate, members in by_rate.items() if rate != fs)
    if wanted is not None and set(chosen) - set(by_rate[fs]):
        raise ReadError(f"{others} differ in rate from {listed(list(by_rate[fs]), 8)} ({fs:g} Hz); choose those of one")
    if others:
        notes.append(f"left out as having another rate: {others}; --channels reads them")
    return by_rate[fs], fs


def _on_grid(records: _Record, origin: int, fs: float) -> tuple[_Record, float]:
    """And how far off it a run starts. A record within half a sample of the last one's end follows that."""
    exact = (records.start - origin) * (fs / 1e9)
    begins = np.r_[True, np.abs(np.diff(exact) - records.count[:-1]) > 0.5]
    before, run = np.cumsum(records.count) - records.count, np.cumsum(begins) - 1
    firsts = np.rint(exact[begins]).astype(np.int64)
    return records._replace(start=firsts[run] + before - before[begins][run]), float(
        np.abs(exact[begins] - firsts).max()
    )


def _covered(starts: np.ndarray, ends: np.ndarray, times: int = 1) -> np.ndarray:
    """(spans, 2): where at least that many of these stretches lie."""
    edges, which = np.unique(np.r_[starts, ends], return_inverse=True)
    depth = np.cumsum(np.bincount(which, np.r_[np.ones(len(starts)), -np.ones(len(ends))]))
    return edges[np.flatnonzero(np.diff(depth >= times, prepend=False))].reshape(-1, 2)


def _shared_time(channels: dict[str, _Record], may_leave_out: bool, fs: float, notes: list[str]) -> np.ndarray:
    """The spans that all channels have. One that would cost the others over half of their time is taken out."""
    spans = {name: _covered(each.start, each.start + each.count) for name, each in channels.items()}
    lengths = {name: int(np.ptp(each, axis=1).sum()) for name, each in spans.items()}
    if repeating := [name for name, each in channels.items() if each.count.sum() > lengths[name]]:
        notes.append(f"records overlap in {listed(repeating, 4)}; the samples that they repeat count once")
    longest = np.percentile(list(lengths.values()), 75, method="higher")
    if may_leave_out and (short := [name for name in spans if 2 * lengths[name] < longest]):
        notes.append(f"left out as under half as long as the others: {listed(short, 8)}; --channels reads them")
        for name in short:
            del channels[name], spans[name]
    starts, ends = np.concatenate(list(spans.values())).T
    shared, anywhere = _covered(starts, ends, len(spans)), _covered(starts, ends)
    if not len(shared):
        raise ReadError(f"the channels {listed(list(spans), 8)} share no time; choose some with --channels")
    if trimmed := (shared[0, 0] - anywhere[0, 0] + anywhere[-1, 1] - shared[-1, 1]) / fs:
        notes.append(f"the channels start or end at different times, so {trimmed:.6g} s that not all have is left out")
    if len(shared) > 1:
        longest_gap = (shared[1:, 0] - shared[:-1, 1]).max() / fs
        notes.append(
            f"{counted(len(shared) - 1, 'gap')} in one channel or more, the longest {longest_gap:.6g} s; "
            "windows that span one are left out"
        )
    return shared


class _Samples:
    def __init__(
        self, pymseed: Any, paths: list[str], channels: list[_Record], spans: np.ndarray, dtype: np.dtype
    ) -> None:
        self._pymseed, self._paths, self._channels, self._spans, self._dtype = pymseed, paths, channels, spans, dtype
        self._reaches = [np.maximum.accumulate(each.start + each.count) for each in channels]

    def _fill(self, column: np.ndarray, channel: int, first: int) -> None:
        records, end = self._channels[channel], first + len(column)
        touching = slice(np.searchsorted(self._reaches[channel], first, "right"), np.searchsorted(records.start, end))
        for number in np.unique(records.file[touching]).tolist():
            with reporting_damage(self._paths[number], _KIND), open(self._paths[number], "rb") as file:
                for start, count, _, offset, length in np.transpose([each[touching] for each in records])[
                    records.file[touching] == number
                ].tolist():
                    file.seek(offset)
                    record = self._pymseed.MS3Record.parse(file.read(length), unpack_data=True)
                    low, high = max(start, first), min(start + count, end)
                    if low < high:
                        column[low - first : high - first] = record.np_datasamples[low - start : high - start]

    def blocks(self, length: int) -> Iterator[np.ndarray]:
        step = max(length, 4096)  # a record holds up to a few thousand samples, and is unpacked whole
        for begin, end in self._spans.tolist():
            for first in range(begin, end, step):
                rows = np.empty((len(self._channels), min(step, end - first)), self._dtype)
                for channel, column in enumerate(rows):
                    self._fill(column, channel, first)
                yield from (np.ascontiguousarray(rows[:, at : at + length].T) for at in range(0, rows.shape[1], length))


def read_together(paths: list[str], name: str, channels: Sequence[str | int] | None = None) -> Recording:
    """Files may hold other channels, or other times, or both."""
    pymseed, notes = library("pymseed", name, _KIND), list[str]()
    if not (found := _index(pymseed, paths, notes)):
        raise ReadError(f"{name} holds no samples, only text or empty records")
    chosen, fs = _of_one_rate(found, channels, notes)
    origin = int(max(each.records().start[0] for each in chosen.values()))
    placed = {name: _on_grid(each.records(), origin, fs) for name, each in chosen.items()}
    records = {name: each for name, (each, _) in placed.items()}
    spans = _shared_time(records, channels is None, fs, notes)
    if len(records) > 1 and (offset := max(placed[name][1] for name in records)) > _MISALIGNED:
        notes.append(
            f"the channels are sampled up to {offset:.2g} of a step apart, which phases between them do not allow for"
        )

    encodings = set().union(*(chosen[name].encodings for name in records))
    dtype = np.dtype(np.int32 if encodings <= set(_INTEGERS) else np.float32 if encodings == {_FLOAT32} else np.float64)
    positions = np.cumsum(np.ptp(spans, axis=1)).tolist()
    pauses = ((spans[1:, 0] - spans[:-1, 1]) / fs).tolist()
    recording = Recording(
        name,
        (len(records),),
        positions[-1],
        _Samples(pymseed, paths, list(records.values()), spans, dtype).blocks,
        fs,
        tuple(records),
        notes=notes,
        findings=(Finding("rate", f"{fs:.9g} Hz", "the records' headers", True),),
        _sample_type=dtype,
        _files=tuple(paths),
        _gaps=tuple(map(Gap, positions, pauses)),
    )
    return starting_at(recording, origin / 1e9 + spans[0, 0] / fs)


def read_mseed(path: str, channels: Sequence[str | int] | None = None) -> Recording:
    return read_together([path], path, channels)
