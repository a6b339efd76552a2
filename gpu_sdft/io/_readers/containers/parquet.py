"""Parquet. Its columns of numbers are the channels, and an empty cell is NaN."""

import json
import os
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._errors import library
from ..._recording import listed
from .contents import Array, Contents, Cursor

_KIND, _PIECE_ROWS = "a Parquet file", 2**13


def _holds_iso_dates(file: Any, name: str) -> bool:
    first = next(file.iter_batches(1, columns=[name]), None)
    return first is not None and bool(re.match(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d|$)", str(first.column(0)[0])))


def _sample_type(pyarrow: Any, file: Any, column: Any) -> np.dtype | None:
    kind = column.type
    if pyarrow.types.is_string(kind) or pyarrow.types.is_large_string(kind):
        return np.dtype("M8[ns]") if _holds_iso_dates(file, column.name) else None
    if pyarrow.types.is_timestamp(kind) or pyarrow.types.is_duration(kind):
        return np.dtype(f"{'M' if pyarrow.types.is_timestamp(kind) else 'm'}8[{kind.unit}]")
    if pyarrow.types.is_date(kind):
        return np.dtype("M8[ms]")
    if pyarrow.types.is_floating(kind):
        return np.dtype(np.float64 if kind.bit_width == 64 else np.float32)
    is_number = pyarrow.types.is_integer(kind) or pyarrow.types.is_decimal(kind) or pyarrow.types.is_boolean(kind)
    return np.dtype(np.float64) if is_number else None


def _array(parquet: Any, path: str, metadata: Any, name: str, dtype: np.dtype) -> Array:
    def pieces() -> Iterator[np.ndarray]:
        with open(path, "rb") as source:  # as a file, so that its name is never taken for an address
            file = parquet.ParquetFile(source, metadata=metadata, buffer_size=2**16, pre_buffer=False)
            for batch in file.iter_batches(_PIECE_ROWS, columns=[name], use_threads=False):
                with warnings.catch_warnings(action="ignore"):  # that a time zone becomes UTC
                    piece = batch.column(0).to_numpy(zero_copy_only=False).astype(dtype)
                yield piece

    return Array(
        name.replace("/", " "), (metadata.num_rows,), dtype, Cursor(pieces), {"channel_name": name}, is_column=True
    )


def contents_of(path: str) -> Contents:
    pyarrow, parquet = (library(module, path, _KIND) for module in ("pyarrow", "pyarrow.parquet"))
    contents, others = Contents(path, _KIND, os.path.getsize(path)), []
    with contents.reporting_damage(), open(path, "rb") as source:
        file = parquet.ParquetFile(source)
        stated = {key.decode(errors="replace"): value for key, value in (file.schema_arrow.metadata or {}).items()}
        contents.attributes[""] = stated | json.loads(stated.get("PANDAS_ATTRS", "{}"))
        for column in file.schema_arrow:
            if dtype := _sample_type(pyarrow, file, column):
                contents.add(_array(parquet, path, file.metadata, column.name, dtype))
            else:
                others.append(column.name)
    if others:
        contents.notes.append(f"left out as not numbers: column {listed(others)}")
    return contents
