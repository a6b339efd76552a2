"""Which paths a result may be written to."""

import json
import os
import re
from pathlib import Path

from .._support.atomic import PathLike, check_file_target

FORMAT, VERSION = "gpu-sdft frames", 1
_ATTRIBUTES = {"format", "format_version", "written_by", "design", "hop", "quantity", "warmup"}
_MEMBER = re.compile(r"\.z(group|attrs|metadata)|(spectrum|time|frequency|channel|y|x)(/(\.z(array|attrs)|[\d.]+))?")


def check_not_source(path: PathLike, source: str) -> None:
    target = Path(path)
    if target.exists() and os.path.exists(source):
        if target.samefile(source) or target.resolve() in Path(source).resolve().parents:
            raise ValueError(f"writing {path} would destroy the input; choose another name")


def _foreign_part(store: Path) -> str | None:
    """What the folder holds besides frames as this release writes them."""
    try:
        attributes = json.loads((store / ".zattrs").read_bytes())
        if attributes["format"] != FORMAT or attributes["format_version"] > VERSION:
            raise ValueError
    except (OSError, ValueError, LookupError, TypeError):
        return "no Zarr store that gpu-sdft wrote"
    added = [f"the attribute {name!r}" for name in attributes if name not in _ATTRIBUTES]
    members = (member.relative_to(store).as_posix() for member in store.rglob("*"))
    added += [repr(name) for name in members if not _MEMBER.fullmatch(name)]
    return f"a result to which {added[0]} was added" if added else None


def check_store_target(path: PathLike) -> None:
    """Only a store that we wrote, and that holds nothing else, may be replaced."""
    store = Path(path)
    if store.is_file():
        raise FileExistsError(f"{path} is a file and no Zarr store, so it stays; choose another name")
    if not store.is_dir():
        check_file_target(path)
    elif any(store.iterdir()) and (found := _foreign_part(store)):
        raise IsADirectoryError(f"{path} is {found}, so it stays; choose another name, or delete it yourself")
