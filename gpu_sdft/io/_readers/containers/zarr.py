"""Zarr stores, of version 2 or 3."""

import base64
import json
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import library
from .contents import Array, Contents

_KIND = "a Zarr store"


def _metadata(folder: Path, *names: str) -> dict[str, Any]:
    return next((json.loads((folder / name).read_bytes()) for name in names if (folder / name).is_file()), {})


def _with_fill_value(attributes: dict[str, Any], metadata: dict[str, Any]) -> dict[str, Any]:
    """As xarray writes it: in format 2 as the array's own, and in format 3 as an attribute, with a float in base 64."""
    stated, own = attributes.get("_FillValue"), metadata.get("fill_value")
    if isinstance(stated, str) and re.fullmatch(r"[A-Za-z0-9+/]{11}=", stated):
        return attributes | {"_FillValue": np.frombuffer(base64.b64decode(stated), "<f8")[0]}
    is_xarrays = metadata.get("zarr_format") == 2 and "_ARRAY_DIMENSIONS" in attributes
    # Zero is what Zarr writes when it is told nothing, so that marks only values that are packed.
    if is_xarrays and isinstance(own, int | float) and (own or "scale_factor" in attributes):
        return {"_FillValue": own} | attributes
    return attributes


def _array(zarr: Any, folder: Path, name: str, metadata: dict[str, Any]) -> Array:
    # A codec that the metadata names is run as the array is read, and this one would unpickle.
    if "pickle" in json.dumps([metadata.get(key) for key in ("codecs", "filters", "compressor")]).lower():
        return Array(name, tuple(metadata["shape"]), np.dtype(object), lambda _: np.zeros(0))
    array = zarr.open_array(zarr.storage.LocalStore(folder, read_only=True), mode="r")
    attributes = _with_fill_value(dict(array.attrs), metadata)
    dimensions = tuple(
        each or "" for each in metadata.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS", ())
    )
    return Array(
        name,
        array.shape,
        np.dtype(array.dtype),
        lambda index: np.asarray(array[index]),
        attributes,
        dimensions,
        array.chunks,
    )


def _add(zarr: Any, contents: Contents, folder: Path, name: str) -> None:
    metadata = _metadata(folder, "zarr.json", ".zarray", ".zgroup")
    if "shape" in metadata:
        contents.add(_array(zarr, folder, name, metadata))
    elif metadata:
        contents.attributes[name] = metadata.get("attributes") or _metadata(folder, ".zattrs")
        for member in sorted(folder.iterdir()):
            if member.is_dir() and not member.is_symlink():
                _add(zarr, contents, member, f"{name}/{member.name}".lstrip("/"))


def contents_of(path: str) -> Contents:
    zarr = library("zarr", path, _KIND, "cli")
    stored = sum(os.lstat(Path(folder, name)).st_size for folder, _, names in os.walk(path) for name in names)
    contents = Contents(path, _KIND, stored)
    with contents.reporting_damage(), warnings.catch_warnings(action="ignore"):
        _add(zarr, contents, Path(path), "")
    return contents
