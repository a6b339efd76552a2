"""Stages that sum rows against each analyzer's phasor, and that move such sums on from one frame to the next."""

from ..codegen.simd import Kernel, Memory, Value, Variable
from .cells import Cell, Conditioning, Line


def project(kernel: Kernel, address: Value, *, conditioning: Conditioning, together: int) -> None:
    """Sum a piece of `length` rows about its middle, where a pair of samples costs one product with each part:

    late z^-d + early z^d = (late + early) Re z^-d + i (late - early) Im z^-d

    The analyzers go `together` at a time. Each sum is then rotated from the piece's middle to the step's start.
    """
    line, parts = Line(kernel, address), conditioning.parts
    pairs, folded = (line["length"] + 1) >> 1, kernel.memory("folded")
    for i in kernel.range(0, pairs):
        early = conditioning.sample(kernel, line["offset"] + i)
        late = conditioning.sample(kernel, line["offset"] + line["length"] - 1 - i)
        for part in range(parts):
            Cell(late[part] + early[part], late[part] - early[part]).store(folded, i * parts + part)

    adds = line["adds"].compare("!=", 0)
    for first in kernel.range(0, line["count"], together):
        sums = [[Variable(kernel.full(0)) for _ in range(2)] for _ in range(together)]
        for i in kernel.range(0, pairs):
            real, *imaginary = (Cell.load(folded, i * parts + part) for part in range(parts))
            for a, (re, im) in enumerate(sums):
                phasor = Cell.constant(line.table(), first * pairs + i * together + a)
                re.value += real.re * phasor.re
                im.value += real.im * phasor.im
                for other in imaginary:
                    re.value -= other.im * phasor.im
                    im.value += other.re * phasor.re
        for a, (re, im) in enumerate(sums):
            earlier = Cell.load(line.cells("target"), first + a).where(adds)
            total = earlier.plus_product(Cell(re.value, im.value), Cell.constant(line.table("extra"), first + a))
            total.store(line.cells("target"), first + a)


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
