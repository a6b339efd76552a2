"""A track's intervals as they are finished: lines of JSON, or a table for people."""

import json
import math

from .._answer.growth import AMPLE_CYCLES
from .._answer.interval import Interval, record_of
from .._answer.looks import shape_for
from .._design.design import Design
from .._pipeline.figures import Row
from .._support.text import printable
from .._support.wording import Note
from ..io._recording import Recording, frequency_unit, time_unit
from . import cells

_MOST_CHANNELS = 12
"""Beyond this many, the table describes the mean over channels."""
_LEAST_WIDTH = 10


class Rows:
    def __init__(
        self, recording: Recording, design: Design, every: float, hop: int, db: float | None, as_json: bool
    ) -> None:
        self._recording, self._as_json, self._db = recording, as_json, db
        self._decimals = len(f"{every / 2:.9f}".rstrip("0").partition(".")[2])
        self._widths: list[int] = []
        self._count, self._empty, self._has_peaks = 0, 0, shape_for(design) is not None
        self._slowest = f"{AMPLE_CYCLES * design.fs / design.size:.3g} {frequency_unit(recording, design.fs)}"
        self._is_pooled = not recording.is_video and math.prod(recording.shape) > _MOST_CHANNELS
        seconds = time_unit(recording, design.fs)
        self._time_heading = f"Time ({seconds})"
        self._title = cells.description(recording, recording.samples, design.fs)
        if source := cells.rate_source(recording):
            self._title += f"\n{source}"
        self._title += f"\nevery {every:g} {seconds}; size {design.size}, hop {hop}"
        if self._is_pooled:
            self._title += "; rows are of the mean over channels, and --json, --save and --plot have each channel"

    def notes(self) -> list[str]:
        """Once all are added."""
        if 2 * self._empty <= self._count:
            return []
        cause = f"no peak stands out in {self._empty:,} of the {self._count:,} rows"
        remedies = f"a rhythm under {self._slowest} needs a larger --size, and a faint one a longer --every"
        return [Note(f"{cause}; if the rhythm is not simply absent, {remedies}")]

    def add(self, interval: Interval) -> None:
        self._count += 1
        self._empty += self._has_peaks and math.isnan(interval.overall.frequency)
        print(json.dumps(self._object(interval)) if self._as_json else self._lines(interval), flush=True)

    def _object(self, interval: Interval) -> Row:
        listings = [] if self._recording.is_video else list(map(interval.listing, range(interval.spectrum.count.size)))
        found: Row = {"time_s": interval.time_s}
        found |= {} if interval.date is None else {"date": str(interval.date)}
        found |= {"unit": self._recording.unit} if self._recording.unit else {}
        found |= cells.band_keys(interval.bands) | cells.rows_of(record_of(interval, True, self._db))[0]
        if listings:
            found["channels"] = cells.channel_rows(record_of(interval, False, self._db), listings)
        return found

    def _lines(self, interval: Interval) -> str:
        record = record_of(interval, self._is_pooled or self._recording.is_video, self._db)
        rows, columns, table = cells.rows_of(record), cells.printed_columns(record), []
        for index, row in enumerate(rows):
            line = {self._time_heading: f"{interval.time_s:.{self._decimals}f}"}
            line |= {"Channel": printable(self._recording.channel_names[index])} if len(rows) > 1 else {}
            table.append(line | {column.title: column.cell(row) for column in columns})
        lines, opening = [list(line.values()) for line in table], []
        if not self._widths:
            self._widths = [
                max(len(heading), *(len(line[heading]) for line in table), _LEAST_WIDTH) for heading in table[0]
            ]
            lines, opening = [list(table[0]), *lines], [self._title]
        return "\n".join(opening + ["  ".join(map(str.rjust, line, self._widths)).rstrip() for line in lines])
