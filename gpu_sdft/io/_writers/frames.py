"""Writing frames as Zarr, .npz or CSV. docs/formats.md describes them."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._backends.protocol import Setup
from ..._design.design import Design
from ..._support import limits, validate
from ..._support.atomic import PathLike
from ..._support.errors import LimitExceeded
from ..._support.wording import OptionError
from .._recording import Recording, frequency_unit, time_unit
from .store import CHUNK_VALUES, Store, Variable, Variables, channel_axes
from .table import Table, as_text
from .targets import FRAMES, writing_result

_POWERS = {"magnitude": 1, "power": 2, "complex": None}
NPZ_VALUES = 2**26
SPREADSHEET_ROWS, SPREADSHEET_COLUMNS = 2**20 - 1, 2**14 - 4


class _Npz:
    def __init__(self, path: Path, attributes: dict[str, Any]) -> None:
        self._path, self._attributes, self._parts, self._held = path, attributes, list[Variables](), 0

    def add(self, variables: Variables) -> None:
        self._held += variables["spectrum"].values.nbytes  # a pipe's length was not known beforehand
        limits.check_memory(2 * self._held, "holding the frames until they are written", "write .zarr")
        self._parts.append(variables)

    def finish(self) -> None:
        arrays: dict[str, Any] = {name: each.values for name, each in self._parts[0].items()} | self._attributes
        arrays |= {name: np.concatenate([part[name].values for part in self._parts]) for name in ("spectrum", "time")}
        with self._path.open("wb") as file:
            np.savez(file, **arrays)

    def close(self) -> None:
        """No file stays open."""


def _columns(variables: Variables) -> Iterator[tuple[str, np.ndarray]]:
    """A row for each frame and channel, and a column for each bin."""
    (*axes, _), frames, _ = variables["spectrum"]
    for place, name in enumerate(axes):
        labels = variables[name].values
        labels = np.array(list(map(as_text, labels))) if name == "channel" else labels
        yield name, labels.reshape(-1, *[1] * (len(axes) - 1 - place))
    for index, frequency in enumerate(variables["frequency"].values):
        yield f"{frequency:.12g} {variables['frequency'].units}", frames[..., index]


def _type_of(path: PathLike) -> str:
    return validate.choice("output type", Path(path).suffix.lower(), (".zarr", ".npz", ".csv"))


def _check_fits(suffix: str, rows: int, bins: int) -> None:
    if suffix == ".npz" and rows * bins > NPZ_VALUES:
        raise LimitExceeded(f"{rows * bins:,} values are too many for .npz; write .zarr, or use --hop or --band")
    if suffix == ".csv" and (rows > SPREADSHEET_ROWS or bins > SPREADSHEET_COLUMNS or rows * bins > NPZ_VALUES):
        raise LimitExceeded(f"{rows:,} rows of {bins:,} bins are too many for CSV; write .zarr")


def held_bytes(path: PathLike, setup: Setup, samples: int | None, quantity: str) -> int:
    """The most memory that the writer takes. It copies what it holds as it joins the parts, and Zarr copies again."""
    value_bytes = (setup.complex_type if quantity == "complex" else setup.real_type).itemsize
    frame_values, frames = setup.channels * setup.plan.bins, samples and samples // setup.hop
    if _type_of(path) == ".npz":
        return 2 * min((frames or 1) * frame_values, NPZ_VALUES) * value_bytes
    return 8 * min(max(CHUNK_VALUES, frame_values), (frames or 2**62) * frame_values) * value_bytes


@contextmanager
def writing(
    path: PathLike, recording: Recording, design: Design, hop: int, quantity: str
) -> Iterator[Callable[[np.ndarray, np.ndarray], None]]:
    """Yield ``add(times, complex frames)``. The result appears only if the block ends without an error."""
    suffix, power, rows = _type_of(path), _POWERS[validate.choice("quantity", quantity, _POWERS)], 0
    attributes = FRAMES.header() | {"design": json.dumps(design.to_dict()), "hop": hop}
    attributes |= {"quantity": quantity, "warmup": design.warmup}
    axes = {name: Variable((name,), labels) for name, labels in channel_axes(recording).items()}
    axes["frequency"] = Variable(("frequency",), design.freqs, frequency_unit(recording, design.fs))
    channels, shape = math.prod(recording.shape), [len(each.values) for each in axes.values()]
    _check_fits(suffix, max((recording.samples or 0) // hop, 1) * channels, shape[-1])

    def add(times: np.ndarray, frames: np.ndarray) -> None:
        nonlocal rows
        rows += len(times) * channels
        _check_fits(suffix, rows, shape[-1])
        values = frames if power is None else np.abs(frames) ** power
        variables = axes | {"time": Variable(("time",), times, time_unit(recording, design.fs))}
        variables["spectrum"] = Variable(("time", *axes), values.reshape(-1, *shape))
        write(_columns(variables) if suffix == ".csv" else variables)

    writer: Any = {".zarr": Store, ".npz": _Npz, ".csv": Table}[suffix]
    with writing_result(path, recording, FRAMES, lambda scratch: writer(scratch, attributes)) as write:
        yield add
        if not rows:
            raise OptionError(f"{recording.source} ends before the first frame of {path}; give a smaller --hop")
