"""A list of operations for the driver, with the tables and the cells that they use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...protocol import Setup
from ..codegen import compiler
from ..codegen.simd import Shape
from .job import Operation, When, WindowJob


class Program:
    def __init__(self, setup: Setup, shape: Shape) -> None:
        self.setup, self.shape, self.size = setup, shape, setup.plan.size
        self.cell_bytes = 2 * shape.lanes * setup.real_type.itemsize
        self.work_bytes = 0
        self.when = When.ALWAYS
        """Given to the operations that are added next."""
        self._lines: list[dict[str, int]] = []
        self._tables: list[np.ndarray] = []

    def add(self, write: Callable[..., None], options: dict[str, Any] | None = None, **fields: int) -> None:
        stage = compiler.stage(write, WindowJob, self.shape, **options or {})
        self._lines.append({"stage": stage, "when": self.when, **fields})

    def table(self, values: np.ndarray) -> int:
        """The address of a copy: of places as they are, or of complex numbers in the working precision."""
        self._tables.append(
            np.ascontiguousarray(values, np.int64 if values.dtype.kind == "i" else self.setup.complex_type)
        )
        return self._tables[-1].ctypes.data

    def reserve(self, count: int) -> int:
        """The place of that many cells."""
        place, self.work_bytes = self.work_bytes, self.work_bytes + count * self.cell_bytes
        return place

    @property
    def reach(self) -> int:
        """The most rows that must be in hand together."""
        return max(line.get("reach", 0) for line in self._lines)

    def operations(self) -> np.ndarray:
        names = Operation.fields()
        return np.array([tuple(line.get(name, 0) for name in names) for line in self._lines], Operation.dtype())
