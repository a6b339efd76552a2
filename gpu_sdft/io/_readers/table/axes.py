"""Which of a table's columns give the time or count the rows, and which are channels."""

import math
import re
from dataclasses import dataclass

import numpy as np

from ..._facts.dates import unix_unit
from ..._facts.stated import SECONDS, time_unit_of, words
from ..._facts.time_units import is_named_as_index, is_named_as_time
from ..._recording import pick_channels
from . import parsing
from .layout import Layout

_FEW_ROWS = 8


@dataclass
class Axes:
    time: list[int]
    """The columns that give the time; a date and a clock may be two."""
    not_channels: list[int]
    steps: dict[int, float]
    """For each column of time in numbers: its mean step, in seconds unless it names a unit that says otherwise."""


class _Columns:
    """The numbers of the sample, by column."""

    def __init__(self, layout: Layout, decimal: str) -> None:
        self.layout, self.numbers = layout, [i for i, kind in enumerate(layout.kinds) if kind == "number"]
        self._decimal, self._values = decimal, dict[int, np.ndarray]()

    def values(self, column: int, rows: int | None = None) -> np.ndarray:
        if rows or column not in self._values:
            cells = (row[column] for _, row in self.layout.data[:rows] if column < len(row))
            found = np.array([value for cell in cells if (value := parsing.number(cell, self._decimal)) is not None])
            if rows:
                return found
            self._values[column] = found
        return self._values[column]

    def steps(self, column: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.diff(self.values(column))

    def may_rise(self, column: int) -> bool:
        """From a few rows, which spares reading every column of a wide table."""
        with np.errstate(all="ignore"):
            return bool((np.diff(self.values(column, 2 * _FEW_ROWS)) < 0).sum() <= 3)

    def counts(self, column: int) -> bool:
        """Up by one, and perhaps round again from the start."""
        steps = self.steps(column)
        others = steps[steps != 1]
        wraps = len(steps) > 4 * _FEW_ROWS and len(others) <= len(steps) / 8 and len(set(others)) == 1 and others[0] < 0
        return len(steps) > 0 and (len(others) < 0.1 * len(steps) or wraps)

    def are_row_numbers(self, column: int) -> bool:
        """Whole and each one once, as a table's index stays when rows are dropped or sorted."""
        values = self.values(column)
        return bool((values % 1 == 0).all() and values.min(initial=0) >= 0 and len(set(values)) == len(values) > 1)

    def rises_evenly(self, column: int) -> bool:
        steps = self.steps(column)
        if len(steps) < 3 or np.mean(steps > 0) <= 0.98:
            return False
        return bool(np.mean(np.abs(steps - np.median(steps)) < 0.35 * np.median(steps)) > 0.9)

    def mean_step(self, column: int) -> float:
        steps, unit = self.steps(column), time_unit_of(self.layout.units[column], self.layout.names[column])
        return float(steps.mean()) * SECONDS[unit or "s"] if len(steps) else math.nan

    def is_twin(self, column: int, time: int) -> bool:
        """Whether it is another channel's column of time, as X2 is beside X1."""
        name, other = (re.sub(r"\d+", "", self.layout.names[each]) for each in (column, time))
        return name == other and column > time + 1 and column + 1 in self.numbers and self.rises_evenly(column)

    def keeps_time(self, column: int, clock_step: float) -> bool:
        """Whether it is a Unix time, or moves with the clock, whatever its name."""
        steps = self.steps(column)
        if len(steps) < _FEW_ROWS or np.mean(steps >= 0) < 0.98 or not steps.sum() > 0:
            return False
        return bool(unix_unit(self.values(column)[0])) or same_but_for_unit(float(steps.mean()), clock_step)


def same_but_for_unit(step: float, other: float) -> bool:
    ratios = {first / second for first in SECONDS.values() for second in SECONDS.values() if 1.0 in (first, second)}
    return any(math.isclose(step * ratio, other, rel_tol=0.02) for ratio in ratios)


def _clock_step(layout: Layout, column: int) -> float:
    instants = [found for _, row in layout.data if column < len(row) and (found := parsing.instant(row[column]))]
    return float(np.fmin(*np.subtract(instants[-1], instants[0])[:2]) + instants[-1][2] - instants[0][2]) / max(
        len(instants) - 1, 1
    )


def _named_columns(columns: _Columns, may_guess: bool, notes: list[str]) -> tuple[list[int], list[int]]:
    """Times and indices, by their names or by standing first."""
    layout, times, indices = columns.layout, [], []
    for column in columns.numbers:
        name, unit, first = layout.names[column], layout.units[column], column == columns.numbers[0]
        named_time, named_index = is_named_as_time(name, unit), not words(name) or is_named_as_index(name)
        if not (named_time or first or (named_index and columns.may_rise(column))):
            continue
        steps = columns.steps(column)
        if named_time and (not len(steps) or np.mean(steps >= 0) > 0.9 or (column == 0 and np.mean(steps <= 0) > 0.9)):
            times.append(column)
        elif columns.counts(column) and (first or name or len(steps) >= _FEW_ROWS):
            indices.append(column)
            if not (named_index or is_named_as_index(unit)) or not (first or name):
                notes.append(f"column {name or column!r} counts up and is taken as an index; see --time-column")
        elif (
            column == 0
            and not name
            and all(layout.names[1:])
            and columns.are_row_numbers(column)
            and not columns.rises_evenly(column)
        ):
            indices.append(column)
        elif first and may_guess and columns.rises_evenly(column):
            times.append(column)
            notes.append("the first column rises evenly and is taken as time; --time-column none keeps it")
    return times, indices


def find_axes(layout: Layout, decimal: str, given: str | int | None, notes: list[str]) -> Axes:
    if given == "none":
        return Axes([], [], {})
    columns, dates = _Columns(layout, decimal), [i for i, kind in enumerate(layout.kinds) if kind == "date"]
    times, indices = list[int](), list[int]()
    if len(columns.numbers) > 1 or dates or is_named_as_time(layout.names[columns.numbers[0]]):
        times, indices = _named_columns(columns, given is None and not dates, notes)
    if given is None and not (times or dates) and len(columns.numbers) > 1:  # with no name, it need not stand first
        unnamed = (i for i in columns.numbers if not layout.names[i] and i not in indices and columns.may_rise(i))
        if times := [i for i in unnamed if len(columns.values(i)) > _FEW_ROWS and columns.rises_evenly(i)][:1]:
            notes.append(f"column {times[0]} rises evenly and is taken as time; --time-column none keeps it")
    example = next((row for _, row in layout.data if all(i < len(row) and row[i] for i in dates)), layout.data[0][1])
    clocks = [i for i in dates if parsing.has_clock(example[i])]
    chosen = None if given is None else pick_channels(layout.names, [given])

    # The same time may come again, in another form or beside each channel.
    numeric = [column for column in chosen or times if column in columns.numbers]
    step = columns.mean_step(numeric[0]) if numeric else _clock_step(layout, clocks[0]) if clocks else math.nan
    others = [column for column in columns.numbers if column not in (*times, *indices, *(chosen or ()))]
    again = [
        column
        for column in others
        if columns.may_rise(column)
        and (columns.keeps_time(column, step) or any(columns.is_twin(column, time) for time in times))
    ]
    times += again if len(again) < len(others) else []

    if chosen is None:
        days = [i for i in dates if i not in clocks]
        if clocks and not (times and not columns.steps(times[0]).min(initial=1) <= 0 and times[0] not in again):
            dated = parsing.instant(example[clocks[0]] or "0:00") or (0,)
            chosen = clocks[:1] + (days[:1] if dated[0] == 0 else [])
        else:
            chosen = times[:1] or days[:1]
    if left := sorted({*times, *dates} - set(chosen)):
        names = ", ".join(repr(layout.names[column] or column) for column in left)
        notes.append(f"column {names} also looks like time and is left out; see --time-column")
    return Axes(chosen, [*chosen, *times, *dates, *indices], {column: columns.mean_step(column) for column in times})


def own_clocks(axes: Axes, channels: list[int]) -> dict[int, int]:
    """Each channel's column of time, if they stand in pairs or groups whose rates differ; otherwise nothing."""
    clocks = {channel: max((i for i in axes.steps if i < channel), default=-1) for channel in channels}
    steps = [axes.steps[clock] for clock in set(clocks.values()) if clock >= 0]
    if -1 in clocks.values() or all(same_but_for_unit(step, steps[0]) or math.isnan(step + steps[0]) for step in steps):
        return {}
    return clocks
