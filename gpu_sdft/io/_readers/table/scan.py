"""The pass over a table's rows, which checks each and spools its numbers to a temporary file."""

import io
import math
import os
from dataclasses import dataclass, field

import numpy as np

from ...._support.wording import Note
from ..._recording import ReadError, counted
from ..spool import Spool
from . import parsing
from .compiled import CompiledParser
from .dialect import split_rows
from .layout import Layout, is_status, without_units
from .text import Text
from .timeline import Timeline

_LONGEST_FOOTER = 20


@dataclass
class Scanner:
    """Turns rows into numbers, and keeps account of what it passes over."""

    layout: Layout
    text: Text
    decimal: str
    columns: list[int]
    labels: list[str]
    timeline: Timeline
    notes: list[str]
    skipped: int = 0
    first_skipped: int = 0
    faults: list[tuple[int, str]] = field(default_factory=list)
    """Rows that could not be read since the last that could. They are a footer if no good row follows."""

    def __post_init__(self) -> None:
        self._compiled = CompiledParser(
            self.layout, self.text.delimiter, self.decimal, self.columns, self.timeline, os.path.getsize(self.text.path)
        )

    def batch(self, lines: str, lines_above: int) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the lines that hold data, and their values with the time's parts last."""
        if not self.faults and (found := self._compiled.parse(lines)):
            return lines_above + 1 + found[0], found[1]
        rows = split_rows(io.StringIO(lines), self.text.delimiter, lines_above)
        parsed = [(line, values) for line, cells in rows if (values := self._carefully(line, cells))]
        table = np.array([values for _, values in parsed]).reshape(-1, len(self.columns) + self.timeline.width)
        return np.array([line for line, _ in parsed], int), table

    def _pass_over(self, line: int) -> None:
        self.skipped, self.first_skipped = self.skipped + 1, self.first_skipped or line

    def _carefully(self, line: int, cells: list[str]) -> list[float] | None:
        cells = without_units([parsing.clean(cell) for cell in cells], self.layout.units_in_cells)
        if parsing.is_comment(cells) or cells in self.layout.preamble:
            self._pass_over(line)
            return None
        try:
            values = self._parse(cells)
        except ReadError as fault:
            if is_status(cells, self.layout.kinds):
                self._pass_over(line)
                return None
            self.faults.append((line, str(fault)))
            values = None
        if self.faults and (values or len(self.faults) > _LONGEST_FOOTER):
            raise ReadError(f"line {self.faults[0][0]}: {self.faults[0][1]}")
        return values

    def _parse(self, cells: list[str]) -> list[float]:
        needed, widest = self.layout.needed, len(self.layout.kinds)
        if len(cells) < needed or any(cells[widest:]):
            raise ReadError(f"{counted(len(cells), 'cell')} where others have {needed}; mend it, or give --delimiter")
        cells = cells + [""] * (widest - len(cells))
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
            rows = counted(self.skipped, "comment, message or header row")
            self.notes.append(f"passed over {rows}, first on line {self.first_skipped}")
        if self.faults:
            rows, (line, fault) = counted(len(self.faults), "last row"), self.faults[0]
            self.notes.append(f"dropped {rows} as cut off or a footer; line {line}: {fault.split(';')[0]}")


class EmptyCells:
    def __init__(self, width: int) -> None:
        self.counts, self.first_lines = np.zeros(width, int), np.zeros(width, int)
        self.first_values = np.full(width, np.nan)

    def add(self, lines: np.ndarray, values: np.ndarray) -> None:
        empty = ~np.isfinite(values)
        if not empty.any():
            self.first_values = np.where(np.isfinite(self.first_values), self.first_values, values[0])
            return
        self.first_lines = np.where(self.counts == 0, lines[empty.argmax(axis=0)], self.first_lines)
        self.counts += empty.sum(axis=0)
        firsts = values[empty.argmin(axis=0), np.arange(values.shape[1])]
        self.first_values = np.where(np.isfinite(self.first_values), self.first_values, firsts)

    def report(self, labels: list[str], policy: str | None, chosen: bool, notes: list[str]) -> list[int]:
        """The columns that hold anything."""
        kept = np.flatnonzero(np.isfinite(self.first_values)).tolist()
        unused = [repr(label) for i, label in enumerate(labels) if i not in kept]
        if unused and (chosen or not kept):
            raise ReadError(f"column {unused[0]} holds no numbers; choose others with --channels")
        if unused:
            notes.append(Note(f"left out as holding no numbers: column {', '.join(unused)}", "empty column"))
        if holed := [i for i in kept if self.counts[i]]:
            first = min(holed, key=self.first_lines.__getitem__)
            found = f"{counted(self.counts[holed].sum(), 'empty or non-finite cell')}"
            found += f", first on line {self.first_lines[first]} in column {labels[first]!r}"
            if policy == "error":
                raise ReadError(f"{found}; fill them with --missing hold or zero")
            done = {
                None: "in a short hole, each takes the value before it",
                "hold": "each takes the value before it",
                "zero": "each counts as 0",
                "nan": "each is NaN",
            }
            notes.append(f"{found}; {done[policy]} (see --missing)")
        return kept


def scan(scanner: Scanner) -> tuple[Spool, EmptyCells]:
    width, timeline, above = len(scanner.columns), scanner.timeline, scanner.layout.lines_above
    table, gaps = Spool(width), EmptyCells(width)
    for batch in scanner.text.batches(above):
        numbers, values = scanner.batch(batch, above)
        above += batch.count("\n")
        if timeline.columns and not np.isfinite(values[:, -1]).all():  # as where only other channels go on
            anything = np.isfinite(values).any(axis=1)
            numbers, values = numbers[anything], values[anything]
        if len(numbers):
            table.append(values[:, :width])
            gaps.add(numbers, values[:, :width])
            timeline.add(numbers, values[:, width:])
    scanner.finish()
    if timeline.columns and timeline.last_untimed == table.rows > 0:
        raise ReadError("no row has a time; give --time-column none and --fs")
    if timeline.last_untimed:  # such as a row of totals
        table.rows -= timeline.last_untimed
        scanner.notes.append(f"dropped {counted(timeline.last_untimed, 'last row')} with no time")
    return table, gaps
