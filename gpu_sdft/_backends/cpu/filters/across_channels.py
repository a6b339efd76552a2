"""The layout for many channels, which lie across the lanes.

Its products are folded about the chunk's middle, which halves them: early z^d + late z^-d is
(early + late) Re z^d + i (early - late) Im z^d. The poles' radius goes with the samples.
"""

import functools
from collections.abc import Iterator

import numpy as np

from ...._design.plan import Plan
from ..codegen.simd import Memory, Value
from .job import STEPS
from .products import Complex, Products, Sums, add_outer, as_rows, units_of, variables

RUN = 4
"""Samples in registers at a time. With two vectors of each, that hides a multiply-add's latency."""


class AcrossChannels(Products):
    """Every array has a row of `Shape.vectors` vectors for each sample or resonator."""

    ANALYZERS = 3  # whose sums, in two parts and two vectors, leave four of sixteen registers free

    @staticmethod
    def tables(plan: Plan, weights: np.ndarray, rows: int) -> dict[str, np.ndarray]:
        """`outward` and `inward` are (parts, STEPS + 1, rows): the turn to or from the middle of a chunk so long."""
        lengths, units = np.arange(STEPS + 1), units_of(plan)
        halves = plan.analyzers.power(lengths[:-1], root=2)
        halves[0] /= 2  # as a middle sample pairs with itself
        return {
            "outward": as_rows(units.conj() * weights * plan.analyzers.power(lengths + 1, root=2), rows),
            "inward": as_rows(units * plan.analyzers.power(lengths - 1, root=2), rows),
            "halves": as_rows(halves, rows),
            "fades": plan.recurrence.radius**lengths,
        }

    def _offsets(self, row: Value) -> list[Value]:
        shape = self.kernel.shape
        return [row * shape.channels + i * shape.lanes for i in range(shape.vectors)]

    def _row(self, array: Memory, row: Value) -> list[Value]:
        return [(array + offset).load(self.kernel.lanes) for offset in self._offsets(row)]

    def _put(self, array: Memory, row: Value, vectors: list[Value]) -> None:
        for offset, vector in zip(self._offsets(row), vectors, strict=True):
            (array + offset).store(vector)

    def _zeros(self, rows: int) -> Sums:
        return variables([[self.kernel.full(0)] * self.kernel.shape.vectors] * rows)

    def _runs(self, count: Value) -> Iterator[list[Value]]:
        """A few at a time, and then those that are left over."""
        whole = count & -RUN
        for first in self.kernel.range(0, whole, RUN):
            yield [first + i for i in range(RUN)]
        for index in self.kernel.range(whole, count):
            yield [index]

    def _halves(self, early: Value) -> Memory:
        """For the pair of samples of which this is the first."""
        return self.kernel.memory("halves") + (self.steps - 1 - early * 2) * self.kernel["rows"]

    def _fade(self, steps: Value) -> Value:
        return (self.kernel.memory("fades") + steps).load()

    def _to_the_middle(self, field: str, part: int, analyzer: Value) -> Complex:
        table = self.kernel.memory(field) + (self.steps + part * (STEPS + 1)) * self.kernel["rows"]
        return self.coefficient(table, analyzer)

    def cells(self) -> Iterator[tuple[Value, list[Value]]]:
        for analyzer in self.kernel.range(0, self.half):
            yield analyzer, self._offsets(analyzer)

    def coefficient(self, row: Memory, analyzer: Value) -> Complex:
        lanes = self.kernel.lanes
        return Complex((row + analyzer).load().splat(lanes), (row + (analyzer + self.half)).load().splat(lanes))

    def ring(self, outputs: Memory, state: Memory, part: int) -> None:
        kernel, middle = self.kernel, self.kernel.memory("sums")
        for analyzer, offsets in self.cells():
            factor = self._to_the_middle("outward", part, analyzer)
            for offset in offsets:
                self.store(middle, offset, self.load(state, offset).times(factor))
        for run in self._runs((self.steps + 1) >> 1):
            # The real parts give both samples of a pair the same, and the imaginary parts give them opposites.
            for first_row, sign in ((kernel.index(0), 1), (self.half, -1)):
                sums = self._zeros(len(run))
                for row in kernel.range(first_row, first_row + self.half):
                    add_outer(sums, [(self._halves(early) + row).load() for early in run], self._row(middle, row))
                for early, totals in zip(run, sums, strict=True):
                    late = self.steps - 1 - early
                    for step, gain in ((early, self._fade(early + 1)), (late, self._fade(late + 1) * sign)):
                        both = zip(self._row(outputs, step), totals, strict=True)
                        self._put(outputs, step, [before + total.value * gain for before, total in both])

    def convolve(self, outputs: Memory, taps: Memory, inputs: Memory, reaches_back: bool) -> None:
        kernel = self.kernel
        for run in self._runs(self.steps):
            sums = variables([self._row(outputs, step) for step in run])

            def add(time: Value, chosen: slice, run: list[Value] = run, sums: Sums = sums) -> None:
                add_outer(
                    sums[chosen], [(taps + (step - time)).load() for step in run[chosen]], self._row(inputs, time)
                )

            # Each output has the inputs that all of the run share, and a few of its own at either end.
            oldest = run[-1] + 1 - kernel["tap_count"] if reaches_back else kernel.index(0)
            for time in kernel.range(oldest, run[0] + 1):
                add(time, slice(None))
            for i in range(1, len(run)):
                add(run[i], slice(i, None))
                if reaches_back:
                    add(oldest - i, slice(-i))
            for step, totals in zip(run, sums, strict=True):
                self._put(outputs, step, [total.value for total in totals])

    def _fold(self, samples: Memory, count: Value) -> Memory:
        """Rows of sums and of differences in turn."""
        kernel, pairs = self.kernel, self.kernel.memory("pairs")

        def faded(step: Value) -> list[Value]:
            row = self._row(samples + step * kernel["width"], kernel.index(0))
            return [vector * self._fade(self.steps - 1 - step) for vector in row]

        for early in kernel.range(0, count):
            both = list(zip(faded(early), faded(self.steps - 1 - early), strict=True))
            self._put(pairs, early * 2, [older + newer for older, newer in both])
            self._put(pairs, early * 2 + 1, [older - newer for older, newer in both])
        return pairs

    def sum(self, sums: Memory, samples: Memory) -> None:
        kernel, count = self.kernel, (self.steps + 1) >> 1
        pairs = self._fold(samples, count)
        for first in kernel.range(0, self.half, self.ANALYZERS):
            rows = [[first + self.half * part + i for i in range(self.ANALYZERS)] for part in range(2)]
            totals = [self._zeros(self.ANALYZERS) for _ in range(2)]
            for early in kernel.range(0, count):
                for part in range(2):
                    weights = [(self._halves(early) + row).load() for row in rows[part]]
                    add_outer(totals[part], weights, self._row(pairs, early * 2 + part))
            for row, vectors in zip(rows[0] + rows[1], totals[0] + totals[1], strict=True):
                self._put(sums, row, [vector.value for vector in vectors])

    def entering(self, sums: list[Memory], analyzer: Value, offsets: list[Value]) -> list[Complex]:
        factors = [self._to_the_middle("inward", part, analyzer) for part in range(len(sums))]
        by_part = [
            [self.load(each, offset).times(factor) for each, factor in zip(sums, factors, strict=True)]
            for offset in offsets
        ]
        return [functools.reduce(Complex.plus, parts) for parts in by_part]
