"""Audio through FFmpeg: MP3, M4A and whatever else libsndfile does not read. Full scale is 1."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._errors import library
from .._recording import ReadError, Recording, counted


@contextmanager
def media(path: str) -> Iterator[Any]:
    av = library("av", path, "video or compressed audio", "cli")
    try:
        # Opened as a file and with no protocol allowed, so that FFmpeg follows no name to anything else.
        options = {"protocol_whitelist": "none"}
        # Before PyAV 19, a tag that is not UTF-8 is an error unless we say otherwise.
        lenient = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
        with open(path, "rb") as file, av.open(file, "r", container_options=options, **lenient) as container:
            yield container
    except av.FFmpegError as error:
        raise ReadError(f"{path} is damaged or cannot be decoded ({error.strerror}); export it again") from None


def _decoded(path: str, damaged: list[int]) -> Iterator[Any]:
    """`damaged` gets the number of each packet that cannot be decoded."""
    av = library("av", path, "compressed audio", "cli")
    with media(path) as container:
        if not container.streams.audio:
            raise ReadError(f"{path} holds neither pictures nor sound")
        for index, packet in enumerate(container.demux(container.streams.audio[0])):
            try:
                yield from packet.decode()
            except av.InvalidDataError:
                damaged.append(index)


def _samples(frame: Any) -> np.ndarray:
    values = frame.to_ndarray()
    values = values.T if frame.format.is_planar else values.reshape(frame.samples, -1)
    if values.dtype.kind == "f":
        return values
    half = 2.0 ** (8 * values.itemsize - 1)
    return (values - half * (values.dtype.kind == "u")) / half


def read_sound(path: str) -> Recording:
    # Such a file's own word for its length is an estimate or absent, so it is decoded once to count.
    total, damaged, first = 0, list[int](), None
    for frame in _decoded(path, damaged):
        first = first or frame
        if (frame.sample_rate, frame.layout.nb_channels) != (first.sample_rate, first.layout.nb_channels):
            raise ReadError(f"{path} changes its rate or its channels after {total:,} samples; split it there")
        total += frame.samples
    if first is None:
        raise ReadError(f"{path} is damaged or holds no sound; export it again")
    notes = [f"left out as damaged or cut off: {counted(len(damaged), 'packet')}"] * bool(damaged)
    wide = first.format.bits > 16 and not first.format.name.startswith("flt")
    dtype = np.dtype(np.float64 if wide else np.float32)

    def reader(length: int) -> Iterator[np.ndarray]:
        parts, count = [], 0
        for frame in _decoded(path, []):
            parts.append(_samples(frame))
            if (count := count + frame.samples) >= length:
                joined, whole = np.concatenate(parts, dtype=dtype), count // length * length
                yield from np.split(joined[:whole], whole // length)
                parts, count = [joined[whole:]], count - whole
        if count:
            yield np.concatenate(parts, dtype=dtype)

    shape = (first.layout.nb_channels,)
    return Recording(path, shape, total, reader, float(first.sample_rate), notes=notes, _sample_type=dtype)
