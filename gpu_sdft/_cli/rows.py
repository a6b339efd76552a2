"""A track's intervals as they are finished: lines of JSON, or a table for people."""

import json
import math
from typing import Any

import numpy as np

from .. import Design
from ..io import Recording, printable
from ..summary import Interval
from . import cells

_MOST_CHANNELS = 12
"""Beyond this many, the table describes the mean over channels."""
_LEAST_WIDTH = 10


class Rows:
    def __init__(
        self, recording: Recording, design: Design, every: float, hop: int, db: float | None, as_json: bool
    ) -> None:
        self._recording, self._as_json, self._style = recording, as_json, cells.Style(recording, db)
        self._decimals = len(f"{every / 2:.9f}".rstrip("0").partition(".")[2])
        self._widths: list[int] = []
        self._is_pooled = not recording.is_video and math.prod(recording.shape) > _MOST_CHANNELS
        seconds = "s" if recording.fs else "samples"
        self._time_heading = f"Time ({seconds})"
        self._title = cells.description(recording, recording.samples, design.fs)
        if source := cells.rate_source(recording):
            self._title += f"\n{source}"
        self._title += f"\nevery {every:g} {seconds}; size {design.size}, hop {hop}"
        if self._is_pooled:
            self._title += "; rows are of the mean over channels, and --json, --save and --plot have each channel"

    def add(self, interval: Interval) -> None:
        print(json.dumps(self._object(interval)) if self._as_json else self._lines(interval), flush=True)

    def _rows(self, figures: dict[str, np.ndarray]) -> list[dict[str, Any]]:
        figures = figures | self._style.levels(figures["tone_amplitude"], figures.get("band_power"))
        columns = [np.where(np.isfinite(each), each, np.array(None)).tolist() for each in figures.values()]
        return [dict(zip(figures, values, strict=True)) for values in zip(*columns, strict=True)]

    def _of_the_mean(self, interval: Interval) -> dict[str, Any]:
        peak = interval.overall
        figures = {"frequency_hz": peak.frequency, "uncertainty_hz": peak.uncertainty, "tone_amplitude": peak.amplitude}
        if interval.band_power is not None:
            figures["band_power"] = interval.band_power.reshape(-1, len(interval.bands)).mean(axis=0, dtype=float)
        return self._rows({name: np.array([value]) for name, value in figures.items()})[0]

    def _object(self, interval: Interval) -> dict[str, Any]:
        recording, rows = self._recording, self._rows(interval.figures())
        found: dict[str, Any] = {"time_s": interval.time_s}
        if interval.date is not None:
            found["date"] = str(interval.date)
        found |= {"unit": recording.unit} if recording.unit else {}
        found |= cells.band_keys(interval.bands)
        if recording.is_video:
            return found | rows[0]
        channels = [{"name": name} | row for name, row in zip(recording.channel_names, rows, strict=True)]
        return found | self._of_the_mean(interval) | {"channels": channels}

    def _lines(self, interval: Interval) -> str:
        rows = [self._of_the_mean(interval)] if self._is_pooled else self._rows(interval.figures())
        names = self._recording.channel_names if len(rows) > 1 else [None]
        table = []
        for name, row in zip(names, rows, strict=True):
            line = {self._time_heading: f"{interval.time_s:.{self._decimals}f}"}
            line |= {} if name is None else {"Channel": printable(name)}
            if "peak_hz" in row:
                line |= {
                    f"At ({self._style.hertz})": f"{row['peak_hz']:.6g}",
                    "Bin amplitude": f"{row['amplitude']:.4g}",
                }
            else:
                line |= self._style.peak_cells(row)
            table.append(line | self._style.extra_cells(row, interval.bands))
        lines, opening = [list(line.values()) for line in table], []
        if not self._widths:
            self._widths = [
                max(len(heading), *(len(line[heading]) for line in table), _LEAST_WIDTH) for heading in table[0]
            ]
            lines, opening = [list(table[0]), *lines], [self._title]
        return "\n".join(opening + ["  ".join(map(str.rjust, line, self._widths)).rstrip() for line in lines])
