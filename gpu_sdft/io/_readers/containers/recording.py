"""A container's chosen arrays as a recording."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._support import validate
from ..._clock import Gap
from ..._facts.evidence import RATE, Candidate, Evidence
from ..._facts.stated import SECONDS
from ..._facts.timing import Stamps, weigh_rate
from ..._recording import ReadError, Recording, counted, listed, pick_channels, starting_at, unique_names
from ..._reduce import selected
from ..claims import check_held, check_streamed
from . import das, labels, rates
from .axes import Arrangement, arrange
from .choice import choose, inventory, named, unit_of
from .contents import Array, Contents
from .elsewhere import check_samples_are_here
from .nearby import Nearby
from .samples import Samples
from .scale import unpacking

Channels = Sequence[str | int] | None


def _nominal_rate(nearby: Nearby, array: Array) -> float | None:
    """As stated; or roughly, from the opening of timestamps that are the channel's own."""
    if stated := Evidence([]).weigh(RATE, rates.stated_rates(nearby, array, [])):
        return stated.value
    times = None if array.is_column else rates.timestamps(nearby, array, [array.size])
    stamps = times and rates.stamps_of(nearby.contents, times, None, [], [])
    step = np.median(np.diff(stamps[:256])) if stamps and len(stamps) > 1 else 0
    return float(f"{1 / step:.2g}") if step > 0 else None


def _of_one_rate(nearby: Nearby, arrays: list[Array], channels: Channels) -> tuple[list[Array], list[str]]:
    """The channels asked for, or else the set of one rate and length that has the most samples; and their names."""
    names = unique_names([str(array.attributes.get("channel_name", array.label)) for array in arrays])
    chosen = range(len(arrays)) if channels is None else pick_channels(names, channels)
    sets: dict[tuple[float | None, int], list[int]] = defaultdict(list)
    for index in chosen:
        sets[_nominal_rate(nearby, arrays[index]), arrays[index].size].append(index)
    kept = max(sets, key=lambda each: (len(sets[each]) * each[1], len(sets[each])))
    described = {
        each: f"{listed([names[i] for i in members], 8)} ({f'{each[0]:g} Hz, ' if each[0] else ''}{each[1]:,} samples)"
        for each, members in sets.items()
    }
    if len(sets) > 1 and (channels is not None or not arrays[0].is_column):
        raise ReadError(f"these differ in rate or length: {'; '.join(described.values())}; choose those of one")
    if others := [text for each, text in described.items() if each != kept]:
        left_out = "; ".join(others[:8]) + "; ..." * (len(others) > 8)
        nearby.contents.notes.append(f"left out as having another rate or length: {left_out}; --channels reads them")
    return [arrays[index] for index in sets[kept]], [names[index] for index in sets[kept]]


def _check_claims(contents: Contents, arrays: list[Array]) -> None:
    what = f"{arrays[0].name or 'the array'!r} in {contents.path}"
    if refused := [array for array in arrays if array.dtype.kind not in "biufc" or not array.shape or not array.size]:
        raise ReadError(
            f"{refused[0].name!r} holds {refused[0].dtype} in shape {refused[0].shape}; choose samples with --dataset"
        )
    check_streamed(what, sum(array.size * array.dtype.itemsize for array in arrays), contents.stored_bytes)
    contents.check_chunk(arrays[0])


def _timestamps(nearby: Nearby, array: Array, samples: int, given: str | None) -> Array | None:
    if given is None:
        return rates.timestamps(nearby, array, [samples])
    if given == "none":
        return None
    times, *others = named(nearby.contents, given)
    if others or times.size != samples or times.dtype.kind not in "iufMm" or len(times.axes) != 1:
        raise ReadError(f"--time-column {given} does not hold one time for each of the {samples:,} samples")
    return times


def _joining_pieces(recording: Recording, array: Array, arrangement: Arrangement) -> Recording:
    """Trials, or blocks, end to end."""
    assert arrangement.pieces is not None
    count, length, gaps = array.shape[arrangement.pieces], array.shape[arrangement.time], []
    check_held(f"one piece of {recording.source}", (length, *recording.shape), array.dtype, "check --axes")
    if arrangement.are_trials:
        gaps = [Gap(length * number, 0.0) for number in range(1, count)]
        recording.notes.append(f"its {count:,} trials are read one after another, and no window spans two; see --axes")
    elif blocks := arrangement.blocks:
        lasts = length / blocks.rate.value
        pauses = np.diff(blocks.stamps[:]) - lasts
        gaps = [Gap(length * (index + 1), pauses[index]) for index in np.flatnonzero(pauses > lasts / 2).tolist()]
        if gaps:
            recording.notes.append(
                f"{counted(len(gaps), 'gap')} between its blocks; windows that span one are left out"
            )
    return replace(recording, samples=count * length, _times=None, _gaps=tuple(gaps))


def _dated(recording: Recording, stamps: Stamps | None, start: float | None) -> Recording:
    if stamps and stamps.first_time is not None and (stamps.is_dated or start is None):
        return starting_at(recording, stamps.first_time, stamps.is_dated)
    return starting_at(recording, start)


def _labelled(recording: Recording, nearby: Nearby, array: Array, sides: tuple[int, ...]) -> Recording:
    """With the names and positions of the channels that one array holds along these axes."""
    lists = [labels.channel_names(nearby, array, count) for count in sides]
    if len(sides) == 1:
        positions, unit = labels.positions(nearby, array, sides[0])
        names = tuple(unique_names(lists[0][0])) if lists[0] else None
        units = labels.channel_units(nearby, array, sides[0]) or recording.units
        return replace(recording, names=names, positions=positions, position_unit=unit, units=units)
    outer, inner = (found[0] if found else range(count) for found, count in zip(lists, sides, strict=True))
    return replace(recording, names=tuple(unique_names([f"{first}/{second}" for first in outer for second in inner])))


class Request(NamedTuple):
    """What the user has settled."""

    dataset: str | None
    axis: int | None
    axes: str | Sequence[str] | None
    time_column: str | None
    time_unit: str | None


def read_container(
    contents_of: Callable[[str], Contents],
    path: str,
    channels: Channels = None,
    dataset: str | None = None,
    axis: int | None = None,
    axes: str | Sequence[str] | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
) -> Recording:
    asked = Request(dataset, axis, axes, time_column, time_unit and validate.choice("time_unit", time_unit, SECONDS))
    contents = contents_of(path)
    with contents.reporting_damage():
        nearby = Nearby(contents)
        if all(option is None for option in asked[1:]):  # as those speak of the file's own arrays
            nearby = das.in_place_of(nearby, dataset)
        arrays = _chosen(nearby, asked)
        if len(arrays) > 1 or arrays[0].is_column:
            arrays, names = _of_one_rate(nearby, arrays, channels)
            return replace(_recording_of(nearby, arrays, asked), names=tuple(names))
        recording = _recording_of(nearby, arrays, asked)
    return recording if channels is None else selected(recording, channels)


def _chosen(nearby: Nearby, asked: Request) -> list[Array]:
    if asked.dataset is None:
        check_samples_are_here(nearby)
    arrays = choose(nearby.contents, asked.dataset)
    if asked.time_column not in (None, "none"):
        clock = named(nearby.contents, str(asked.time_column))[0]
        arrays = [each for each in arrays if each is not clock] or arrays
    _check_claims(nearby.contents, arrays)
    return arrays


def _timing(
    nearby: Nearby, array: Array, arrangement: Arrangement, claims: list[Candidate], asked: Request, evidence: Evidence
) -> tuple[float | None, Stamps | None]:
    if arrangement.blocks:
        return weigh_rate(evidence, [arrangement.blocks.rate, *claims]), arrangement.blocks.stamps
    samples = array.shape[arrangement.time]
    times = _timestamps(nearby, array, samples, asked.time_column)
    if times and (stamps := rates.stamps_of(nearby.contents, times, asked.time_unit, claims, evidence.notes)):
        return weigh_rate(evidence, claims, stamps, f"the timestamps in {times.name!r}"), stamps
    return weigh_rate(evidence, rates.held_to_length(nearby, array, samples, claims)), None


def _recording_of(nearby: Nearby, arrays: list[Array], asked: Request) -> Recording:
    contents, first, evidence = nearby.contents, arrays[0], Evidence(notes := nearby.contents.notes)
    is_alone, others = len(arrays) == 1 and not first.is_column, inventory(contents, arrays)
    which = f"{first.name or '/'!r} {first.shape} {first.dtype}" + f" and {len(arrays) - 1:,} more" * (len(arrays) > 1)
    why = "--dataset" if asked.dataset else "the largest by far" if others else "the only choice"
    evidence.record("array", which, contents.read_by or why)
    claims = rates.stated_rates(nearby, first, notes)
    # What is said of the first channel stands for them all.
    by_array = [evidence, *(Evidence([]) for _ in arrays[1:])]
    arrangements = [
        arrange(nearby, array, claims, said, asked.axis, asked.axes)
        for array, said in zip(arrays, by_array, strict=True)
    ]
    arrangement, samples = arrangements[0], first.shape[arrangements[0].time]
    sides = arrangement.channel_shape(first) or (len(arrays),)
    shape = (math.prod(sides),) if len(sides) == 2 and not arrangement.is_video else sides
    check_held(f"one sample of {contents.path}", shape, first.dtype, "check --axis")

    fs, stamps = _timing(nearby, first, arrangement, claims, asked, evidence)
    counts = math.prod(shape) if is_alone else None
    unpackings = [unpacking(nearby, array, said, counts) for array, said in zip(arrays, by_array, strict=True)]
    reading = Samples(contents, arrays, arrangements, unpackings, shape)
    units = tuple(
        "" if unpack.is_in_doubt else unit_of(array) if array.is_column else labels.unit(nearby, array)
        for array, unpack in zip(arrays, unpackings, strict=True)
    )
    recording = Recording(
        contents.path,
        shape,
        samples,
        reading.blocks,
        fs,
        is_complex=reading.dtype.kind == "c",
        notes=notes,
        units=units if any(units) else None,
        findings=tuple(evidence.findings),
        other_arrays=others,
        _times=stamps,
        _gaps=evidence.gaps,
        _sample_type=reading.dtype,
        _gain=unpackings[0].factor if unpackings[0].is_deferred else 1.0,
    )
    if is_alone and len(shape) == 1:
        recording = _labelled(recording, nearby, first, sides)
    if arrangement.pieces is not None:
        recording = _joining_pieces(recording, first, arrangement)
    return _dated(recording, stamps, labels.start(nearby, first))
