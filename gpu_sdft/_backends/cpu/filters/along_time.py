"""The layout for a few channels, each taken by itself, with time or the analyzers across the lanes."""

from collections.abc import Iterator

import numpy as np

from ...._design.plan import Plan
from ..codegen.simd import Memory, Value
from .job import STEPS
from .products import Complex, Products, Sums, add_outer, as_rows, units_of, variables


class AlongTime(Products):
    """Zeros come before a chunk's inputs, as far as the taps reach."""

    ANALYZERS = 0

    @staticmethod
    def tables(plan: Plan, weights: np.ndarray, rows: int) -> dict[str, np.ndarray]:
        """`outward` is (parts, rows, STEPS), and `inward` is (ages, rows)."""
        ages = np.arange(STEPS + 1)
        powers = plan.recurrence.radius ** ages[:, None] * plan.analyzers.power(ages)
        # The real part of a product is a dot product with the conjugate.
        outward = as_rows(units_of(plan) * (weights * powers[1:]).conj(), rows)
        return {"outward": outward.swapaxes(1, 2), "inward": as_rows(powers[:-1], rows)}

    def _vectors(self, array: Memory) -> list[Value]:
        return [(array + first).load(self.kernel.lanes) for first in range(0, STEPS, self.kernel.lanes)]

    def _put(self, outputs: Memory, sums: Sums) -> None:
        for i, totals in enumerate(zip(*sums, strict=True)):
            (outputs + i * self.kernel.lanes).store(sum((total.value for total in totals[1:]), totals[0].value))

    def cells(self) -> Iterator[tuple[Value, list[Value]]]:
        for first in self.kernel.range(0, self.half, self.kernel.lanes):
            yield first, [first]

    def coefficient(self, row: Memory, analyzer: Value) -> Complex:
        return self.load(row, analyzer)

    def ring(self, outputs: Memory, state: Memory, part: int) -> None:
        kernel = self.kernel
        table = kernel.memory("outward") + kernel["rows"] * (part * STEPS)
        sums = variables([self._vectors(outputs), [kernel.full(0)] * (STEPS // kernel.lanes)])
        for row in kernel.range(0, kernel["rows"], 2):
            for i in range(2):
                add_outer([sums[i]], [(state + (row + i)).load()], self._vectors(table + (row + i) * STEPS))
        self._put(outputs, sums)

    def convolve(self, outputs: Memory, taps: Memory, inputs: Memory, reaches_back: bool) -> None:
        sums = variables([self._vectors(outputs)])
        for age in self.kernel.range(0, self.kernel["tap_count"] if reaches_back else self.steps):
            add_outer(sums, [(taps + age).load()], self._vectors(inputs + age * -1))
        self._put(outputs, sums)

    def sum(self, sums: Memory, samples: Memory) -> None:
        kernel = self.kernel
        for first, _ in self.cells():
            totals = variables([[kernel.full(0)] * 2])
            for age in kernel.range(0, self.steps):
                sample = (samples + (self.steps - 1 - age) * kernel["width"]).load()
                add_outer(totals, [sample], list(self.load(kernel.memory("inward") + age * kernel["rows"], first)))
            self.store(sums, first, Complex(*(total.value for total in totals[0])))

    def entering(self, sums: list[Memory], analyzer: Value, offsets: list[Value]) -> list[Complex]:
        real, *imaginary = (self.load(each, analyzer) for each in sums)
        return [real.plus(Complex(-imaginary[0].im, imaginary[0].re)) if imaginary else real]
