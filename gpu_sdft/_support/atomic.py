"""Files and folders that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move what was written there into place on success."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}; create it first")
    hidden = f".{target.name[:100]}.{secrets.token_hex(4)}"
    scratch = target.with_name(f"{hidden}.partial")
    try:
        yield scratch
        if scratch.is_file():
            if target.is_dir():
                raise IsADirectoryError(f"cannot write {path}: it is a folder; choose another name")
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        if not target.is_dir():
            scratch.replace(target)
            return
        # A folder cannot be replaced in one step, so the old one stands aside until the new one is in.
        previous = target.with_name(f"{hidden}.previous")
        try:
            target.rename(previous)
            scratch.rename(target)
        finally:
            if target.exists():
                _remove(previous)
            else:
                previous.rename(target)
    finally:
        _remove(scratch)
