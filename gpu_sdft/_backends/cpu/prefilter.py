"""Stages that turn a chunk of input into planes of working values, vectorised across channels.

A plane is (CHUNK, width). Complex values take two, and a comb between bins two more, for the delayed samples.
"""

from typing import NamedTuple

import numpy as np

from .job import CHUNK
from .simd import Kernel, Memory, Value

Parts = list[Value]

ROWS_AHEAD = 4  # rows are too far apart for the processor to foresee


class Storage(NamedTuple):
    """How samples are kept."""

    parts: int
    history: str
    level: str | None
    compact: bool


def _load(k: Kernel, row: Memory, channel: Value, count: Value | None) -> Parts:
    if row.dtype.kind != "c":
        return [(row + channel).load(k.lanes, count)]
    both = (row + channel * 2).load(2 * k.lanes, count and count * 2)
    return [both.evens(), both.odds()]


def _store(row: Memory, channel: Value, count: Value | None, parts: Parts) -> None:
    if len(parts) == 1:
        (row + channel).store(parts[0], count)
    else:
        (row + channel * 2).store(parts[0].interleave(parts[1]), count and count * 2)


def _centred(k: Kernel, storage: Storage, raw: Parts, dtype: np.dtype, at: Value, count: Value | None) -> Parts:
    wide = np.float64 if storage.level and not storage.compact else k.real
    parts = [part.convert(wide, dtype.kind == "u") for part in raw]
    parts += [parts[0].like(0)] * (storage.parts - len(parts))
    if storage.level:
        levels = k.memory("levels", storage.level)
        for i, level in enumerate(_load(k, levels, at, count)):
            parts[i] -= level.convert(wide, levels.dtype.kind == "u")
    return [part.convert(k.real) for part in parts]


def _history_row(k: Kernel, storage: Storage, j: Value) -> Memory:
    return Memory(k, k["history"] + j * k["history_pitch"], storage.history)


def recall(k: Kernel, storage: Storage, j: Value, channel: Value, count: Value | None) -> Parts:
    """A vector of channels from row `j` of the delay line."""
    row = _history_row(k, storage, j)
    raw = _load(k, row, channel, count)
    return _centred(k, storage, raw, row.dtype, channel, count) if storage.compact else raw


def plane(k: Kernel, number: int) -> Memory:
    return k.memory("planes") + k["width"] * (number * CHUNK)


def prefilter(
    k: Kernel,
    group: Value,
    width: Value,
    steps: Value,
    j: Value,
    _: Value,
    *,
    sample: str,
    storage: Storage,
    delay: str | None,
    zero_nonfinite: bool,
) -> None:
    """`delay` is None, "keep" (only fill the delay line), "comb", "leak" or "between" (bins)."""
    leak = k.memory("scalars").load()
    for step in k.range(0, steps):
        source = Memory(k, k["source"] + step * k["source_stride"], sample)
        for column, count in k.vectors(width, k.lanes):
            channel = group + column
            raw = _load(k, source, column, count)
            values = _centred(k, storage, raw, source.dtype, channel, count)
            if count is None:
                (source + column * len(raw)).prefetch(steps.compare(">", 1).select(k["source_stride"] * ROWS_AHEAD, 0))
                if delay:
                    cell = _history_row(k, storage, j + step) + channel * (1 if storage.compact else storage.parts)
                    cell.prefetch(steps.compare(">", 1).select(k["history_pitch"] * ROWS_AHEAD, k["group"]))
            if zero_nonfinite:
                finite = values[0].is_finite() & values[-1].is_finite()
                values = [finite.select(part, 0) for part in values]
            if delay:
                old = recall(k, storage, j + step, channel, count)
                if delay == "leak":
                    values = [part + past * leak for part, past in zip(values, old, strict=True)]
                _store(_history_row(k, storage, j + step), channel, count, raw if storage.compact else values)
                if delay == "between":
                    values = values + old
                else:
                    values = [part - past for part, past in zip(values, old, strict=True)]
            for number, part in enumerate([] if delay == "keep" else values):
                (plane(k, number) + (step * k["width"] + column)).store(part)


def pack(k: Kernel, width: Value, steps: Value, *_: Value, itemsize: int) -> None:
    """Copy a chunk whose channels are not adjacent into rows where they are."""
    dtype, words = np.dtype(f"i{min(itemsize, 8)}"), max(itemsize // 8, 1)
    side = min(16, k.lanes * k.real.itemsize // dtype.itemsize)

    def source(step: Value, column: Value) -> Memory:
        return Memory(k, k["source"] + step * k["source_stride"] + column * k["channel_stride"], dtype)

    def target(step: Value, column: Value) -> Memory:
        return k.memory("packed", dtype) + (step * k["width"] + column) * words

    # Where time is the contiguous axis, whole squares are transposed in registers.
    squares = k["source_stride"].compare("==", itemsize if words == 1 else -1).select(steps & -side, 0)
    squares = k.index(0) if words > 1 else squares
    for column in k.range(0, width, side):
        for step in k.range(0, squares, side):
            rows = [source(step, (column + i).minimum(width - 1)).load(side) for i in range(side)]
            for _round in range(side.bit_length() - 1):
                zipped = [rows[i].interleave(rows[i + side // 2]) for i in range(side // 2)]
                rows = [pair.pick(range(half, half + side)) for pair in zipped for half in (0, side)]
            for i, row in enumerate(rows):
                target(step + i, column).store(row)
    for step in k.range(squares, steps):
        for column in k.range(0, width):
            target(step, column).store(source(step, column).load(words))
