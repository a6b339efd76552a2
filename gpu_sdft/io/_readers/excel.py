"""A sheet of an Excel workbook, written out as text for the table reader. A row keeps its number."""

import csv
import datetime
import io
import os
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from ..._support import limits
from .._errors import library, reporting_damage
from .._formats import opening
from .._recording import ReadError, listed
from .claims import check_expansion
from .spool import NamedScratch, writing_temporarily

Sheets = dict[str, Callable[[], Iterable[Iterable[Any]]]]
_KIND, _MOST_ROWS = "an Excel workbook", 2**20


def _new_sheets(path: str, file: Any) -> Sheets:
    openpyxl = library("openpyxl", path, _KIND)
    size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
    check_expansion(path, size, os.path.getsize(path))
    limits.check_memory(size, f"unpacking {path}", "save it as CSV")
    sheets = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # which some writers state wrongly
    return {sheet.title: lambda sheet=sheet: sheet.iter_rows(values_only=True) for sheet in sheets}  # type: ignore[misc]


def _old_sheets(path: str, file: Any) -> Sheets:
    xlrd = library("xlrd", path, _KIND)
    book = xlrd.open_workbook(file_contents=file.read(), logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    return {sheet.name: lambda sheet=sheet: (map(value, row) for row in sheet.get_rows()) for sheet in book.sheets()}  # type: ignore[misc]


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, bool) or (isinstance(value, float) and value.is_integer() and abs(value) < 1e15):
        return str(int(value))
    return "" if value is None else " ".join(str(value).split())


def _rows_of_numbers(rows: Iterable[Iterable[Any]]) -> int:
    return sum(any(isinstance(cell, int | float) for cell in row) for row in islice(rows, 200))


def _choose(path: str, sheets: Sheets, wanted: str | None, notes: list[str]) -> str:
    if wanted is not None:
        if wanted not in sheets:
            raise ReadError(f"{path} has no sheet {wanted!r}; give --dataset with one of {listed(list(sheets))}")
        return wanted
    counts = {name: _rows_of_numbers(rows()) for name, rows in sheets.items()}
    likely = [name for name, count in counts.items() if 4 * count >= max(counts.values())]
    if len(likely) > 1 and any(counts.values()):
        raise ReadError(f"{path} has several sheets of numbers; give --dataset with one of {listed(likely)}")
    if len(sheets) > 1:
        notes.append(f"read sheet {likely[0]!r} of {listed(list(sheets), 8)}; --dataset takes another")
    return likely[0]


def _lines(path: str, rows: Iterable[Iterable[Any]]) -> Iterator[list[str]]:
    """An empty cell is not stored, so each row is made as wide as the widest above it."""
    width, cells, stored = 0, 0, os.path.getsize(path)
    for row in islice(rows, _MOST_ROWS):
        line = list(map(_text, row))
        while line and not line[-1]:
            line.pop()
        width, cells = max(width, len(line)), cells + max(width, len(line))
        check_expansion(path, 8 * cells, stored)
        yield line + [""] * (width - len(line)) if line else line


def sheet_as_text(path: str, wanted: str | None, notes: list[str]) -> NamedScratch:
    scratch, sheets_of = NamedScratch(), _new_sheets if opening(path).startswith(b"PK") else _old_sheets
    with reporting_damage(path, _KIND), open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
        sheets = sheets_of(path, file)
        lines = _lines(path, sheets[_choose(path, sheets, wanted, notes)]())
        with open(scratch.path, "w", encoding="utf-8", newline="") as text:
            while batch := list(islice(lines, 256)):
                with writing_temporarily():
                    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(batch)
                    text.flush()
    return scratch
