"""EDF and BDF, in their physical units. edfio is handed the header with one run of records at a time."""

import contextlib
import functools
import os
import warnings
from datetime import datetime
from typing import Any

import numpy as np

from ..._errors import library
from ..._formats import opening
from ..._recording import ReadError
from .contents import Array, Contents, Index

_KIND = "an EDF or BDF file"
_FIELD_BYTES, _RUN_BYTES = 256, 2**22


class _Records:
    def __init__(self, path: str, notes: list[str]) -> None:
        edfio, start = library("edfio", path, _KIND), opening(path)
        wide, signals = start.startswith(b"\xff"), int(start[252:256])
        self.sample_type = np.dtype(np.float64 if wide else np.float32)
        self._path, self._parse = path, edfio.read_bdf if wide else edfio.read_edf
        with open(path, "rb") as file:
            self._header = file.read(_FIELD_BYTES * (1 + signals))
        lengths = self._header[_FIELD_BYTES + 216 * signals :][: 8 * signals]
        self._record_bytes = (3 if wide else 2) * sum(int(lengths[8 * i : 8 * i + 8]) for i in range(signals))
        self.count = (os.path.getsize(path) - len(self._header)) // self._record_bytes
        if self.count < 1:
            raise ReadError(f"{path} is cut off before its first record ends; export it again")
        if (claimed := int(start[236:244])) > self.count:
            notes.append(f"the file is cut off: it has {self.count:,} of its {claimed:,} records")
        self.count = min(self.count, claimed) if claimed > 0 else self.count
        self.signals = functools.lru_cache(4)(lambda *run: self.run(*run).signals)  # as every channel asks for the same

    def run(self, first: int, end: int) -> Any:
        with open(self._path, "rb") as file:
            file.seek(len(self._header) + first * self._record_bytes)
            records = file.read((end - first) * self._record_bytes)
        header = self._header[:236] + f"{end - first:<8}".encode() + self._header[244:]
        return self._parse(header + records, header_encoding="latin-1")

    def has_gaps(self) -> bool:
        if b"+D" not in self._header[192:236]:
            return False
        step = _RUN_BYTES // self._record_bytes + 1
        return not all(
            self.run(first, min(first + step + 1, self.count)).is_continuous for first in range(0, self.count, step)
        )


def _array(records: _Records, number: int, signal: Any) -> Array:
    each = signal.samples_per_data_record

    def read(index: Index) -> np.ndarray:
        first, end = index[0].start, index[0].stop
        with warnings.catch_warnings(action="ignore"):  # of a channel with no calibration, which is read as counts
            values = records.signals(first // each, -(-end // each))[number].data
        return values[first % each :][: end - first]

    attributes = {"sample_rate": signal.sampling_frequency, "channel_name": signal.label}
    attributes["unit"] = signal.physical_dimension
    array = Array(f"signal {number}", (records.count * each,), records.sample_type, read, attributes, is_column=True)
    with warnings.catch_warnings(action="ignore"):
        array.first_values = signal.data if each >= 8 else None
    return array


def contents_of(path: str) -> Contents:
    contents = Contents(path, _KIND, os.path.getsize(path))
    with contents.reporting_damage():
        records = _Records(path, contents.notes)
        opening_run = records.run(0, 1)
        for number, signal in enumerate(opening_run.signals):
            contents.add(_array(records, number, signal))
        with contextlib.suppress(ValueError):  # it may be anonymised
            contents.attributes[""] = {"start_time": datetime.combine(opening_run.startdate, opening_run.starttime)}
        if records.has_gaps():
            contents.notes.append("there are gaps between its records, which are joined end to end")
    return contents
