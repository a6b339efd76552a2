"""Which paths a result may be written to."""

import json
import os
import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..._support.atomic import PathLike, check_file_target, writing
from ..._support.version import __version__
from .._formats import FOLDER, identify
from .._recording import Recording
from .._series import members_of


class Format(NamedTuple):
    """A stored result, and all that we put in its Zarr store."""

    name: str
    version: int
    attributes: str
    arrays: str
    """Their names or patterns, apart by spaces."""

    def header(self) -> dict[str, Any]:
        """The attributes that every stored result starts with."""
        return {"format": self.name, "format_version": self.version, "written_by": __version__}


SHARED = "format format_version written_by design hop"
CHANNEL_ARRAYS = "channel y x position channel_unit"
FRAMES = Format("gpu-sdft frames", 1, f"{SHARED} quantity warmup", "spectrum time frequency channel y x")
SAMPLES = Format(
    "gpu-sdft samples", 1, "format format_version written_by sample_rate start", f"samples time {CHANNEL_ARRAYS}"
)


def check_not_source(path: PathLike, sources: str | Sequence[str]) -> None:
    """Refuse to replace an input, or to add a file to a folder that would then read as another recording."""
    target = Path(path).resolve()
    for source in (Path(each).resolve() for each in ([sources] if isinstance(sources, str) else sources) if each):
        if os.path.exists(target) and source.exists() and (target.samefile(source) or target in source.parents):
            raise ValueError(f"writing {path} would destroy the input; choose another name")
        if source in target.parents and _would_join(target, source):
            raise ValueError(f"{path} would destroy the input, or become a part of it; write it to another folder")


def _would_join(target: Path, folder: Path) -> bool:
    if identify(str(folder)) is not FOLDER:  # a store
        return True
    is_beside_its_kind = Path(members_of(str(folder), [])[0]).suffix.lower() == target.suffix.lower()
    return target.parent == folder and is_beside_its_kind


def _foreign_part(store: Path, kind: Format) -> str | None:
    """What the folder holds besides such a result as this release writes it."""
    try:
        attributes = json.loads((store / ".zattrs").read_bytes())
        if attributes["format"] != kind.name or attributes["format_version"] > kind.version:
            raise ValueError
    except (OSError, ValueError, LookupError, TypeError):
        return "no Zarr store that gpu-sdft wrote for this kind of result"
    added = [f"the attribute {name!r}" for name in attributes if name not in kind.attributes.split()]
    members = (member.relative_to(store).as_posix() for member in store.rglob("*"))
    ours = re.compile(rf"\.z(group|attrs|metadata)|({kind.arrays.replace(' ', '|')})(/(\.z(array|attrs)|[\d.]+))?")
    added += [repr(name) for name in members if not ours.fullmatch(name)]
    return f"a result to which {added[0]} was added" if added else None


def check_target(path: PathLike, kind: Format) -> None:
    """Only a store that we wrote, and that holds nothing else, may be replaced."""
    store = Path(path)
    if store.suffix.lower() != ".zarr":
        return check_file_target(path)
    if os.path.isfile(store):
        raise FileExistsError(f"{path} is a file and no Zarr store, so it stays; choose another name")
    if not os.path.isdir(store):
        check_file_target(path)
    elif any(store.iterdir()) and (found := _foreign_part(store, kind)):
        raise IsADirectoryError(f"{path} is {found}, so it stays; choose another name, or delete it yourself")


def writing_result(
    path: PathLike, recording: Recording, kind: Format, start: Callable[[Path], Any]
) -> AbstractContextManager[Callable[..., None]]:
    """`atomic.writing`, for something that is made from a recording."""
    check_not_source(path, (recording.source, *recording.files))
    return writing(path, start, partial(check_target, kind=kind), is_capture=recording.samples is None)
