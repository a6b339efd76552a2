"""The pass over a table's rows, which checks each and spools its numbers to a temporary file."""

import itertools
import math
import tempfile
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .._recording import ReadError, counted
from . import parsing
from .dialect import Row
from .layout import Layout, is_comment
from .timeline import Timeline, spool

_BATCH_CELLS = 2**16
_LONGEST_FOOTER = 20


class Spool:
    """Rows of float64 on disk."""

    def __init__(self, width: int) -> None:
        self.width, self.rows = width, 0
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, rows: np.ndarray) -> None:
        spool(self._file, rows)
        self.rows += len(rows)

    def blocks(self, length: int) -> Iterator[np.ndarray]:
        for first in range(0, self.rows, length):
            block = np.empty((min(length, self.rows - first), self.width))
            with self._lock:
                self._file.seek(8 * self.width * first)
                self._file.readinto(block.data)
            yield block


@dataclass
class Scanner:
    """Turns rows into numbers, and keeps account of what it passes over."""

    layout: Layout
    decimal: str
    columns: list[int]
    labels: list[str]
    timeline: Timeline
    notes: list[str]
    skipped: int = 0
    first_skipped: int = 0
    faults: list[tuple[int, str]] = field(default_factory=list)
    """Rows that could not be read since the last that could. They are a footer if no good row follows."""

    def batch(self, rows: list[Row]) -> tuple[list[int], np.ndarray]:
        """The lines that hold data, and their values with the time's parts last."""
        try:
            return [line for line, _ in rows], self._quickly(rows)
        except (ValueError, IndexError):
            parsed = [(line, values) for line, cells in rows if (values := self._carefully(line, cells))]
            table = np.array([values for _, values in parsed]).reshape(-1, len(self.columns) + self.timeline.width)
            return [line for line, _ in parsed], table

    def _quickly(self, rows: list[Row]) -> np.ndarray:
        if self.faults or self.timeline.dated or any(any(cells[len(self.layout.kinds) :]) for _, cells in rows):
            raise ValueError
        columns = self.columns + self.timeline.columns
        cells = [cells[i] for _, cells in rows for i in columns]
        joined = "".join(cells)
        if "_" in joined or (self.decimal == "," and "." in joined) or len(rows[-1][1]) < self.layout.needed:
            raise ValueError
        if self.decimal == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        return np.array(cells, float).reshape(len(rows), -1)

    def _carefully(self, line: int, cells: list[str]) -> list[float] | None:
        cells = [parsing.clean(cell) for cell in cells]
        if is_comment(cells) or cells in self.layout.preamble:
            self.skipped, self.first_skipped = self.skipped + 1, self.first_skipped or line
            return None
        try:
            values = self._parse(cells)
        except ReadError as fault:
            self.faults.append((line, str(fault)))
            values = None
        if self.faults and (values or len(self.faults) > _LONGEST_FOOTER):
            raise ReadError(f"line {self.faults[0][0]}: {self.faults[0][1]}")
        return values

    def _parse(self, cells: list[str]) -> list[float]:
        needed, widest = self.layout.needed, len(self.layout.kinds)
        if len(cells) < needed or any(cells[widest:]):
            raise ReadError(f"{counted(len(cells), 'cell')} where others have {needed}; mend it, or give --delimiter")
        cells += [""] * (widest - len(cells))
        values = []
        for column, label in zip(self.columns, self.labels, strict=True):
            value = parsing.number(cells[column], self.decimal)
            if value is None and self.layout.kinds[column] == "number" and not parsing.is_missing(cells[column]):
                raise ReadError(
                    f"{cells[column]!r} in column {label!r} is not a number; mend it, give --decimal, "
                    "or leave the column out with --channels"
                )
            values.append(math.nan if value is None else value)
        return values + self.timeline.parse(cells, self.decimal)

    def finish(self) -> None:
        if self.skipped:
            rows = counted(self.skipped, "comment or header row")
            self.notes.append(f"passed over {rows}, first on line {self.first_skipped}")
        if self.faults:
            rows, (line, fault) = counted(len(self.faults), "last row"), self.faults[0]
            self.notes.append(f"dropped {rows} as cut off or a footer; line {line}: {fault.split(';')[0]}")


class EmptyCells:
    def __init__(self, width: int) -> None:
        self.counts, self.first_lines = np.zeros(width, int), np.zeros(width, int)
        self.first_values = np.full(width, np.nan)

    def add(self, lines: list[int], values: np.ndarray) -> None:
        empty = ~np.isfinite(values)
        self.first_lines = np.where(self.counts == 0, np.array(lines)[empty.argmax(axis=0)], self.first_lines)
        self.counts += empty.sum(axis=0)
        firsts = values[empty.argmin(axis=0), np.arange(values.shape[1])]
        self.first_values = np.where(np.isfinite(self.first_values), self.first_values, firsts)

    def report(self, labels: list[str], policy: str, chosen: bool, notes: list[str]) -> list[int]:
        """The columns that hold anything."""
        kept = np.flatnonzero(np.isfinite(self.first_values)).tolist()
        unused = [repr(label) for i, label in enumerate(labels) if i not in kept]
        if unused and (chosen or not kept):
            raise ReadError(f"column {unused[0]} holds no numbers; choose others with --channels")
        if unused:
            notes.append(f"left out as holding no numbers: column {', '.join(unused)}")
        if holed := [i for i in kept if self.counts[i]]:
            first = min(holed, key=self.first_lines.__getitem__)
            found = f"{counted(self.counts[holed].sum(), 'empty or non-finite cell')}"
            found += f", first on line {self.first_lines[first]} in column {labels[first]!r}"
            if policy == "error":
                raise ReadError(f"{found}; fill them with --missing hold or zero")
            done = {
                "hold": "each takes the value before it",
                "zero": "each counts as 0",
                "nan": "each is NaN",
            }
            notes.append(f"{found}; {done[policy]} (see --missing)")
        return kept


def scan(scanner: Scanner, rows: Iterator[Row]) -> tuple[Spool, EmptyCells]:
    width = len(scanner.columns)
    table, gaps = Spool(width), EmptyCells(width)
    while batch := list(itertools.islice(rows, max(_BATCH_CELLS // len(scanner.layout.kinds), 1))):
        lines, values = scanner.batch(batch)
        if lines:
            table.append(values[:, :width])
            gaps.add(lines, values[:, :width])
            scanner.timeline.add(lines, values[:, width:])
    scanner.finish()
    return table, gaps
