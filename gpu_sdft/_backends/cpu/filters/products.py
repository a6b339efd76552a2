"""The arithmetic of a chunk, which each layout does in its own way.

No product has a sample times a padding zero, as that would carry a NaN back in time.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._design.plan import Plan
from ..codegen.simd import Kernel, Memory, Value, Variable
from ..layout import padded

Sums = list[list[Variable]]


class Complex(NamedTuple):
    re: Value
    im: Value

    def plus(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def minus(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def times(self, factor: "Complex", plus: "Complex | None" = None) -> "Complex":
        re, im = -self.im * factor.im, self.re * factor.im
        if plus:
            re, im = re + plus.re, im + plus.im
        return Complex(self.re * factor.re + re, self.im * factor.re + im)


class Turn(NamedTuple):
    """A pole's power over a chunk."""

    rounded: Complex
    lost: Complex
    """What rounding took from it. This goes in first, or the pole would err alike at every turn."""

    def of(self, state: Complex, plus: Complex) -> Complex:
        return state.times(self.rounded, state.times(self.lost, plus))


def variables(values: list[list[Value]]) -> Sums:
    return [[Variable(value) for value in row] for row in values]


def add_outer(sums: Sums, scalars: list[Value], vectors: list[Value]) -> None:
    for row, scalar in zip(sums, scalars, strict=True):
        for total, vector in zip(row, vectors, strict=True):
            total.value += vector * scalar


def as_rows(values: np.ndarray, rows: int) -> np.ndarray:
    """One complex number for each analyzer, on the last axis, in the order of a tile's resonators."""
    return np.concatenate([padded(part, rows // 2, part.dtype) for part in (values.real, values.imag)], axis=-1)


def units_of(plan: Plan) -> np.ndarray:
    """What each part of a sample stands for, shaped (parts, 1, 1)."""
    return np.array([1] if plan.real else [1, 1j])[:, None, None]


class Products(ABC):
    ANALYZERS: int
    """A tile's are padded to a multiple of this many, or of the lanes if it is 0."""

    def __init__(self, kernel: Kernel, steps: Value) -> None:
        self.kernel, self.steps, self.half = kernel, steps, kernel["rows"] >> 1

    @staticmethod
    @abstractmethod
    def tables(plan: Plan, weights: np.ndarray, rows: int) -> dict[str, np.ndarray]:
        """Its own, by field of the job."""

    @abstractmethod
    def ring(self, outputs: Memory, state: Memory, part: int) -> None:
        """Add what the resonators would give with no further input."""

    @abstractmethod
    def convolve(self, outputs: Memory, taps: Memory, inputs: Memory, reaches_back: bool) -> None:
        """Add the taps times the chunk's inputs, and perhaps times the window before it."""

    @abstractmethod
    def sum(self, sums: Memory, samples: Memory) -> None:
        """Of real samples in a plane: what `entering` turns into their share of the resonators."""

    @abstractmethod
    def entering(self, sums: list[Memory], analyzer: Value, offsets: list[Value]) -> list[Complex]:
        """From the sums of each part."""

    @abstractmethod
    def cells(self) -> Iterator[tuple[Value, list[Value]]]:
        """The analyzers in turn, singly or a vector at a time, with the offsets of their vectors in a tile."""

    @abstractmethod
    def coefficient(self, row: Memory, analyzer: Value) -> Complex:
        """From a row of a table."""

    def load(self, resonators: Memory, offset: Value) -> Complex:
        apart, lanes = self.half * self.kernel.shape.channels, self.kernel.lanes
        return Complex((resonators + offset).load(lanes), (resonators + (offset + apart)).load(lanes))

    def store(self, resonators: Memory, offset: Value, value: Complex) -> None:
        (resonators + offset).store(value.re)
        (resonators + (offset + self.half * self.kernel.shape.channels)).store(value.im)

    def turn(self, analyzer: Value) -> Turn:
        turns = self.kernel.memory("turns") + self.steps * 2 * self.kernel["rows"]
        return Turn(self.coefficient(turns, analyzer), self.coefficient(turns + self.kernel["rows"], analyzer))
