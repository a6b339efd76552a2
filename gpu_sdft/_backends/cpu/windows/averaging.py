"""Stages that add a frame's terms to a tile's running sums, which have a vector for each column of the totals."""

from typing import NamedTuple

import numpy as np

from ...totals import Bin, Frame, Layout, Over, Statistic
from ..codegen.simd import Kernel, Memory, Value, assembled, transposed
from .cells import Cell, Conditioning, Line
from .emit import Reader, lane_table, used_lanes
from .job import FLUSH_FRAMES


class Summands(NamedTuple):
    statistics: tuple[Statistic, ...]
    detrending: Conditioning
    one_frame: bool
    """All lanes are channels of the same frame, and so meet the same frame of the reference."""


def first_columns(layout: Layout) -> np.ndarray:
    """Of each statistic among the running sums, where the pairs' follow the channels' own."""
    starts = [layout.columns[each].start + each.paired * layout.own_columns for each in layout.frame_by_frame]
    return np.array(starts, np.int64)


class _Sums:
    """A non-finite sample reaches every cell, so any one, the `probe`, shows which lanes count.

    The sums are divided by FLUSH_FRAMES, so that they overflow no sooner than one frame's term would.
    """

    def __init__(self, kernel: Kernel, summands: Summands, probe: Cell) -> None:
        self._kernel, self._statistics = kernel, summands.statistics
        starts = kernel.memory("first_columns", np.int64)
        self._sums = [kernel.memory("sums") + (starts + i).load() * kernel.lanes for i in range(len(self._statistics))]
        self._frames = [kernel["frame"]]
        if not summands.one_frame:
            self._frames = [kernel["frame"] + each for each in lane_table(kernel, "lane_frames")]

        own = probe.is_finite() & kernel.iota(kernel.lanes).compare("<", kernel["valid"].convert(np.int32))
        self._paired = any(each.paired for each in self._statistics)
        self._counts = {False: own, True: own & self._reference(kernel.index(0)).is_finite() if self._paired else own}
        self._weights = {False: kernel.full(1 / FLUSH_FRAMES)}
        self._weights[True] = self._by_lane(kernel.memory("weights"), 1) * (1 / FLUSH_FRAMES)
        self._rounding = _rounding(kernel, summands.detrending)

    def _by_lane(self, first: Memory, pitch: Value | int) -> Value:
        """Each lane's entry of a table that has a row for each frame."""
        entries = [(first + frame * pitch).load() for frame in self._frames]
        return entries[0].splat(self._kernel.lanes) if len(entries) == 1 else assembled(entries)

    def _reference(self, number: Value) -> Cell:
        first, pitch = self._kernel.memory("reference") + number * 2, self._kernel["bins"] * 2
        return Cell(self._by_lane(first, pitch), self._by_lane(first + 1, pitch))

    def add(self, over: Over, number: Value, cell: Cell) -> None:
        """The terms of all the statistics of that kind, for their total with this `number`."""
        lanes = self._kernel.lanes
        reference = self._reference(number) if self._paired and over is Over.BINS else cell
        frame = Frame(Bin(cell.re, cell.im), Bin(reference.re, reference.im), self._rounding)
        for statistic, sums in zip(self._statistics, self._sums, strict=True):
            for part, term in enumerate(statistic.terms(frame) if statistic.over is over else ()):
                total = sums + (number * statistic.parts + part) * lanes
                counted = self._counts[statistic.paired].select(cell.re.like(term), 0)
                if statistic.holds:
                    total.store(counted.held(total.load(lanes)))
                else:
                    total.store(total.load(lanes) + counted * self._weights[statistic.weighted])


def _rounding(kernel: Kernel, detrending: Conditioning) -> Value:
    """As `Frame.rounding`: that of the level in the delay line, and of the slope's rise in the working precision."""
    total, of_work = kernel.full(0), float(np.finfo(kernel.real).eps)
    of_line = float(np.finfo(np.float64).eps) if detrending.wide else of_work
    for part in range(detrending.parts if detrending.detrend else 0):
        pivot, level, slope = detrending.trend(kernel, part)
        errors = [(pivot.convert(kernel.real) + level) * of_line]
        if detrending.detrend == "linear":
            errors.append(slope * (kernel["size"] - 1).convert(kernel.real) * of_work)
        for error in errors:
            total = total + error * error
    return total


def add_mirrored_bins(kernel: Kernel, address: Value, *, summands: Summands) -> None:
    """Bins k and size/2 - k of a real signal, for k below `count`, which share most of their untangling.

    The table has, for each k, the odd samples' twiddle and then the two bins' scales.
    """
    line, last = Line(kernel, address), kernel["bins"] - 1

    def cell(entry: Value) -> Cell:
        return Cell.load(Memory(kernel, kernel["work"] + (line.table("extra", np.int64) + entry).load(), kernel.real))

    sums = _Sums(kernel, summands, cell(kernel.index(0)))
    for k in kernel.range(0, line["count"]):
        for row in range(2):  # half a window of the next gather's rows, so that memory works meanwhile
            Memory(kernel, kernel["ahead"], np.uint8).prefetch((k * 2 + row) * kernel["time_stride"])
        own, mirror = cell(k * 2), cell(k * 2 + 1).conjugate()
        even, odd = own + mirror, (own - mirror) * Cell.constant(line.table(), k * 2)
        scales = Cell.constant(line.table(), k * 2 + 1)
        sums.add(Over.BINS, k, (even + odd) * scales.re)
        sums.add(Over.BINS, last - k, (even - odd).conjugate() * scales.im)


def add_to_sums(kernel: Kernel, address: Value, *, reader: Reader, summands: Summands) -> None:
    """All but `count` bins at each end; then the level's bins, and the statistics of a whole channel."""
    line, bins = Line(kernel, address), kernel["bins"]
    read = reader.bins(kernel, line)
    probe = read(kernel.index(0))
    sums = _Sums(kernel, summands, probe)
    for number in kernel.range(line["count"], bins - line["count"]):
        sums.add(Over.BINS, number, read(number))
    for number in kernel.range(0, kernel["level_bins"]):
        sums.add(Over.LEVEL_BINS, number, read(bins + number))
    sums.add(Over.CHANNEL, kernel.index(0), probe)


def flush_sums(kernel: Kernel, address: Value, *, totals: str, holds: bool) -> None:
    """Move `length` running sums, from column `source` on, into the totals that this field of the job names.

    There, they begin at column `target` of rows that are `pitch` long.
    """
    line, lanes = Line(kernel, address), kernel.lanes
    sums, columns = kernel.memory("sums") + line["source"] * lanes, line["length"]
    used = kernel["stretches"].compare(">", 1).select(kernel["stretches"] * kernel["channels"], kernel["valid"])
    start = kernel.memory(totals, np.float64) + line["target"]
    rows = [(start + (kernel["channel"] + lane) * line["pitch"]).address for lane in range(lanes)]
    outputs = used_lanes(kernel, rows, used, np.dtype(np.float64))

    def take(column: Value) -> Value:
        value = (sums + column * lanes).load(lanes)
        (sums + column * lanes).store(kernel.full(0))
        return value

    def joined(total: Value, running: Value) -> Value:
        wide = running.convert(np.float64)
        if holds:
            return wide.held(total) if wide.lanes else wide.maximum(total)
        return total + wide * FLUSH_FRAMES

    whole = columns & -lanes
    for first in kernel.range(0, whole, lanes):
        for output, row in zip(outputs, transposed([take(first + i) for i in range(lanes)]), strict=True):
            (output + first).store(joined((output + first).load(lanes), row))
            (output + first).prefetch(line["pitch"] * (8 * lanes), to_write=True)
    for column in kernel.range(whole, columns):
        values = take(column)
        for lane, output in enumerate(outputs):
            (output + column).store(joined((output + column).load(), values.lane(lane)))
