"""Writing a signal as WAV, FLAC, CSV, .npy or Zarr, or as raw samples on standard output."""

import csv
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..._support import validate
from ..._support.atomic import PathLike
from .._clock import Clock
from .._recording import Recording, counted, counts_of
from .audio import AudioWriter
from .store import Store, Variable, channel_variables
from .table import as_text
from .targets import SAMPLES, writing_result

_FASTEST_DATED = 1e4
"""Hz. Seconds since 1970 are good to a few tenths of a microsecond, which is too coarse for a faster rate."""


class _Times:
    """Of the samples in turn, in seconds, and true across any gaps."""

    def __init__(self, recording: Recording, counts_from_1970: bool) -> None:
        counts, self._position = counts_of(recording), 0
        self._clock = Clock(counts.gaps, recording.fs or 1)
        self._first = counts.first_time or 0 if recording.start is None or counts_from_1970 else 0

    def next(self, count: int) -> np.ndarray:
        self._position += count
        return self._first + self._clock.seconds(np.arange(self._position - count, self._position))


class _Csv:
    def __init__(self, path: Path, recording: Recording) -> None:
        if recording.is_video or recording.is_complex:
            raise ValueError(
                f"a table holds no {'video' if recording.is_video else 'complex samples'}; write .npy or .zarr"
            )
        self._times = _Times(recording, counts_from_1970=(recording.fs or 1) <= _FASTEST_DATED)
        self._file = path.open("w", encoding="utf-8", newline="")
        csv.writer(self._file, lineterminator="\n").writerow(["time (s)", *map(as_text, recording.channel_names)])

    def add(self, block: np.ndarray) -> None:
        times = self._times.next(len(block))
        row = "%r" + ("," + ("%.9g" if block.itemsize == 4 else "%.15g")) * block.shape[1] + "\n"
        self._file.writelines(
            row % (time, *values) for time, values in zip(times.tolist(), block.tolist(), strict=True)
        )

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
        attributes = SAMPLES.header() | {"sample_rate": recording.fs}
        attributes |= {} if recording.start is None else {"start": str(recording.start)}
        self._store, self._recording = Store(path, attributes), recording
        self._times = _Times(recording, counts_from_1970=False)
        self._store.add({} if recording.is_video else channel_variables(recording))
        self.finish, self.close = self._store.finish, self._store.close

    def add(self, block: np.ndarray) -> None:
        recording = self._recording
        dimensions = ("time", "y", "x") if recording.is_video else ("time", "channel")
        samples = block.reshape(-1, *recording.shape if recording.is_video else block.shape[1:]).copy()
        times = Variable(("time",), self._times.next(len(block)), "s")
        self._store.add({"time": times, "samples": Variable(dimensions, samples, recording.unit)})


def raw_type(recording: Recording) -> np.dtype:
    """Of each number that goes to standard output: a raw source's own, or else float32."""
    return counts_of(recording).encoding.raw or np.dtype("<f4")


@contextmanager
def _streaming(recording: Recording, keeps_level: bool, notify: Callable[[str], None]) -> Iterator[Callable[..., None]]:
    dtype, clipped = raw_type(recording), 0
    if sys.stdout.isatty():
        raise ValueError("- writes raw samples, which a terminal cannot show; pipe them on, or give a file's name")
    middle = 2 ** (8 * dtype.itemsize - 1) if dtype.kind == "u" and not keeps_level else 0

    def add(block: np.ndarray) -> None:
        nonlocal clipped
        values = np.ascontiguousarray(block)
        values = values.view(values.real.dtype) if dtype.kind != "c" else values
        if dtype.kind in "iu":
            rounded = np.rint(np.nan_to_num(values.astype(float)) + middle)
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
    if suffix not in (".csv", ".zarr") and (pauses := sum(gap.seconds > 0 for gap in counts_of(recording).gaps)):
        notify(f"{suffix} holds no times, so the {counted(pauses, 'gap')} will be closed up; .csv and .zarr keep them")
    others: dict[str, Any] = {".csv": _Csv, ".npy": _Npy, ".zarr": _Zarr}
    writer = others.get(suffix, partial(AudioWriter, suffix=suffix, notify=notify))
    return writing_result(path, recording, SAMPLES, lambda scratch: writer(scratch, recording))
