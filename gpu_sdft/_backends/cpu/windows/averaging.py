"""Stages that add a frame to a tile's running sums, which have the columns of `Averaging`."""

import numpy as np

from ..codegen.simd import Kernel, Memory, Value, assembled, transposed
from .cells import Cell, Line
from .emit import Reader, lane_outputs, lane_table


class _Sums:
    """A non-finite sample reaches every cell, so any one, the `probe`, shows which lanes count."""

    def __init__(self, kernel: Kernel, probe: Cell) -> None:
        weights, self._kernel = kernel.memory("weights") + kernel["frame"], kernel
        self.weight = assembled([(weights + frame).load() for frame in lane_table(kernel, "lane_frames")])
        self._counts = probe.re.is_finite() & probe.im.is_finite()
        self._counts &= kernel.iota(kernel.lanes).compare("<", kernel["valid"].convert(np.int32))

    def add(self, column: Value, value: Value, weight: Value) -> None:
        cell = self._kernel.memory("sums") + column * value.lanes
        cell.store(cell.load(value.lanes) + self._counts.select(value, 0) * weight)


def add_mirrored_bins(kernel: Kernel, address: Value) -> None:
    """Bins k and size/2 - k of a real signal, for k below `count`, which share most of their untangling.

    The table has, for each k, the odd samples' twiddle and then the two bins' scales of power.
    """
    line, last = Line(kernel, address), kernel["bins"] - 1

    def cell(entry: Value) -> Cell:
        return Cell.load(Memory(kernel, kernel["work"] + (line.table("extra", np.int64) + entry).load(), kernel.real))

    sums = _Sums(kernel, cell(kernel.index(0)))
    for k in kernel.range(0, line["count"]):
        for row in range(2):  # half a window of the next gather's rows, so that memory works meanwhile
            Memory(kernel, kernel["ahead"], np.uint8).prefetch((k * 2 + row) * kernel["time_stride"])
        own, mirror = cell(k * 2), cell(k * 2 + 1).conjugate()
        even, odd = own + mirror, (own - mirror) * Cell.constant(line.table(), k * 2)
        scales = Cell.constant(line.table(), k * 2 + 1)
        sums.add(k, (even + odd).power(), sums.weight * scales.re)
        sums.add(last - k, (even - odd).power(), sums.weight * scales.im)


def add_to_sums(kernel: Kernel, address: Value, *, reader: Reader) -> None:
    """The power of all but `count` bins at each end, and the columns after the bins'."""
    line, bins = Line(kernel, address), kernel["bins"]
    read = reader.bins(kernel, line)
    sums = _Sums(kernel, read(kernel.index(0)))
    for number in kernel.range(line["count"], bins - line["count"]):
        sums.add(number, read(number).power(), sums.weight)
    for i in kernel.range(0, kernel["summed_bins"]):
        cell = read(bins + i)
        sums.add(bins + i * 2, cell.re, sums.weight)
        sums.add(bins + i * 2 + 1, cell.im, sums.weight)
    sums.add(kernel["columns"] - 2, kernel.full(1), sums.weight)
    sums.add(kernel["columns"] - 1, kernel.full(1), kernel.full(1))


def flush_sums(kernel: Kernel, _: Value) -> None:
    """Move the running sums into the totals, which are in double precision."""
    lanes, sums = kernel.lanes, kernel.memory("sums")
    used = kernel["stretches"].compare(">", 1).select(kernel["stretches"] * kernel["channels"], kernel["valid"])
    outputs = lane_outputs(kernel, np.dtype(np.float64), used)

    def take(column: Value) -> Value:
        value = (sums + column * lanes).load(lanes)
        (sums + column * lanes).store(kernel.full(0))
        return value

    whole = kernel["columns"] & -lanes
    for first in kernel.range(0, whole, lanes):
        for output, row in zip(outputs, transposed([take(first + i) for i in range(lanes)]), strict=True):
            (output + first).store((output + first).load(lanes) + row.convert(np.float64))
            (output + first).prefetch(kernel["channel_bytes"] * lanes, to_write=True)
    for column in kernel.range(whole, kernel["columns"]):
        values = take(column).convert(np.float64)
        for lane, output in enumerate(outputs):
            (output + column).store((output + column).load() + values.lane(lane))
