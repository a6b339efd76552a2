"""Compressed files, unpacked once to a temporary one."""

import importlib
import os
from typing import IO

from ..._support import limits
from .._errors import reporting_damage
from .._formats import OPENING_BYTES, marked_format
from .._recording import ReadError
from .claims import FREE_BYTES, FREE_SAMPLE_BYTES, check_expansion
from .spool import NamedScratch, writing_temporarily

_PIECE = 2**20


def copy_out(what: str, source: IO[bytes], stored: int | None = None, notes: list[str] | None = None) -> NamedScratch:
    """`source` unpacks that many `stored` bytes, unless its size was checked. With `notes`, it may be cut off."""
    scratch, size, free = NamedScratch(), 0, FREE_BYTES
    with open(scratch.path, "wb") as target:
        try:
            while piece := source.read1(_PIECE):  # type: ignore[attr-defined]
                if not size and marked_format(piece[:OPENING_BYTES]):
                    free = FREE_SAMPLE_BYTES
                size += len(piece)
                check_expansion(what, size, stored or size, free)
                limits.check_memory(size, f"unpacking {what}", "unpack it yourself")
                with writing_temporarily():
                    target.write(piece)
        except EOFError:
            if notes is None or not size:
                raise
            notes.append("the compressed file is cut off")
        with writing_temporarily():
            target.flush()
    return scratch


def unpacked(path: str, module: str, notes: list[str]) -> NamedScratch:
    with reporting_damage(path, "a compressed file"), open(path, "rb") as packed:
        with importlib.import_module(module).open(packed) as source:
            scratch = copy_out(path, source, os.path.getsize(path), notes)
    with open(scratch.path, "rb") as file:
        if not file.read(1):
            raise ReadError(f"{path} is empty")
    return scratch
