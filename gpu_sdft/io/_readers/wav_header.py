"""What libsndfile leaves in a WAV's header: its start, and whether its recorder died before writing the length."""

import io
import os
import re
import struct
from typing import Any, BinaryIO

from .._facts.dates import seconds_of

_SAMPLE_BYTES = {"PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_MOST_CHUNKS = 64
_BROADCAST_START = struct.Struct("<320x10s8sQ")  # in a "bext" chunk: the date, the time, and samples since midnight
_DAY = 86_400


def _chunk_offset(file: BinaryIO, wanted: bytes) -> int | None:
    file.seek(12)
    for _chunk in range(_MOST_CHUNKS):
        name, size = file.read(4), int.from_bytes(file.read(4), "little")
        if name == wanted:
            return file.tell()
        file.seek(size + size % 2, os.SEEK_CUR)
    return None


def broadcast_start(path: str, fs: float) -> float | None:
    """In seconds since 1970, from a Broadcast WAV's chunk. Its count of samples is more exact than its time of day."""
    with open(path, "rb") as file:
        if file.read(4) not in (b"RIFF", b"RF64") or not _chunk_offset(file, b"bext"):
            return None
        date, time, samples = _BROADCAST_START.unpack(file.read(_BROADCAST_START.size).ljust(_BROADCAST_START.size))
    date, time = re.sub(rb"\D", b"-", date), re.sub(rb"\D", b":", time)  # any separator is allowed
    if 0 < samples < 2 * _DAY * fs and (midnight := seconds_of(date)) is not None:
        return midnight + samples / fs
    return seconds_of(date + b"T" + time)


def unfinished_samples(path: str, info: Any) -> tuple[int, int] | None:
    """Where the samples start and how many there are, if more follow those that the header counts."""
    with open(path, "rb") as file:
        start, size = file.read(8), os.path.getsize(path)
        if (
            start[:4] not in (b"RIFF", b"RF64")
            or info.subtype not in _SAMPLE_BYTES
            or not (offset := _chunk_offset(file, b"data"))
        ):
            return None
        frame_bytes = info.channels * _SAMPLE_BYTES[info.subtype]
        end = offset + info.frames * frame_bytes
        file.seek(end + end % 2)
        after = file.read(4096)
    is_chunk = re.fullmatch(rb"[ -~]{4}", after[:4]) and int.from_bytes(after[4:8], "little") <= size - end
    is_counted = start[:4] == b"RIFF" and end + 1 < 8 + int.from_bytes(start[4:], "little") <= size
    is_trailer = after.startswith((b"ID3", b"TAG")) or is_counted or not after.strip(b"\0")
    if size - end < max(frame_bytes, 8) or is_chunk or (info.frames and is_trailer):
        return None
    return offset, (size - offset) // frame_bytes


class Tail(io.FileIO):
    """A file from an offset on."""

    def __init__(self, path: str, offset: int) -> None:
        super().__init__(path)
        self._offset = offset
        self.seek(0)

    def seek(self, position: int, whence: int = os.SEEK_SET) -> int:
        return super().seek(position + self._offset * (whence == os.SEEK_SET), whence) - self._offset

    def tell(self) -> int:
        return super().tell() - self._offset
