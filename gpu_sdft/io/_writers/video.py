"""Writing pictures as a video like the one that they came from, with its sound."""

import contextlib
import errno
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..._support import validate
from ..._support.atomic import PathLike, writing
from ..._support.errors import require
from .._readers.planes import Footage, Picture, planes_of
from .._readers.sound_track import media


class _Kind(NamedTuple):
    container: str
    codec: str
    options: dict[str, str]


_LOSSLESS = {"level": "3"}  # which has slices, so that threads can share a picture
_CLEAR = {"crf": "16", "preset": "veryfast"}  # at the usual quality, a codec would smooth away much of what was added
KINDS = {
    ".mkv": _Kind("matroska", "ffv1", _LOSSLESS),
    ".avi": _Kind("avi", "ffv1", _LOSSLESS),
    ".mp4": _Kind("mp4", "libx264", _CLEAR),
    ".mov": _Kind("mov", "libx264", _CLEAR),
}
_LIMITED_RANGE, _FULL_RANGE, _BT601 = 1, 2, 6  # AVColorRange, and AVColorSpace


def kind_of(path: PathLike) -> _Kind:
    return KINDS[validate.choice("type of video", Path(path).suffix.lower(), KINDS)]


def _stored_layout(footage: Footage, kind: _Kind, width: int, height: int) -> str:
    layout = footage.layout.replace("yuvj", "yuv")  # the range is stated apart
    if kind.codec == "ffv1":
        return {"gbrp": "bgr0", "gbrap": "bgra"}.get(layout, layout)
    # H.264 halves the colour only of even sizes.
    sampling = next((each for each in ("422", "444") if each in layout), "420")
    return f"yuv{'444' if width % 2 or height % 2 else sampling}p{'10le' * (footage.bits > 8)}"


class _Sound:
    """A source's sound tracks, copied as far as the pictures have come."""

    def __init__(self, source: Any, output: Any, notify: Callable[[str], None]) -> None:
        self._output, self._targets, self._recoded = output, {}, set()
        for stream in source.streams.audio:
            try:
                self._targets[stream.index] = output.add_stream_from_template(stream)
            except ValueError:
                channels = stream.codec_context.layout.nb_channels
                self._targets[stream.index] = output.add_stream("aac", rate=48000, layout=f"{channels}c")
                self._recoded.add(stream.index)
                notify(f"this type of video cannot hold {stream.codec_context.name} sound, so that is made AAC")
        self._packets = source.demux(source.streams.audio) if self._targets else iter(())
        self._reached = -math.inf

    def copy_until(self, seconds: float) -> None:
        while self._reached < seconds and (packet := next(self._packets, None)) is not None:
            target = self._targets[packet.stream.index]
            if packet.dts is not None:
                self._reached = packet.dts * packet.time_base
            if packet.stream.index in self._recoded:
                for frame in packet.decode():
                    self._output.mux(target.encode(frame))
            elif packet.size:
                packet.stream = target
                self._output.mux(packet)

    def finish(self) -> None:
        self.copy_until(math.inf)
        for index in self._recoded:
            self._output.mux(self._targets[index].encode())


@contextlib.contextmanager
def _as_system_errors() -> Iterator[None]:
    """PyAV reports a full disk and a codec's refusal alike, but their remedies differ."""
    try:
        yield
    except require("av", "cli").FFmpegError as error:
        if isinstance(error, OSError) or error.errno in (errno.ENOSPC, errno.EFBIG, errno.EIO):
            raise OSError(error.errno, error.strerror) from None
        raise


class _Writer:
    def __init__(self, path: Path, kind: _Kind, footage: Footage, notify: Callable[[str], None]) -> None:
        self._av, self._kind, self._footage = require("av", "cli"), kind, footage
        keeps_tags = {"movflags": "use_metadata_tags"} if kind.codec == "libx264" else {}  # such as a capture rate
        # FFmpeg writes the file itself. Given a Python file, it would swallow an error or a Ctrl-C inside `write`.
        self._output = self._av.open(f"file:{path}", "w", kind.container, container_options=keeps_tags)
        self._inputs = contextlib.ExitStack()
        self._stream = self._output.add_stream(kind.codec, rate=footage.rate, options=kind.options)
        self._sound: _Sound | None = None
        self._conversion: dict[str, Any] | None = None
        if footage.source:
            source = self._inputs.enter_context(media(footage.source))
            self._output.metadata.update(source.metadata)
            self._sound = _Sound(source, self._output, notify)

    def _set_up(self, height: int, width: int) -> dict[str, Any]:
        """Returns the arguments that convert a picture for the codec."""
        footage, codec = self._footage, self._stream.codec_context
        layout, tags = _stored_layout(footage, self._kind, width, height), dict(footage.tags)
        is_full = tags.get("color_range") == _FULL_RANGE or footage.layout.startswith(("yuvj", "gbr", "gray"))
        conversion: dict[str, Any] = {"format": layout}
        if layout.startswith("yuv"):
            source_range = _FULL_RANGE if is_full and tags.get("color_range") != _LIMITED_RANGE else _LIMITED_RANGE
            is_converted = not footage.layout.startswith("yuv")
            if is_converted:
                tags |= {"color_range": _LIMITED_RANGE, "colorspace": _BT601}
                conversion["dst_colorspace"] = "ITU601"
            elif is_full:
                tags["color_range"] = _FULL_RANGE
            conversion |= {
                "src_color_range": source_range,
                "dst_color_range": _LIMITED_RANGE if is_converted else source_range,
            }
        codec.width, codec.height, codec.pix_fmt, codec.thread_type = width, height, layout, "AUTO"
        if self._kind.container != "avi":  # which has one picture for each tick
            codec.time_base = self._stream.time_base = footage.time_base
        for name, value in tags.items():
            setattr(codec, name, value)
        if footage.pixel_aspect:
            codec.sample_aspect_ratio = footage.pixel_aspect
        return conversion

    @_as_system_errors()
    def add(self, picture: Picture) -> None:
        footage, (height, width) = self._footage, picture.planes[0].shape
        self._conversion = self._conversion or self._set_up(height, width)
        frame = self._av.VideoFrame(width, height, footage.layout.replace("yuvj", "yuv"))
        for target, plane in zip(planes_of(frame), picture.planes, strict=True):
            target[:] = plane
        if frame.format.name != self._conversion["format"]:
            frame = frame.reformat(**self._conversion)
        frame.pts, frame.time_base = picture.stamp, footage.time_base
        self._output.mux(self._stream.encode(frame))
        if self._sound:
            self._sound.copy_until(float(picture.stamp * footage.time_base))

    @_as_system_errors()
    def finish(self) -> None:
        self._output.mux(self._stream.encode())
        if self._sound:
            self._sound.finish()
        self.close()

    def close(self) -> None:
        self._inputs.close()
        self._output.close()


@contextlib.contextmanager
def writing_video(
    path: PathLike, footage: Footage, notify: Callable[[str], None]
) -> Iterator[Callable[[Picture], None]]:
    """Yield a function that takes each picture. The file appears only if the block ends without an error."""
    av, kind = require("av", "cli"), kind_of(path)

    try:
        with writing(path, lambda scratch: _Writer(scratch, kind, footage, notify)) as add:
            yield add
    except av.FFmpegError as error:
        raise ValueError(f"cannot write {path} ({error.strerror}); try .mkv, which holds the most") from None
