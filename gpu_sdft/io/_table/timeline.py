"""A table's time column, as seconds from its first row."""

import tempfile
import weakref
from typing import IO

import numpy as np

from ..._support.atomic import writing_to
from .._recording import ReadError
from . import parsing
from .layout import SECONDS

DATE_ORDERS = ("dmy", "mdy")
_DAY = 86400.0


def spool(file: IO[bytes], values: np.ndarray) -> None:
    with writing_to(f"a temporary file in {tempfile.gettempdir()} (which TMPDIR sets)"):
        file.write(values.tobytes())
        file.flush()


class Timeline:
    """Collects one column of numbers, or a date and a clock. Dates are kept in both orders until the end."""

    def __init__(self, columns: list[int], dated: bool, unit: str | None, date_order: str | None) -> None:
        self.columns, self.dated, self._unit, self._date_order = columns, dated, unit, date_order
        self.width = 3 if dated else len(columns)
        self._files = [tempfile.TemporaryFile() for _ in range(2 if dated else len(columns))]
        for file in self._files:
            weakref.finalize(self, file.close)
        self._first: np.ndarray | None = None
        self._clock = self._wrapped = 0.0
        self._whole, self._possible = True, np.ones(2, bool)
        self._differing_line = 0

    def parse(self, cells: list[str], decimal: str) -> list[float]:
        parts = np.zeros(self.width)
        for column in self.columns:
            text = cells[column]
            value = parsing.instant(text) if self.dated else parsing.number(text, decimal)
            if value is None:
                raise ReadError(f"{text!r} is not a time; mend it, or give --time-column none and --fs")
            parts += value
        return parts.tolist()

    def add(self, lines: list[int], parts: np.ndarray) -> None:
        if not self.columns:
            return
        if not self.dated and not np.isfinite(parts).all():
            line = lines[np.isfinite(parts[:, 0]).argmin()]
            raise ReadError(f"line {line} has no time; mend it, or give --time-column none and --fs")
        if self._first is None:
            self._first, self._clock = parts[0].copy(), parts[0, -1]
        elapsed = parts - self._first
        if not self.dated:
            self._whole &= bool((parts == np.rint(parts)).all())
            spool(self._files[0], elapsed)
            return
        if not parts[:, :2].any():  # a clock with no date passes midnight, or the hour if it shows no hours
            steps = np.diff(parts[:, 2], prepend=self._clock)
            turns = np.select([steps < -_DAY / 2, np.abs(steps + 3600) < 60], [_DAY, 3600.0])
            wrapped = self._wrapped + np.cumsum(turns)
            elapsed[:, 2] += wrapped
            self._clock, self._wrapped = parts[-1, 2], wrapped[-1]
        self._possible &= np.isfinite(parts[:, :2]).all(axis=0)
        if not self._differing_line and (differs := elapsed[:, 0] != elapsed[:, 1]).any():
            self._differing_line = lines[differs.argmax()]
        for order, file in enumerate(self._files):
            spool(file, elapsed[:, order] + elapsed[:, 2])

    def seconds(self, notes: list[str]) -> np.ndarray | None:
        if self._first is None:
            return None
        file = self._files[self._order() if self.dated else 0]
        times = np.memmap(file, np.float64, "r+")
        if not self.dated:
            times *= SECONDS[self._unit or self._likely_unit(abs(self._first[0]), notes)]
        return times

    def _order(self) -> int:
        orders = [i for i, name in enumerate(DATE_ORDERS) if self._possible[i] and self._date_order in (None, name)]
        if not orders:
            raise ReadError(f"the dates are not all in {self._date_order or 'one'} order; see --date-order")
        if len(orders) == 2 and self._differing_line:
            raise ReadError(
                f"line {self._differing_line}: the date may be day/month or month/day; give --date-order dmy or mdy"
            )
        return orders[0]

    def _likely_unit(self, first: float, notes: list[str]) -> str:
        # A present-day Unix time shows its unit by its size.
        sizes = {"ms": 1e12, "us": 1e15, "ns": 1e18}
        unit = next((name for name, size in sizes.items() if size <= first < 4 * size), "s")
        if unit != "s" or self._whole:
            notes.append(f"the time column names no unit and is read in {unit}; --time-unit sets another")
        elif 20_000 < first < 80_000:
            notes.append("the time column is read in s; if it holds a spreadsheet's dates, give --time-unit d")
        return unit
