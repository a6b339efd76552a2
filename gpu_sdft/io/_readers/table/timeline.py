"""A table's time column, as counts from its first row."""

import math
from dataclasses import replace

import numpy as np

from ..._facts.timing import Stamps
from ..._recording import ReadError, counted
from ..spool import Spool
from . import parsing

DATE_ORDERS = ("dmy", "mdy")
_DAY = 86400.0
_YEAR_2000 = 946_684_800  # from which `parsing` counts its dates, in Unix time


class Timeline:
    """Collects one column of numbers, or a date and a clock. Dates are kept in both orders until the end."""

    def __init__(self, columns: list[int], dated: bool, date_order: str | None) -> None:
        self.columns, self.dated, self._date_order = columns, dated, date_order
        self.width = 3 if dated else len(columns)
        self._spool = Spool(2 if dated else 1)
        self._first = np.zeros(0)
        self._clock = self._wrapped = 0.0
        self._possible, self._differing_line = np.ones(2, bool), 0
        self._blanks = self._first_blank_line = 0
        self.last_untimed = 0
        """Rows since the last that had a time."""

    @property
    def start(self) -> float:
        """The first number."""
        return float(self._first[0])

    def parse(self, cells: list[str], decimal: str) -> list[float]:
        own = [cells[column] for column in self.columns]
        if self.dated:
            return self.parse_instant(own)
        values = [math.nan if parsing.is_missing(text) else parsing.number(text, decimal) for text in own]
        if None in values:
            raise _not_a_time(own[0])
        return [value for value in values if value is not None]

    def parse_instant(self, cells: list[str]) -> list[float]:
        parts = [0.0] * 3
        for text in cells:
            value = (math.nan,) * 3 if parsing.is_missing(text) else parsing.instant(text)
            if value is None:
                raise _not_a_time(text)
            parts = [total + part for total, part in zip(parts, value, strict=True)]
        return parts

    def add(self, lines: np.ndarray, parts: np.ndarray) -> None:
        if not self.columns:
            return
        timed = np.isfinite(parts[:, -1])
        if not self._first.size and timed.any():
            self._first, self._clock = parts[timed.argmax()].copy(), parts[timed.argmax(), -1]
        self._blanks += int((~timed).sum())
        self._first_blank_line = self._first_blank_line or (0 if timed.all() else int(lines[timed.argmin()]))
        self.last_untimed = int(timed[::-1].argmax()) if timed.any() else self.last_untimed + len(timed)
        elapsed, rows = np.full((len(parts), self._spool.width), np.nan), slice(None) if timed.all() else timed
        if timed.any():
            elapsed[rows] = self._by_order(lines[rows], parts[rows]) if self.dated else parts[rows] - self._first
        self._spool.append(elapsed)

    def _by_order(self, lines: np.ndarray, parts: np.ndarray) -> np.ndarray:
        elapsed = parts - self._first
        if not parts[:, :2].any():  # a clock with no date passes midnight, or the hour if it shows no hours
            steps = np.diff(parts[:, 2], prepend=self._clock)
            turns = np.select([steps < -_DAY / 2, np.abs(steps + 3600) < 60], [_DAY, 3600.0])
            wrapped = self._wrapped + np.cumsum(turns)
            elapsed[:, 2] += wrapped
            self._clock, self._wrapped = parts[-1, 2], wrapped[-1]
        self._possible &= [np.isfinite(parts[:, order]).all() for order in (0, 1)]
        if not self._differing_line and (differs := elapsed[:, 0] != elapsed[:, 1]).any():
            self._differing_line = lines[differs.argmax()]
        return elapsed[:, :2] + elapsed[:, 2:]

    def stamps(self, notes: list[str]) -> Stamps | None:
        """Of the rows up to the last that has a time. Dates and clocks are in seconds."""
        if not self._first.size:
            return None
        order, spool = self._order() if self.dated else 0, self._spool
        count = spool.rows - self.last_untimed
        if blanks := self._blanks - self.last_untimed:
            notes.append(
                f"{counted(blanks, 'row')} with no time, first on line {self._first_blank_line}; it is interpolated"
            )
            times = spool.read(0, count)[:, order]
            known = np.flatnonzero(np.isfinite(times))
            spool, order = Spool(1), 0
            step = (times[known[-1]] - times[known[0]]) / max(known[-1] - known[0], 1)
            early = np.minimum(np.arange(count) - known[0], 0) * step  # before the first time, as np.interp holds it
            spool.append((np.interp(np.arange(count), known, times[known]) + early)[:, None])
        stamps = Stamps(count, lambda first, end: spool.read(first, end)[:, order])
        if not (self.dated and self._first[:2].any()):  # a clock alone does not say which day it is
            return stamps
        midnight = self._first[self._order()] + _YEAR_2000
        return replace(stamps, first_time=float(midnight + self._first[2]), is_dated=True)

    def _order(self) -> int:
        orders = [i for i, name in enumerate(DATE_ORDERS) if self._possible[i] and self._date_order in (None, name)]
        if not orders:
            raise ReadError(f"the dates are not all in {self._date_order or 'one'} order; see --date-order")
        if len(orders) == 2 and self._differing_line:
            raise ReadError(
                f"line {self._differing_line}: the date may be day/month or month/day; give --date-order dmy or mdy"
            )
        return orders[0]


def _not_a_time(text: str) -> ReadError:
    return ReadError(f"{text!r} is not a time; mend it, or give --time-column none and --fs")
