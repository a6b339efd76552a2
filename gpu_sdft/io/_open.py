"""Choosing a reader by what a file holds, and the options that all readers share."""

import inspect
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._support import validate
from ._arrays import RAW_SUFFIXES, read_npy, read_raw
from ._audio import read_audio
from ._recording import BLOCK_VALUES, ReadError, Recording, pick_channels
from ._table.reader import read_table
from ._timing import resampled
from ._video import read_tiff, read_video

_SIGNATURES: list[tuple[int, tuple[bytes, ...], Callable[..., Recording]]] = [
    (0, (b"\x93NUMPY",), read_npy),
    (8, (b"WAVE", b"AIFF", b"AIFC"), read_audio),
    (0, (b"fLaC", b"riff\x2e\x91", b"OggS"), read_audio),
    (0, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), read_tiff),
    (0, (b"GIF87a", b"GIF89a", b"\x1aE\xdf\xa3", b"YUV4MPEG2"), read_video),
    (4, (b"ftyp", b"moov\0", b"mdat\0", b"wide\0"), read_video),
    (8, (b"AVI ",), read_video),
]


def _reader_for(path: str, raw: str | None) -> Callable[..., Recording]:
    if raw or path == "-" or Path(path).suffix.lower() in RAW_SUFFIXES:
        return read_raw
    if not os.path.isfile(path):
        problem = "is not a regular file" if os.path.exists(path) else "does not exist"
        raise ReadError(f"{path} {problem}; give a file, or raw samples with --raw")
    with open(path, "rb") as file:
        start = file.read(16)
    if not start:
        raise ReadError(f"{path} is empty")
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ReadError(f"{path} is a workbook or an archive; save it as CSV or .npy, or unpack it")
    return next((read for at, marks, read in _SIGNATURES if start.startswith(marks, at)), read_table)


def open_recording(
    path: str | os.PathLike[str],
    *,
    fs: float | None = None,
    channels: Sequence[str | int] | None = None,
    crop: tuple[int, int, int, int] | None = None,
    downscale: int = 1,
    resample: bool = False,
    **options: Any,
) -> Recording:
    """Open a table, audio, video, TIFF stack, .npy array or raw samples; "-" is standard input.

    Args:
        fs: The sample rate in Hz, in place of the file's.
        channels: Names, or indices from 0, in the order wanted.
        crop: (x, y, width, height) in pixels of the upright picture.
        downscale: Average squares of this many pixels a side.
        resample: Interpolate onto even steps, using the file's timestamps.
        options: For one kind of file. Tables: `time_column`, `time_unit`, `date_order`, `delimiter`,
            `decimal`, `encoding`, `missing`, `skip_rows`. Video and TIFF: `colour`. Arrays: `axis`.
            Raw samples: `raw`, `raw_channels`.
    """
    path, options = os.fspath(path), {name: value for name, value in options.items() if value is not None}
    fs = None if fs is None else validate.positive("fs", fs)
    read = _reader_for(path, options.get("raw"))
    accepted = inspect.signature(read).parameters
    for name, value in options.items():
        if name not in accepted:
            kind = read.__name__.removeprefix("read_")
            raise ReadError(f"--{name.replace('_', '-')} {value} does not apply to {kind} input; drop it")
    if read is read_table:  # a column that is not wanted must not stop the others being read
        options["channels"], channels = channels, None
    recording = read(path, **options)

    if fs is not None and not resample:
        recording = replace(recording, fs=fs)
    if channels is not None:
        if recording.is_video:
            raise ReadError("--channels does not apply to a video; use --crop")
        recording = _selected(recording, channels)
    if crop is not None or downscale != 1:
        recording = _reframed(recording, crop, validate.integer("downscale", downscale, 1))
    return resampled(replace(recording, fs=fs or recording.fs)) if resample else recording


def _reduced(recording: Recording, reduce: Callable[[np.ndarray], np.ndarray], **changes: Any) -> Recording:
    """Blocks are read at full width, so they stay as short as that needs."""
    longest = max(BLOCK_VALUES // math.prod(recording.shape), 1)
    return replace(recording, _reader=lambda length: map(reduce, recording._reader(min(length, longest))), **changes)


def _selected(recording: Recording, wanted: Sequence[str | int]) -> Recording:
    names = recording.channel_names
    chosen = pick_channels(names, wanted)
    return _reduced(
        recording,
        lambda block: block.reshape(len(block), -1)[:, chosen],
        shape=(len(chosen),),
        names=tuple(names[i] for i in chosen),
    )


def _reframed(recording: Recording, crop: tuple[int, int, int, int] | None, factor: int) -> Recording:
    if not recording.is_video:
        raise ReadError(f"--crop and --downscale apply to video, and {recording.source} is not one")
    rows, columns = recording.shape
    x, y, width, height = (validate.integer("crop", side, 0) for side in crop or (0, 0, columns, rows))
    if x + width > columns or y + height > rows or min(width, height) < factor:
        raise ReadError(
            f"--crop {x}:{y}:{width}:{height} with --downscale {factor} leaves no picture or leaves the "
            f"frame, which is {columns} wide and {rows} high"
        )
    height, width = height // factor, width // factor

    def reframe(block: np.ndarray) -> np.ndarray:
        block = block[:, y : y + height * factor, x : x + width * factor]
        if factor == 1:
            return block
        squares = block.reshape(-1, height, factor, width, factor)
        return squares.mean(axis=(2, 4), dtype=np.result_type(block.dtype, np.float32))

    averaged = np.result_type(recording._sample_type, np.float32 if factor > 1 else np.bool_)
    return _reduced(recording, reframe, shape=(height, width), _sample_type=averaged)
