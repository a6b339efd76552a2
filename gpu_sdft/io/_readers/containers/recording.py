"""A container's chosen arrays as a recording."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...._support import validate
from ..._facts.stated import SECONDS
from ..._facts.timing import rate_of
from ..._recording import ReadError, Recording, listed, pick_channels, starting_at, unique_names
from ..._reduce import selected
from ..claims import check_expansion, check_held
from . import facts, labels
from .choice import choose, named, unit_of
from .contents import Array, Contents

_LEAST_READ_BYTES, _MOST_ALIGNED_BYTES = 2**20, 2**25
Channels = Sequence[str | int] | None


def _time_axis(contents: Contents, array: Array, given: int | None) -> int:
    if given is not None:
        if not -len(array.shape) <= validate.integer("axis", given, -64) < len(array.shape):
            raise ReadError(f"{array.name!r} has shape {array.shape}, with no time axis {given}; set --axis")
        return given % len(array.shape)
    if len(array.axes) < 2:
        return array.axes[0] if array.axes else 0
    if (axis := facts.labelled_time_axis(contents, array)) is not None:
        return axis
    times = facts.timestamps(contents, array, list(array.shape))
    if times and array.shape.count(times.size) == 1:
        return array.shape.index(times.size)
    if len(array.axes) == 2:
        first, second = (array.shape[axis] for axis in array.axes)
        axis = array.axes[second > first]
        if first >= 4 * second or (first != second and facts.channel_names(contents, array, min(first, second))):
            return axis
    else:
        axis = array.axes[-1 if contents.pictures_run_last else 0]
    contents.notes.append(
        f"{array.name or 'the array'!r} has shape {array.shape}, and axis {axis} is taken as time; see --axis"
    )
    return axis


def _nominal_rate(contents: Contents, array: Array) -> float | None:
    """As stated; or roughly, from the opening of timestamps that are the channel's own."""
    stated = facts.stated_rate(contents, array, [])
    times = None if stated or array.is_column else facts.timestamps(contents, array, [array.size])
    stamps = times and facts.stamps_of(contents, times, None, None, [])
    step = np.median(np.diff(stamps[:256])) if stamps and len(stamps) > 1 else 0
    return float(f"{1 / step:.2g}") if step > 0 else stated


def _of_one_rate(contents: Contents, arrays: list[Array], channels: Channels) -> tuple[list[Array], list[str]]:
    """The channels asked for, or else the largest set that shares a rate and a length; and their names."""
    names = unique_names([str(array.attributes.get("channel_name", array.label)) for array in arrays])
    chosen = range(len(arrays)) if channels is None else pick_channels(names, channels)
    sets: dict[tuple[float | None, int], list[int]] = defaultdict(list)
    for index in chosen:
        sets[_nominal_rate(contents, arrays[index]), arrays[index].size].append(index)
    kept = max(sets, key=lambda each: (len(sets[each]), each[1]))
    described = {
        each: f"{listed([names[i] for i in members], 8)} ({f'{each[0]:g} Hz, ' if each[0] else ''}{each[1]:,} samples)"
        for each, members in sets.items()
    }
    if len(sets) > 1 and (channels is not None or not arrays[0].is_column):
        raise ReadError(f"these differ in rate or length: {'; '.join(described.values())}; choose those of one")
    if others := [text for each, text in described.items() if each != kept]:
        contents.notes.append(f"left out as having another rate or length: {'; '.join(others)}; --channels reads them")
    return [arrays[index] for index in sets[kept]], [names[index] for index in sets[kept]]


def _unpacking(array: Array) -> tuple[np.dtype, Callable[[np.ndarray], np.ndarray]]:
    """The samples' type, and what makes them of stored values that CF's attributes pack or mark as missing."""
    numbers = {
        key: np.ravel(value)[0]
        for key, value in array.attributes.items()
        if key in ("scale_factor", "add_offset", "_FillValue", "missing_value")
        and np.size(value)
        and np.ravel(value).dtype.kind in "iuf"
    }
    fills = [numbers[key] for key in ("_FillValue", "missing_value") if key in numbers and np.isfinite(numbers[key])]
    scale, offset = numbers.get("scale_factor", 1), numbers.get("add_offset", 0)
    if not fills and (scale, offset) == (1, 0):
        return array.dtype.newbyteorder("="), lambda stored: stored
    return np.result_type(array.dtype, float), lambda stored: np.where(
        np.isin(stored, fills), np.nan, stored * float(scale) + float(offset)
    )


def _reader(
    contents: Contents, arrays: list[Array], axes: list[int], shape: tuple[int, ...]
) -> tuple[Callable[[int], Iterator[np.ndarray]], np.dtype]:
    types, unpackers = zip(*map(_unpacking, arrays), strict=True)
    dtype, samples = np.result_type(*types), arrays[0].shape[axes[0]]
    row_bytes, chunk = math.prod(shape) * dtype.itemsize, (arrays[0].chunk or [1] * (axes[0] + 1))[axes[0]]

    def read(first: int, end: int) -> np.ndarray:
        parts = (
            unpack(array.along(axis, first, end)) for array, axis, unpack in zip(arrays, axes, unpackers, strict=True)
        )
        if len(arrays) == 1:  # what the library has just read needs no copy, unlike a view of what we hold
            values = next(parts)
            return np.array(values, dtype, order="C", copy=None if arrays[0].reads_afresh else True).reshape(-1, *shape)
        block = np.empty((end - first, *shape), dtype)
        for column, values in zip(block.T, parts, strict=True):
            column[...] = values.reshape(column.shape)
        return block

    def reader(length: int) -> Iterator[np.ndarray]:
        # Whole chunks are read where they fit, as a part of one costs as much.
        step = max(length, _LEAST_READ_BYTES // row_bytes)
        step = max(step // chunk * chunk or min(chunk, _MOST_ALIGNED_BYTES // row_bytes), min(step, chunk))
        for first in range(0, samples, step):
            end = min(first + step, samples)
            with contents.reporting_damage():
                block = read(first, end)
            yield from (block[start : start + length] for start in range(0, len(block), length))

    return reader, dtype


def _check_claims(contents: Contents, arrays: list[Array]) -> None:
    what = f"{arrays[0].name or 'the array'!r} in {contents.path}"
    if refused := [array for array in arrays if array.dtype.kind not in "biufc" or not array.shape or not array.size]:
        raise ReadError(
            f"{refused[0].name!r} holds {refused[0].dtype} in shape {refused[0].shape}; choose samples with --dataset"
        )
    check_expansion(what, sum(array.size * array.dtype.itemsize for array in arrays), contents.stored_bytes)
    contents.check_chunk(arrays[0])


def _timestamps(contents: Contents, array: Array, samples: int, given: str | None) -> Array | None:
    if given is None:
        return facts.timestamps(contents, array, [samples])
    if given == "none":
        return None
    times, *others = named(contents, given)
    if others or times.size != samples or times.dtype.kind not in "iufMm" or len(times.axes) != 1:
        raise ReadError(f"--time-column {given} does not hold one time for each of the {samples:,} samples")
    return times


def read_container(
    contents_of: Callable[[str], Contents],
    path: str,
    channels: Channels = None,
    dataset: str | None = None,
    axis: int | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
) -> Recording:
    time_unit, contents = time_unit and validate.choice("time_unit", time_unit, SECONDS), contents_of(path)
    with contents.reporting_damage():
        arrays, names = choose(contents, dataset), None
        if time_column not in (None, "none"):
            clock = named(contents, str(time_column))[0]
            arrays = [each for each in arrays if each is not clock] or arrays
        _check_claims(contents, arrays)
        if joined := len(arrays) > 1 or arrays[0].is_column:
            arrays, names = _of_one_rate(contents, arrays, channels)
        first, notes = arrays[0], contents.notes
        axes = [_time_axis(contents, array, axis) for array in arrays]
        samples = first.shape[axes[0]]
        shape = tuple(first.shape[each] for each in first.axes if each != axes[0]) or (len(arrays),)
        check_held(f"one sample of {contents.path}", shape, first.dtype, "check --axis")
        if not joined and len(shape) == 1 and (stated_names := facts.channel_names(contents, first, shape[0])):
            names = unique_names(stated_names)

        stated, times = facts.stated_rate(contents, first, notes), _timestamps(contents, first, samples, time_column)
        stamps = times and facts.stamps_of(contents, times, time_unit, stated, notes)
        fs = rate_of(stamps, notes, stated) if stamps else stated
        units = tuple(labels.unit(contents, array) if not array.is_column else unit_of(array) for array in arrays)
        along = labels.positions(contents, first, shape[0]) if not joined and len(shape) == 1 else (None, None)
        start = labels.start(contents, first)
    reader, dtype = _reader(contents, arrays, axes, shape)
    recording = Recording(contents.path, shape, samples, reader, fs, tuple(names) if names else None, notes=notes)
    recording = replace(recording, is_complex=dtype.kind == "c", _times=stamps, _sample_type=dtype)
    recording = replace(recording, units=units if any(units) else None, positions=along[0], position_unit=along[1])
    if stamps and stamps.first_time is not None and (stamps.is_dated or start is None):
        recording = starting_at(recording, stamps.first_time, stamps.is_dated)
    else:
        recording = starting_at(recording, start)
    return recording if joined or channels is None else selected(recording, channels)
