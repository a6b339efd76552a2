"""How figures are written in the tables and the JSON of `analyze` and `track`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..io import Recording, printable
from ..summary import band_label, with_uncertainty
from .job import Bands

_AGAINST_REFERENCE = {
    "gain": ("Gain", ".5g"),
    "phase_degrees": ("Phase (degrees)", "z.1f"),
    "coherence": ("Coherence", ".3f"),
}


def number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _cell(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def band_keys(bands: Bands) -> dict[str, Any]:
    return {"bands": bands, "band_labels": [band_label(*band) for band in bands]} if bands else {}


def rate_source(recording: Recording) -> str | None:
    """A line for the report, unless the user gave the rate."""
    if recording.fs_source in (None, "--fs"):
        return None
    return f"the rate is from {printable(str(recording.fs_source))}"


def description(recording: Recording, samples: int | None, fs: float | None) -> str:
    """A report's first line."""
    if recording.is_video:
        noun, extent = "pictures", f"{recording.shape[1]} x {recording.shape[0]} pixels"
    else:
        count = len(recording.channel_names)
        noun, extent = "samples", f"{count:,} channel{'s' * (count != 1)}"
    parts = [f"{recording.source}: {'' if samples is None else f'{samples:,} '}{noun} of {extent}"]
    parts[0] += " at an unknown rate" if recording.fs is None else f" at {fs:.9g} Hz"
    if recording.unit:
        parts.append(f"in {recording.unit}")
    if recording.start is not None:
        parts.append(f"from {str(recording.start).rstrip('0').rstrip('.')}")
    if recording.positions is not None:
        first, last = recording.positions[[0, -1]]
        parts.append(f"at positions {first:g} to {last:g} {recording.position_unit or ''}".rstrip())
    return printable(", ".join(parts))


@dataclass(frozen=True)
class Style:
    recording: Recording
    db: float | None
    """The RMS value that levels are against, if they are wanted."""

    @property
    def hertz(self) -> str:
        return "cycles/sample" if self.recording.fs is None else "Hz"

    @property
    def amplitude_heading(self) -> str:
        return f"Amplitude ({printable(self.recording.unit)})" if self.recording.unit else "Amplitude"

    def levels(self, amplitude: Any, band_power: Any) -> dict[str, np.ndarray]:
        """In dB, under the JSON's keys."""
        if self.db is None:
            return {}
        squares = {"tone_level_db": np.square(amplitude, dtype=float) / (1 if self.recording.is_complex else 2)}
        squares |= {} if band_power is None else {"band_level_db": np.asarray(band_power, float)}
        with np.errstate(divide="ignore"):
            return {name: 10 * np.log10(square) - 20 * math.log10(self.db) for name, square in squares.items()}

    def peak_cells(self, row: dict[str, Any], otherwise: str = "none") -> dict[str, str]:
        has_one = row["frequency_hz"] is not None
        found = {
            f"Peak ({self.hertz})": with_uncertainty(row["frequency_hz"], row["uncertainty_hz"])
            if has_one
            else otherwise
        }
        found[self.amplitude_heading] = _cell(row["tone_amplitude"], ".4g")
        return found | ({} if self.db is None else {f"dB re {self.db:g}": _cell(row["tone_level_db"], ".1f")})

    def band_cells(self, row: dict[str, Any], bands: Bands) -> dict[str, str]:
        name, key, form = ("Power", "band_power", ".4g") if self.db is None else ("dB", "band_level_db", ".1f")
        values = zip(bands or (), row.get(key, ()), strict=True)
        return {f"{name} {band_label(*band)}": _cell(value, form) for band, value in values}

    def extra_cells(self, row: dict[str, Any], bands: Bands) -> dict[str, str]:
        """The reference's and the bands', by heading."""
        found = {name: _cell(row[key], form) for key, (name, form) in _AGAINST_REFERENCE.items() if key in row}
        if row.get("could_be_chance") and found["Gain"]:
            found["Gain"] += "?"
        return found | (self.band_cells(row, bands) if bands else {})
