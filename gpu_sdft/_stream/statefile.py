"""The saved-stream format, described in docs/formats.md."""

import json
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from .._backends.averaging import Averaging
from .._backends.protocol import State
from .._backends.reference import analyzers_of
from .._design.design import Design, plan_of
from .._design.synthesis import Gains
from .._support.errors import LimitExceeded, StateFileError
from .._support.limits import MAX_POSITION
from .._support.validate import choice, integer
from .._support.version import __version__
from .options import Options
from .stream import Snapshot, Stream, setup_for

STREAM, AVERAGE, FILTER = "gpu-sdft stream", "gpu-sdft average", "gpu-sdft filter"
VERSIONS = {STREAM: 1, AVERAGE: 2, FILTER: 1}
_OWNERS = {STREAM: "Bank", AVERAGE: "Averager", FILTER: "Filter"}
_SAVED_OPTIONS = ("hop", "output", "precision", "axis", "nonfinite", "start")
_STATE_ARRAYS = ("analyzers", "history", "predictions", "levels", "last_fault")


def write(
    file: BinaryIO,
    source: Stream,
    kind: str = STREAM,
    settings: dict[str, Any] | None = None,
    members: dict[str, Any] | None = None,
) -> None:
    """`settings` and `members` are the header's entries and the arrays that this kind of file adds."""
    design, options, snapshot = source.design, source.options, source.snapshot()
    saved = {name: getattr(options, name) for name in _SAVED_OPTIONS}
    saved["axis"] = options.axis or 0
    arrays = dict(members or {})
    if isinstance(options.offset, np.ndarray):
        saved["offset"], arrays["offset"] = "array", options.offset
    else:
        saved["offset"] = options.offset
    if options.gains:
        saved["rest"], arrays["gains"] = options.gains.rest, np.array(options.gains.of_bins)
    stream = None
    if snapshot:
        stream = {
            "shape": snapshot.shape,
            "precision": snapshot.precision,
            "position": snapshot.state.position,
        }
        only_a_line = (options.averaging or options.gains) and plan_of(design).windowed
        arrays |= {name: getattr(snapshot.state, name) for name in _STATE_ARRAYS}
        arrays |= {
            "analyzers": None if only_a_line else analyzers_of(source.engine.setup, snapshot.state),
            "awaiting_level": snapshot.awaiting_level,
            "analyzer_cycles": source.engine.setup.plan.analyzers.cycles,
        }
    arrays = {name: array for name, array in arrays.items() if array is not None}
    header = {
        "format": kind,
        "version": VERSIONS[kind],
        "written_by": __version__,
        "design": design.to_dict(),
        "options": saved,
        "follows_labels": options.axis is None,
        "stream": stream,
        "arrays": list(arrays),
    } | (settings or {})
    np.savez(file, header=np.array(json.dumps(header).encode()), **arrays)


@contextmanager
def reporting_damage(path: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (StateFileError, LimitExceeded):
        raise
    except Exception as error:  # damage surfaces from zipfile, zlib, json and NumPy in many forms
        raise StateFileError(
            f"{path} is damaged or is not a saved stream ({error}); use a file written by {_OWNERS[kind]}.save"
        ) from error


def member(arrays: dict[str, np.ndarray], name: str, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    if (arrays[name].shape, arrays[name].dtype) != (shape, dtype):
        raise ValueError(f"{name} is {arrays[name].shape} {arrays[name].dtype}, not {shape} {dtype}")
    return np.ascontiguousarray(arrays[name])


def read(
    file: BinaryIO,
    path: str,
    kind: str,
    backend: str,
    threads: int | None,
    algorithm: str = "auto",
    averaging_of: Callable[[Design, Options, dict[str, Any]], Averaging] | None = None,
) -> tuple[Stream, dict[str, Any], dict[str, np.ndarray]]:
    """The stream, the whole header and all the arrays. `averaging_of` reads an average's settings from the header."""
    with reporting_damage(path, kind):
        with zipfile.ZipFile(file) as archive:
            if name := archive.testzip():
                raise ValueError(f"{name} fails its checksum")
        file.seek(0)
        with np.load(file, allow_pickle=False) as members:
            header = _checked_header(path, kind, json.loads(members["header"].item()))
            arrays = {name: members[name] for name in header["arrays"]}
        arrays = {name: array.astype(array.dtype.newbyteorder("="), copy=False) for name, array in arrays.items()}
        design, saved = Design(**header["design"]), header["options"]
        if saved["offset"] == "array":
            saved["offset"] = arrays["offset"]
        if header.get("follows_labels"):
            saved["axis"] = None
        if kind == FILTER:
            saved["gains"] = Gains.checked(design, arrays["gains"], saved.pop("rest"))
        options = Options(**saved)
        if averaging_of:
            options = replace(options, averaging=averaging_of(design, options, header))
        snapshot = None if header["stream"] is None else _snapshot(design, options, header["stream"], arrays)
    options = replace(options, backend=backend, threads=threads, algorithm=algorithm)
    return Stream(design, options, snapshot), header, arrays


def _checked_header(path: str, kind: str, header: dict[str, Any]) -> dict[str, Any]:
    if (found := choice("format", header["format"], VERSIONS)) != kind:
        raise StateFileError(f"{path} was written by {_OWNERS[found]}.save; open it with {_OWNERS[found]}.load")
    if integer("version", header["version"], 1) > VERSIONS[kind]:
        raise StateFileError(
            f"{path} has format version {header['version']}, newer than the {VERSIONS[kind]} that gpu-sdft "
            f"{__version__} reads; upgrade gpu-sdft"
        )
    return header


def _snapshot(design: Design, options: Options, stream: dict[str, Any], arrays: dict[str, np.ndarray]) -> Snapshot:
    shape = tuple(integer("a channel axis", length, 1) for length in stream["shape"])
    precision = choice("precision", stream["precision"], ("single", "double"))
    position = integer("position", stream["position"], 0, 2 * MAX_POSITION - 1)

    # The kernels trust these shapes and types.
    setup = setup_for(design, options, shape, precision, arrays["history"].dtype)
    no_levels = np.broadcast_to(np.zeros((), float if design.onesided else complex), setup.channels)
    blank = State.silent(setup, position, None)
    blank.levels = None if options.offset is None else no_levels
    if setup.plan.recurrence.forgets and "analyzers" not in arrays:
        blank.analyzers = None
    if options.averaging and not setup.plan.windowed:
        blank.last_fault = np.broadcast_to(np.int64(0), setup.channels)
    wanted = {name: array for name in _STATE_ARRAYS if (array := getattr(blank, name)) is not None}
    found: dict[str, Any] = {name: member(arrays, name, array.shape, array.dtype) for name, array in wanted.items()}
    if not np.allclose(arrays["analyzer_cycles"], setup.plan.analyzers.cycles, rtol=0, atol=1e-14):
        raise ValueError("its analyzers are not its design's")
    awaiting = arrays.get("awaiting_level")
    if awaiting is not None:
        no_levels[awaiting]  # raises unless these are channels
    return Snapshot(shape, precision, replace(blank, **found), awaiting)
