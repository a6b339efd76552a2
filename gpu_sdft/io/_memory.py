"""Recordings of a program's own arrays."""

import itertools
import math
import re
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._support import arrays, labels, validate
from .._support.wording import Note
from ._clock import Gap
from ._facts.dates import seconds_of
from ._facts.evidence import Evidence
from ._facts.timing import weigh_rate
from ._recording import Recording, counts_of, starting_at, unique_names, with_rate


def _samples_of(block: Any) -> np.ndarray:
    """On the host, with at least one axis of channels."""
    values = arrays.to_host(arrays.accept(block))
    if values.dtype.kind not in "biufc" or not values.ndim or 0 in values.shape[1:]:
        raise ValueError(f"the samples are {values.dtype} in shape {values.shape}; give numbers as (time, *channels)")
    return values[:, None] if values.ndim == 1 else values


def _described(recording: Recording, fs: float | None, names: Sequence[str] | None, unit: str | None) -> Recording:
    """With what the caller gave, in place of what the labels say."""
    if names is not None:
        given, channels = [names] if isinstance(names, str) else list(map(str, names)), math.prod(recording.shape)
        if len(given) != channels:
            raise ValueError(f"there are {len(given)} names for {channels} channels; give one each, with time first")
        recording = replace(recording, names=tuple(unique_names(given)))
    if unit:
        recording = replace(recording, units=(str(unit),))
    return recording if fs is None else with_rate(recording, validate.positive("fs", fs), "--fs")


def _timed(recording: Recording, times: np.ndarray, unit: str = "") -> Recording:
    """By a time coordinate or an index, if it measures time."""
    seconds = labels.seconds_in(times, unit) if len(times) > 1 else None
    if seconds is None:
        return recording
    if not np.isfinite(seconds).all():
        raise ValueError("some of the array's times are missing; drop those rows, or give its plain values and fs")
    evidence = Evidence(recording.notes)
    fs = weigh_rate(evidence, [], seconds, "the array's times")
    recording.notes[:] = [Note(note).reworded(re.sub(",? unless .*", "", note)) for note in recording.notes]
    recording = replace(recording, fs=fs, findings=tuple(evidence.findings), _times=seconds, _gaps=evidence.gaps)
    return starting_at(recording, seconds_of(times[0])) if times.dtype.kind == "M" else recording


def _of_values(x: Any, axis: int) -> Recording:
    x = x if hasattr(x, "shape") and hasattr(x, "__getitem__") else arrays.accept(x)
    if not -len(x.shape) <= validate.integer("axis", axis) < len(x.shape):
        raise ValueError(f"axis={axis} is no axis of the shape {tuple(x.shape)}; give the time axis")
    time = axis % len(x.shape)

    def between(first: int, end: int) -> np.ndarray:
        part = arrays.to_host(arrays.accept(x[(*[slice(None)] * time, slice(first, end))]))
        return _samples_of(np.moveaxis(part, time, 0))

    def reader(length: int) -> Iterator[np.ndarray]:
        return (np.ascontiguousarray(between(first, first + length)) for first in range(0, x.shape[time], length))

    opening, samples = between(0, 1), x.shape[time]
    notes = [f"read as {samples} samples of {opening.shape[1]} channels; if time is the other axis, set --axis"]
    is_doubtful = opening.ndim == 2 and opening.shape[1] > 4 * samples
    kind: dict[str, Any] = {"is_complex": opening.dtype.kind == "c", "_sample_type": opening.dtype}
    return Recording("the array", opening.shape[1:], samples, reader, notes=notes * is_doubtful, **kind)


def _of_trials(x: Any, dimension: str) -> Recording:
    """One after another, with a gap between each two."""
    first, count = _of_xarray(x.isel({dimension: 0}), 0), x.sizes[dimension]
    trials, length = x.transpose(dimension, "time", ...).data, x.sizes["time"]

    def reader(most: int) -> Iterator[np.ndarray]:
        return (block for number in range(count) for block in counts_of(_of_values(trials[number], 0)).read(most))

    gaps = tuple(Gap(length * number, 0.0) for number in range(1, count))
    return replace(first, samples=count * length, _reader=reader, _times=None, _gaps=gaps)


def _of_xarray(x: Any, axis: int) -> Recording:
    if "time" in x.dims and (trials := [name for name in x.dims if re.fullmatch("(trial|epoch)s?", str(name))]):
        return _of_trials(x, trials[0])
    axis = x.dims.index("time") if "time" in x.dims else axis
    recording, time = _of_values(x.data, axis), x.dims[axis]
    if time in x.coords:
        recording = _timed(recording, x[time].values, str(x[time].attrs.get("units", "")))
    if len(others := [name for name in x.dims if name != time]) == 1 and others[0] in x.coords:
        along = x[others[0]]
        if along.dtype.kind == "f":
            recording = replace(recording, positions=along.values, position_unit=along.attrs.get("units"))
        else:
            recording = _described(recording, None, along.values.tolist(), None)
    return _described(recording, None, None, x.attrs.get("units"))


def _of_pandas(x: Any) -> Recording:
    table = x.to_frame() if x.ndim == 1 else x
    if dates := [name for name, dtype in table.dtypes.items() if dtype.kind in "mM"]:
        table = table.set_index(dates[0])
    if others := [name for name, dtype in table.dtypes.items() if dtype.kind not in "biufc"]:
        raise ValueError(f"column {others[0]!r} does not hold numbers; leave it out")
    values = table.to_numpy()
    values = table.to_numpy(float, na_value=np.nan) if values.dtype == object else values  # as nullable columns give
    recording = _timed(_of_values(values, 0), np.asarray(table.index.values))
    are_named = any(isinstance(name, str) for name in table.columns)
    return _described(recording, None, list(table.columns) if are_named else None, None)


def of_array(x: Any, fs: float | None, names: Sequence[str] | None, unit: str | None, axis: int) -> Recording:
    if hasattr(x, "data_vars"):
        raise TypeError(f"this is a Dataset of {list(x.data_vars)}; give one of them, or its to_dataarray()")
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(x, pandas.DataFrame | pandas.Series):
        recording = _of_pandas(x.T if axis else x)
    else:
        recording = _of_xarray(x, axis) if labels.is_labelled(x) else _of_values(x, axis)
    return _described(recording, fs, names, unit)


def of_blocks(blocks: Iterable[Any], fs: float | None, names: Sequence[str] | None, unit: str | None) -> Recording:
    if hasattr(blocks, "shape"):
        raise TypeError("from_blocks takes an iterable of arrays, and this is one array; use from_array")
    given, stopped = iter(blocks), threading.Event()
    if (opening := next(given, None)) is None:
        raise ValueError("there are no blocks; give at least one, so that the channels are known")
    # Each is copied, as a device's driver may fill the same buffer again.
    first, coming = np.array(_samples_of(opening)), (np.array(_samples_of(block)) for block in given)
    unread, shape = [first], first.shape[1:]
    has_times = labels.is_labelled(opening) or hasattr(opening, "iloc")
    notes = [Note("the blocks' labels and times are not read, so they are taken to follow with no pause")] * has_times

    def reader(length: int) -> Iterator[np.ndarray]:
        if not unread:
            raise ValueError("these blocks have been read, and cannot be read again; for that, use from_array")
        for block in itertools.chain([unread.pop()], coming):
            if block.shape[1:] != shape:
                raise ValueError(f"a block has the channels {block.shape[1:]} after {shape}; give all the same shape")
            yield from (block[start : start + length] for start in range(0, len(block), length))
            if stopped.is_set():
                return

    kind: dict[str, Any] = {"is_complex": first.dtype.kind == "c", "_sample_type": first.dtype}
    return _described(
        Recording("the stream", shape, None, reader, notes=list(notes), _stopped=stopped, **kind), fs, names, unit
    )
