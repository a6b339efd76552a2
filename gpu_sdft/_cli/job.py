"""What `analyze` and `track` both make of their options, once the recording is open."""

import contextlib
import importlib
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import Design, band_power
from .._pipeline import placement
from ..io import Recording
from ..io._recording import rate_of
from ..summary import suggest_design, suggest_detrend, suggest_octave_bands
from . import options
from .streams import print_notes

Bands = list[tuple[float, float]] | None

_FRACTIONS = {"octave": 1, "third": 3}


class DesignOptions(NamedTuple):
    arguments: dict[str, Any]
    """`Design`'s, less the size and the window."""
    window: str
    bands: str | None

    def band_pairs(self, recording: Recording, size: int | None) -> Bands:
        if self.bands is None:
            return None
        if self.bands in _FRACTIONS:
            edges = suggest_octave_bands(recording, _FRACTIONS[self.bands], size, self.arguments.get("band")).tolist()
        else:
            rate_of(recording)
            form = "LO:HI in Hz, such as 8:12,13:30, or octave or third"
            edges = [options.numbers("--bands", part, form, count=2) for part in self.bands.split(",")]
        return [(low, high) for low, high in edges]

    def design(self, recording: Recording, size: int) -> tuple[Design, Bands]:
        """And the bands, which are refused now if they would be at the end."""
        design = suggest_design(recording, size, window=options.parse_window(self.window, size), **self.arguments)
        if pairs := self.band_pairs(recording, size):
            band_power(np.zeros(len(design.freqs)), design, pairs)
        return design, pairs


def detrend_for(text: str, design: Design, hop: int | None) -> str | None:
    return suggest_detrend(design, hop) if text == "auto" else None if text == "none" else text


def import_zarr_quickly(*paths: Path | None) -> None:
    """If any is a store. Zarr would import CuPy, which takes longer than most jobs and is of no use to ours."""
    if "cupy" not in sys.modules and any(path and path.suffix.lower() == ".zarr" for path in paths):
        sys.modules["cupy"] = None  # type: ignore[assignment]
        try:
            with contextlib.suppress(ImportError):  # which the writer reports, with the remedy
                importlib.import_module("zarr")
        finally:
            del sys.modules["cupy"]


def reference_index(text: str | None, recording: Recording, are_chosen: bool) -> int | tuple[int, int] | str | None:
    """`are_chosen` says that --channels has numbered them afresh."""
    if text is None or (text == "mean" and text not in (recording.names or ())):
        return text
    if not recording.is_video:
        index, names = recording.channel_index(text), recording.channel_names
        if are_chosen and text.strip().isdecimal():
            recording.notes.append(f"the reference is {names[index]!r}, which is number {index} among --channels")
        return index
    x, y = options.numbers("--reference", text, "a pixel's X:Y, or mean, for a video", int, 2)
    if not (0 <= x < recording.shape[1] and 0 <= y < recording.shape[0]):
        raise ValueError(
            f"--reference {text} is outside the picture of {recording.shape[1]} x {recording.shape[0]} pixels"
        )
    return y, x


def pick_backend(name: str, suggested: str) -> str:
    return placement.pick_backend(name, suggested, lambda note: print_notes([note]))
