"""Stages that sum rows against each analyzer's phasor, and that move such sums on from one frame to the next."""

import numpy as np

from ..codegen.simd import Kernel, Memory, Value, Variable
from .cells import Cell, Conditioning, Line
from .job import PIECE


def project(kernel: Kernel, address: Value, *, conditioning: Conditioning, together: int, runs: int) -> None:
    """Sum runs of `length` real values about their middles, where a pair costs one product with each part:

    late z^-d + early z^d = (late + early) Re z^-d + i (late - early) Im z^-d

    Two `runs` share every load of a phasor; they are a complex piece's parts, or a real piece's halves. Analyzers go
    `together` at a time. The second table rotates each run's sum from its middle to the step's start.
    """
    line, lanes = Line(kernel, address), kernel.lanes
    pairs, folded = (line["length"] + 1) >> 1, kernel.memory("folded")

    def sample(run: int, index: Value) -> Value:
        if conditioning.parts == 2:
            return conditioning.sample(kernel, line["offset"] + index)[run]
        return conditioning.sample(kernel, line["offset"] + line["length"] * run + index)[0]

    for i in kernel.range(0, pairs):
        ends = [(sample(run, i), sample(run, line["length"] - 1 - i)) for run in range(runs)]
        for run, (early, late) in enumerate(ends):
            Cell(late + early, late - early).store(folded, i * runs + run)

    # Each sweep takes two columns, as (run, 0 for sums or 1 for differences), and prefetches part of the next piece.
    sweeps = [[(0, 0), (0, 1)]] if runs == 1 else [[(0, odd), (1, odd)] for odd in range(2)]
    ahead = Memory(kernel, kernel["ahead"] + line["offset"] * kernel["time_stride"], np.uint8)
    fetched = Variable(kernel.index(0))
    for first in kernel.range(0, line["count"], together):
        for number, columns in enumerate(sweeps):
            sums = [[Variable(kernel.full(0)) for _ in columns] for _ in range(together)]
            places = kernel.memory("ahead_places", np.int64) + fetched.value.minimum(kernel.index(PIECE) - pairs)
            for i in kernel.range(0, pairs):
                ahead.prefetch((places + i).load())
                values = [(folded + ((i * runs + run) * 2 + odd) * lanes).load(lanes) for run, odd in columns]
                for a, totals in enumerate(sums):
                    phasor = line.table() + (first * pairs + i * together + a) * 2
                    for total, value, (_, odd) in zip(totals, values, columns, strict=True):
                        total.value += value * (phasor + odd).load()
            fetched.value += pairs
            for a, totals in enumerate(sums):
                cell = Cell.load(line.cells("target"), first + a)
                cell = cell if number else cell.where(line["adds"].compare("!=", 0))
                for total, (run, odd) in zip(totals, columns, strict=True):
                    rotation = Cell.constant(line.table("extra"), (first + a) * runs + run)
                    cell = cell + (rotation.times_i() if odd else rotation) * total.value
                cell.store(line.cells("target"), first + a)


class _Hops:
    """Sums by hop never subtract, so a fault leaves with its sample.

    A window is the end of the last period and the start of this one. The ring holds, from the slot in hand on, sums
    from each hop to the last period's end; and before that slot, this period's hops, whose total is `prefix`.
    The line's table has a row of z^-(hop slot) for each slot, and one for the period's end.
    """

    def __init__(self, kernel: Kernel, address: Value) -> None:
        self.kernel, self.line = kernel, (line := Line(kernel, address))
        self.part, self.analyzers = line.cells("source"), line["count"]
        self.prefix = self.part + self.analyzers * (2 * kernel.lanes)

    def ring(self, slot: Value) -> Memory:
        return self.prefix + (slot + 1) * self.analyzers * (2 * self.kernel.lanes)

    def phasor(self, slot: Value, analyzer: Value) -> Cell:
        return Cell.constant(self.line.table(), slot * self.analyzers + analyzer)


def push_hop(kernel: Kernel, address: Value) -> None:
    hops, slot, period = _Hops(kernel, address), kernel["slot"], kernel["period"]
    for a in kernel.range(0, hops.analyzers):
        whole = Cell.load(hops.part, a) * hops.phasor(slot, a)
        whole.store(hops.ring(slot), a)
        (Cell.load(hops.prefix, a).where(slot.compare(">", 0)) + whole).store(hops.prefix, a)
    with kernel.when(slot.compare("==", period - 1)):
        for back in kernel.range(0, period):
            row, later = hops.ring(slot - back), hops.ring((period - back).minimum(slot))
            for a in kernel.range(0, hops.analyzers):
                rest = Cell.load(later, a).where(back.compare(">", 0))
                rest.plus_product(Cell.load(row, a), hops.phasor(period, a).conjugate()).store(row, a)


def read_hops(kernel: Kernel, address: Value, *, ragged: bool) -> None:
    """A window is `ragged` if it ends part-way through a hop, whose start is then in `part`."""
    hops, slot = _Hops(kernel, address), kernel["slot"]
    for a in kernel.range(0, hops.analyzers):
        total = Cell.load(hops.ring(slot), a) + Cell.load(hops.prefix, a).where(slot.compare(">", 0))
        if ragged:
            total = total.plus_product(Cell.load(hops.part, a), hops.phasor(slot, a))
        (total * hops.phasor(kernel["period"] - slot, a)).store(hops.line.cells("target"), a)


def _is_finite(parts: list[Value]) -> Value:
    return parts[0].is_finite() & parts[-1].is_finite()


def slide(kernel: Kernel, address: Value, *, parts: int, hop: int) -> None:
    """The sliding DFT, a hop at a time: X = z^hop (X + the sum of (new - old) z^-i). The table has z^hop, z^-1..."""
    line, plain = Line(kernel, address), Conditioning(parts)
    changes, still_faulty = [], ~_is_finite(plain.sample(kernel, kernel.index(0)))
    clean = still_faulty.like(1)
    for i in range(-hop, 0):
        old, new = plain.sample(kernel, kernel.index(i)), plain.sample(kernel, kernel["size"] + i)
        changes.append([a - b for a, b in zip(new, old, strict=True)])
        clean &= _is_finite(old)
    kernel.report("recovered", (~(clean | still_faulty)).bits())
    for a in kernel.range(0, line["count"]):
        total = Cell.load(line.cells("target"), a)
        total = total + Cell(*changes[0]) if parts == 2 else Cell(total.re + changes[0][0], total.im)
        for i, change in enumerate(changes[1:], 1):
            phasor = Cell.constant(line.table(), a * hop + i)
            total = total.plus_product(Cell(*change), phasor) if parts == 2 else total + phasor * change[0]
        (total * Cell.constant(line.table(), a * hop)).store(line.cells("target"), a)
