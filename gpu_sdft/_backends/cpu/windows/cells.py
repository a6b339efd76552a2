"""Complex arithmetic on cells, and a window's samples as the transforms read them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..codegen.simd import Kernel, Memory, Value, Variable
from .job import Operation

TREND_CHUNK = 64


@dataclass(frozen=True)
class Cell:
    re: Value
    im: Value

    @classmethod
    def load(cls, memory: Memory, index: Value | int = 0) -> "Cell":
        lanes = memory.kernel.lanes
        return cls(*((memory + (index * 2 + part) * lanes).load(lanes) for part in range(2)))

    @classmethod
    def constant(cls, table: Memory, index: Value | int) -> "Cell":
        """One entry of a complex table, for every lane."""
        return cls((table + index * 2).load(), (table + (index * 2 + 1)).load())

    def store(self, memory: Memory, index: Value | int = 0) -> None:
        for part, value in enumerate((self.re, self.im)):
            (memory + (index * 2 + part) * value.lanes).store(value)

    def __add__(self, other: "Cell") -> "Cell":
        return Cell(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Cell") -> "Cell":
        return Cell(self.re - other.re, self.im - other.im)

    def __mul__(self, other: "Cell | Value | float") -> "Cell":
        if isinstance(other, Cell):
            return Cell(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)
        return Cell(self.re * other, self.im * other)

    def plus_product(self, first: "Cell", second: "Cell") -> "Cell":
        """Ordered so that every product fuses with a sum."""
        re, im = self.re + first.re * second.re, self.im + first.re * second.im
        return Cell(re - first.im * second.im, im + first.im * second.re)

    def conjugate(self) -> "Cell":
        return Cell(self.re, -self.im)

    def times_i(self) -> "Cell":
        return Cell(-self.im, self.re)

    def power(self) -> Value:
        return self.re * self.re + self.im * self.im

    def is_finite(self) -> Value:
        return self.re.is_finite() & self.im.is_finite()

    def where(self, condition: Value) -> "Cell":
        """Zero elsewhere."""
        return Cell(condition.select(self.re, 0), condition.select(self.im, 0))


class Line:
    """The operation that a stage is running."""

    def __init__(self, kernel: Kernel, address: Value) -> None:
        self._kernel, self._fields = kernel, kernel.record(Operation, address)

    def __getitem__(self, field: str) -> Value:
        return self._fields[field]

    def cells(self, field: str) -> Memory:
        return Memory(self._kernel, self._kernel["work"] + self[field], self._kernel.real)

    def table(self, field: str = "table", dtype: type | None = None) -> Memory:
        return Memory(self._kernel, self[field], dtype or self._kernel.real)


class Trend(NamedTuple):
    """Of one part of a window. The level and the slope are relative to the pivot, so a large level is never rounded."""

    pivot: Value
    """In the rows' type."""
    level: Value
    slope: Value


class Conditioning(NamedTuple):
    """What happens to a window's samples on their way into a transform."""

    parts: int
    tapered: bool = False
    detrend: str | None = None
    wide: bool = False
    """The rows are in double precision, and are rounded only once the pivot is out."""

    def _row_type(self, kernel: Kernel) -> np.dtype:
        return np.dtype(np.float64) if self.wide else kernel.real

    def row(self, kernel: Kernel, index: Value, part: int) -> Value:
        rows = kernel.memory("rows", self._row_type(kernel))
        return (rows + (index * self.parts + part) * kernel.lanes).load(kernel.lanes)

    def trend_places(self, kernel: Kernel, part: int) -> list[Memory]:
        """Of a `Trend`'s fields."""
        row_type = self._row_type(kernel)
        starts = [kernel["trend"] + (3 * part + i) * kernel.lanes * row_type.itemsize for i in range(3)]
        return [Memory(kernel, *each) for each in zip(starts, (row_type, kernel.real, kernel.real), strict=True)]

    def trend(self, kernel: Kernel, part: int) -> Trend:
        return Trend(*(place.load(kernel.lanes) for place in self.trend_places(kernel, part)))

    def sample(self, kernel: Kernel, index: Value) -> list[Value]:
        """The parts of the step's row `index`."""
        values = []
        for part in range(self.parts):
            value = self.row(kernel, index, part)
            if self.detrend:
                pivot, level, slope = self.trend(kernel, part)
                if self.detrend == "linear":
                    level = level + slope * (kernel.memory("ramp") + index).load()
                value = (value - pivot).convert(kernel.real) - level
            values.append(value * (kernel.memory("taper") + index).load() if self.tapered else value)
        return values


def find_trend(kernel: Kernel, _: Value, *, conditioning: Conditioning) -> None:
    """The window's least-squares level and slope."""
    size, ramp, linear = kernel["size"], kernel.memory("ramp"), conditioning.detrend == "linear"
    for part in range(conditioning.parts):
        first, middle, last = (conditioning.row(kernel, at, part) for at in (kernel.index(0), size >> 1, size - 1))
        pivot = first.minimum(middle).maximum(first.maximum(middle).minimum(last))  # a median, which ignores a spike
        totals = [Variable(kernel.full(0).convert(np.float64)) for _ in range(1 + linear)]
        for start in kernel.range(0, size, TREND_CHUNK):
            chains = [[Variable(kernel.full(0)) for _ in totals] for _ in range(4)]
            length = (size - start).minimum(TREND_CHUNK)
            for begin, end, used in ((0, length & -4, 4), (length & -4, length, 1)):
                for index in kernel.range(start + begin, start + end, used):
                    for i, sums in enumerate(chains[:used]):
                        value = (conditioning.row(kernel, index + i, part) - pivot).convert(kernel.real)
                        sums[0].value += value
                        if linear:
                            sums[1].value += value * (ramp + (index + i)).load()
            for total, (a, b, c, d) in zip(totals, zip(*chains, strict=True), strict=True):
                total.value += ((a.value + b.value) + (c.value + d.value)).convert(np.float64)
        count = size.convert(np.float64)
        spreads = [count, (count * (count * count - 1) * (1 / 12)).maximum(0.5)]
        trend = [(total.value / spread).convert(kernel.real) for total, spread in zip(totals, spreads, strict=False)]
        for place, value in zip(conditioning.trend_places(kernel, part), [pivot, *trend], strict=False):
            place.store(value)
