"""Video and TIFF stacks, as one value for each pixel."""

import array
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._support import validate
from .._support.arrays import OutputPool
from .._support.errors import require
from ._recording import ReadError, Recording
from ._timing import rate_of

COLOURS = ("luma", "red", "green", "blue")
_LUMA_WEIGHTS = np.array([0.299, 0.587, 0.114], np.float32)


def _stacked(path: str, pictures: Callable[[], Iterator[np.ndarray]], count: int, **facts: Any) -> Recording:
    """The recording of about `count` pictures. Each is copied before the next is asked for."""
    first = next(pictures(), None)
    if first is None:
        raise ReadError(f"{path} holds no frames")
    shape, dtype = first.shape, first.dtype.newbyteorder("=")

    def reader(length: int) -> Iterator[np.ndarray]:
        # One block is in use, the last is about to be dropped, and the next is read ahead.
        filled, length, pool = 0, min(length, max(count, 1)), OutputPool(3)
        for picture in pictures():
            if picture.shape != shape or not np.can_cast(picture.dtype, dtype):
                change = f"size from {shape} to {picture.shape}" if picture.shape != shape else "type"
                raise ReadError(f"{path} changes frame {change}; split it there")
            if not filled:
                block = pool.take((length, *shape), dtype)
            block[filled], filled = picture, (filled + 1) % length
            if not filled:
                yield block
        if filled:
            yield block[:filled]

    return Recording(path, shape, count, reader, _sample_type=dtype, **facts)


@contextmanager
def _video_stream(path: str) -> Iterator[tuple[Any, Any]]:
    av = require("av", "cli")
    try:
        # Opened as a file, so that FFmpeg never takes the name for a URL or a pattern.
        with open(path, "rb") as file, av.open(file, mode="r") as container:
            if not container.streams.video:
                raise ReadError(f"{path} has no video stream; for its sound, export WAV or FLAC")
            yield container, container.streams.video[0]
    except av.FFmpegError as error:
        raise ReadError(f"{path} is damaged or cannot be decoded ({error.strerror}); export it again") from None


def _picture(frame: Any, colour: str) -> np.ndarray:
    """Upright, at the file's own bit depth."""
    layout, first = frame.format, frame.format.components[0]
    bits = 8 if layout.has_palette else max(8, *(component.bits for component in layout.components))
    if colour == "luma" and layout.name.startswith(("yuv", "gray", "nv")) and bits <= 16:
        plane = frame.planes[first.plane]
        dtype = np.dtype("u1" if bits == 8 else ">u2" if layout.is_big_endian else "<u2")
        rows = np.frombuffer(plane, dtype).reshape(-1, plane.line_size // dtype.itemsize)
        pixels = rows[: frame.height, : frame.width]
    else:
        channels = frame.to_ndarray(format="rgb24" if bits == 8 else "rgb48le")
        pixels = _one_colour(channels >> max(16 - bits, 0) if bits > 8 else channels, colour)
    return np.rot90(pixels, round(frame.rotation / 90))


def _one_colour(channels: np.ndarray, colour: str) -> np.ndarray:
    if colour != "luma":
        return channels[..., COLOURS.index(colour) - 1]
    luma = channels[..., :3] @ _LUMA_WEIGHTS
    return luma if channels.dtype.kind == "f" else np.rint(luma).astype(channels.dtype)


def read_video(path: str, colour: str = "luma") -> Recording:
    colour = validate.choice("colour", colour, COLOURS)
    notes: list[str] = []
    with _video_stream(path) as (container, stream):
        stamps, count = array.array("q"), 0
        for packet in container.demux(stream):
            if packet.size and not packet.is_discard:
                count += 1
                if (stamp := packet.dts if packet.pts is None else packet.pts) is not None:
                    stamps.append(stamp)
        times = np.sort(stamps) * float(stream.time_base) if len(stamps) == count > 0 else None
        fs = (None if times is None else rate_of(times, notes)) or float(stream.average_rate or 0) or None
        # A sound track may outlast the pictures, so the container's length counts only without one.
        whole = (container.duration or 0) / 1e6 if len(container.streams) == 1 else 0
        promised = float(stream.duration * stream.time_base) if stream.duration else whole
        if times is not None and fs and promised > times[-1] + 3 / fs:
            notes.append(f"the file may be cut off: it should last {promised:.6g} s but ends at {times[-1]:.6g} s")

    def pictures() -> Iterator[np.ndarray]:
        with _video_stream(path) as (container, stream):
            for frame in container.decode(stream):
                yield _picture(frame, colour)

    return _stacked(path, pictures, count, fs=fs, notes=notes, _times=times)


@contextmanager
def _tiff(path: str, notes: list[str]) -> Iterator[Any]:
    tifffile = require("tifffile", "cli")

    def as_note(record: logging.LogRecord) -> bool:
        # tifffile only logs a cut-off stack, and carries on with the pages that it has.
        note = f"the TIFF is cut off or irregular: {record.getMessage().split('> ')[-1]}"
        if record.levelno >= logging.WARNING and note not in notes and len(notes) < 3:
            notes.append(note)
        return False

    logging.getLogger("tifffile").addFilter(as_note)
    try:
        with tifffile.TiffFile(path) as file:
            yield file
    except (ReadError, OSError):
        raise
    except Exception as error:  # tifffile and its codecs raise many types
        raise ReadError(f"{path} is damaged or cannot be decoded ({error})") from None
    finally:
        logging.getLogger("tifffile").removeFilter(as_note)


def _tiff_rate(file: Any) -> float | None:
    tags = file.imagej_metadata or {}
    if tags.get("finterval"):
        return 1 / (tags["finterval"] * {"ms": 1e-3, "msec": 1e-3, "min": 60}.get(tags.get("tunit", "s"), 1))
    return float(tags["fps"]) if tags.get("fps") else None


def read_tiff(path: str, colour: str = "luma") -> Recording:
    colour = validate.choice("colour", colour, COLOURS)
    notes: list[str] = []
    with _tiff(path, notes) as file:
        series, page, fs = file.series[0], file.pages.first, _tiff_rate(file)
        if len(series.shape) > page.ndim + 1:
            raise ReadError(f"{path} has axes {series.axes} {series.shape}; export one channel and plane over time")
        # ImageJ's large stacks have one page and then the other frames' pixels.
        offset = series.dataoffset if series.is_truncated else None
        count = series.shape[0] if offset else len(file.pages)
        axes, shape, dtype = page.axes, page.shape, page.dtype.newbyteorder(file.byteorder)
    coloured = "S" in axes and shape[axes.index("S")] >= 3
    if colour != "luma" and not coloured:
        raise ReadError(f"--colour {colour} does not apply to {path}, which is grey; drop it")

    def pictures() -> Iterator[np.ndarray]:
        with _tiff(path, notes) as file:
            for index in range(count):
                if offset:
                    nbytes = int(np.prod(shape)) * dtype.itemsize
                    pixels = np.fromfile(path, dtype, nbytes // dtype.itemsize, offset=offset + index * nbytes)
                    pixels = pixels.reshape(shape)
                else:
                    pixels = file.pages[index].asarray()
                if "S" in axes:
                    pixels = np.moveaxis(pixels, axes.index("S"), -1)
                    pixels = _one_colour(pixels, colour) if coloured else pixels[..., 0]
                yield pixels

    return _stacked(path, pictures, count, fs=fs, notes=notes)
