"""The files that a command is told to write. One of them may be a recording that a wildcard put in its place."""

import glob
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..io import Recording, open_recording
from ..io._order import is_as_a_shell_sorts
from ..io._series import members_of
from ..io._writers.targets import check_not_source
from .streams import print_notes

_STAMP = "user.gpu-sdft"
"""The extended attribute that marks a result, where the system has such attributes."""


def _stamp_for(path: Path) -> bytes:
    """It no longer matches once another program has written to the file."""
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns}".encode()


def _is_a_result(path: Path) -> bool:
    with suppress(OSError, AttributeError):
        return os.getxattr(path, _STAMP) == _stamp_for(path)
    return False


def _is_in_their_series(path: Path, files: Sequence[str]) -> bool:
    """Whether it differs from one of them only in its numbers."""
    return re.sub(r"\d+", "0", str(path)) in {re.sub(r"\d+", "0", str(Path(each))) for each in files}


def _shared_start(names: list[str]) -> str:
    columns = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in columns)


def _is_one_wildcard(path: Path, files: Sequence[str], is_last: bool) -> bool:
    """Whether a shell would give just these names, in this order, for one pattern."""
    inputs = [str(Path(each)) for each in files]
    names = [*inputs, str(path)] if is_last else [str(path), *inputs]
    start = _shared_start(names)
    end = _shared_start([name[len(start) :][::-1] for name in names])[::-1]
    matches = glob.glob(f"{glob.escape(start)}*{glob.escape(end)}")
    return end.endswith(path.suffix) and set(names) == set(matches) and is_as_a_shell_sorts(names)


def _is_another_recording(path: Path, recording: Recording, is_a_copy: bool) -> bool:
    """An earlier copy of the input has its length and channels; any other earlier result has other columns."""
    try:
        other = open_recording(path)
    except (ValueError, OSError, ImportError):
        return False
    if is_a_copy:
        return (other.samples, other.shape) != (recording.samples, recording.shape)
    return other.names == recording.names


def _check_not_forgotten(option: str, path: Path, files: Sequence[str], recording: Recording) -> None:
    if not os.path.isfile(path) or not path.stat().st_size or _is_a_result(path):
        return
    is_copy = option == "OUT"
    if _is_in_their_series(path, files) or (
        _is_one_wildcard(path, files, is_last=is_copy) and _is_another_recording(path, recording, is_copy)
    ):
        raise FileExistsError(
            f"{path} looks like one more input, but stands where {option} should, so it would be replaced; "
            "add the output's name, or give --overwrite"
        )


@contextmanager
def guarding(
    outputs: dict[str, Path | None], files: Sequence[str], recording: Recording, overwrite: bool
) -> Iterator[None]:
    """Refuse outputs that would cost the user a file, and mark those that the block writes. The keys are options."""
    paths = {option: path for option, path in outputs.items() if path}
    seen: dict[Path, str] = {}
    for option, path in paths.items():
        if (other := seen.setdefault(path.resolve(), option)) != option:
            raise ValueError(f"{other} and {option} both name {path}; give each its own file")
        check_not_source(path, files)
        if not overwrite:
            _check_not_forgotten(option, path, files, recording)
    yield
    for path in paths.values():
        with suppress(OSError, AttributeError):
            os.setxattr(path, _STAMP, _stamp_for(path))
        folders = [each for each in files if Path(each).resolve() == path.resolve().parent]
        if folders and Path(members_of(folders[0], [])[0]).suffix == path.suffix:
            print_notes([f"{path} is larger than the recordings in its folder, so it would be read in their place"])
