"""A run of regular lines through a compiled parser. Whatever it cannot vouch for is left to the careful one."""

import importlib.util
import io
import re
import warnings

import numpy as np

from . import parsing
from .layout import Layout
from .timeline import Timeline

PANDAS_BYTES = 2**24
"""pandas parses three times as fast as NumPy, which repays importing it for a file this long."""
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)?")
_CLOCK = re.compile(r"\d\d:\d\d:\d\d(\.\d+)?")
_MISSING = ["", "nan", "NaN", "NAN", "NA"]  # the commonest

Cells = tuple[np.ndarray, list[list[str]]]
"""The numbers by row, and the texts by column."""


def _by_numpy(text: str, delimiter: str, numbers: list[int], texts: list[int]) -> Cells:
    def load(text: str, columns: list[int], dtype: type) -> np.ndarray:
        split = None if delimiter == " " else delimiter
        return np.loadtxt(text.split("\n"), dtype, None, split, usecols=columns, ndmin=2, quotechar='"')

    try:
        values = load(text, numbers, float) if numbers else np.zeros(0)
    except ValueError:
        if delimiter == " ":
            raise
        mark = re.escape(delimiter)
        values = load(re.sub(rf"(?m){mark}(?= *(?:{mark}|$))", f"{delimiter}nan", text), numbers, float)
    return values, load(text, texts, object).T.tolist() if texts else []


def _by_pandas(text: str, delimiter: str, numbers: list[int], texts: list[int]) -> Cells:
    import pandas

    table = pandas.read_csv(
        io.BytesIO(text.encode()),
        sep=r"\s+" if delimiter == " " else delimiter,
        engine="c",
        header=None,
        usecols=sorted({*numbers, *texts}),
        dtype=dict.fromkeys(texts, object),
        na_values=dict.fromkeys(numbers, _MISSING),
        keep_default_na=False,
        skipinitialspace=delimiter != "\t",
        low_memory=False,
        # The quick way reads 17 digits, and counts leading zeros among them.
        float_precision="round_trip" if ".0000000" in text else None,
    )
    if any(table[column].dtype.kind not in "iuf" for column in numbers):
        raise ValueError("a cell is no number")
    return table[numbers].to_numpy(float), [table[column].tolist() for column in texts]


def _widths(text: str, delimiter: str) -> np.ndarray:
    """The cells in each line, or 0 if it is empty."""
    if '"' in text:
        text = re.sub(r'"[^"\n]*"', "0", text)
    codes = np.frombuffer(text.encode(), np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    if delimiter == " ":
        blank = codes <= ord(" ")
        return np.diff(np.searchsorted(np.flatnonzero(~blank[:-1] & blank[1:]), ends), prepend=0)
    starts = np.r_[0, ends[:-1] + 1]
    marks = np.add.reduceat(codes == ord(delimiter), starts, dtype=np.int32)
    return np.where(ends > starts, marks + 1, 0)


class CompiledParser:
    def __init__(
        self, layout: Layout, delimiter: str, decimal: str, columns: list[int], timeline: Timeline, file_bytes: int
    ) -> None:
        self._layout, self._delimiter, self._decimal, self._timeline = layout, delimiter, decimal, timeline
        self._numbers, self._dates = (columns, timeline.columns) if timeline.dated else (columns + timeline.columns, [])
        self._load = _by_pandas if file_bytes >= PANDAS_BYTES and importlib.util.find_spec("pandas") else _by_numpy

    def parse(self, text: str) -> tuple[np.ndarray, np.ndarray] | None:
        """For whole lines: the indices of those that hold data, and their values with the time's parts last."""
        has_comment = any(mark in text for mark in "#%/") and re.search(r'(?m)^[ \t"]*(#|%|//)', text)
        if has_comment or "\0" in text or not self._delimiter.isascii():
            return None
        widths = _widths(text, self._delimiter)
        used = np.flatnonzero(widths)
        if not len(used) or widths[used].min() < self._layout.needed or widths.max() > len(self._layout.kinds):
            return None
        try:
            with warnings.catch_warnings(action="ignore"):  # that a time zone becomes UTC, for one
                values, dates = self._cells(text)
                if len(values) != len(used) or np.isnan(values).all(axis=1).any():  # a row may be empty
                    return None
                return used, np.column_stack([values, self._instants(dates)]) if dates else values
        except ValueError:
            return None

    def _cells(self, text: str) -> Cells:
        delimiter = self._delimiter
        if self._decimal == ".":
            return self._load(text, delimiter, self._numbers, self._dates)
        pointed = text.replace(".", "_")  # a thousands mark, which only the careful parser knows
        pointed = re.sub(r'"([^",]*),([^",]*)"', r"\1.\2", pointed) if delimiter == "," else pointed.replace(",", ".")
        dates = self._load(text, delimiter, [], self._dates)[1] if self._dates else []
        return self._load(pointed, delimiter, self._numbers, [])[0], dates

    def _instants(self, columns: list[list[str]]) -> np.ndarray:
        stamps = columns[0]
        dated, shortest = _ISO.fullmatch(stamps[0]), min(map(len, stamps))
        if len(columns) > 1 or not ((dated and shortest >= 19) or (_CLOCK.fullmatch(stamps[0]) and shortest >= 8)):
            rows = zip(*columns, strict=True)
            return np.array([self._timeline.parse_instant(list(map(parsing.clean, row))) for row in rows])
        moments = np.array(stamps if dated else [f"2000-01-01T{stamp}" for stamp in stamps], "M8[ns]")
        days, nanoseconds = np.divmod((moments - np.datetime64("2000-01-01")).astype(np.int64), 86400 * 10**9)
        return np.column_stack([days * 86400.0, days * 86400.0, nanoseconds / 1e9])
