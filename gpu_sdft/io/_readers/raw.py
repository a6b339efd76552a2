"""Raw samples or pictures, from a file or a pipe."""

import math
import os
import re
import select
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ..._support import validate
from ..._support.wording import Note
from .._formats import marked_format, opening
from .._recording import Encoding, ReadError, Recording, counted
from .claims import check_held

_REAL = {"u8": "u1", "s8": "i1", "u16": "<u2", "s16": "<i2", "s32": "<i4", "f32": "<f4", "f64": "<f8"}
RAW_FORMATS = (*_REAL, *(f"c{name}" for name in _REAL))
RAW_SUFFIXES = tuple(f".{name}" for name in RAW_FORMATS)
_PIPE_BYTES = 2**20  # the most that a pipe can have held when its reader is stopped


def _raw_type(name: str) -> tuple[np.dtype, bool]:
    """The type of a stored number, and whether numbers pair up as I and Q."""
    if name in RAW_FORMATS:
        return np.dtype(_REAL[name.removeprefix("c")]), name.startswith("c")
    try:
        if (dtype := np.dtype(name)).kind in "iufc":
            return dtype, False
    except (TypeError, SyntaxError):
        pass
    raise ReadError(f"raw samples need --raw with one of {', '.join(RAW_FORMATS)} or a NumPy type; got {name!r}")


def _open_without_waiting(path: str, flags: int) -> int:
    """Opening a named pipe would otherwise wait, past any interrupt, for its writer."""
    descriptor = os.open(path, flags | getattr(os, "O_NONBLOCK", 0))
    if os.name == "posix":
        os.set_blocking(descriptor, True)
    return descriptor


def _arrivals(file: Any, most: int, stopped: threading.Event) -> Iterator[bytes]:
    """A live source is not kept waiting for a full block."""
    polled, left = os.name == "posix" and not file.seekable(), _PIPE_BYTES
    while left > 0:
        ending = stopped.is_set()
        # A signal may go to another thread and leave a blocked read blocked, so a quiet pipe is polled.
        if polled and not select.select([file], [], [], 0 if ending else 0.2)[0]:
            if ending:
                return
        elif data := file.read1(most):
            left -= ending * len(data)
            yield data
        else:
            return


def _shape(raw_channels: int, raw_shape: str | Sequence[int] | None) -> tuple[int, ...]:
    if raw_shape is None:
        return (validate.integer("raw_channels", raw_channels, 1),)
    if raw_channels != 1:
        raise ReadError("--raw-shape and --raw-channels both give the layout; drop one")
    sides = re.split("[xX\xd7,]", raw_shape) if isinstance(raw_shape, str) else list(map(str, np.ravel(raw_shape)))
    if len(sides) != 2 or not all(side.strip().isdecimal() and int(side) for side in sides):
        raise ReadError(f"--raw-shape must be a picture's height and width, such as 480x640; got {raw_shape!r}")
    return int(sides[0]), int(sides[1])


def read_raw(
    path: str, raw: str | None = None, raw_channels: int = 1, raw_shape: str | Sequence[int] | None = None
) -> Recording:
    dtype, paired = _raw_type((raw or Path(path).suffix[1:].lower()).strip())
    shape = _shape(raw_channels, raw_shape)
    sample_bytes = dtype.itemsize * math.prod(shape) * (1 + paired)
    check_held("one raw sample", shape, dtype, "check --raw-shape or --raw-channels")
    if path != "-" and not os.path.exists(path):
        raise ReadError(f"{path} does not exist")
    notes: list[str] = []
    if os.path.isfile(path) and (marked := marked_format(opening(path))) and "sound" not in marked.reader:
        notes.append(
            f"the file begins as {marked.name} does, and its header is read as samples; drop --raw if it is one"
        )
    stopped = threading.Event()

    def reader(length: int) -> Iterator[np.ndarray]:
        pending = b""
        file: Any
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb", opener=_open_without_waiting) as file:
            for data in _arrivals(file, length * sample_bytes, stopped):
                pending += data
                if whole := len(pending) // sample_bytes * sample_bytes:
                    block, pending = np.frombuffer(pending[:whole], dtype), pending[whole:]
                    if paired:
                        parts = block.astype(np.result_type(dtype, np.float32))
                        block = parts.view(np.result_type(parts, np.complex64))
                    yield block.reshape(-1, *shape)
        note = Note(f"the last {counted(len(pending), 'byte')} made no whole sample; check --raw and --raw-channels")
        if pending and note not in notes and not stopped.is_set():
            notes.append(note)

    samples = os.path.getsize(path) // sample_bytes if path != "-" and os.path.isfile(path) else None
    name = "standard input" if path == "-" else path
    kind = np.result_type(dtype, np.complex64) if paired else dtype
    return Recording(
        name,
        shape,
        samples,
        reader,
        is_complex=kind.kind == "c",
        notes=notes,
        _sample_type=kind,
        _stopped=stopped,
        _encoding=Encoding(raw=dtype),
    )
