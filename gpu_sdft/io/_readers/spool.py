"""Temporary files, for what is read once and would not fit the memory."""

import contextlib
import os
import tempfile
import threading
import weakref
from contextlib import AbstractContextManager

import numpy as np

from ..._support.atomic import writing_to


def writing_temporarily() -> AbstractContextManager[None]:
    return writing_to(f"a temporary file in {tempfile.gettempdir()} (which TMPDIR sets)")


class Spool:
    """Rows of float64 on disk."""

    def __init__(self, width: int) -> None:
        self.width, self.rows = width, 0
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, rows: np.ndarray) -> None:
        with writing_temporarily():
            self._file.write(rows.tobytes())
            self._file.flush()
        self.rows += len(rows)

    def read(self, first: int, end: int) -> np.ndarray:
        block = np.empty((end - first, self.width))
        with self._lock:
            self._file.seek(8 * self.width * first)
            self._file.readinto(block.reshape(-1).view(np.uint8).data)
        return block


class NamedScratch:
    """A file that other readers can open by its name. It lasts as long as this object."""

    def __init__(self) -> None:
        with writing_temporarily():
            descriptor, self.path = tempfile.mkstemp(prefix="gpu-sdft-")
        os.close(descriptor)
        weakref.finalize(self, _remove, self.path, os.getpid())


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # not in a forked child
        with contextlib.suppress(OSError):
            os.remove(path)
