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
from .contents import OPENING_VALUES, Array, Contents, Cursor

_KIND, _PIECE_VALUES = "a Parquet file", 2**18


def _sample_type(pyarrow: Any, column: Any, opening: Any) -> np.dtype | None:
    kind = column.type
    if pyarrow.types.is_string(kind) or pyarrow.types.is_large_string(kind):
        is_iso_date = len(opening) and re.match(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d|$)", str(opening[0]))
        return np.dtype("M8[ns]") if is_iso_date else None
    if pyarrow.types.is_timestamp(kind) or pyarrow.types.is_duration(kind):
        return np.dtype(f"{'M' if pyarrow.types.is_timestamp(kind) else 'm'}8[{kind.unit}]")
    if pyarrow.types.is_date(kind):
        return np.dtype("M8[ms]")
    if pyarrow.types.is_floating(kind):
        return np.dtype(np.float64 if kind.bit_width == 64 else np.float32)
    is_number = pyarrow.types.is_integer(kind) or pyarrow.types.is_decimal(kind) or pyarrow.types.is_boolean(kind)
    return np.dtype(np.float64) if is_number else None


def _values(column: Any, dtype: np.dtype) -> np.ndarray:
    if dtype.kind == "f":
        return column.to_numpy(zero_copy_only=False).astype(dtype)
    with warnings.catch_warnings(action="ignore"):  # that a time zone becomes UTC
        return column.to_numpy(zero_copy_only=False).astype(dtype)


def _batches(parquet: Any, path: str, metadata: Any, names: list[str]) -> Iterator[Any]:
    with open(path, "rb") as source:  # as a file, so that its name is never taken for an address
        file = parquet.ParquetFile(source, metadata=metadata, buffer_size=2**16, pre_buffer=False)
        yield from file.iter_batches(max(_PIECE_VALUES // len(names), 64), columns=names, use_threads=False)


def contents_of(path: str) -> Contents:
    pyarrow, parquet = (library(module, path, _KIND) for module in ("pyarrow", "pyarrow.parquet"))
    contents, others = Contents(path, _KIND, os.path.getsize(path)), []

    def column_of(name: str, dtype: np.dtype) -> Cursor:
        return Cursor(lambda: (_values(batch.column(0), dtype) for batch in _batches(parquet, path, metadata, [name])))

    def read_together(arrays: list[Array]) -> Cursor:
        names = [array.attributes["channel_name"] for array in arrays]

        def rows(batch: Any) -> np.ndarray:
            columns = dict(zip(batch.schema.names, batch.columns, strict=True))
            return np.column_stack(
                [_values(columns[name], array.dtype) for name, array in zip(names, arrays, strict=True)]
            )

        return Cursor(lambda: map(rows, _batches(parquet, path, metadata, list(dict.fromkeys(names)))))

    with contents.reporting_damage(), open(path, "rb") as source:
        file = parquet.ParquetFile(source, buffer_size=2**16, pre_buffer=False)
        metadata, schema = file.metadata, file.schema_arrow
        stated = {key.decode(errors="replace"): value for key, value in (schema.metadata or {}).items()}
        contents.attributes[""] = stated | json.loads(stated.get("PANDAS_ATTRS", "{}"))
        indices = json.loads(stated.get("pandas", "{}")).get("index_columns", [])
        opening = next(file.iter_batches(OPENING_VALUES, use_threads=False), None)
        for number, column in enumerate(schema):
            first = opening.column(number) if opening else pyarrow.array([], column.type)
            if dtype := _sample_type(pyarrow, column, first):
                name, read = column.name.replace("/", " "), column_of(column.name, dtype)
                array = Array(name, (metadata.num_rows,), dtype, read, {"channel_name": column.name}, is_column=True)
                array.is_index, array.first_values = (
                    column.name in indices,
                    _values(first, dtype) if dtype.kind == "f" else None,
                )
                contents.add(array)
            elif column.name not in indices:
                others.append(column.name)
    if others:
        contents.notes.append(f"left out as not numbers: column {listed(others)}")
    contents.read_together = read_together
    return contents
