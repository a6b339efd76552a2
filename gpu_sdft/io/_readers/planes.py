"""A clip's pictures in full colour, as planes of counts, with all that a copy of it should keep."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .._recording import ReadError, Recording, counts_of
from .sound_track import media
from .video import bits_of, pictures_in, upright

_COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")


class Picture(NamedTuple):
    planes: list[np.ndarray]
    """Upright. The first is luma, or green."""
    stamp: int
    """In the footage's `time_base`."""


@dataclass(frozen=True)
class Footage:
    pictures: Callable[[], Iterator[Picture]]
    layout: str
    """FFmpeg's name for its planar pixel format."""
    bits: int
    rate: Fraction
    """At which it plays."""
    time_base: Fraction
    tags: dict[str, Any] = field(default_factory=dict)
    """Of its colour, by PyAV's names."""
    pixel_aspect: Fraction | None = None
    source: str | None = None
    """The file that has its sound and its metadata."""

    @property
    def colour_planes(self) -> int:
        """Any further one is transparency."""
        return 1 if self.layout.startswith("gray") else 3


def planes_of(frame: Any) -> list[np.ndarray]:
    """Views of a planar frame's memory."""
    dtype = np.dtype("u1" if bits_of(frame) == 8 else "<u2")
    rows = [np.frombuffer(plane, dtype).reshape(-1, plane.line_size // dtype.itemsize) for plane in frame.planes]
    return [each[: plane.height, : plane.width] for each, plane in zip(rows, frame.planes, strict=True)]


def _planar_layout(frame: Any, is_turned: bool) -> str:
    """Its own if it has one that serves, or else one that loses nothing."""
    layout, bits = frame.format, bits_of(frame)
    is_plain = layout.name.startswith(("yuv", "gbr", "gray")) and bits <= 16 and "f" not in layout.name
    is_square = layout.chroma_width(16) == layout.chroma_height(16)  # or a quarter turn would change the layout
    if is_plain and not layout.is_big_endian and (is_square or not is_turned):
        return layout.name
    family = "gbrp" if layout.is_rgb or layout.has_palette else "gray" if len(layout.components) < 3 else "yuv444p"
    if not layout.has_palette and any(component.is_alpha for component in layout.components):
        family = {"gbrp": "gbrap"}.get(family, "yuva444p")
    return family if bits == 8 else f"{family}16le"


def _of_video(path: str) -> Footage:
    with media(path) as container:
        stream = pictures_in(container)
        first, time_base = next(container.decode(stream)), stream.time_base
        rate, aspect = stream.guessed_rate or stream.average_rate or Fraction(25), stream.sample_aspect_ratio
    is_turned = upright(np.zeros((1, 2)), first).shape == (2, 1)
    layout = _planar_layout(first, is_turned)

    def pictures() -> Iterator[Picture]:
        with media(path) as container:
            stream, stamp = pictures_in(container), None
            stream.codec_context.thread_type = "AUTO"
            for frame in container.decode(stream):
                if (frame.width, frame.height) != (first.width, first.height):
                    raise ReadError(f"{path} changes picture size part-way; split it there")
                # A stamp that is missing or out of order would make the copy unplayable.
                if stamp is None or (frame.pts is not None and frame.pts > stamp):
                    stamp = frame.pts or 0
                else:
                    stamp += max(round(1 / (rate * time_base)), 1)
                planes = planes_of(frame if frame.format.name == layout else frame.reformat(format=layout))
                yield Picture([np.array(upright(plane, frame), order="C") for plane in planes], stamp)

    tags = {name: getattr(first, name) for name in _COLOUR_TAGS if hasattr(first, name)}
    bits = bits_of(first if first.format.name == layout else first.reformat(format=layout))
    return Footage(
        pictures, layout, bits, rate, time_base, tags, (1 / aspect if is_turned else aspect) if aspect else None, path
    )


def _of_stack(recording: Recording, fs: float) -> Footage:
    """A TIFF stack, an array or a folder of pictures, in grey."""
    dtype = counts_of(recording).dtype
    if dtype not in (np.uint8, np.uint16):
        raise ReadError(f"{recording.source} holds {dtype}, and a video holds counts; save it as uint8 or uint16")
    rate = Fraction(fs).limit_denominator(1001)

    def pictures() -> Iterator[Picture]:
        stack = (picture for block in recording.blocks() for picture in block)
        return (Picture([np.array(picture)], number) for number, picture in enumerate(stack))

    return Footage(pictures, "gray" if dtype == np.uint8 else "gray16le", 8 * dtype.itemsize, rate, 1 / rate)


def footage_of(recording: Recording, fs: float) -> Footage:
    if counts_of(recording).encoding.is_movie and recording.files == (recording.source,):
        return _of_video(recording.source)
    return _of_stack(recording, fs)
