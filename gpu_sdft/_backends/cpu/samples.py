"""Stages that turn a chunk of input into planes of working values, vectorised across channels.

A plane is (CHUNK, width). Complex values take two, and a comb between bins two more, for the delayed samples.
"""

from typing import NamedTuple

import numpy as np

from .codegen.record import Address, Record
from .codegen.simd import Kernel, Memory, Value, transposed

Parts = list[Value]

CHUNK = 64
"""The most samples handled at a time. Chunks never cross a multiple of it, counted from j = 0."""

ROWS_AHEAD = 4  # rows are too far apart for the processor to foresee


class SampleJob(Record):
    """What the stages that read a block and keep the delay line need. Strides are in bytes."""

    # Stages.
    pack: Address  # brings a chunk's channels side by side
    prefilter: Address  # converts a chunk and passes it through the delay line

    # This call's block.
    input: Address  # its first sample
    time_stride: int  # from one sample to the next
    channel_stride: int  # from one channel to the next
    itemsize: int  # of a sample
    source: Address  # the chunk in hand, in `input` or in `packed`
    source_stride: int  # from one of its rows to the next

    # This thread's channels.
    first_channel: int  # the first of them
    end_channel: int  # one past the last
    group: int  # how many are pre-filtered at a time
    width: int  # elements from one row of `packed` or of a plane to the next

    # The stream.
    size: int  # of the DFT
    history: Address  # the delay line: sample n is in row n % size
    history_pitch: int  # bytes from one of its rows to the next
    levels: Address  # the offsets, by channel
    leak: Address  # the comb's

    # This thread's scratch memory.
    packed: Address  # (CHUNK, width) raw samples
    planes: Address  # what `prefilter` makes


class Storage(NamedTuple):
    """How samples are kept."""

    parts: int
    history: str
    level: str | None
    compact: bool


def load(kernel: Kernel, row: Memory, channel: Value, count: Value | None, lanes: int = 0) -> Parts:
    """A whole vector of channels, unless `lanes` says otherwise."""
    lanes = lanes or kernel.lanes
    if row.dtype.kind != "c":
        return [(row + channel).load(lanes, count)]
    both = (row + channel * 2).load(2 * lanes, count and count * 2)
    return [both.evens(), both.odds()]


def store(row: Memory, channel: Value, count: Value | None, parts: Parts) -> None:
    if len(parts) == 1:
        (row + channel).store(parts[0], count)
    else:
        (row + channel * 2).store(parts[0].interleave(parts[1]), count and count * 2)


def levels_of(kernel: Kernel, storage: Storage, channel: Value, count: Value | None, lanes: int = 0) -> Parts:
    """A vector of channels' offsets, in the type in which they are subtracted; no parts if there are none."""
    if not storage.level:
        return []
    levels = kernel.memory("levels", storage.level)
    wide = kernel.real if storage.compact else np.float64
    return [level.convert(wide, levels.dtype.kind == "u") for level in load(kernel, levels, channel, count, lanes)]


def centred(kernel: Kernel, storage: Storage, raw: Parts, dtype: np.dtype, levels: Parts) -> Parts:
    wide = np.float64 if storage.level and not storage.compact else kernel.real
    parts = [part.convert(wide, dtype.kind == "u") for part in raw]
    parts += [parts[0].like(0)] * (storage.parts - len(parts))
    for i, level in enumerate(levels):
        parts[i] -= level
    return [part.convert(kernel.real) for part in parts]


def finite_or_zero(values: Parts) -> Parts:
    finite = values[0].is_finite() & values[-1].is_finite()
    return [finite.select(part, 0) for part in values]


def _history_row(kernel: Kernel, storage: Storage, j: Value) -> Memory:
    return Memory(kernel, kernel["history"] + j * kernel["history_pitch"], storage.history)


def recall(kernel: Kernel, storage: Storage, j: Value, channel: Value, count: Value | None, lanes: int = 0) -> Parts:
    """A vector of channels from row `j` of the delay line."""
    row = _history_row(kernel, storage, j)
    raw = load(kernel, row, channel, count, lanes)
    if not storage.compact:
        return raw
    return centred(kernel, storage, raw, row.dtype, levels_of(kernel, storage, channel, count, lanes))


def plane(kernel: Kernel, number: int) -> Memory:
    return kernel.memory("planes") + kernel["width"] * (number * CHUNK)


def prefilter(
    kernel: Kernel,
    group: Value,
    width: Value,
    steps: Value,
    j: Value,
    *,
    sample: str,
    storage: Storage,
    delay: str | None,
    zero_nonfinite: bool,
) -> None:
    """`delay` is None, "keep" (only fill the delay line), "comb", "leak" or "between" (bins)."""
    leak = kernel.memory("leak").load()
    for step in kernel.range(0, steps):
        source = Memory(kernel, kernel["source"] + step * kernel["source_stride"], sample)
        for column, count in kernel.vectors(width, kernel.lanes):
            channel = group + column
            raw = load(kernel, source, column, count)
            values = centred(kernel, storage, raw, source.dtype, levels_of(kernel, storage, channel, count))
            if count is None:
                (source + column * len(raw)).prefetch(
                    steps.compare(">", 1).select(kernel["source_stride"] * ROWS_AHEAD, 0)
                )
                if delay:
                    cell = _history_row(kernel, storage, j + step) + channel * (1 if storage.compact else storage.parts)
                    cell.prefetch(steps.compare(">", 1).select(kernel["history_pitch"] * ROWS_AHEAD, kernel["group"]))
            if zero_nonfinite:
                values = finite_or_zero(values)
            if delay:
                old = recall(kernel, storage, j + step, channel, count)
                if delay == "leak":
                    values = [part + past * leak for part, past in zip(values, old, strict=True)]
                store(_history_row(kernel, storage, j + step), channel, count, raw if storage.compact else values)
                if delay == "between":
                    values = values + old
                else:
                    values = [part - past for part, past in zip(values, old, strict=True)]
            for number, part in enumerate([] if delay == "keep" else values):
                (plane(kernel, number) + (step * kernel["width"] + column)).store(part)


def pack(kernel: Kernel, width: Value, steps: Value, *, itemsize: int) -> None:
    """Copy a chunk whose channels are not adjacent into rows where they are."""
    dtype, words = np.dtype(f"i{min(itemsize, 8)}"), max(itemsize // 8, 1)
    side = min(16, kernel.lanes * kernel.real.itemsize // dtype.itemsize)

    def source(step: Value, column: Value) -> Memory:
        return Memory(
            kernel, kernel["source"] + step * kernel["source_stride"] + column * kernel["channel_stride"], dtype
        )

    def target(step: Value, column: Value) -> Memory:
        return kernel.memory("packed", dtype) + (step * kernel["width"] + column) * words

    # Where time is the contiguous axis, whole squares are transposed in registers.
    squares = (
        kernel["source_stride"].compare("==", itemsize).select(steps & -side, 0) if words == 1 else kernel.index(0)
    )
    for column in kernel.range(0, width, side):
        for step in kernel.range(0, squares, side):
            rows = [source(step, (column + i).minimum(width - 1)).load(side) for i in range(side)]
            for i, row in enumerate(transposed(rows)):
                target(step + i, column).store(row)
    for step in kernel.range(squares, steps):
        for column in kernel.range(0, width):
            target(step, column).store(source(step, column).load(words))
