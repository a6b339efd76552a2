"""Stages that bring samples, from a block or from the delay line, into a tile's rows."""

import numpy as np

from ..codegen.simd import Kernel, Memory, Value, assembled, transposed
from ..samples import ROWS_AHEAD, Parts, Storage, centred, finite_or_zero, levels_of, load, store


def _values(kernel: Kernel, storage: Storage, raw: Parts, dtype: np.dtype, levels: Parts, kind: str) -> Parts:
    """`kind` is "history" or, for a block, "propagate" or "zero": what a non-finite value does."""
    if kind == "history" and not storage.compact:
        return raw
    values = centred(kernel, storage, raw, dtype, levels)
    return finite_or_zero(values) if kind == "zero" else values


def across(
    kernel: Kernel,
    source: Value,
    stride: Value,
    steps: Value,
    group: Value,
    width: Value,
    target: Value,
    *,
    sample: str,
    storage: Storage,
    kind: str,
) -> None:
    """Rows of adjacent channels, which span several tiles."""
    tile_shift = kernel.lanes.bit_length() - 1
    for step in kernel.range(0, steps):
        row = Memory(kernel, source + step * stride, sample)
        for column, valid in kernel.vectors(width, kernel.lanes):
            raw, levels = load(kernel, row, column, valid), levels_of(kernel, storage, group + column, valid)
            (row + column * len(raw)).prefetch(stride * (2 * ROWS_AHEAD))
            rows = Memory(kernel, target + (column >> tile_shift) * kernel["rows_pitch"], kernel.real)
            for part, value in enumerate(_values(kernel, storage, raw, row.dtype, levels, kind)):
                (rows + (step * storage.parts + part) * kernel.lanes).store(value)


def along(
    kernel: Kernel,
    source: Value,
    stride: Value,
    steps: Value,
    channel: Value,
    target: Value,
    *,
    sample: str,
    storage: Storage,
    kind: str,
) -> None:
    """One channel's samples into a strand. It may write up to a vector past their end."""
    dtype, lanes = np.dtype(sample), kernel.lanes
    levels = [level.lane(0).splat(lanes) for level in levels_of(kernel, storage, channel, kernel.index(1))]
    strand = Memory(kernel, target, kernel.real)

    def put(first: Value, raw: Parts) -> None:
        store(strand, first, None, _values(kernel, storage, raw, dtype, levels, kind))

    def picked(places: list[Value]) -> Parts:
        cells = [Memory(kernel, source + place * stride, dtype) for place in places]
        return [assembled([(cell + part).load() for cell in cells]) for part in range(1 + (dtype.kind == "c"))]

    whole = steps & -lanes
    adjacent = stride.compare("==", dtype.itemsize).select(whole, 0)
    for first in kernel.range(0, adjacent, lanes):
        put(first, load(kernel, Memory(kernel, source, dtype), first, None))
    for first in kernel.range(adjacent, whole, lanes):
        put(first, picked([first + i for i in range(lanes)]))
    with kernel.when(whole.compare("<", steps)):
        put(whole, picked([(whole + i).minimum(steps - 1) for i in range(lanes)]))


def transpose(kernel: Kernel, steps: Value, target: Value, *, parts: int) -> None:
    """Strands into rows. It may write up to a vector's length of rows past their end."""
    starts, rows = kernel.memory("strand_starts", np.int64), Memory(kernel, target, kernel.real)
    strands = [Memory(kernel, (starts + lane).load(), kernel.real) for lane in range(kernel.lanes)]
    for first in kernel.range(0, steps * parts, kernel.lanes):
        square = [(strand + first).load(kernel.lanes) for strand in strands]
        for i, vector in enumerate(transposed(square)):
            (rows + (first + i) * kernel.lanes).store(vector)
