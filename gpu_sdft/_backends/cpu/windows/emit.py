"""Stages that read bins from a tile's cells, and store or reduce them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..codegen.simd import Kernel, Memory, Rotor, Value, Variable, transposed
from .cells import Cell, Line

BINS_AHEAD = 16


class Reader(NamedTuple):
    """How a bin comes from the cells. Its line's tables hold the bin's places and complex weights."""

    untangles: bool = False
    """A bin of a real signal is A Z[k] + B conj(Z[-k]), where Z is the FFT of its even and odd samples."""
    half_width: int = 0
    """Of a window across the adjacent cells."""
    skewed: bool = False
    """That window's weights are complex."""
    rotates: bool = True
    """If not, the one weight is real."""
    looks_ahead: bool = False
    """The cells are too many for the cache, and the processor cannot foresee their order."""

    def bins(self, kernel: Kernel, line: Line) -> Callable[[Value], Cell]:
        taps = [Cell.constant(kernel.memory("neighbours"), i) for i in range(self.half_width)]

        def place(entry: Value) -> Memory:
            return Memory(kernel, kernel["work"] + (line.table("extra", np.int64) + entry).load(), kernel.real)

        def read(number: Value) -> Cell:
            for i in range((1 + self.untangles) * self.looks_ahead):
                place((number + BINS_AHEAD) * (1 + self.untangles) + i).prefetch(kernel.index(0))
            if self.untangles:
                own, mirror = (Cell.load(place(number * 2 + i)) for i in range(2))
                weights = [Cell.constant(line.table(), number * 2 + i) for i in range(2)]
                return (own * weights[0]).plus_product(mirror.conjugate(), weights[1])
            centre = place(number)
            total = Cell.load(centre)
            for distance, tap in enumerate(taps, 1):
                above, below = Cell.load(centre, distance), Cell.load(centre, -distance)
                total = total + (above + below) * tap.re
                if self.skewed:
                    total = total + (above - below).times_i() * tap.im
            weight = Cell.constant(line.table(), number)
            return total * (weight if self.rotates else weight.re)

        return read


def lane_table(kernel: Kernel, field: str) -> list[Value]:
    """Each lane's entry; lane 0's for those with no frame."""
    entries = [(kernel.memory(field, np.int64) + lane).load() for lane in range(kernel.lanes)]
    return [kernel["valid"].compare(">", lane).select(entry, 0) for lane, entry in enumerate(entries)]


def used_lanes(kernel: Kernel, places: list[Value], used: Value, dtype: np.dtype) -> list[Memory]:
    """Those places for the leading lanes, and spare memory for the rest."""
    return [Memory(kernel, used.compare(">", i).select(at, kernel["spare"]), dtype) for i, at in enumerate(places)]


def _lane_outputs(kernel: Kernel) -> list[Memory]:
    """Where each lane's part of the frame begins."""
    first = kernel["out"] + kernel["frame"] * kernel["frame_bytes"] + kernel["channel"] * kernel["channel_bytes"]
    places = [first + (kernel.memory("lane_places", np.int64) + lane).load() for lane in range(kernel.lanes)]
    return used_lanes(kernel, places, kernel["valid"], kernel.real)


def seed(kernel: Kernel, address: Value, *, reader: Reader) -> None:
    """Bins into adjacent cells: of every lane at the start of a period, and otherwise of those that recovered."""
    line = Line(kernel, address)
    read = reader.bins(kernel, line)
    lanes = kernel["slot"].compare(">", 0).select(kernel["recovered"], -1).convert(np.int32).splat(kernel.lanes)
    chosen = ((lanes >> kernel.iota(kernel.lanes)) & 1).compare("!=", 0)
    for number in kernel.range(0, line["count"]):
        new, old = read(number), Cell.load(line.cells("target"), number)
        Cell(chosen.select(new.re, old.re), chosen.select(new.im, old.im)).store(line.cells("target"), number)


def store_bins(kernel: Kernel, address: Value, *, reader: Reader, output: str, follows_origin: bool) -> None:
    read, outputs = reader.bins(kernel, Line(kernel, address)), _lane_outputs(kernel)
    parts = 2 if output == "complex" else 1
    bins, together = kernel["bins"], kernel.lanes // parts
    frames = [kernel["frame"] + each for each in lane_table(kernel, "lane_frames")] if follows_origin else []

    def store(first: Value, count: Value | None) -> None:
        cells = [read(first + i) for i in range(together)]
        if output == "complex":
            square = [part for cell in cells for part in (cell.re, cell.im)]
        else:
            square = [cell.power() if output == "power" else cell.power().sqrt() for cell in cells]
        for lane, row in enumerate(transposed(square)):
            if follows_origin:
                factors = kernel.memory("origin") + (frames[lane] * kernel["origin_pitch"] + first * 2)
                row = Rotor(factors.load(kernel.lanes)).times(row)
            (outputs[lane] + first * parts).store(row, count)
            (outputs[lane] + first * parts).prefetch(kernel["frame_bytes"], to_write=True)

    with kernel.when(bins.compare(">=", together)):
        for first in kernel.range(0, bins, together):  # a masked store is slow, so the last square steps back
            store(first.minimum(bins - together), None)
    with kernel.when(bins.compare("<", together)):
        store(kernel.index(0), bins * parts)


def reduce_bins(kernel: Kernel, address: Value, *, reader: Reader, peak: bool) -> None:
    """The total power, or the frequency of the first strongest bin. Bins past the end have no weight."""
    read, totals = reader.bins(kernel, Line(kernel, address)), [Variable(kernel.full(0)) for _ in range(2)]
    most, frequency = Variable(kernel.full(0)), Variable(kernel.full(0))
    for first in kernel.range(0, kernel["bins"], len(totals)):
        for i, total in enumerate(totals):
            power = read(first + i).power()
            total.value += power
            if peak:
                here = (kernel.memory("freqs") + (first + i)).load().splat(kernel.lanes)
                frequency.value = power.compare(">", most.value).select(here, frequency.value)
                most.value = power.maximum(most.value)
    result = totals[0].value + totals[1].value
    if peak:
        found = result.is_finite() & most.value.compare(">=", float(np.finfo(kernel.real).tiny))
        result = found.select(frequency.value, np.nan)
    for lane, output in enumerate(_lane_outputs(kernel)):
        output.store(result.lane(lane))
