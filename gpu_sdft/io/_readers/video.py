"""Video, through FFmpeg."""

import array
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._support import validate
from ..._support.wording import Note
from .._facts.evidence import Candidate, Evidence, Weight
from .._facts.timing import Measured, weigh_rate
from .._recording import Encoding, ReadError, Recording
from .._reduce import selected
from .pictures import COLOURS, one_colour, stacked, turned
from .sound_track import media, read_sound

_LIMITED_RANGE, _FULL_RANGE = 1, 2  # AVColorRange


def bits_of(frame: Any) -> int:
    return 8 if frame.format.has_palette else max(8, *(component.bits for component in frame.format.components))


def _has_luma(frame: Any, colour: str) -> bool:
    return colour == "luma" and frame.format.name.startswith(("yuv", "gray", "nv")) and bits_of(frame) <= 16


def upright(pixels: np.ndarray, frame: Any) -> np.ndarray:
    """As a player shows it. The display matrix takes column p and row q to (a p + c q, b p + d q)."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return pixels
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    return turned(pixels, True, b < 0, c < 0) if abs(b) > abs(a) else turned(pixels, False, d < 0, a < 0)


def picture_of(frame: Any, colour: str) -> np.ndarray:
    """Upright, at the file's own bit depth. Luma is as it is stored, in either range."""
    layout, bits = frame.format, bits_of(frame)
    if _has_luma(frame, colour):
        plane = frame.planes[layout.components[0].plane]
        dtype = np.dtype("u1" if bits == 8 else ">u2" if layout.is_big_endian else "<u2")
        rows = np.frombuffer(plane, dtype).reshape(-1, plane.line_size // dtype.itemsize)
        pixels = rows[: frame.height, : frame.width]
    else:
        ranges = (
            {"src_color_range": _FULL_RANGE, "dst_color_range": _FULL_RANGE} if frame.color_range == _FULL_RANGE else {}
        )
        channels = frame.to_ndarray(format="rgb24" if bits == 8 else "rgb48le", **ranges)
        pixels = one_colour(channels >> max(16 - bits, 0) if bits > 8 else channels, colour)
    return upright(pixels, frame)


def _luma_range(frame: Any, colour: str, notes: list[str]) -> dict[str, Any]:
    """The recording's gain and black level. Video that names no range has the limited one, unless it is grey."""
    unnamed = frame.color_range != _FULL_RANGE and not frame.format.name.startswith(("gray", "yuvj"))
    if not (_has_luma(frame, colour) and (frame.color_range == _LIMITED_RANGE or unnamed)):
        return {}
    step = 2 ** (bits_of(frame) - 8)
    text = f"limited-range luma, {16 * step} to {235 * step}, is scaled to the full range, 0 to {256 * step - 1}"
    notes.append(Note(text, "luma range"))
    return {"_gain": (256 * step - 1) / (219 * step), "_black": 16 * step}


def _capture_rate(*tags: dict[str, str]) -> float | None:
    """Slow motion and time lapse are stored at the rate for watching them, with the true one in a tag."""
    for key, value in (item for each in tags for item in each.items()):
        number = re.match(r"\s*(\d+\.?\d*)(?:/([1-9]\d*))?", value)
        if number and re.search(r"(?i)(captur|record)\w*\W?(fps|frame.?rate)$", key):
            if 0 < (rate := float(number[1]) / float(number[2] or 1)) < math.inf:
                return rate
    return None


def pictures_in(container: Any) -> Any:
    """The video stream, or None. An album's cover is none."""
    return next((stream for stream in container.streams.video if not stream.disposition.value & 0x400), None)


def read_video(path: str, colour: str | None = None, channels: Sequence[str | int] | None = None) -> Recording:
    with media(path) as container:
        has_pictures = pictures_in(container) is not None
    if not has_pictures:
        if colour:
            raise ReadError(f"--colour {colour} does not apply to {path}, which holds only sound; drop it")
        return read_sound(path) if channels is None else selected(read_sound(path), channels)
    if channels is not None:
        raise ReadError("--channels does not apply to a video; use --crop")
    return _read_pictures(path, validate.choice("colour", colour or "luma", COLOURS))


def _stated_rate(stream: Any, times: np.ndarray | None) -> list[Candidate]:
    """A container's word for it is nominal or a mean. It only makes exact what even timestamps have rounded."""
    rate = float(stream.average_rate or 0)
    if rate and times is not None and len(times) > 1:
        measured = Measured(times)
        rate *= measured.bears_out(rate) and not measured.is_uneven
    return [Candidate(rate, "the container", Weight.STATED)] if rate else []


def _read_pictures(path: str, colour: str) -> Recording:
    evidence = Evidence(notes := list[str]())
    with media(path) as container:
        stream, stamps, count = pictures_in(container), array.array("q"), 0
        for packet in container.demux(stream):
            if packet.size and not packet.is_discard:
                count += 1
                if (stamp := packet.dts if packet.pts is None else packet.pts) is not None:
                    stamps.append(stamp)
        times = np.sort(stamps) * float(stream.time_base) if len(stamps) == count > 0 else None
        fs = weigh_rate(evidence, _stated_rate(stream, times), times, "the pictures' timestamps")
        # A sound track may outlast the pictures, so the container's length counts only without one.
        whole = (container.duration or 0) / 1e6 if len(container.streams) == 1 else 0
        promised = float(stream.duration * stream.time_base) if stream.duration else whole
        if times is not None and fs and promised > times[-1] + 3 / fs:
            notes.append(f"the file may be cut off: it should last {promised:.6g} s but ends at {times[-1]:.6g} s")
        captured = _capture_rate(container.metadata, stream.metadata)
    # A tag that is near the file's own rate is only its nominal one.
    if captured and fs and not 2 / 3 < captured / fs < 3 / 2:
        notes.append(f"it plays at {fs:g} pictures a second but was captured at {captured:g}, which is used; see --fs")
        evidence.gaps = tuple(gap._replace(seconds=gap.seconds * fs / captured) for gap in evidence.gaps)
        times, fs = None if times is None else times * fs / captured, captured
        evidence.findings[:] = [each._replace(is_used=False) for each in evidence.findings]
        evidence.record("rate", f"{captured:.9g} Hz", "the tag of its capture rate")

    types: list[int] = []

    def frames() -> Iterator[Any]:
        with media(path) as container:
            for number, frame in enumerate(container.decode(pictures_in(container))):
                if number == len(types):
                    types.append(int(frame.pict_type))
                yield frame

    first = next(frames(), None)
    if first is None:
        raise ReadError(f"{path} holds no pictures")
    facts = _luma_range(first, colour, notes) | {"fs": fs, "notes": notes, "_times": times, "_picture_types": types}
    facts |= {"_encoding": Encoding(is_movie=True), "findings": tuple(evidence.findings), "_gaps": evidence.gaps}
    return stacked(
        path, picture_of(first, colour), lambda: (picture_of(frame, colour) for frame in frames()), count, **facts
    )
