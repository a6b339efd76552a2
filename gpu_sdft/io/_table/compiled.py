"""A run of regular lines through NumPy's compiled parser. Whatever it cannot vouch for is left to the careful one."""

import re
import warnings
from typing import Any

import numpy as np

from .layout import Layout
from .timeline import Timeline

_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)?")
_CLOCK = re.compile(r"\d\d:\d\d:\d\d(\.\d+)?")


class CompiledParser:
    def __init__(self, layout: Layout, delimiter: str, decimal: str, columns: list[int], timeline: Timeline) -> None:
        self._layout, self._delimiter, self._decimal, self._timeline = layout, delimiter, decimal, timeline
        self._columns = columns + ([] if timeline.dated else timeline.columns)
        mark = re.escape(delimiter)
        self._empty_cell = re.compile(rf"(?m){mark}(?= *(?:{mark}|\r?$))")

    def parse(self, lines: list[str]) -> tuple[np.ndarray, np.ndarray] | None:
        """The indices of the lines that hold data, and their values with the time's parts last."""
        used = np.arange(len(lines))
        if min(map(len, lines)) < 3:
            used = used[[not line.isspace() for line in lines]]
            lines = [lines[index] for index in used]
        try:
            values = self._numbers(lines)
            if self._timeline.dated:
                values = np.column_stack([values, self._instants(lines)])
        except ValueError:
            return None
        return (used, values) if len(values) == len(used) else None

    def _load(self, lines: list[str], columns: list[int], dtype: Any) -> np.ndarray:
        delimiter = None if self._delimiter == " " else self._delimiter
        with warnings.catch_warnings(action="ignore"):  # of having no data
            return np.loadtxt(lines, dtype, comments=None, delimiter=delimiter, usecols=columns, ndmin=2, quotechar='"')

    def _numbers(self, lines: list[str]) -> np.ndarray:
        text = "".join(lines)
        if any(mark in text for mark in "#%/") and re.search(r'(?m)(^|\r)[\s"]*(#|%|//)', text):
            raise ValueError("there is a comment")
        if self._decimal == ",":
            text = text.replace(".", "_")  # a thousands mark, which the careful parser knows
            text = re.sub(r'"([^",]*),([^",]*)"', r"\1.\2", text) if self._delimiter == "," else text.replace(",", ".")
            lines = text.splitlines()
        bare = re.sub(r'"[^"\r\n]*"', "0", text).splitlines() if '"' in text else lines
        if self._delimiter == " ":
            widths = {len(line.split()) for line in bare}
        else:
            widths = {line.count(self._delimiter) + 1 for line in bare}
        if not widths or min(widths) < self._layout.needed or max(widths) > len(self._layout.kinds):
            raise ValueError("a row is too short or too long")
        try:
            return self._load(lines, self._columns, float)
        except ValueError:
            if self._delimiter == " ":
                raise
        values = self._load(self._empty_cell.sub(f"{self._delimiter}nan", text).splitlines(), self._columns, float)
        if np.isnan(values).all(axis=1).any():
            raise ValueError("a row may be empty")
        return values

    def _instants(self, lines: list[str]) -> np.ndarray:
        cells = np.strings.strip(self._load(lines, self._timeline.columns, "U48"))
        stamps, first = cells[:, 0], str(cells[0, 0])
        dated, shortest = _ISO.fullmatch(first), np.strings.str_len(stamps).min()
        if cells.shape[1] > 1 or not ((dated and shortest >= 19) or (_CLOCK.fullmatch(first) and shortest >= 8)):
            return np.array([self._timeline.parse_instant(row) for row in cells.tolist()])
        with warnings.catch_warnings(action="ignore"):  # that a time zone becomes UTC
            moments = np.array(
                stamps.tolist() if dated else [f"2000-01-01T{each}" for each in stamps.tolist()], "M8[ns]"
            )
        days, nanoseconds = np.divmod((moments - np.datetime64("2000-01-01")).astype(np.int64), 86400 * 10**9)
        return np.column_stack([days * 86400.0, days * 86400.0, nanoseconds / 1e9])
