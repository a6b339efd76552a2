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
            row["could_be_chance"] = bool(tones.could_be_chance.flat[index])
        row["peaks"] = answer.listing(index)
        rows.append(row if powers is None else row | {"band_power": powers[index].tolist()})
    return rows


def _pixels(answer: Answer, bands: Bands) -> dict[str, Any]:
    summary, (median, spread) = answer.summary, answer.moving_hz or (None, None)
    result: dict[str, Any] = {
        "moving_pixels": int(summary.moving.sum()),
        "pixels_with_tone": answer.pixels_with_tone,
        "median_frequency_hz": median,
        "frequency_spread_hz": spread,
    }
    chosen = summary.moving if summary.moving.any() else np.ones_like(summary.moving)
    if summary.reference is not None:
        index = np.abs(summary.design.freqs - answer.peak_hz).argmin()
        response, coherence = (
            each[..., index][chosen] for each in (summary.spectrum.response, summary.spectrum.coherence)
        )
        typical = np.median(np.abs(response)) * np.exp(1j * np.angle(response.sum()))
        result |= _against_reference(typical, float(np.median(coherence)))
        result["could_be_chance"] = not np.median(coherence) > summary.chance_coherence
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
        "peaks": answer.listing(),
        "sizes": answer.sizes,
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
    forms = {"gain": ("Gain", ".5g"), "phase_degrees": ("Phase (degrees)", "z.1f"), "coherence": ("Coherence", ".3f")}
    cells = {
        name: "" if row[key] is None else format(row[key], form) for key, (name, form) in forms.items() if key in row
    }
    if row.get("could_be_chance") and cells["Gain"]:
        cells["Gain"] += "?"
    powers = zip(bands or (), row.get("band_power", ()), strict=True)
    return cells | {f"Power {low:g}:{high:g}": f"{power:.4g}" for (low, high), power in powers}


def _cells(row: dict[str, Any], hertz: str, bands: Bands) -> dict[str, str]:
    tone, amplitude = "none" if row["amplitude"] else "constant", ""
    if row["frequency_hz"] is not None:
        tone, amplitude = with_uncertainty(row["frequency_hz"], row["uncertainty_hz"]), f"{row['tone_amplitude']:.4g}"
    at = {f"At ({hertz})": f"{row['peak_hz']:.6g}"} if "gain" in row else {}
    return {f"Peak ({hertz})": tone, "Amplitude": amplitude} | at | _extras(row, bands)


def _print_table(first: str, names: list[str], rows: list[dict[str, str]], last_is_words: bool = False) -> None:
    from rich.cells import cell_len, set_cell_size  # its tables take longer to import than a small job does

    columns = [[first, *map(printable, names)], *([heading, *(row[heading] for row in rows)] for heading in rows[0])]
    for index, cells in enumerate(columns):
        width, is_words = max(map(cell_len, cells)), index == 0 or (last_is_words and cells is columns[-1])
        columns[index] = [set_cell_size(cell, width) if is_words else cell.rjust(width) for cell in cells]
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def _print_channels(rows: list[dict[str, Any]], hertz: str, bands: Bands) -> None:
    if len(rows) > _TABLE_ROWS:
        print(f"The {_TABLE_ROWS} strongest channels (--json lists all):")
        rows = sorted(rows, key=lambda row: -row["amplitude"])[:_TABLE_ROWS]
    _print_table("Channel", [row["name"] for row in rows], [_cells(row, hertz, bands) for row in rows])


def _print_peaks(peaks: list[dict[str, Any]], hertz: str) -> None:
    rows = [
        {
            f"Frequency ({hertz})": with_uncertainty(peak["frequency_hz"], peak["uncertainty_hz"] / 10),
            "+-": with_uncertainty(peak["uncertainty_hz"], peak["uncertainty_hz"] / 10),
            "Amplitude": f"{peak['amplitude']:.4g}",
            "Prominence (dB)": f"{peak['prominence_db']:.1f}",
            "": peak["remark"] or "",
        }
        for peak in peaks
    ]
    if rows:
        _print_table("Peak", [str(rank + 1) for rank in range(len(rows))], rows, last_is_words=True)


def _print_pixels(answer: Answer, result: dict[str, Any], hertz: str, bands: Bands) -> None:
    print(f"Moving pixels: {result['moving_pixels']:,} ({answer.summary.moving.mean():.1%})")
    if answer.moving_hz:
        median, spread = answer.moving_hz
        count = result["pixels_with_tone"]
        print(f"{count:,} of them have a tone: median {median:.4g} {hertz}, interquartile range {spread:.2g}")
    for heading, cell in _extras(result, bands).items():
        print(f"{heading}: {cell}")


def _origins(answer: Answer, bands: Bands) -> str:
    """Which size gave which figures, if there was more than one."""
    first, sizes = answer.summaries[0].design.size, answer.sizes
    if len({*sizes, first, answer.summary.design.size}) == 1:
        return ""
    parts = [f"peaks are from size{'s' * (len(sizes) > 1)} {' and '.join(map(str, sizes))}"]
    if answer.summary.recording.is_video:
        parts.append(f"the pixels' figures from size {answer.summary.design.size}")
    return "; ".join(parts + [f"band powers from size {first}"] * bool(bands))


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
    if origins := _origins(answer, bands):
        print(origins)
    if recording.is_video:
        _print_pixels(answer, result, hertz, bands)
    else:
        _print_channels(result["channels"], hertz, bands)
    _print_peaks(result["peaks"], hertz)
    tone = "no tone"
    if answer.frequency_hz is not None and answer.uncertainty_hz is not None:
        tone = f"{with_uncertainty(answer.frequency_hz, answer.uncertainty_hz)} {hertz}"
    print(f"Strongest overall: {tone}")
    for path in written:
        print(f"Wrote {printable(str(path))}")
