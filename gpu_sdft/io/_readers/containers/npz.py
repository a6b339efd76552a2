"""NumPy's .npz archives. An array of objects is listed but never loaded, as that would unpickle it."""

import functools
import math
import os
import struct
import zipfile

import numpy as np
from numpy.lib import format as npy

from ..claims import FREE_SAMPLE_BYTES, check_expansion
from ..spool import NamedScratch
from ..unpack import copy_out
from .contents import Array, Contents, Index

_LOCAL_HEADER_BYTES = 30


def _array(path: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with archive.open(member) as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        (shape, fortran, dtype), header_bytes = read_header(file), file.tell()
    name = member.filename.removesuffix(".npy")
    if not dtype.hasobject and header_bytes + math.prod(shape) * dtype.itemsize > member.file_size:
        raise EOFError(f"{name!r} claims the shape {shape} and has {member.file_size:,} bytes")

    @functools.cache
    def unpacked() -> tuple[NamedScratch | None, int]:
        """A copy if one is needed, and where the member starts."""
        with open(path, "rb") as packed:
            packed.seek(member.header_offset + _LOCAL_HEADER_BYTES - 4)
            start = member.header_offset + _LOCAL_HEADER_BYTES + sum(struct.unpack("<HH", packed.read(4)))
            if member.compress_type == zipfile.ZIP_STORED:
                return None, start
            check_expansion(f"{name!r} in {path}", member.file_size, member.compress_size, FREE_SAMPLE_BYTES)
            with zipfile.ZipFile(packed).open(member) as source:
                return copy_out(f"{name!r} in {path}", source), 0

    def read(index: Index) -> np.ndarray:
        if dtype.hasobject:
            return np.zeros(0)
        copy, start = unpacked()  # and a mapping for each read, so that the pages already read are let go
        mapped = np.memmap(copy.path if copy else path, dtype, "r", start + header_bytes, shape or (1,), "CF"[fortran])  # type: ignore[call-overload]
        return np.array(mapped[index])

    return Array(name, shape, np.dtype(object) if dtype.hasobject else dtype, read)


def contents_of(path: str) -> Contents:
    contents = Contents(path, "a NumPy archive", os.path.getsize(path))
    with contents.reporting_damage(), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                contents.add(_array(path, archive, member))
    return contents
