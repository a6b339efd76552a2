"""The standard streams, any of which may be closed, full, or left with no reader. None of that may cost a file."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from .._support.text import printable

if TYPE_CHECKING:
    from ..io import Recording


class _Forgiving(io.FileIO):
    """A note that cannot be shown is no reason to stop."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError:
            return len(data)


def prepare() -> None:
    """A closed stream's number would go to the next file that is opened, and what is printed would land in that."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            # Opened for reading, so that results that are written there fail as they should.
            os.dup2(os.open(os.devnull, os.O_RDONLY), number)
            setattr(sys, name, open(number, "w" if number else "r", closefd=False))
    if os.name == "posix" and (sys.stderr is sys.__stderr__ or sys.__stderr__ is None):
        raw = _Forgiving(2, "w", closefd=False)
        sys.stderr = io.TextIOWrapper(raw, sys.stderr.encoding, "backslashreplace", write_through=True)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may be beyond the terminal's encoding


def discard_output() -> None:
    """Python would otherwise try to flush it again on the way out."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"gpu-sdft: note: {printable(note)}", file=sys.stderr)


@contextmanager
def printing_rows(recording: "Recording", writes_files: bool) -> Iterator[None]:
    """If standard output fails in the middle of a job, a capture ends as usual, and a file is read on for its files."""
    try:
        yield
    except OSError as error:
        if recording.samples is not None and not writes_files:
            raise
        recording.stop()
        discard_output()
        if not isinstance(error, BrokenPipeError):
            print_notes([f"cannot write standard output ({error.strerror}), so its rows stop here"])
