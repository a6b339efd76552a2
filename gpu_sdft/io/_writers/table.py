"""The one CSV writer for results, in the form that a spreadsheet opens rightly."""

import csv
import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

_CELLS_AT_ONCE = 2**18


def as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name, or turning it into a number or a date."""
    return f"'{name}" if re.match(r"[=+\-@'\s]|[\d.,:/eE%\s-]+$(?<=[\d%])", name) else name


def _cells(column: np.ndarray) -> list[Any]:
    if column.dtype.kind not in "fc":
        return (column.astype(int) if column.dtype == bool else column).tolist()
    # As text, a number in single precision has no more digits than it needs.
    cells = column.tolist() if column.dtype == float else np.strings.strip(column.astype(str), "()").tolist()
    for index in np.flatnonzero(np.isnan(column)).tolist():
        cells[index] = ""
    return cells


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
        flat, step = [np.broadcast_to(each, shape).flat for each in values], max(_CELLS_AT_ONCE // len(values), 16)
        for first in range(0, math.prod(shape), step):
            for row in zip(*(_cells(each[first : first + step]) for each in flat), strict=True):
                self._writer.writerow([*row, self._metadata])
                self._metadata = ""

    def finish(self) -> None:
        self._file.close()

    close = finish
