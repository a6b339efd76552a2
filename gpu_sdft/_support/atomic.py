"""Files and folders that appear whole or not at all."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif os.path.lexists(path):
        path.unlink()


@contextmanager
def writing_to(path: PathLike) -> Iterator[None]:
    """Make the system's errors name `path`, where they would name a scratch file or nothing."""
    try:
        yield
    except OSError as error:
        if str(error).startswith("cannot write"):
            raise
        named = type(error)(f"cannot write {path}: {error.strerror or error}; free some space or choose another place")
        named.errno = error.errno
        raise named from error


def check_file_target(path: PathLike) -> None:
    """Refuse a path in no folder, or one where something other than a regular file stands."""
    if not (folder := Path(os.path.realpath(path)).parent).is_dir() and not os.path.exists(path):
        raise FileNotFoundError(f"cannot write {path}: there is no folder {folder}; create it first")
    if os.path.isdir(path):
        raise IsADirectoryError(f"cannot write {path}: it is a folder; choose another name")
    if os.path.exists(path) and not os.path.isfile(path):
        raise FileExistsError(f"cannot write {path}: it is a pipe, a socket or a device; give a regular file's name")


@contextmanager
def staged(path: PathLike, check: Callable[[PathLike], None] = check_file_target) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move what was written there into place on success.

    `check` refuses a target that must stay. It runs again at the end, as a long job leaves time for one to appear.
    """
    check(path)
    target = Path(os.path.realpath(path))
    hidden = f".{target.name[:100]}.{os.urandom(4).hex()}"
    scratch = target.with_name(f"{hidden}.partial")
    try:
        yield scratch
        check(path)
        with writing_to(path):
            _move_into_place(scratch, target, target.with_name(f"{hidden}.previous"))
    finally:
        _remove(scratch)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """`staged`, for a block that does nothing but write one file."""
    with staged(path) as scratch, writing_to(path):
        yield scratch


def _move_into_place(scratch: Path, target: Path, previous: Path) -> None:
    if scratch.is_file():
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, scratch)
    if not target.is_dir():
        scratch.replace(target)
        return
    # A folder cannot be replaced in one step, so the old one stands aside until the new one is in.
    try:
        target.rename(previous)
        scratch.rename(target)
    finally:
        if target.exists():
            _remove(previous)
        else:
            previous.rename(target)
