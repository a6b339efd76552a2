"""Writing an answer's averaged spectrum and maps, as Zarr or CSV. docs/formats.md describes them."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from .._support import validate
from .._support.atomic import PathLike, check_file_target, staged, writing_to
from .._support.errors import require
from .._support.version import __version__
from ..io._results import as_text, create_array
from ..io._targets import ANSWER, check_not_source, check_store_target
from .answer import Answer, unit_of
from .looks import LISTED

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]

_PEAK_KEYS = {
    "frequency": "frequency_hz",
    "amplitude": "amplitude",
    "prominence": "prominence_db",
    "width": "width_hz",
    "uncertainty": "uncertainty_hz",
    "remark": "remark",
}


def _check_for(path: PathLike) -> Any:
    suffix = validate.choice("type of file", Path(path).suffix.lower(), (".zarr", ".csv"))
    return check_file_target if suffix == ".csv" else lambda path: check_store_target(path, ANSWER)


def check_answer_path(path: PathLike, source: str = "") -> None:
    """Find out before the work, not after it, that the answer for the file `source` cannot be saved at `path`."""
    _check_for(path)(path)
    check_not_source(path, source)


def _variables(answer: Answer, bands: Any) -> Variables:
    summary, tones = answer.summary, answer.channels
    recording, spectrum, shape = summary.recording, summary.spectrum, summary.recording.shape
    dims, shape = (("y", "x"), shape) if recording.is_video else (("channel",), (-1,))
    axes = [np.arange(each) for each in shape] if recording.is_video else [np.array(recording.channel_names)]
    shape = tuple(map(len, axes))
    found: Variables = {
        name: ((name,), axis) for name, axis in zip((*dims, "frequency"), (*axes, spectrum.freqs), strict=True)
    }
    for name in ("power", "cross", "coherence", "response"):
        if (values := getattr(spectrum, name)) is not None:
            found[name] = (*dims, "frequency"), values.reshape(*shape, -1)
    maps = {"tone_frequency": tones.frequency_hz, "tone_amplitude": tones.amplitude}
    if recording.is_video:
        maps |= {"tone_phase": answer.phase_map, "moving": summary.moving}
    found |= {name: (dims, values.reshape(shape)) for name, values in maps.items()}
    found |= _peak_variables(answer, dims)
    if bands is not None:
        found["band"] = ("band",), np.array([f"{low:g}:{high:g}" for low, high in bands])
        found["band_power"] = (*dims, "band"), answer.summaries[0].spectrum.band_power(bands).reshape(*shape, -1)
    return found


def _peak_variables(answer: Answer, dims: tuple[str, ...]) -> Variables:
    """The whole recording's list and each channel's, padded to one length with NaN or with no words."""
    lists = {"peak": [answer.listing()]}
    if not answer.summary.recording.is_video:
        lists["channel_peak"] = [answer.listing(index) for index in range(answer.summary.first_sample.size)]
    found: Variables = {"peak": (("peak",), np.arange(LISTED))}
    for prefix, listings in lists.items():
        for name, key in _PEAK_KEYS.items():
            blank = "" if name == "remark" else np.nan
            rows = [[blank if peak[key] is None else peak[key] for peak in listing] for listing in listings]
            values = np.array([row + [blank] * (LISTED - len(row)) for row in rows])
            found[f"{prefix}_{name}"] = (("peak",), values[0]) if prefix == "peak" else ((*dims, "peak"), values)
    return found


def _write_zarr(path: Path, variables: Variables, header: dict[str, Any]) -> None:
    zarr = require("zarr", "cli")
    group = zarr.open_group(str(path), mode="w", zarr_format=2)
    for name, (dims, values) in variables.items():
        rows = max(2**20 * len(values) // values.size, 1)
        units = {"units": header["frequency_unit"]} if name.endswith(("frequency", "width", "uncertainty")) else {}
        create_array(
            group, name, list(dims), values.shape, (min(rows, len(values)), *values.shape[1:]), values.dtype, **units
        )[:] = values
    group.attrs.update(header)
    zarr.consolidate_metadata(str(path))


def _columns(variables: Variables, unit: str) -> dict[str, Any]:
    """A video has a row for each pixel, with its maps; other recordings a row for each bin, with their spectra."""
    values = {name: array for name, (_, array) in variables.items()}
    if "channel" not in values:
        y, x = np.indices(values["moving"].shape)
        columns = {
            "y": y,
            "x": x,
            "moving": values["moving"].astype(int),
            f"frequency ({unit})": values["tone_frequency"],
        }
        columns |= {"amplitude": values["tone_amplitude"], "phase (degrees)": np.degrees(values["tone_phase"])}
        return columns | {
            f"power {band}": values["band_power"][..., i] for i, band in enumerate(values.get("band", ()))
        }
    spectra = {"power": values["power"]}
    if "response" in values:
        spectra |= {"gain": np.abs(values["response"]), "phase (degrees)": np.angle(values["response"], deg=True)}
        spectra["coherence"] = values["coherence"]
    named = {
        as_text(f"{channel} {name}"): rows[i]
        for name, rows in spectra.items()
        for i, channel in enumerate(values["channel"])
    }
    return {f"frequency ({unit})": values["frequency"]} | named


def _write_csv(path: Path, variables: Variables, header: dict[str, Any]) -> None:
    columns = _columns(variables, header["frequency_unit"])
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer, metadata = csv.writer(file), json.dumps(header | {"design": json.loads(header["design"])})
        writer.writerow([*columns, "metadata"])
        for row in zip(*(column.flat for column in columns.values()), strict=True):
            writer.writerow([*(value if value == value else "" for value in row), metadata])
            metadata = ""


def save_answer(answer: Answer, path: PathLike, bands: Any = None) -> None:
    """Write the averaged result, its peaks or maps, and the power in any `bands`, to a .zarr or .csv path."""
    summary, check = answer.summary, _check_for(path)
    check_not_source(path, summary.recording.source)
    header = {
        "format": ANSWER.name,
        "format_version": ANSWER.version,
        "written_by": __version__,
        "design": json.dumps(summary.design.to_dict()),
        "hop": summary.hop,
        "frames": summary.frames,
        "detrend": str(summary.detrend),
        "frequency_unit": unit_of(summary),
    }
    variables, write = _variables(answer, bands), _write_csv if check is check_file_target else _write_zarr
    if write is _write_csv:  # whose rows are bins or pixels
        header["peaks"] = answer.listing()
    with staged(path, check) as scratch, writing_to(path):
        write(scratch, variables, header)
