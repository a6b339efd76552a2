"""Machine code on disk. Each file starts with its checksum, so a damaged one is only a miss."""

import hashlib
import os
from pathlib import Path

from ...._support.atomic import replacing

_CHECKSUM_BYTES = 32


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "gpu_sdft")]
    users = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return [Path(__file__).parents[1] / "__pycache__", Path(users, "gpu_sdft")]


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def read(name: str) -> bytes | None:
    for folder in _folders():
        try:
            stored = (folder / f"{name}.code").read_bytes()
        except OSError:
            continue
        if stored[:_CHECKSUM_BYTES] == _checksum(name, code := stored[_CHECKSUM_BYTES:]):
            return code
    return None


def write(name: str, code: bytes) -> None:
    """With nowhere to write, each process compiles its own."""
    for folder in _folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with replacing(folder / f"{name}.code") as scratch:
                scratch.write_bytes(_checksum(name, code) + code)
        except OSError:
            continue
        return
