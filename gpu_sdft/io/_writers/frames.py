"""Writing frames as Zarr, .npz or CSV. docs/formats.md describes them."""

import csv
import json
import math
import os
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from ..._design.design import Design
from ..._support import atomic, limits, validate
from ..._support.errors import LimitExceeded, require
from .._recording import Recording, is_timed
from .targets import FRAMES, check_not_source, check_store_target

QUANTITIES = ("magnitude", "power", "complex")
ZARR_CHUNK_VALUES = 2**20
NPZ_VALUES = 2**26
SPREADSHEET_ROWS, SPREADSHEET_COLUMNS = 2**20 - 1, 2**14 - 4


class _Writer:
    """`coordinates` are those of every axis but time, in order. `timed` says that the sample rate is known."""

    def __init__(self, path: Path, header: dict[str, Any], coordinates: dict[str, np.ndarray], timed: bool) -> None:
        self.path, self.header, self.coordinates = path, header, coordinates
        self.seconds, self.hertz = ("s", "Hz") if timed else ("samples", "cycles/sample")
        self.shape = tuple(map(len, coordinates.values()))
        self.quantity, self.count = header["quantity"], 0
        self.held = 0
        self.pending: list[tuple[np.ndarray, np.ndarray]] = []

    def check(self, frames: int) -> None:
        """Refuse a result that this format is too small for."""

    def add(self, times: np.ndarray, frames: np.ndarray) -> None:
        self.count += len(times)
        self.check(self.count)
        if self.quantity != "complex":
            frames = np.abs(frames) ** (2 if self.quantity == "power" else 1)
        self.held += frames.nbytes  # a pipe's length was not known beforehand
        limits.check_memory(2 * self.held, "holding the frames until they are written", "write .zarr")
        self.pending.append((times, frames.reshape(-1, *self.shape)))

    def take(self) -> tuple[np.ndarray, np.ndarray]:
        times, frames = (np.concatenate(parts) for parts in zip(*self.pending, strict=True))
        self.pending, self.held = [], 0
        return times, frames

    def finish(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """No file stays open."""


class _Npz(_Writer):
    def check(self, frames: int) -> None:
        if (values := frames * math.prod(self.shape)) > NPZ_VALUES:
            raise LimitExceeded(f"{values:,} values are too many for .npz; write .zarr, or use --hop or --band")

    def finish(self) -> None:
        times, frames = self.take()
        arrays: dict[str, Any] = self.coordinates | {name: np.array(value) for name, value in self.header.items()}
        with self.path.open("wb") as file:
            np.savez(file, spectrum=frames, time=times, **arrays)


def as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name, or turning it into a number or a date."""
    return f"'{name}" if re.match(r"[=+\-@'\s]|[\d.,:/eE%\s-]+$(?<=[\d%])", name) else name


class _Csv(_Npz):
    def check(self, frames: int) -> None:
        rows, columns = frames * math.prod(self.shape[:-1]), self.shape[-1]
        if rows > SPREADSHEET_ROWS or columns > SPREADSHEET_COLUMNS or rows * columns > NPZ_VALUES:
            raise LimitExceeded(f"{rows:,} rows of {columns:,} bins are too many for CSV; write .zarr")

    def finish(self) -> None:
        times, frames = self.take()
        *axes, freqs = self.coordinates.values()
        labels = [[as_text(label) if isinstance(label, str) else label for label in axis.tolist()] for axis in axes]
        with self.path.open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.writer(file)
            bins = [f"{freq:.12g} {self.hertz}" for freq in freqs]
            writer.writerow(["time", *list(self.coordinates)[:-1], *bins, "metadata"])
            metadata = json.dumps(self.header | {"design": json.loads(self.header["design"])})
            for time, frame in zip(times.tolist(), frames, strict=True):
                for place in np.ndindex(self.shape[:-1]):
                    where = [axis[i] for axis, i in zip(labels, place, strict=True)]
                    writer.writerow([time, *where, *(str(value).strip("()") for value in frame[place]), metadata])
                    metadata = ""


def create_array(group: Any, name: str, dims: list[str], shape: Any, chunks: Any, dtype: Any, **attributes: str) -> Any:
    # With a fill value, xarray would show every value equal to it as missing.
    return group.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        fill_value=None,
        attributes={"_ARRAY_DIMENSIONS": dims, **attributes},
        config={"write_empty_chunks": True},
    )


class _Zarr(_Writer):
    """Format 2 with consolidated metadata, which every xarray opens without a warning."""

    def __init__(self, path: Path, header: dict[str, Any], coordinates: dict[str, np.ndarray], timed: bool) -> None:
        super().__init__(path, header, coordinates, timed)
        self.zarr = require("zarr", "cli")
        self.group = self.zarr.open_group(str(path), mode="w", zarr_format=2)
        self.chunk = min(max(ZARR_CHUNK_VALUES // math.prod(self.shape), 1), 4096)
        self.spectrum: Any = None
        self.time = create_array(self.group, "time", ["time"], (0,), (2**16,), float, units=self.seconds)
        for name, values in coordinates.items():
            units = {"units": self.hertz} if name == "frequency" else {}
            create_array(self.group, name, [name], values.shape, values.shape, values.dtype, **units)[:] = values

    def add(self, times: np.ndarray, frames: np.ndarray) -> None:
        super().add(times, frames)
        if self.count - self.time.shape[0] >= self.chunk:
            self._flush()

    def _flush(self) -> None:
        times, frames = self.take()
        if self.spectrum is None:
            rows = min(max(ZARR_CHUNK_VALUES // math.prod(self.shape[1:]), 1), self.shape[0])
            chunks, dims = (self.chunk, rows, *self.shape[1:]), ["time", *self.coordinates]
            self.spectrum = create_array(self.group, "spectrum", dims, (0, *self.shape), chunks, frames.dtype)
        self.spectrum.append(frames)
        self.time.append(times)

    def finish(self) -> None:
        if self.pending:
            self._flush()
        self.group.attrs.update(self.header)
        self.zarr.consolidate_metadata(str(self.path))


_WRITERS: dict[str, type[_Writer]] = {".zarr": _Zarr, ".npz": _Npz, ".csv": _Csv}


def _writer_type(path: str | os.PathLike[str]) -> type[_Writer]:
    return _WRITERS[validate.choice("output type", Path(path).suffix.lower(), _WRITERS)]


def held_bytes(path: str | os.PathLike[str], frames: int | None, frame_values: int, value_bytes: int) -> int:
    """The most memory that the writer takes. It copies what it holds as it joins the parts, and Zarr copies again."""
    if _writer_type(path) is _Zarr:
        return 8 * min(max(ZARR_CHUNK_VALUES, frame_values), (frames or 2**62) * frame_values) * value_bytes
    return 2 * min((frames or 1) * frame_values, NPZ_VALUES) * value_bytes


def writing(
    path: str | os.PathLike[str], recording: Recording, design: Design, hop: int, quantity: str
) -> AbstractContextManager[Callable[[np.ndarray, np.ndarray], None]]:
    """Yield ``add(times, complex frames)``. The result appears only if the block ends without an error."""
    kind = _writer_type(path)
    check_not_source(path, (recording.source, *recording.files))
    header = FRAMES.header() | {
        "design": json.dumps(design.to_dict()),
        "hop": hop,
        "quantity": validate.choice("quantity", quantity, QUANTITIES),
        "warmup": design.warmup,
    }
    if recording.is_video:
        coordinates = {"y": np.arange(recording.shape[0]), "x": np.arange(recording.shape[1])}
    else:
        coordinates = {"channel": np.array(recording.channel_names)}
    timed = is_timed(recording, design.fs)

    def start(scratch: Path) -> _Writer:
        writer = kind(scratch, header, coordinates | {"frequency": design.freqs}, timed)
        writer.check((recording.samples or 0) // hop or 1)
        return writer

    check = check_store_target if kind is _Zarr else atomic.check_file_target
    return atomic.writing(path, start, check, is_capture=recording.samples is None)
