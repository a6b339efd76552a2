"""Files and folders that appear whole or not at all."""

import itertools
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, Protocol

from .interrupts import uninterrupted

PathLike = str | os.PathLike[str]
Check = Callable[[PathLike], None]

_ZARR_PATIENCE = 10  # seconds, after which its unfinished work is taken to be some other thread's


def _wait_for_zarr() -> None:
    """When one of its writes fails, the others go on in its own thread, and would make a removed store again."""
    if not (zarr_thread := sys.modules.get("zarr.core.sync")):
        return
    import asyncio

    async def idle() -> None:
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.gather(*map(asyncio.shield, others), return_exceptions=True)

    with suppress(TimeoutError):
        zarr_thread.sync(idle(), timeout=_ZARR_PATIENCE)


def _remove(path: Path) -> None:
    if path.is_dir():
        _wait_for_zarr()
        shutil.rmtree(path, ignore_errors=True)
    elif os.path.lexists(path):
        path.unlink()


def _hidden_beside(target: Path, ending: str) -> Path:
    return target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.{ending}")


@contextmanager
def writing_to(path: PathLike) -> Iterator[None]:
    """Make the system's errors name `path`, where they would name a scratch file or nothing."""
    is_store = Path(path).suffix.lower() == ".zarr"  # Zarr's thread would not hear of an interrupt
    try:
        with uninterrupted() if is_store else nullcontext():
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


def check_writable(path: PathLike, check: Check = check_file_target) -> None:
    """Before the work: `check` the target, and try its name and its folder, which may be read-only or full."""
    check(path)
    target = Path(os.path.realpath(path))
    with uninterrupted(), writing_to(path):
        with suppress(FileNotFoundError):
            os.lstat(target)  # which refuses a name that is too long
        probe = _hidden_beside(target, "partial")
        try:
            probe.write_bytes(b"\0")
        finally:
            _remove(probe)


@contextmanager
def staged(path: PathLike, check: Check = check_file_target, keeps: Callable[[], bool] = bool) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move what was written there into place on success.

    `check` refuses a target that must stay. It runs again at the end, as a long job leaves time for one to appear.
    After a failure, `keeps` says whether what was written cannot be made again. It then gets a name of its own.
    """
    check(path)
    target = Path(os.path.realpath(path))
    scratch = _hidden_beside(target, "partial")
    try:
        yield scratch
        check(path)
        with uninterrupted(), writing_to(path):
            _move_into_place(scratch, target)
    except BaseException as error:
        with uninterrupted():
            if keeps() and scratch.exists():
                error.add_note(f"what had arrived is kept in {Path(path).with_name(_set_aside(scratch, target))}")
            _remove(scratch)
        raise


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """`staged`, for a block that does nothing but write one file."""
    with staged(path) as scratch, writing_to(path):
        yield scratch


class Writer(Protocol):
    add: Callable[..., None]
    """Takes the next part of the result."""

    def finish(self) -> None:
        """Make a whole file of what has been added."""

    def close(self) -> None:
        """Let go of the file, whether or not it was finished."""


@contextmanager
def writing(
    path: PathLike, start: Callable[[Path], Any], check: Check = check_file_target, is_capture: bool = False
) -> Iterator[Callable[..., None]]:
    """Yield the `add` of the `Writer` that `start` makes. The result appears when the block ends without an error.

    A live capture cannot be made again, so after an error its part so far is kept under another name.
    """
    has_data = is_finished = False

    def add(*parts: Any) -> None:
        nonlocal has_data
        with writing_to(path):
            writer.add(*parts)
        has_data = True

    check_writable(path, check)
    with staged(path, check, lambda: is_capture and has_data) as scratch:
        with writing_to(path):
            writer: Writer = start(scratch)
        try:
            yield add
            with uninterrupted() if is_capture else nullcontext(), writing_to(path):
                is_finished = True
                writer.finish()
        finally:
            with uninterrupted():
                # The first error is the one to report, and these may only repeat it.
                if is_capture and has_data and not is_finished:
                    with suppress(Exception):
                        writer.finish()
                with suppress(Exception):
                    writer.close()


def _set_aside(scratch: Path, target: Path) -> str:
    """Returns its new name, which nothing else had."""
    labels = itertools.chain(["unfinished"], (f"unfinished-{number}" for number in itertools.count(2)))
    names = (target.with_name(f"{target.stem}.{label}{target.suffix}") for label in labels)
    if scratch.is_dir():
        _wait_for_zarr()
    return scratch.rename(next(name for name in names if not os.path.lexists(name))).name


def _move_into_place(scratch: Path, target: Path) -> None:
    if scratch.is_file():
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, scratch)
    if not target.is_dir():
        scratch.replace(target)
        return
    # A folder cannot be replaced in one step, so the old one stands aside until the new one is in.
    previous = _hidden_beside(target, "previous")
    try:
        target.rename(previous)
        scratch.rename(target)
    finally:
        if target.exists():
            _remove(previous)
        else:
            previous.rename(target)
