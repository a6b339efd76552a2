"""Writing an answer's averaged spectrum and maps, as Zarr or CSV. docs/formats.md describes them."""

import csv
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._support.atomic import PathLike, check_writable, staged, writing_to
from .._support.errors import require
from ..io._writers.frames import as_text
from ..io._writers.targets import ANSWER, check_not_source
from . import stored
from .answer import Answer
from .looks import LISTED
from .stored import Variables
from .summary import Summary

_PEAK_KEYS = {
    "frequency": "frequency_hz",
    "amplitude": "amplitude",
    "prominence": "prominence_db",
    "width": "width_hz",
    "uncertainty": "uncertainty_hz",
    "remark": "remark",
}


def check_answer_path(path: PathLike, source: str | Sequence[str] = "") -> None:
    """Find out before the work, not after it, that the answer for the file `source` cannot be saved at `path`.

    >>> check_answer_path("answer.csv")
    >>> check_answer_path("answer.doc")
    Traceback (most recent call last):
    ValueError: ...
    """
    check_writable(path, partial(stored.check_target, kind=ANSWER))
    if not stored.is_table(path):
        require("zarr", "cli")
    check_not_source(path, source)


def _variables(answer: Answer, bands: Any) -> Variables:
    summary, tones, recording = answer.summary, answer.channels, answer.summary.recording
    dimensions = stored.channel_dimensions(recording)
    dims, shape = tuple(dimensions), tuple(map(len, dimensions.values()))
    found = stored.axes_of(recording, bands) | stored.spectra_of(summary.spectrum, recording)
    maps = {"tone_frequency": tones.frequency_hz, "tone_amplitude": tones.amplitude}
    if recording.is_video:
        maps |= {"tone_phase": answer.phase_map, "moving": summary.moving}
    found |= {name: (dims, values.reshape(shape)) for name, values in maps.items()}
    found |= _peak_variables(answer, dims)
    if bands is not None:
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


def _write_zarr(path: Path, variables: Variables, header: dict[str, Any], summary: Summary) -> None:
    zarr = require("zarr", "cli")
    group = zarr.open_group(str(path), mode="w", zarr_format=2)
    for name, (dims, values) in variables.items():
        stored.create(group, name, dims, values, (summary.recording, summary.design))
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
    spectra |= {f"percentile {q:g}": values["power_percentile"][i] for i, q in enumerate(values.get("percentile", ()))}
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
        writer, metadata = csv.writer(file), stored.as_metadata(header)
        writer.writerow([*columns, "metadata"])
        for row in zip(*(column.flat for column in columns.values()), strict=True):
            writer.writerow([*(value if value == value else "" for value in row), metadata])
            metadata = ""


def save_answer(answer: Answer, path: PathLike, bands: Any = None) -> None:
    """Write the averaged result, its peaks or maps, and the power in any `bands`, to a .zarr or .csv path.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> save_answer(find_answer(summarize(open_recording("hum.npy", fs=1000), Design(200, fs=1000))), "answer.zarr")
    >>> import zarr
    >>> zarr.open_group("answer.zarr")["power"].shape
    (1, 101)
    """
    summary, is_table = answer.summary, stored.is_table(path)
    check_not_source(path, (summary.recording.source, *summary.recording.files))
    header = stored.attributes_of(ANSWER, summary.recording, summary.design, summary.hop, summary.detrend)
    header["frames"], variables = summary.frames, _variables(answer, bands)
    with staged(path, partial(stored.check_target, kind=ANSWER)) as scratch, writing_to(path):
        if is_table:  # whose rows are bins or pixels
            _write_csv(scratch, variables, header | {"peaks": answer.listing()})
        else:
            _write_zarr(scratch, variables, header, summary)
