"""MAT files before version 7.3. SciPy reads them whole."""

import os
import struct
import warnings
import zlib
from typing import Any

import numpy as np

from ...._support import limits
from ..claims import check_expansion
from .contents import Contents, in_memory, texts

_HEADER_BYTES, _COMPRESSED = 128, 15


def _unpacked_bytes(path: str) -> int:
    """From each variable's tag, which a compressed one has within it."""
    with open(path, "rb") as file:
        if (order := {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])) is None:
            return os.path.getsize(path)
        total = 0
        while len(tag := file.read(8)) == 8:
            (kind, size), start = struct.unpack(f"{order}II", tag), file.tell()
            inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8) if kind == _COMPRESSED else tag
            total += struct.unpack(f"{order}II", inner)[1]
            file.seek(start + size)
    return total


def _add(contents: Contents, name: str, value: Any) -> None:
    """A struct is a group. A cell array is a list of strings, or else a group of its cells by number."""
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if not (value.dtype.names or value.dtype == object):
        contents.add(in_memory(name, value))
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            _add(contents, f"{name}/{field}", value.ravel()[0][field])
    elif not value.dtype.names and all(isinstance(cell, np.ndarray) and texts(cell) for cell in value.ravel()):
        contents.add(in_memory(name, np.array([str(cell.ravel()[0]) for cell in value.ravel()])))
    else:
        for number, cell in enumerate(value.ravel("F")[:1024], 1):
            _add(contents, f"{name}/{number}", np.asarray(cell))


def contents_of(path: str) -> Contents:
    from scipy.io import loadmat, whosmat

    contents = Contents(path, "a MAT file", os.path.getsize(path), pictures_run_last=True)
    with contents.reporting_damage(), warnings.catch_warnings(action="ignore"):
        size = _unpacked_bytes(path)
        check_expansion(path, size, contents.stored_bytes)
        dense = (shape for _, shape, kind in whosmat(path, appendmat=False) if kind != "sparse")
        size = max(size, sum(int(np.prod(shape, dtype=object)) for shape in dense))
        check_expansion(path, size, contents.stored_bytes)
        limits.check_memory(size, f"{path}, which is read whole,", "save it with -v7.3, which is streamed")
        for name, value in loadmat(path, appendmat=False).items():
            if not name.startswith("__"):
                _add(contents, name, value)
    return contents
