"""A record's figures as JSON, and as the cells of a printed table."""

from typing import Any, NamedTuple

import numpy as np

from .._measure.octaves import band_label
from .._pipeline.figures import FIGURES, Figure, Record, Row
from .._support.text import printable
from ..io._recording import Recording


def json_values(values: np.ndarray) -> list[Any]:
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def rows_of(record: Record) -> list[Row]:
    figures = record.figures()
    return [dict(zip(figures, row, strict=True)) for row in zip(*map(json_values, figures.values()), strict=True)]


def channel_rows(record: Record, listings: list[list[Row]]) -> list[Row]:
    """Each channel's JSON object: its name, its figures, its list of peaks, and what the recording states."""
    recording, rows = record.recording, []
    for index, (name, figures) in enumerate(zip(recording.channel_names, rows_of(record), strict=True)):
        rows.append(row := {"name": name} | figures | {"peaks": listings[index]})
        if recording.units:
            row["unit"] = recording.units[index % len(recording.units)] or None
        if recording.positions is not None:
            row["position"] = float(recording.positions[index])
    return rows


class Column(NamedTuple):
    title: str
    figure: Figure
    place: int
    """Among a channel's values, if it has several."""

    def cell(self, row: Row) -> str:
        if callable(form := self.figure.form):
            return form(row)
        value = row[self.figure.key][self.place] if self.figure.along else row[self.figure.key]
        return "" if value is None else format(value, form)


def printed_columns(record: Record) -> list[Column]:
    printed = [each for each in FIGURES.values() if each.title and each.applies(record) and each.is_printed(record)]
    return [
        Column(figure.title.format(label=label, **record.words), figure, place)
        for figure in printed
        for place, label in enumerate(record.labels(figure.along))
    ]


def band_keys(bands: Any) -> dict[str, Any]:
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
