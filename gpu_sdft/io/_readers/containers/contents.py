"""What a container holds, in one form for every format."""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...._support.forking import cached_property
from ..._errors import reporting_damage
from ..claims import FREE_SAMPLE_BYTES, check_expansion, check_held

Index = tuple[slice, ...]
_MOST_FACT_VALUES = 2**16
OPENING_VALUES = 256


@dataclass
class Array:
    name: str
    """With its groups, as "group/name"."""
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], np.ndarray]
    """Takes a slice for each axis."""
    attributes: dict[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    """The axes' names, if the format has them."""
    chunk: tuple[int, ...] | None = None
    """What must be unpacked whole to read any of it."""
    is_column: bool = False
    """Whether it and the others of its group are the channels of one recording."""
    is_index: bool = False
    """Whether the format says that it labels a table's rows."""
    first_values: np.ndarray | None = None
    """If a format has them at hand, and reading a single column is slow."""
    reads_afresh: bool = False
    """Whether `read` gives memory that nothing else holds."""

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def label(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def axes(self) -> list[int]:
        """Those longer than 1."""
        return [axis for axis, length in enumerate(self.shape) if length != 1]

    def along(self, axis: int, first: int, end: int) -> np.ndarray:
        """A stretch of that axis, which comes first, without the axes of length 1."""
        index = tuple(slice(first, end) if each == axis else slice(0, length) for each, length in enumerate(self.shape))
        others = [self.shape[each] for each in self.axes if each != axis]
        return np.moveaxis(np.asarray(self.read(index)), axis, 0).reshape(end - first, *others)

    @cached_property
    def opening(self) -> np.ndarray:
        """The first values of a single channel of numbers."""
        if self.first_values is not None:
            return self.first_values[:OPENING_VALUES].astype(float)
        return self.along(self.axes[0], 0, min(self.size, OPENING_VALUES)).astype(float)

    def small_value(self) -> Any:
        """All of it, if it is small enough to be a fact about another array; otherwise None."""
        if len(self.axes) > 1 or not 0 < self.size <= _MOST_FACT_VALUES or self.dtype.itemsize > 2**12:
            return None
        return self.read(tuple(slice(0, length) for length in self.shape))


@dataclass
class Contents:
    path: str
    kind: str
    """Such as "an HDF5 file"."""
    stored_bytes: int
    arrays: list[Array] = field(default_factory=list)
    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Of each group; the root is ""."""
    notes: list[str] = field(default_factory=list)
    pictures_run_last: bool = False
    """Whether a stack of pictures has time on its last axis by custom."""
    read_together: "Callable[[list[Array]], Cursor | None] | None" = None
    """Gives rows of these columns, for a format in which reading one costs nearly as much as reading all."""
    dascore_may_know: bool = False
    read_by: str = ""
    """The library that has already applied the file's conventions, if one has."""

    def add(self, array: Array) -> None:
        """An array of records is a table, and is added as its columns."""
        if not array.dtype.names:
            self.arrays.append(replace(array, read=self._guarded(array)) if array.chunk else array)
            return
        self.attributes[array.name] = array.attributes
        for name in array.dtype.names:
            kind = array.dtype[name]

            def read(index: Index, name: str = name) -> np.ndarray:
                records: Any = array.read(index[: len(array.shape)])
                return records[name][(..., *index[len(array.shape) :])]

            chunk = array.chunk and array.chunk + kind.shape
            column = Array(f"{array.name}/{name}".lstrip("/"), array.shape + kind.shape, kind.base, read, chunk=chunk)
            column.is_column = not kind.shape
            self.add(column)

    def check_chunk(self, array: Array) -> None:
        if array.chunk:
            what = f"a chunk of {array.name or 'the array'!r} in {self.path}"
            check_held(what, array.chunk, array.dtype, "save it in smaller chunks")
            check_expansion(what, math.prod(array.chunk) * array.dtype.itemsize, self.stored_bytes, FREE_SAMPLE_BYTES)

    def _guarded(self, array: Array) -> Callable[[Index], np.ndarray]:
        """A neighbour is read too, for what it states."""

        def read(index: Index) -> np.ndarray:
            self.check_chunk(array)
            return array.read(index)

        return read

    def reporting_damage(self) -> Any:
        return reporting_damage(self.path, self.kind)


def in_memory(name: str, values: np.ndarray) -> Array:
    return Array(name, values.shape, values.dtype, values.__getitem__)


def texts(value: Any) -> list[str] | None:
    """The strings that an attribute or an array holds, or None if it holds something else."""
    items = np.ravel(np.asarray(value, object) if isinstance(value, list | tuple) else value).tolist()
    if not items or not all(isinstance(item, str | bytes) for item in items):
        return None
    return [(item.decode(errors="replace") if isinstance(item, bytes) else item).strip(" \0") for item in items]


class Cursor:
    """Slices of a column that its library gives only as one piece after another. Going back starts it again."""

    def __init__(self, pieces: Callable[[], Iterator[np.ndarray]]) -> None:
        self._pieces, self._lock = pieces, threading.Lock()
        self._rest: Iterator[np.ndarray] | None = None
        self._held, self._start = np.zeros(0), 0

    def __call__(self, index: Index) -> np.ndarray:
        first, end = index[0].start, index[0].stop
        with self._lock:
            if self._rest is None or first < self._start:
                self._rest, self._held, self._start = self._pieces(), np.zeros(0), 0
            parts, reached = [self._held], self._start + len(self._held)
            try:
                while reached < end:
                    if (piece := next(self._rest, None)) is None:
                        raise EOFError(f"a column ends after {reached:,} values")
                    if reached <= first:
                        parts, self._start = [], reached
                    parts.append(piece)
                    reached += len(piece)
            except BaseException:
                self._rest = None
                raise
            held = np.concatenate(parts) if len(parts) > 1 else parts[0]
            self._held, self._start = held[first - self._start :], first
            return self._held[: end - first]
