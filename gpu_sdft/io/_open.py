"""Choosing a reader by what a file holds, and the options that all readers share."""

import importlib
import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._support import validate
from .._support.atomic import PathLike
from .._support.errors import LimitExceeded
from .._support.wording import Note
from . import _formats
from ._facts.timing import resampled
from ._formats import Format
from ._order import as_meant
from ._readers.raw import RAW_SUFFIXES
from ._readers.spool import NamedScratch
from ._readers.unpack import unpacked
from ._recording import ReadError, Recording, counted, counts_of, listed, with_rate
from ._reduce import reframed, selected
from ._series import joined, members_of

_LONGEST_HEADER = 2**18
_READERS_OPTIONS = (
    *("time_column", "time_unit", "date_order", "delimiter", "decimal", "encoding", "missing", "skip_rows"),
    *("colour", "axis", "axes", "dataset", "raw", "raw_channels", "raw_shape"),
)


def _reader(kind: Format) -> Callable[..., Any]:
    """Imported only now, so that the command starts no slower for each format that it knows."""
    module, _, function = kind.reader.rpartition(".")
    return getattr(importlib.import_module(f"._readers.{module}", __package__), function)


def _read(path: str, kind: Format, channels: Sequence[str | int] | None, options: dict[str, Any]) -> Recording:
    notes: list[str] = []
    if kind.reader in _formats.UNPACKERS:
        scratch = unpacked(path, kind.reader, notes)
        with _named(scratch, path):
            if (kind := _formats.identify(scratch.path)).reader in _formats.UNPACKERS:
                raise ReadError(f"{path} is compressed twice over; unpack it")
        return _standing_for(path, scratch, notes, lambda: _read(scratch.path, kind, channels, options))
    if kind is _formats.WORKBOOK:
        scratch = _reader(kind)(path, options.pop("dataset", None), notes)
        options = {"delimiter": "\t", "encoding": "utf-8"} | options
        return _standing_for(path, scratch, notes, lambda: _read(scratch.path, _formats.TABLE, channels, options))

    read = _reader(kind)
    if kind.reader.startswith("containers"):
        from ._readers.containers.recording import read_container

        read = partial(read_container, read)
    accepted = inspect.signature(read).parameters
    for name, value in options.items():
        if name not in accepted:
            remedy = "give --raw too, or drop it" if name.startswith("raw_") else "drop it"
            raise ReadError(f"--{name.replace('_', '-')} {value!r} does not apply to {kind.name}; {remedy}")
    if "channels" in accepted:  # a channel that is not wanted must not stop the others being read
        return read(path, channels=channels, **options)
    recording = read(path, **options)
    if recording.fs and not recording.fs_source:
        recording = with_rate(recording, recording.fs, "the header")
    return recording if channels is None else selected(recording, channels)


def _read_unmarked(path: str, channels: Sequence[str | int] | None, options: dict[str, Any]) -> Recording:
    """A file with no mark is a table, as a rule."""
    from ._readers.table.dialect import NotText

    try:
        return _read(path, _formats.TABLE, channels, options)
    except NotText:
        from ._readers.containers import das

        if not das.is_installed():
            raise
    except ReadError as error:
        if os.path.getsize(path) < _LONGEST_HEADER and (beside := _formats.samples_beside(path)):
            raise ReadError(f"{error}. It may be only a header: {beside}; {_formats.RAW_REMEDY}") from None
        raise
    return _read(path, _formats.FIBRE, channels, options)


@contextmanager
def _named(scratch: NamedScratch, path: str) -> Iterator[None]:
    """Errors name the user's file, and not the temporary one that stands for it."""
    try:
        yield
    except (ReadError, LimitExceeded) as error:
        raise type(error)(str(error).replace(scratch.path, path)) from None


def _standing_for(path: str, scratch: NamedScratch, notes: list[str], read: Callable[[], Recording]) -> Recording:
    with _named(scratch, path):
        recording = read()

    def reader(length: int) -> Iterator[np.ndarray]:
        with _named(scratch, path):
            yield from counts_of(recording).read(length)

    recording.notes[:0] = notes
    return replace(
        recording, source=path, _reader=reader, _encoding=counts_of(recording).encoding._replace(is_movie=False)
    )


def open_recording(
    path: PathLike | Iterable[PathLike],
    *,
    fs: float | None = None,
    channels: Sequence[str | int] | None = None,
    crop: tuple[int, int, int, int] | None = None,
    downscale: int = 1,
    resample: bool = False,
    scale: float = 1,
    unit: str | None = None,
    **options: Any,
) -> Recording:
    """Open a table, audio, video, pictures, arrays or raw samples, as docs/files.md lists them; "-" is standard input.

    Args:
        path: Or consecutive files, or a folder of them, which are one recording.
        fs: The sample rate in Hz, in place of the file's.
        channels: Names, or indices from 0, in the order wanted.
        crop: (x, y, width, height) in pixels of the upright picture.
        downscale: Average squares of this many pixels a side.
        resample: Interpolate onto even steps, using the file's timestamps.
        scale, unit: A factor for every sample, and the unit that it gives them.
        options: For one kind of file. Tables: `time_column`, `time_unit`, `date_order`, `delimiter`,
            `decimal`, `encoding`, `missing`, `skip_rows`. Pictures: `colour` or `color`. Arrays: `axis`, `axes`.
            Containers and workbooks: `dataset`. Raw samples: `raw`, `raw_channels`, `raw_shape`.

    >>> np.savetxt("log.csv", [[0, 5], [0.1, 6], [0.2, 7]], delimiter=",", header="time,volts", comments="")
    >>> recording = open_recording("log.csv")
    >>> print(recording.fs, recording.names, recording.read().ravel())
    10.0 ('volts',) [5. 6. 7.]
    """
    options = {name: value for name, value in options.items() if value is not None}
    if "color" in options:
        options.setdefault("colour", options.pop("color"))
    if unknown := [name for name in options if name not in _READERS_OPTIONS]:
        raise ReadError(f"{unknown[0]}= does not apply to any file; the readers take {', '.join(_READERS_OPTIONS)}")
    fs = None if fs is None else validate.positive("fs", fs)
    if not validate.finite("scale", scale):
        raise ValueError("scale is 0, which would leave no signal; give the factor to physical units")

    def kind_of(path: str) -> Format:
        is_raw = options.get("raw") or path == "-" or Path(path).suffix.lower() in RAW_SUFFIXES
        return _formats.RAW if is_raw else _formats.identify(path)

    def adjusted(recording: Recording) -> Recording:
        if fs is not None:
            recording = with_rate(recording, fs, "--fs")
        if crop is not None or downscale != 1:
            recording = reframed(recording, crop, validate.integer("downscale", downscale, 1))
        return resampled(recording) if resample else recording

    def open_one(path: str) -> Recording:
        if (kind := kind_of(path)) is _formats.TABLE:
            return adjusted(_read_unmarked(path, channels, dict(options)))
        return adjusted(_read(path, kind, channels, dict(options)))

    notes: list[str] = []
    name, paths = _files_of(path, notes)
    if paths == [name]:
        recording = open_one(name)
    elif not options and all(kind_of(each) is _formats.MSEED for each in paths):  # which may each have other channels
        from ._readers.mseed import read_together

        recording = adjusted(read_together(paths, name, channels))
        recording.notes[:0] = map(Note, notes)
    else:
        recording = joined(paths, name, open_one, notes)
    if scale == 1 and unit is None:
        return recording
    return replace(recording, _scale=float(scale), units=(unit,) if unit else None)


def _files_of(given: PathLike | Iterable[PathLike], notes: list[str]) -> tuple[str, list[str]]:
    """A name for them all, and their paths."""
    paths = [os.fspath(each) for each in ([given] if isinstance(given, str | os.PathLike) else given)]
    if not paths:
        raise ValueError("the list of files is empty; give at least one")
    if any(map(os.path.isdir, paths)) and (meant := as_meant(paths)) != paths:
        paths = meant
        notes.append(f"the folders are read in the order of the numbers in their names: {listed(paths, 4)}")
    files = [file for path in paths for file in _files_at(path, notes)]
    if len(paths) == 1:
        return paths[0], files
    return f"{files[0]} and {counted(len(files) - 1, 'more file')}", files


def _files_at(path: str, notes: list[str]) -> list[str]:
    """A folder stands for its files, unless it is a recording itself."""
    if not os.path.isdir(path) or _formats.identify(path) is not _formats.FOLDER:
        return [path]
    from ._readers.images import holds_pictures

    return [path] if holds_pictures(path) else members_of(path, notes)
