"""What a stored answer and a stored track share: their axes, their attributes, and how arrays go into Zarr."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .._design.design import Design
from .._measure.octaves import band_label
from .._measure.spectrum import Spectrum
from .._support import validate
from .._support.atomic import PathLike, check_file_target
from ..io._recording import Recording, is_timed
from ..io._writers.frames import create_array
from ..io._writers.targets import Format, check_store_target

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""Each one's dimensions and values."""

CHUNK_VALUES = 2**20


def is_table(path: PathLike) -> bool:
    return validate.choice("type of file", Path(path).suffix.lower(), (".zarr", ".csv")) == ".csv"


def check_target(path: PathLike, kind: Format) -> None:
    if is_table(path):
        check_file_target(path)
    else:
        check_store_target(path, kind)


def attributes_of(kind: Format, recording: Recording, design: Design, hop: int, detrend: str | None) -> dict[str, Any]:
    found = kind.header() | {
        "design": json.dumps(design.to_dict()),
        "hop": hop,
        "detrend": str(detrend),
        "frequency_unit": "Hz" if is_timed(recording, design.fs) else "cycles/sample",
    }
    stated = {"unit": recording.unit, "start": None if recording.start is None else str(recording.start)}
    return found | {name: value for name, value in stated.items() if value}


def as_metadata(attributes: dict[str, Any]) -> str:
    """For a table's last column."""
    return json.dumps(attributes | {"design": json.loads(attributes["design"])})


def channel_dimensions(recording: Recording) -> dict[str, np.ndarray]:
    """Their names and labels."""
    if recording.is_video:
        return {"y": np.arange(recording.shape[0]), "x": np.arange(recording.shape[1])}
    return {"channel": np.array(recording.channel_names)}


def axes_of(recording: Recording, bands: Any) -> Variables:
    found: Variables = {name: ((name,), labels) for name, labels in channel_dimensions(recording).items()}
    if recording.positions is not None:
        found["position"] = ("channel",), recording.positions
    if recording.units and len(set(recording.units)) > 1:
        found["channel_unit"] = ("channel",), np.array(recording.units)
    if bands is not None:
        found["band"] = ("band",), np.array([band_label(low, high) for low, high in bands])
    return found


def spectra_of(spectrum: Spectrum, recording: Recording) -> Variables:
    dimensions = channel_dimensions(recording)
    names, shape = (*dimensions, "frequency"), (*map(len, dimensions.values()), -1)
    found: Variables = {"frequency": (("frequency",), spectrum.freqs)}
    for name in ("power", "cross", "coherence", "response"):
        if (values := getattr(spectrum, name)) is not None:
            found[name] = names, values.reshape(shape)
    if spectrum.percentiles:
        stacked = np.stack([spectrum.percentile(each).reshape(shape) for each in spectrum.percentiles])
        found["percentile"] = ("percentile",), np.array(spectrum.percentiles)
        found["power_percentile"] = ("percentile", *names), stacked
    return found


def _described(name: str, dimensions: tuple[str, ...], recording: Recording, design: Design) -> dict[str, str]:
    """An array's attributes, as xarray reads them."""
    timed, unit = is_timed(recording, design.fs), recording.unit
    square = unit and (f"{unit}^2" if unit.isalpha() else f"({unit})^2")
    units = {
        ("frequency", "width", "uncertainty"): "Hz" if timed else "cycles/sample",
        ("amplitude",): unit,
        ("band_power",): square,
        ("power", "cross", "power_percentile"): square and square + "/Hz" * (design.scaling == "density" and timed),
        ("position",): recording.position_unit,
        ("time",): "s" if timed else "samples",
    }
    found = {"units": next((each for endings, each in units.items() if name.endswith(endings)), None)}
    if name == "date":
        found["units"] = f"microseconds since {recording.start}"
    coordinates = {"position": "channel" in dimensions and recording.positions is not None}
    coordinates["date"] = "time" in dimensions and recording.start is not None
    if name not in (*dimensions, *coordinates):
        found["coordinates"] = " ".join(each for each, has_it in coordinates.items() if has_it)
    return {key: value for key, value in found.items() if value}


def create(group: Any, name: str, dimensions: tuple[str, ...], values: np.ndarray, of: tuple[Recording, Design]) -> Any:
    """An array that holds `values`. One over time may grow."""
    rows = max(CHUNK_VALUES * len(values) // values.size, 1)
    chunks = (min(rows, 4096 if dimensions[0] == "time" else len(values)), *values.shape[1:])
    array = create_array(
        group, name, list(dimensions), values.shape, chunks, values.dtype, **_described(name, dimensions, *of)
    )
    array[:] = values
    return array
