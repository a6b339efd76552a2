"""The arithmetic of a chunk, in two layouts. With many channels they lie across the lanes; with few, time does.

No product has a sample times a padding zero, which would carry a NaN back in time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from ..codegen.simd import Kernel, Memory, Value, Variable
from .job import STEPS

ROWS = 4
"""Of a product, in registers at a time. With two vectors in each, that hides a multiply-add's latency."""

Sums = list[list[Variable]]
Term = tuple[Memory, Memory]
"""A table, and the samples that it multiplies."""


def _sums(values: list[list[Value]]) -> Sums:
    return [[Variable(value) for value in row] for row in values]


def _add(sums: Sums, scalars: list[Value], vectors: list[Value]) -> None:
    """Their outer product."""
    for row, scalar in zip(sums, scalars, strict=True):
        for total, vector in zip(row, vectors, strict=True):
            total.value += vector * scalar


def _turned(state: tuple[Value, Value], turn: Callable[[int, int], Value]) -> tuple[Value, Value]:
    """Times a power of the pole. What rounding took from that goes in first, or it would err alike at every turn."""
    re, im = state
    lost_re, lost_im = re * turn(1, 0) - im * turn(1, 1), im * turn(1, 0) + re * turn(1, 1)
    return re * turn(0, 0) + (lost_re - im * turn(0, 1)), im * turn(0, 0) + (lost_im + re * turn(0, 1))


class Products(ABC):
    def __init__(self, kernel: Kernel, steps: Value) -> None:
        self.kernel, self.steps = kernel, steps
        self.turns = kernel.memory("turns") + steps * 2 * kernel["rows"]
        self.half = kernel["rows"] >> 1

    @abstractmethod
    def emit(self, outputs: Memory, resonators: Term | None, convolutions: list[Term]) -> None:
        """Add to one part of the outputs: the resonators' ringing, and the taps times the samples.

        With no resonators, the samples reach a whole window back.
        """

    @abstractmethod
    def advance(self, state: Memory, drives: list[Term]) -> None:
        """Take the resonators through the chunk."""


class AcrossChannels(Products):
    """Every array has a row of `Shape.vectors` vectors for each sample or resonator."""

    def _cells(self, array: Memory, row: Value) -> list[Memory]:
        shape = self.kernel.shape
        return [array + (row * shape.channels + i * shape.lanes) for i in range(shape.vectors)]

    def _row(self, array: Memory, row: Value) -> list[Value]:
        return [cell.load(self.kernel.lanes) for cell in self._cells(array, row)]

    def _store(self, array: Memory, rows: list[Value], sums: Sums) -> None:
        for row, totals in zip(rows, sums, strict=True):
            for cell, total in zip(self._cells(array, row), totals, strict=True):
                cell.store(total.value)

    def _runs(self) -> Iterator[list[Value]]:
        """The chunk's samples, a few at a time, and then those that are left over."""
        whole = self.steps & -ROWS  # a chunk is no longer than the taps, so a run's samples share one at least
        for first in self.kernel.range(0, whole, ROWS):
            yield [first + i for i in range(ROWS)]
        for step in self.kernel.range(whole, self.steps):
            yield [step]

    def emit(self, outputs: Memory, resonators: Term | None, convolutions: list[Term]) -> None:
        kernel = self.kernel
        for run in self._runs():
            sums = _sums([self._row(outputs, step) for step in run])
            if resonators:
                table, state = resonators
                for row in kernel.range(0, kernel["rows"]):
                    _add(sums, [(table + (row * STEPS + step)).load() for step in run], self._row(state, row))
            for taps, samples in convolutions:
                self._convolve(sums, run, taps, samples, reaches_back=not resonators)
            self._store(outputs, run, sums)

    def _convolve(self, sums: Sums, run: list[Value], taps: Memory, samples: Memory, reaches_back: bool) -> None:
        def add(time: Value, chosen: slice) -> None:
            _add(sums[chosen], [(taps + (step - time)).load() for step in run[chosen]], self._row(samples, time))

        # Each output has the samples that all of the run share, and a few of its own at either end.
        oldest = run[-1] + 1 - self.kernel["tap_count"] if reaches_back else self.kernel.index(0)
        for time in self.kernel.range(oldest, run[0] + 1):
            add(time, slice(None))
        for i in range(1, len(run)):
            add(run[i], slice(i, None))
            if reaches_back:
                add(oldest - i, slice(-i))

    def advance(self, state: Memory, drives: list[Term]) -> None:
        kernel, half = self.kernel, self.half
        for first in kernel.range(0, half, ROWS // 2):
            rows = [first + i + half * part for i in range(ROWS // 2) for part in range(2)]
            sums = _sums([[kernel.full(0)] * kernel.shape.vectors] * ROWS)
            for table, samples in drives:
                for age in kernel.range(0, self.steps):
                    weights = [(table + (age * kernel["rows"] + row)).load() for row in rows]
                    _add(sums, weights, self._row(samples, self.steps - 1 - age))
            for i in range(0, ROWS, 2):

                def turn(lost: int, part: int, row: Value = rows[i]) -> Value:
                    return (self.turns + (kernel["rows"] * lost + half * part + row)).load()

                before = zip(self._row(state, rows[i]), self._row(state, rows[i + 1]), strict=True)
                for both, re, im in zip(before, sums[i], sums[i + 1], strict=True):
                    turned = _turned(both, turn)
                    re.value, im.value = re.value + turned[0], im.value + turned[1]
            self._store(state, rows, sums)


class AlongTime(Products):
    """One channel. Zeros come before its samples, as far as the taps reach."""

    def _vectors(self, array: Memory) -> list[Value]:
        return [(array + first).load(self.kernel.lanes) for first in range(0, STEPS, self.kernel.lanes)]

    def emit(self, outputs: Memory, resonators: Term | None, convolutions: list[Term]) -> None:
        kernel = self.kernel
        sums = _sums([self._vectors(outputs), [kernel.full(0)] * (STEPS // kernel.lanes)])
        if resonators:
            table, state = resonators
            for row in kernel.range(0, kernel["rows"], 2):
                for i in range(2):
                    _add([sums[i]], [(state + (row + i)).load()], self._vectors(table + (row + i) * STEPS))
        for taps, samples in convolutions:
            for age in kernel.range(0, self.steps if resonators else kernel["tap_count"]):
                _add(sums[:1], [(taps + age).load()], self._vectors(samples + age * -1))
        for i, (even, odd) in enumerate(zip(*sums, strict=True)):
            (outputs + i * kernel.lanes).store(even.value + odd.value)

    def advance(self, state: Memory, drives: list[Term]) -> None:
        kernel, half, lanes = self.kernel, self.half, self.kernel.lanes
        for first in kernel.range(0, half, lanes):

            def parts(array: Memory, row: Value = first) -> tuple[Value, Value]:
                return (array + row).load(lanes), (array + (row + half)).load(lanes)

            sums = _sums([[kernel.full(0)] * 2])
            for table, samples in drives:
                for age in kernel.range(0, self.steps):
                    _add(sums, [(samples + (self.steps - 1 - age)).load()], [*parts(table + age * kernel["rows"])])
            turned = _turned(parts(state), lambda lost, part: parts(self.turns + kernel["rows"] * lost)[part])
            for part, total in enumerate(sums[0]):
                (state + (first + half * part)).store(turned[part] + total.value)
