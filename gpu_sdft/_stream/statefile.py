"""The saved-stream format, described in docs/formats.md."""

import json
import zipfile
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from .._backends.protocol import State
from .._design.design import Design, plan_of
from .._support.errors import LimitExceeded, StateFileError
from .._support.limits import MAX_POSITION
from .._support.validate import choice, integer
from .._support.version import __version__
from .options import Options
from .stream import Snapshot, Stream, setup_for

FORMAT = "gpu-sdft stream"
VERSION = 1
_SAVED_OPTIONS = ("hop", "output", "precision", "axis", "nonfinite", "start")
_STATE_ARRAYS = ("analyzers", "history", "predictions", "levels")


def write(file: BinaryIO, source: Stream) -> None:
    design, options, snapshot = source.design, source.options, source.snapshot()
    saved = {name: getattr(options, name) for name in _SAVED_OPTIONS}
    saved["axis"] = options.axis or 0
    arrays: dict[str, Any] = {}
    if isinstance(options.offset, np.ndarray):
        saved["offset"], arrays["offset"] = "array", options.offset
    else:
        saved["offset"] = options.offset
    stream = None
    if snapshot:
        stream = {
            "shape": snapshot.shape,
            "precision": snapshot.precision,
            "position": snapshot.state.position,
        }
        arrays |= {name: getattr(snapshot.state, name) for name in _STATE_ARRAYS}
        arrays |= {
            "awaiting_level": snapshot.awaiting_level,
            "analyzer_cycles": plan_of(design).analyzers.cycles,
        }
    arrays = {name: array for name, array in arrays.items() if array is not None}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "design": design.to_dict(),
        "options": saved,
        "follows_labels": options.axis is None,
        "stream": stream,
        "arrays": list(arrays),
    }
    np.savez(file, header=np.array(json.dumps(header).encode()), **arrays)


def read(file: BinaryIO, path: str, backend: str, threads: int | None) -> Stream:
    try:
        with zipfile.ZipFile(file) as archive:
            if member := archive.testzip():
                raise ValueError(f"{member} fails its checksum")
        file.seek(0)
        with np.load(file, allow_pickle=False) as members:
            design, options, snapshot = _parse(path, members)
    except (StateFileError, LimitExceeded):
        raise
    except Exception as error:  # damage surfaces from zipfile, zlib, json and NumPy in many forms
        raise StateFileError(
            f"{path} is damaged or is not a saved stream ({error}); use a file written by Bank.save"
        ) from error
    return Stream(design, replace(options, backend=backend, threads=threads), snapshot)


def _parse(path: str, members: Any) -> tuple[Design, Options, Snapshot | None]:
    header = json.loads(members["header"].item())
    choice("format", header["format"], (FORMAT,))
    if integer("version", header["version"], 1) > VERSION:
        raise StateFileError(
            f"{path} has format version {header['version']}, newer than the {VERSION} that gpu-sdft "
            f"{__version__} reads; upgrade gpu-sdft"
        )
    arrays = {name: members[name] for name in header["arrays"]}
    arrays = {name: array.astype(array.dtype.newbyteorder("="), copy=False) for name, array in arrays.items()}
    design, saved, stream = Design(**header["design"]), header["options"], header["stream"]
    if saved["offset"] == "array":
        saved["offset"] = arrays["offset"]
    if header.get("follows_labels"):
        saved["axis"] = None
    options = Options(**saved)
    if stream is None:
        return design, options, None

    shape = tuple(integer("a channel axis", length, 1) for length in stream["shape"])
    precision = choice("precision", stream["precision"], ("single", "double"))
    position = integer("position", stream["position"], 0, 2 * MAX_POSITION - 1)
    levels = None if options.offset is None else arrays["levels"]
    state = State(position, arrays["analyzers"], arrays["history"], arrays["predictions"], levels)

    # The kernels trust these shapes and types.
    setup = setup_for(design, options, shape, precision, state.history.dtype)
    no_levels = np.broadcast_to(np.zeros((), float if design.onesided else complex), setup.channels)
    blank = State.silent(setup, position, None)
    blank.levels = None if levels is None else no_levels
    for name in _STATE_ARRAYS:
        found, wanted = getattr(state, name), getattr(blank, name)
        if wanted is not None and (found.shape, found.dtype) != (wanted.shape, wanted.dtype):
            raise ValueError(f"{name} is {found.shape} {found.dtype}, not {wanted.shape} {wanted.dtype}")
    if not np.allclose(arrays["analyzer_cycles"], setup.plan.analyzers.cycles, rtol=0, atol=1e-14):
        raise ValueError("its analyzers are not its design's")
    awaiting = arrays.get("awaiting_level")
    if awaiting is not None:
        no_levels[awaiting]  # raises unless these are channels
    return design, options, Snapshot(shape, precision, state, awaiting)
