"""How a table is spelled: its encoding, its delimiter and its decimal mark."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from ..._recording import ReadError
from . import parsing
from .headings import unit_in

SAMPLE_BYTES = 2**20
SAMPLE_ROWS = 2000
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DELIMITERS = ("\t", ";", "|", ",", " ")
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}

Row = tuple[int, list[str]]
"""A line number and that line's cells."""


class NotText(ReadError):
    pass


def _is_binary(start: bytes) -> bool:
    """Quiet 8-bit samples may hold no control character, but they lack a table's digits or its lines."""
    counts = np.bincount(np.frombuffer(start, np.uint8), minlength=256)
    control, digits = counts[np.r_[0:9, 14:26, 127]].sum(), counts[48:58].sum()
    few_lines = counts[10] + counts[13] <= len(start) // 2**16
    unlike_a_table = len(start) > 1000 and (digits < counts[128:].sum() / 10 or (few_lines and digits < len(start) / 4))
    return bool(control > len(start) // 50 or unlike_a_table)


def find_encoding(path: str, given: str | None, notes: list[str]) -> str:
    if given:
        try:
            return codecs.lookup(given).name
        except LookupError:
            raise ReadError(f"unknown --encoding {given!r}; try utf-8, utf-16 or cp1252") from None
    with open(path, "rb") as file:
        start = file.read(SAMPLE_BYTES)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 3 > 20 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if _is_binary(start.rstrip(b"\0")):
        raise NotText(f"{path} is not a table or another known format; for raw samples, give --raw, such as s16 or cu8")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        notes.append("the file is not UTF-8, so names are read as Windows-1252; --encoding sets another")
        return "cp1252"
    return "utf-8"


def split_rows(lines: Iterable[str], delimiter: str, lines_above: int = 0) -> Iterator[Row]:
    """The rows that hold anything."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for cells in reader:
            if any(map(parsing.clean, cells)):
                yield lines_above + reader.line_num, cells
    except csv.Error as error:
        raise ReadError(f"line {lines_above + reader.line_num} cannot be split ({error}); check its quotes") from None


def _score(lines: list[str], delimiter: str) -> tuple[float, bool]:
    """The share of the last lines' characters that fall in cells of data, and whether anything was split."""
    rows = [cells for _, cells in split_rows(lines, delimiter)]
    cells = [parsing.clean(cell) for row in rows for cell in row[:100]]
    good = sum(len(cell) for cell in cells if parsing.kind(cell) != "text" or unit_in(cell))
    return round(good / max(sum(map(len, cells)), 1), 2), sum(len(row) > 1 for row in rows) > len(rows) / 2


def find_delimiter(sample: list[str], given: str | None, decimal: str | None, notes: list[str]) -> str:
    if given:
        delimiter = _NAMED_DELIMITERS.get(given, given)
        if len(delimiter) != 1:
            raise ReadError(f"--delimiter must be one character, 'tab' or 'space'; got {given!r}")
        return delimiter
    if declared := re.match(r'"?sep=(.)"?[\r\n]', sample[0]):
        return declared[1]
    lines = list(itertools.islice(filter(str.strip, sample), SAMPLE_ROWS))
    last = [line for line in lines[-min(40, (len(lines) + 1) // 2) :] if not line.startswith("#")]
    scores = {each: _score(last, each) for each in _DELIMITERS if each != decimal}
    delimiter = max(scores, key=lambda each: scores[each][0] + 0.3 * scores[each][1])
    if delimiter != "," or not all(re.fullmatch(r"\s*[+-]?\d+(,\d+([eE][+-]?\d+)?)?\s*", line) for line in last):
        return delimiter

    # Lines such as 1,25 are two columns, or one with a decimal comma.
    headings = [line for line in lines if re.search(r"[A-DF-Za-df-z]", line)]
    if headings:
        return "," if "," in headings[-1] else ";"
    if decimal is None and any(re.match(r"\s*-0,|.*,0\d", line) for line in lines):
        return ";"
    if decimal is None:
        notes.append(f"lines such as {last[0].strip()} are read as two columns; for one, give --decimal ,")
    return ","


def find_decimal(cells: Iterable[tuple[int, str]], given: str | None) -> str:
    """From the numbers of the sample, each with its line."""
    if given:
        if given not in (".", ","):
            raise ReadError(f"--decimal must be '.' or ',', got {given!r}")
        return given
    only: dict[str, tuple[int, str]] = {}
    either = None
    for line, text in cells:
        if "," in text or ("." in text and "." not in only):
            marks = [mark for mark in ".," if parsing.number(text, mark) is not None]
            if len(marks) == 1:
                only.setdefault(marks[0], (line, text))
            elif marks and "," in text:
                either = either or (line, text)
    if len(only) == 2:
        (line, text), (other_line, other) = only.values()
        raise ReadError(f"line {line} has {text} but line {other_line} has {other}; use one decimal mark")
    if either and not only:
        raise ReadError(f"line {either[0]}: {either[1]} may have a decimal or a thousands comma; give --decimal")
    return next(iter(only), ".")
