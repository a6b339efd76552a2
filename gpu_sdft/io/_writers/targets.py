"""Which paths a result may be written to."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..._support.atomic import PathLike, check_file_target
from ..._support.version import __version__
from .._formats import FOLDER, identify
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


_SHARED = "format format_version written_by design hop"
_STATED = "unit start"
_PEAKS = "peak (channel_)?peak_(frequency|amplitude|prominence|width|uncertainty|remark)"
FRAMES = Format("gpu-sdft frames", 1, f"{_SHARED} quantity warmup", "spectrum time frequency channel y x")
ANSWER = Format(
    "gpu-sdft answer",
    1,
    f"{_SHARED} {_STATED} frames detrend frequency_unit",
    "frequency channel y x power cross coherence response "
    "tone_frequency tone_amplitude tone_phase moving band band_power "
    f"position channel_unit percentile power_percentile {_PEAKS}",
)
TRACK = Format(
    "gpu-sdft track",
    1,
    f"{_SHARED} {_STATED} every detrend frequency_unit",
    "time date frames frequency channel y x position channel_unit power cross coherence response band band_power "
    f"tone_(frequency|uncertainty|amplitude|gain|phase|coherence) percentile power_percentile {_PEAKS}",
)
SAMPLES = Format(
    "gpu-sdft samples", 1, "format format_version written_by sample_rate start", "samples time channel position"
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


def check_store_target(path: PathLike, kind: Format = FRAMES) -> None:
    """Only a store that we wrote, and that holds nothing else, may be replaced."""
    store = Path(path)
    if store.is_file():
        raise FileExistsError(f"{path} is a file and no Zarr store, so it stays; choose another name")
    if not store.is_dir():
        check_file_target(path)
    elif any(store.iterdir()) and (found := _foreign_part(store, kind)):
        raise IsADirectoryError(f"{path} is {found}, so it stays; choose another name, or delete it yourself")
