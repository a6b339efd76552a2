"""Writing a track as it goes, as Zarr or CSV. docs/formats.md describes them."""

import csv
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._design.design import Design
from .._measure.octaves import band_label
from .._support.atomic import PathLike, writing
from .._support.errors import require
from .._support.wording import OptionError
from ..io._recording import Recording
from ..io._writers.frames import as_text
from ..io._writers.targets import TRACK, check_not_source
from . import stored
from .interval import Interval
from .stored import Variables

_ALONG_FREQUENCY = ("frequency", "percentile")


def _figures(interval: Interval) -> dict[str, np.ndarray]:
    """One for each channel."""
    peaks = interval.channels
    found = {
        "tone_frequency": peaks.frequency,
        "tone_uncertainty": peaks.uncertainty,
        "tone_amplitude": peaks.amplitude,
    }
    if interval.response is not None:
        found |= {"tone_gain": np.abs(interval.response), "tone_phase": np.angle(interval.response)}
        found["tone_coherence"] = interval.coherence
    return found


class _Store:
    def __init__(
        self, path: Path, recording: Recording, design: Design, attributes: dict[str, Any], spectra: bool
    ) -> None:
        self._zarr, self._path, self._of, self._spectra = require("zarr", "cli"), path, (recording, design), spectra
        self._group = self._zarr.open_group(str(path), mode="w", zarr_format=2, attributes=attributes)
        self._dimensions = stored.channel_dimensions(recording)
        self._arrays: dict[str, Any] = {}
        self._waiting: dict[tuple[str, tuple[str, ...]], list[np.ndarray]] = defaultdict(list)

    def _variables(self, interval: Interval) -> tuple[Variables, Variables]:
        """The axes, and the figures of this interval."""
        recording, names = interval.recording, tuple(self._dimensions)
        shape = tuple(map(len, self._dimensions.values()))
        axes = {} if self._arrays else stored.axes_of(recording, interval.bands)
        found: Variables = {name: (names, values.reshape(shape)) for name, values in _figures(interval).items()}
        single = {"time": interval.time_s, "frames": interval.spectrum.count.flat[0]}
        single |= {f"peak_{name}": value for name, value in interval.overall._asdict().items()}
        if recording.start is not None:
            single["date"] = round(interval.time_s * 1e6)
        found |= {
            name: ((), np.array(value, float if name.startswith("peak") else None)) for name, value in single.items()
        }
        if interval.band_power is not None:
            found["band_power"] = (*names, "band"), interval.band_power.reshape(*shape, -1)
        if self._spectra or interval.response is not None:
            spectra = stored.spectra_of(interval.spectrum, recording)
            if not self._spectra:
                spectra = {name: each for name, each in spectra.items() if not name.startswith(("power", "percentile"))}
            axes |= {name: spectra.pop(name) for name in _ALONG_FREQUENCY if name in spectra}
            found |= spectra
        return axes, found

    def add(self, interval: Interval) -> None:
        axes, figures = self._variables(interval)
        for name, (dimensions, values) in axes.items():
            if name not in self._arrays:
                self._arrays[name] = stored.create(self._group, name, dimensions, values, self._of)
        for name, (dimensions, values) in figures.items():
            waiting = self._waiting[name, dimensions]
            waiting.append(values)
            if len(waiting) >= min(stored.CHUNK_VALUES // values.size, 4096):
                self._flush(name, dimensions)

    def _flush(self, name: str, dimensions: tuple[str, ...]) -> None:
        values = np.stack(self._waiting.pop((name, dimensions)))
        if name in self._arrays:
            self._arrays[name].append(values)
        else:
            self._arrays[name] = stored.create(self._group, name, ("time", *dimensions), values, self._of)

    def finish(self) -> None:
        for name, dimensions in list(self._waiting):
            self._flush(name, dimensions)
        self._zarr.consolidate_metadata(str(self._path))

    def close(self) -> None:
        """No file stays open."""


class _Table:
    """A row for each interval and channel; for a video, one for the whole picture."""

    def __init__(self, path: Path, attributes: dict[str, Any]) -> None:
        self._file = path.open("w", encoding="utf-8-sig", newline="")
        self._writer, self._unit = csv.writer(self._file), attributes["frequency_unit"]
        self._metadata = stored.as_metadata(attributes)

    def _columns(self, interval: Interval) -> dict[str, Any]:
        recording = interval.recording
        columns: dict[str, Any] = {f"time ({'s' if self._unit == 'Hz' else 'samples'})": interval.time_s}
        if interval.date is not None:
            columns["date"] = str(interval.date)
        if not recording.is_video:
            columns["channel"] = [as_text(name) for name in recording.channel_names]
        if recording.positions is not None:
            columns["position"] = recording.positions
        headings = {"frequency_hz": f"frequency ({self._unit})", "uncertainty_hz": f"uncertainty ({self._unit})"}
        headings |= {"tone_amplitude": "amplitude", "phase_degrees": "phase (degrees)"}
        headings |= {"peak_hz": f"strongest bin ({self._unit})", "amplitude": "its amplitude"}
        figures = interval.figures()
        powers = figures.pop("band_power", ())
        columns |= {headings.get(name, name): values for name, values in figures.items() if name != "could_be_chance"}
        for band, power in zip(() if interval.bands is None else interval.bands, np.transpose(powers), strict=True):
            columns[f"power {band_label(*band)}"] = power
        return columns

    def add(self, interval: Interval) -> None:
        columns = self._columns(interval)
        if self._metadata:
            self._writer.writerow([*columns, "metadata"])
        for row in zip(*(each.tolist() for each in np.broadcast_arrays(*columns.values())), strict=True):
            self._writer.writerow([*(value if value == value else "" for value in row), self._metadata])
            self._metadata = ""

    def finish(self) -> None:
        self._file.close()

    close = finish


@contextmanager
def saving_track(
    path: PathLike,
    recording: Recording,
    design: Design,
    every: float,
    hop: int,
    detrend: str | None,
    spectra: bool = False,
) -> Iterator[Callable[[Interval], None]]:
    """Yield a function that adds an `Interval` to a .zarr or .csv path. The result appears when the block ends well.

    With `spectra`, a Zarr store also has each interval's power and percentiles.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> recording, design = open_recording("hum.npy", fs=1000), Design(200, fs=1000, window="hann")
    >>> with saving_track("track.zarr", recording, design, every=2, hop=50, detrend="constant") as add:
    ...     for seconds, spectrum in track(recording, design, every=2, hop=50):
    ...         add(Interval(recording, seconds, spectrum))
    >>> import zarr
    >>> print(zarr.open_group("track.zarr")["time"][:])
    [1. 3. 5. 7.]
    """
    if spectra and stored.is_table(path):
        raise OptionError(f"--spectra does not fit the rows of {path}; save to .zarr")
    check_not_source(path, (recording.source, *recording.files))
    attributes = stored.attributes_of(TRACK, recording, design, hop, detrend) | {"every": every}

    def start(scratch: Path) -> _Table | _Store:
        if stored.is_table(path):
            return _Table(scratch, attributes)
        return _Store(scratch, recording, design, attributes, spectra)

    with writing(path, start, partial(stored.check_target, kind=TRACK), is_capture=recording.samples is None) as add:
        yield add
