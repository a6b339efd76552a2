"""An answer as JSON, or as a report for people."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..io import Recording, printable
from ..summary import Answer, with_uncertainty

Bands = list[tuple[float, float]] | None

_TABLE_ROWS = 64


def _number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _against_reference(response: complex, coherence: float) -> dict[str, float | None]:
    found = {"gain": abs(response), "phase_degrees": np.angle(response, deg=True), "coherence": coherence}
    return {name: _number(value) for name, value in found.items()}


def _channels(answer: Answer, bands: Bands) -> list[dict[str, Any]]:
    tones, names = answer.channels, answer.summary.recording.channel_names
    powers = None if bands is None else answer.summaries[0].spectrum.band_power(bands).reshape(len(names), -1)
    rows = []
    for index, name in enumerate(names):
        row: dict[str, Any] = {"name": name}
        values = {
            "peak_hz": tones.peak_hz,
            "amplitude": tones.peak_amplitude,
            "frequency_hz": tones.frequency_hz,
            "uncertainty_hz": tones.uncertainty_hz,
            "tone_amplitude": tones.amplitude,
        }
        row |= {key: _number(array.flat[index]) for key, array in values.items()}
        if answer.summary.reference is not None:
            row |= _against_reference(tones.response.flat[index], tones.coherence.flat[index])
        rows.append(row if powers is None else row | {"band_power": powers[index].tolist()})
    return rows


def _pixels(answer: Answer, bands: Bands) -> dict[str, Any]:
    summary, (median, spread) = answer.summary, answer.moving_hz or (None, None)
    result = {"moving_pixels": int(summary.moving.sum()), "median_frequency_hz": median, "frequency_spread_hz": spread}
    chosen = summary.moving if summary.moving.any() else np.ones_like(summary.moving)
    if summary.reference is not None:
        index = np.abs(summary.design.freqs - answer.peak_hz).argmin()
        response, coherence = (
            each[..., index][chosen] for each in (summary.spectrum.response, summary.spectrum.coherence)
        )
        typical = np.median(np.abs(response)) * np.exp(1j * np.angle(response.sum()))
        result |= _against_reference(typical, float(np.median(coherence)))
    if bands is None:
        return result
    return result | {"band_power": answer.summaries[0].spectrum.band_power(bands)[chosen].mean(axis=0).tolist()}


def as_dict(answer: Answer, window: str, bands: Bands) -> dict[str, Any]:
    summary = answer.summary
    design, recording = summary.design, summary.recording
    result = {
        "fs": design.fs,
        "fs_known": recording.fs is not None,
        "samples": summary.samples,
        "shape": recording.shape,
        "frequency_hz": answer.frequency_hz,
        "uncertainty_hz": answer.uncertainty_hz,
        "peak_hz": answer.peak_hz,
        "size": design.size,
        "hop": summary.hop,
        "bins": len(design.freqs),
        "method": design.method,
        "window": window,
        "detrend": summary.detrend,
        "backend": summary.backend,
        "algorithm": summary.algorithm,
        "notes": answer.notes,
    }
    result |= {"bands": bands} if bands else {}
    return result | (_pixels(answer, bands) if recording.is_video else {"channels": _channels(answer, bands)})


def _extent(recording: Recording, samples: int) -> str:
    if recording.is_video:
        return f"{samples:,} frames of {recording.shape[1]} x {recording.shape[0]} pixels"
    count = len(recording.channel_names)
    return f"{samples:,} samples of {count:,} channel{'s' * (count != 1)}"


def _extras(row: dict[str, Any], bands: Bands) -> dict[str, str]:
    """The reference's and the bands' cells, by heading."""
    forms = {"gain": ("Gain", ".5g"), "phase_degrees": ("Phase (degrees)", ".1f"), "coherence": ("Coherence", ".3f")}
    cells = {
        name: "" if row[key] is None else format(row[key], form) for key, (name, form) in forms.items() if key in row
    }
    powers = zip(bands or (), row.get("band_power", ()), strict=True)
    return cells | {f"Power {low:g}:{high:g}": f"{power:.4g}" for (low, high), power in powers}


def _cells(row: dict[str, Any], hertz: str, bands: Bands) -> dict[str, str]:
    tone, amplitude = "none" if row["amplitude"] else "constant", ""
    if row["frequency_hz"] is not None:
        tone, amplitude = with_uncertainty(row["frequency_hz"], row["uncertainty_hz"]), f"{row['tone_amplitude']:.4g}"
    at = {f"At ({hertz})": f"{row['peak_hz']:.6g}"} if "gain" in row else {}
    return {f"Tone ({hertz})": tone, "Amplitude": amplitude} | at | _extras(row, bands)


def _print_table(rows: list[dict[str, Any]], hertz: str, bands: Bands) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    if len(rows) > _TABLE_ROWS:
        print(f"The {_TABLE_ROWS} strongest channels (--json lists all):")
        rows = sorted(rows, key=lambda row: -row["amplitude"])[:_TABLE_ROWS]
    table, console = Table("Channel", box=None, pad_edge=False), Console(markup=False, highlight=False, emoji=False)
    table.columns[0].overflow = "fold"
    for heading in (headings := _cells(rows[0], hertz, bands)):
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(Text(printable(row["name"])), *_cells(row, hertz, bands).values())
    console.width = max(console.width, 16 + sum(max(len(heading), 10) + 2 for heading in headings))  # no number is cut
    console.print(table)


def print_report(answer: Answer, window: str, bands: Bands, written: list[Path]) -> None:
    summary, result = answer.summary, as_dict(answer, window, bands)
    design, recording = summary.design, summary.recording
    hertz = "cycles/sample" if recording.fs is None else "Hz"
    rate = "an unknown rate" if recording.fs is None else f"{design.fs:.9g} Hz"
    print(f"{printable(recording.source)}: {_extent(recording, summary.samples)} at {rate}")
    print(
        f"size {design.size}, hop {summary.hop}, window {window}, method {design.method}, backend {summary.backend} "
        f"({summary.algorithm}); {len(design.freqs):,} bins "
        f"from {design.freqs.min():.6g} to {design.freqs.max():.6g} {hertz}"
    )
    if recording.is_video:
        print(f"Moving pixels: {result['moving_pixels']:,} ({summary.moving.mean():.1%})")
        if answer.moving_hz:
            print(
                f"Their tones: median {answer.moving_hz[0]:.4g} {hertz}, interquartile range {answer.moving_hz[1]:.2g}"
            )
        for heading, cell in _extras(result, bands).items():
            print(f"{heading}: {cell}")
    else:
        _print_table(result["channels"], hertz, bands)
    tone = "no tone"
    if answer.frequency_hz is not None and answer.uncertainty_hz is not None:
        tone = f"{with_uncertainty(answer.frequency_hz, answer.uncertainty_hz)} {hertz}"
    print(f"Strongest overall: {tone} (bins are {design.fs / design.size:.4g} wide)")
    for path in written:
        print(f"Wrote {printable(str(path))}")
