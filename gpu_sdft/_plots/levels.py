"""What a picture's decibels are of, and what its channels and times are called."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._design.design import Design
from .._support import validate
from .._support.text import printable
from ..io._recording import Recording, is_timed

_MEAN_SQUARE = {"amplitude": 0.5, "spectrum": 2}
"""Of a cosine, for a unit of its bin's power under a one-sided scaling."""


def label(name: str) -> str:
    name = printable(name)
    return name if len(name) <= 36 else f"{name[:35]}\u2026"


@dataclass(frozen=True)
class Levels:
    recording: Recording
    design: Design
    reference: float | None
    """An RMS value. With one, a spectrum is shown as RMS levels, as a sound level meter shows them."""

    def __post_init__(self) -> None:
        if self.reference is not None:
            validate.positive("db", self.reference)

    @property
    def unit(self) -> str:
        """With a space before it, and safe from being read as mathematics."""
        return f" {label(self.recording.unit)}".replace("$", r"\$") if self.recording.unit else ""

    @property
    def against(self) -> str:
        is_density = self.design.scaling == "density"
        return f"dB re {self.reference or 1:g}{self.unit}" + "/\u221aHz" * (
            is_density and is_timed(self.recording, self.design.fs)
        )

    def of_bins(self, power: np.ndarray) -> np.ndarray:
        """Still as power."""
        if self.reference is None:
            return power
        return power * (_MEAN_SQUARE.get(self.design.scaling, 1) if self.design.onesided else 1) / self.reference**2

    def bins_title(self, amplitude: str = "Amplitude") -> str:
        name = "Density" if self.design.scaling == "density" else amplitude if self.reference is None else "RMS level"
        return f"{name} ({self.against})"

    def of_bands(self, power: np.ndarray) -> np.ndarray:
        """In dB, and NaN for none."""
        return 10 * np.log10(np.where(power > 0, power, np.nan)) - 20 * math.log10(self.reference or 1)

    @property
    def bands_title(self) -> str:
        return f"RMS level (dB re {self.reference or 1:g}{self.unit})"

    @property
    def time_title(self) -> str:
        start = self.recording.start
        since = (
            ""
            if start is None
            else f" from {np.datetime_as_string(start, 'ms').removesuffix('.000').replace('T', ' ')}"
        )
        return f"Time (s{since})" if is_timed(self.recording, self.design.fs) else "Time (samples)"


def channel_axis(axes: Any, recording: Recording, starts: np.ndarray) -> np.ndarray:
    """Label the y axis for rows that begin at those channels, and return the rows' edges."""
    names, positions = recording.channel_names, recording.positions
    edges = np.r_[starts, len(names)] - 0.5
    if positions is not None and len(names) > 1 and abs(np.sign(np.diff(positions)).sum()) == len(names) - 1:
        unit = f" ({label(recording.position_unit)})" if recording.position_unit else ""
        axes.set_ylabel(f"Position{unit}", parse_math=False)
        beyond = 2 * positions[[0, -1]] - positions[[1, -2]]
        return np.interp(edges, np.arange(-1, len(names) + 1), np.r_[beyond[0], positions, beyond[1]])
    if recording.names:
        ticks = range(0, len(names), math.ceil(len(names) / 32))
        axes.set_yticks(ticks, [label(names[i]) for i in ticks], fontsize=8, parse_math=False)
    axes.set_ylabel("Channel")
    return edges
