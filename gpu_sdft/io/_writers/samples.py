"""Writing a signal as WAV, FLAC, CSV, .npy or Zarr, or as raw samples on standard output."""

import csv
import io
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..._support import validate
from ..._support.atomic import PathLike, check_file_target, writing
from ..._support.errors import require
from .._recording import Recording, counted, counts_of
from .audio import AudioWriter
from .frames import ZARR_CHUNK_VALUES, as_text, create_array
from .targets import SAMPLES, check_not_source, check_store_target

_FASTEST_DATED = 1e4
"""Hz. Seconds since 1970 are good to a few tenths of a microsecond, which is too coarse for a faster rate."""


def _seconds(recording: Recording, first: int, count: int) -> np.ndarray:
    """From the first sample, allowing for gaps between files."""
    positions = first + np.arange(count)
    missing = sum((positions >= gap.position) * gap.seconds for gap in counts_of(recording).gaps)
    return positions / (recording.fs or 1) + missing


class _Csv:
    def __init__(self, path: Path, recording: Recording) -> None:
        if recording.is_video or recording.is_complex:
            raise ValueError(
                f"a table holds no {'video' if recording.is_video else 'complex samples'}; write .npy or .zarr"
            )
        self._recording, self._rows = recording, 0
        is_too_fast = recording.start is not None and (recording.fs or 1) > _FASTEST_DATED
        self._first_time = 0 if is_too_fast else counts_of(recording).first_time or 0
        self._file = path.open("w", encoding="utf-8", newline="")
        csv.writer(self._file, lineterminator="\n").writerow(["time (s)", *map(as_text, recording.channel_names)])

    def add(self, block: np.ndarray) -> None:
        times = self._first_time + _seconds(self._recording, self._rows, len(block))
        row = "%r" + ("," + ("%.9g" if block.itemsize == 4 else "%.15g")) * block.shape[1] + "\n"
        self._file.writelines(
            row % (time, *values) for time, values in zip(times.tolist(), block.tolist(), strict=True)
        )
        self._rows += len(block)

    def finish(self) -> None:
        self._file.close()

    close = finish


class _Npy:
    """NumPy leaves room in its header for the length to grow, so that is written again at the end."""

    def __init__(self, path: Path, recording: Recording) -> None:
        self._channels = () if recording.shape == (1,) and not recording.names else recording.shape
        self._file, self._rows, self._dtype = path.open("wb"), 0, np.dtype(float)

    def _header(self) -> bytes:
        fields = {
            "descr": npy.dtype_to_descr(self._dtype),
            "fortran_order": False,
            "shape": (self._rows, *self._channels),
        }
        npy.write_array_header_1_0(header := io.BytesIO(), fields)
        return header.getvalue()

    def add(self, block: np.ndarray) -> None:
        if not self._rows:
            self._dtype = block.dtype
            self._file.write(self._header())
        self._file.write(np.ascontiguousarray(block).data)
        self._file.flush()
        self._rows += len(block)

    def finish(self) -> None:
        with open(self._file.name, "r+b") as start:  # which works on a full disk, where a flush would not
            start.write(self._header())
        self._file.close()

    def close(self) -> None:
        self._file.close()


class _Zarr:
    def __init__(self, path: Path, recording: Recording) -> None:
        self._zarr, self._path, self._recording = require("zarr", "cli"), path, recording
        attributes = SAMPLES.header() | {"sample_rate": recording.fs}
        if recording.start is not None:
            attributes["start"] = str(recording.start)
        self._group = self._zarr.open_group(str(path), mode="w", zarr_format=2, attributes=attributes)
        self._time = create_array(self._group, "time", ["time"], (0,), (2**18,), float, units="s")
        self._chunk = max(ZARR_CHUNK_VALUES // math.prod(recording.shape), 1)
        self._samples: Any = None
        self._waiting: list[np.ndarray] = []
        if not recording.is_video:
            self._label("channel", np.array(recording.channel_names))
        if recording.positions is not None:
            self._label("position", recording.positions, units=recording.position_unit or "")

    def _label(self, name: str, values: np.ndarray, **attributes: str) -> None:
        create_array(self._group, name, ["channel"], values.shape, values.shape, values.dtype, **attributes)[:] = values

    def add(self, block: np.ndarray) -> None:
        self._waiting.append(block.copy())
        if sum(map(len, self._waiting)) >= self._chunk:
            self._flush()

    def _flush(self) -> None:
        recording, shape = self._recording, self._recording.shape
        rows, self._waiting = np.concatenate(self._waiting).reshape(-1, *shape), []
        if self._samples is None:
            dimensions = ["time", "y", "x"] if recording.is_video else ["time", "channel"]
            chunks, unit = (min(self._chunk, len(rows)), *shape), {"units": recording.unit} if recording.unit else {}
            self._samples = create_array(self._group, "samples", dimensions, (0, *shape), chunks, rows.dtype, **unit)
        self._time.append(_seconds(recording, self._samples.shape[0], len(rows)))
        self._samples.append(rows)

    def finish(self) -> None:
        if self._waiting:
            self._flush()
        self._zarr.consolidate_metadata(str(self._path))

    def close(self) -> None:
        """No file stays open."""


def raw_type(recording: Recording) -> np.dtype:
    """Of each number that goes to standard output: a raw source's own, or else float32."""
    return counts_of(recording).encoding.raw or np.dtype("<f4")


@contextmanager
def _streaming(recording: Recording, keeps_level: bool, notify: Callable[[str], None]) -> Iterator[Callable[..., None]]:
    dtype, clipped = raw_type(recording), 0
    if sys.stdout is None or sys.stdout.isatty():
        raise ValueError("- writes raw samples, which a terminal cannot show; pipe them on, or give a file's name")
    middle = 2 ** (8 * dtype.itemsize - 1) if dtype.kind == "u" and not keeps_level else 0

    def add(block: np.ndarray) -> None:
        nonlocal clipped
        values = np.ascontiguousarray(block)
        values = values.view(values.real.dtype) if dtype.kind != "c" else values
        if dtype.kind in "iu":
            rounded = np.rint(values.astype(float) + middle)
            values = rounded.clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
            if (count := int((values != rounded).sum())) and not clipped:
                notify(f"the output passes the range of {dtype.name} and is clipped; give a smaller --scale")
            clipped += count
        sys.stdout.buffer.write(values.astype(dtype).data)
        sys.stdout.buffer.flush()

    yield add
    if clipped:
        notify(f"clipped in all: {counted(clipped, 'value')}")


def writing_samples(
    path: PathLike, recording: Recording, keeps_level: bool, notify: Callable[[str], None]
) -> AbstractContextManager[Callable[[np.ndarray], None]]:
    """Yield a function that takes blocks of (time, channels). A file appears only if the block ends without an error.

    Unless the samples keep their level, an unsigned type is written about its middle.
    """
    if str(path) == "-":
        return _streaming(recording, keeps_level, notify)
    suffix = validate.choice("type of file", Path(path).suffix.lower(), (".wav", ".flac", ".csv", ".npy", ".zarr"))
    check_not_source(path, (recording.source, *recording.files))

    def start(scratch: Path) -> Any:
        others: dict[str, Any] = {".csv": _Csv, ".npy": _Npy, ".zarr": _Zarr}
        return (
            others[suffix](scratch, recording) if suffix in others else AudioWriter(scratch, recording, suffix, notify)
        )

    check = partial(check_store_target, kind=SAMPLES) if suffix == ".zarr" else check_file_target
    return writing(path, start, check, is_capture=recording.samples is None)
