"""HDF5, and so NetCDF-4 and MAT files of version 7.3."""

import contextlib
import os
import pickletools
from typing import Any

import numpy as np

from ..._errors import library
from ..._formats import opening
from ..._recording import ReadError, listed
from .contents import Array, Contents, Index, in_memory, texts

_KIND = "an HDF5 file"
_LENGTHS = {"meter": "m", "kilometer": "km", "foot": "ft"}


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for key in item.attrs:
        with contextlib.suppress(OSError, TypeError, ValueError):  # of a type that NumPy lacks
            if np.asarray(value := item.attrs[key]).dtype.kind in "biufSU" or texts(value):
                found[key] = value
    return found


def _dimensions(dataset: Any) -> tuple[str, ...]:
    try:
        return tuple(axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in dataset.dims)
    except (RuntimeError, OSError, AttributeError):
        return ()


def _array(h5py: Any, path: str, name: str, dataset: Any, matlab: bool) -> Array:
    attributes, elsewhere = _attributes(dataset), dataset.external or dataset.is_virtual
    is_complex = dataset.dtype.names in (("real", "imag"), ("r", "i"), ("re", "im"))
    order = slice(None, None, -1 if matlab else 1)  # MATLAB's axes are stored in reverse

    def read(index: Index) -> np.ndarray:
        if elsewhere:
            raise ReadError(
                f"{name!r} in {path} is kept in other files, which are not followed; repack it with h5repack"
            )
        with h5py.File(path, "r", locking=False) as file:  # for each read, so that nothing stays open or cached
            values = np.asarray(file[name][index[order]])
        values = values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]] if is_complex else values  # type: ignore[index]
        return values.T if matlab else values

    dtype = np.result_type(dataset.dtype[0], np.complex64) if is_complex else dataset.dtype
    chunk = dataset.chunks[order] if dataset.chunks and dataset.id.get_create_plist().get_nfilters() else None
    return Array(
        name, dataset.shape[order], dtype, read, attributes, _dimensions(dataset)[order], chunk, reads_afresh=True
    )


def _matlab_text(dataset: Any) -> list[str] | None:
    """Characters are stored as numbers, and a cell array as references."""
    kind = texts(dataset.attrs.get("MATLAB_class", b""))
    if dataset.size > 2**16 or dataset.ndim != 2:
        return None
    if kind == ["char"]:
        return ["".join(map(chr, row)) for row in dataset[()].T.tolist()]
    if kind == ["cell"]:
        cells = [dataset.file[reference] for reference in dataset[()].ravel()]
        if all(texts(cell.attrs.get("MATLAB_class", b"")) == ["char"] for cell in cells):
            return [(_matlab_text(cell) or [""])[0] for cell in cells]
    return None


def _linked_files(h5py: Any, group: Any) -> list[str]:
    found = []
    for name in group:
        if isinstance(link := group.get(name, getlink=True), h5py.ExternalLink):
            found.append(link.filename)
        elif isinstance(link, h5py.HardLink) and group.name.count("/") < 4 and isinstance(group[name], h5py.Group):
            found += _linked_files(h5py, group[name])
    return found


def _length_unit_in(pickled: Any) -> str:
    """From the strings of a pickle, which is taken apart and never run."""
    with contextlib.suppress(ValueError, TypeError):
        strings = {argument for _, argument, _ in pickletools.genops(bytes(pickled)) if isinstance(argument, str)}
        found = {short for name, short in _LENGTHS.items() if strings & {name, short}}
        return found.pop() if len(found) == 1 else ""
    return ""


def _apply_conventions(contents: Contents) -> None:
    """Of the libraries that store their own objects in HDF5: pandas, and DASCore."""
    is_dascores = texts(contents.attributes[""].get("__format__", b"")) == ["DASDAE"]
    contents.dascore_may_know = not is_dascores
    for array in contents.arrays:
        group = contents.attributes.get(array.group, {})
        array.is_index = ("pandas_type" in group and array.label.startswith("axis")) or (
            "index_kind" in group and array.label == "index"
        )
        if is_dascores and array.label == "_coord_distance":
            array.attributes.setdefault("units", _length_unit_in(group.get("_attrs_coords", b"")))
        if is_dascores and np.any(array.attributes.get("is_datetime64", 0)):
            array.attributes["units"] = "ns since 1970-01-01"
        if is_dascores and np.any(array.attributes.get("is_timedelta64", 0)):
            array.attributes["units"] = "ns"


def contents_of(path: str) -> Contents:
    h5py, matlab = library("h5py", path, _KIND), opening(path).startswith(b"MATLAB")
    contents = Contents(path, _KIND, os.path.getsize(path), pictures_run_last=matlab, dascore_may_know=True)

    def visit(name: str, item: Any) -> None:  # links, to this file or to others, are not visited
        if name.startswith("#"):  # what MATLAB's references point to
            return
        if isinstance(item, h5py.Group):
            contents.attributes[name] = _attributes(item)
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            if matlab and (strings := _matlab_text(item)):
                contents.add(in_memory(name, np.array(strings)))
            elif "not a netCDF variable" not in (texts(item.attrs.get("NAME", b"")) or [""])[0]:
                contents.add(_array(h5py, path, name, item, matlab))

    with contents.reporting_damage(), h5py.File(path, "r", locking=False) as file:
        contents.attributes[""] = _attributes(file)
        file.visititems(visit)
        if not contents.arrays and (linked := _linked_files(h5py, file)):
            raise ReadError(f"{path} only links to its samples, which are in {listed(linked, 4)}; give that file")
    _apply_conventions(contents)
    return contents
