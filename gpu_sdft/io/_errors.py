"""What goes wrong in the readers' libraries, as errors that name the file."""

import importlib
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._support.errors import LimitExceeded, install_line
from ._recording import ReadError


class MissingExtra(ReadError, ImportError):
    pass


def library(module: str, path: str, kind: str, extra: str = "formats") -> Any:
    """Import what reads this kind of file."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package, remedy = module.partition(".")[0], f"it comes with gpu-sdft[{extra}]: {install_line(extra)}"
        if package == "h5py" and sys.version_info >= (3, 15):  # where the extra leaves it out
            remedy = "pip install h5py"
        raise MissingExtra(f"{path} is {kind}, which needs {package} ({error}); {remedy}") from error


@contextmanager
def reporting_damage(path: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (ReadError, LimitExceeded, ImportError, PermissionError):
        raise
    except Exception as error:  # a damaged file fails in many ways
        if str(error).startswith("cannot write"):
            raise
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ReadError(f"{path} is damaged, or is {kind} that cannot be decoded ({cause}); export it again") from None


@contextmanager
def logs_as_notes(logger: str, lead: str, notes: list[str]) -> Iterator[None]:
    """For a library that only logs that a file is cut off, and carries on with what it has."""

    def as_note(record: logging.LogRecord) -> bool:
        note = f"{lead}: {record.getMessage().split('> ')[-1]}"
        if record.levelno >= logging.WARNING and note not in notes and len(notes) < 3:
            notes.append(note)
        return False

    logging.getLogger(logger).addFilter(as_note)
    try:
        yield
    finally:
        logging.getLogger(logger).removeFilter(as_note)
