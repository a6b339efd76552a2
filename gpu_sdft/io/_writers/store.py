"""The one Zarr writer. It writes format 2 with consolidated metadata, which every xarray opens without a warning."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._support.errors import require
from .._recording import Recording

CHUNK_VALUES = 2**20
_MOST_WAITING = 4096  # parts of one variable, as each costs more memory than its values if they are few


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: np.ndarray
    units: str | None = None


Variables = dict[str, Variable]


def channel_axes(recording: Recording) -> dict[str, np.ndarray]:
    """Their names and labels."""
    if recording.is_video:
        return {"y": np.arange(recording.shape[0]), "x": np.arange(recording.shape[1])}
    return {"channel": np.array(recording.channel_names)}


def channel_variables(recording: Recording) -> Variables:
    """The axes, and what the recording states along them."""
    found = {name: Variable((name,), labels) for name, labels in channel_axes(recording).items()}
    if recording.positions is not None:
        found["position"] = Variable(("channel",), recording.positions, recording.position_unit)
    if recording.units and len(set(recording.units)) > 1:
        found["channel_unit"] = Variable(("channel",), np.array(recording.units))
    return found


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole along the last axes, as far as there is room."""
    chunks, room = [], CHUNK_VALUES
    for side in reversed(shape):
        chunks.append(max(min(side, room), 1))
        room //= chunks[-1]
    return tuple(reversed(chunks))


class Store:
    def __init__(self, path: Path, attributes: dict[str, Any]) -> None:
        self._zarr, self._path = require("zarr", "cli"), path
        self._group = self._zarr.open_group(str(path), mode="w", zarr_format=2, attributes=attributes)
        self._arrays: dict[str, Any] = {}
        self._waiting: dict[str, list[Variable]] = defaultdict(list)
        self._waiting_values: dict[str, int] = defaultdict(int)
        self._coordinates: dict[str, str] = {}

    def add(self, variables: Variables) -> None:
        """One with "time" first grows by these rows. Any other is written the first time that it is given."""
        self._coordinates |= {name: variables[name].dimensions[0] for name in ("position", "date") if name in variables}
        for name, variable in variables.items():
            if variable.dimensions[:1] == ("time",):
                self._waiting[name].append(variable)
                self._waiting_values[name] += variable.values.size
                if self._waiting_values[name] >= CHUNK_VALUES or len(self._waiting[name]) >= _MOST_WAITING:
                    self._flush(name)
            elif name not in self._arrays:
                self._create(name, variable)

    def _create(self, name: str, variable: Variable) -> None:
        dimensions, values, units = variable
        beside = [each for each, along in self._coordinates.items() if along in dimensions]
        is_an_axis = name in (*dimensions, *self._coordinates)
        stated = {"units": units, "coordinates": None if is_an_axis else " ".join(beside)}
        self._arrays[name] = self._group.create_array(
            name,
            shape=values.shape,
            chunks=_chunks(values.shape),
            dtype=values.dtype,
            fill_value=None,  # as xarray would show every value equal to it as missing
            attributes={"_ARRAY_DIMENSIONS": list(dimensions)} | {key: value for key, value in stated.items() if value},
            config={"write_empty_chunks": True},
        )
        self._arrays[name][...] = values

    def _flush(self, name: str) -> None:
        parts, self._waiting_values[name] = self._waiting.pop(name), 0
        values = parts[0].values if len(parts) == 1 else np.concatenate([part.values for part in parts])
        if name in self._arrays:
            self._arrays[name].append(values)
        else:
            self._create(name, parts[0]._replace(values=values))

    def finish(self) -> None:
        for name in list(self._waiting):
            self._flush(name)
        self._zarr.consolidate_metadata(str(self._path))

    def close(self) -> None:
        """No file stays open."""
