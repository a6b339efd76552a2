"""The one CSV writer for results, in the form that a spreadsheet opens rightly."""

import csv
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np


def as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name, or turning it into a number or a date."""
    return f"'{name}" if re.match(r"[=+\-@'\s]|[\d.,:/eE%\s-]+$(?<=[\d%])", name) else name


def _cells(column: np.ndarray) -> Iterable[Any]:
    if column.dtype.kind == "c":
        return (str(value).strip("()") if value == value else "" for value in column)
    return (value if value == value else "" for value in (column.astype(int) if column.dtype == bool else column))


class Table:
    """Its last column has the attributes, as JSON, in the first row."""

    def __init__(self, path: Path, attributes: dict[str, Any]) -> None:
        self._file = path.open("w", encoding="utf-8-sig", newline="")
        self._writer = csv.writer(self._file)
        self._metadata = json.dumps(attributes | {"design": json.loads(attributes["design"])})

    def add(self, columns: Iterable[tuple[str, Any]]) -> None:
        """Each is a heading and its values. Together they broadcast to the rows, in C order."""
        headings, values = zip(*columns, strict=True)
        if self._metadata:
            self._writer.writerow([*headings, "metadata"])
        shape = np.broadcast_shapes(*{np.shape(each) for each in values})
        for row in zip(*(_cells(np.broadcast_to(each, shape).ravel()) for each in values), strict=True):
            self._writer.writerow([*row, self._metadata])
            self._metadata = ""

    def finish(self) -> None:
        self._file.close()

    close = finish
