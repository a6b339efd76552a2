"""Pictures of a summary or a design. Each function returns a Matplotlib figure and opens no window."""

import math
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ._design.design import Design
from ._support import validate
from ._support.atomic import check_file_target, replacing
from ._support.errors import require
from ._support.text import printable
from .io._targets import check_not_source
from .summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["check_path", "plot_design", "plot_summary", "save"]

_RANGE_DB = 70
_STILL = "0.88"


def _figure(width: float, height: float, title: str) -> "Figure":
    figure = require("matplotlib.figure", "cli").Figure(figsize=(width, height), dpi=110, layout="constrained")
    figure.suptitle(printable(title), parse_math=False)
    return figure


def _label(name: str) -> str:
    name = printable(name)
    return name if len(name) <= 36 else f"{name[:35]}\u2026"


def _decibels(power: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    levels = 10 * np.log10(np.maximum(power, 1e-300))
    top = float(levels.max()) if power.any() else 0.0
    floor = max(top - _RANGE_DB, min(float(np.percentile(levels, 25)), top - 20))
    return np.maximum(levels, floor), {"vmin": floor, "vmax": top, "cmap": "magma", "rasterized": True}


def _frequency_axis(design: Design, power: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Cell edges in ascending frequency, and power in them. Merging keeps a narrow line's peak."""
    freqs, order = np.unique(design.freqs, return_index=True)
    half = design.fs / design.size / 2
    edges = np.r_[freqs[0] - half, (freqs[1:] + freqs[:-1]) / 2, freqs[-1] + half]
    starts = np.arange(0, len(freqs), math.ceil(len(freqs) / most))
    return np.r_[edges[starts], edges[-1]], np.maximum.reduceat(power[..., order], starts, axis=-1)


def _units(summary: Summary) -> tuple[str, str]:
    known = summary.recording.fs is not None or summary.design.fs != 1
    return ("s", "Hz") if known else ("samples", "cycles/sample")


def plot_summary(summary: Summary) -> "Figure":
    """Maps for a video; spectrograms for up to 12 channels; channels against frequency for more."""
    title = f"{Path(summary.recording.source).name}: strongest at {summary.peak_hz:.6g} {_units(summary)[1]}"
    if summary.recording.is_video:
        return _maps(summary, title)
    if summary.spectrogram is None:
        return _channels_by_frequency(summary, title)
    return _spectrograms(summary, title) if len(summary.spectrogram) > 1 else _spectra(summary, title)


def _spectra(summary: Summary, title: str) -> "Figure":
    figure, order = _figure(9, 5, title), np.argsort(summary.design.freqs)
    axes = figure.subplots()
    lines = axes.plot(summary.design.freqs[order], _decibels(summary.power.reshape(-1, len(order)))[0][:, order].T)
    legend = figure.legend(lines, [_label(name) for name in summary.recording.channel_names], loc="outside right upper")
    for text in legend.get_texts():
        text.set_parse_math(False)
    axes.set(xlabel=f"Frequency ({_units(summary)[1]})", ylabel="Amplitude (dB re 1)")
    axes.grid(alpha=0.3)
    return figure


def _spectrograms(summary: Summary, title: str) -> "Figure":
    assert summary.spectrogram is not None
    names, (seconds, hertz) = summary.recording.channel_names, _units(summary)
    columns = 1 if len(names) <= 2 else 2 if len(names) <= 8 else 3
    rows = math.ceil(len(names) / columns)
    figure = _figure(5 + 3 * columns, 1.4 + 2.3 * rows, title)
    edges, power = _frequency_axis(summary.design, summary.spectrogram, 200)
    levels, colours = _decibels(power)
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(len(names))]
    for index, (axes, name) in enumerate(zip(panels, names, strict=True)):
        mesh = axes.pcolormesh(summary.spectrogram_edges, edges, levels[:, index].T, **colours)
        peak = f"{summary.peaks_hz.flat[index]:.6g} {hertz}" if summary.amplitudes.flat[index] else "constant"
        axes.set_title(f"{_label(name)}: {peak}", fontsize=10, parse_math=False)
    figure.supxlabel(f"Time ({seconds})", fontsize=11)
    figure.supylabel(f"Frequency ({hertz})", fontsize=11)
    figure.colorbar(mesh, ax=panels, label="Amplitude (dB re 1)", aspect=12 * rows + 8)
    return figure


def _channels_by_frequency(summary: Summary, title: str) -> "Figure":
    names = summary.recording.channel_names
    figure = _figure(10, 7.5, title)
    edges, power = _frequency_axis(summary.design, summary.power.reshape(len(names), -1), 400)
    starts = np.arange(0, len(names), math.ceil(len(names) / 600))
    levels, colours = _decibels(np.maximum.reduceat(power, starts))
    axes = figure.subplots()
    mesh = axes.pcolormesh(edges, np.r_[starts, len(names)] - 0.5, levels, **colours)
    ticks = range(0, len(names), math.ceil(len(names) / 32))
    axes.set_yticks(ticks, [_label(names[i]) for i in ticks], fontsize=8, parse_math=False)
    axes.set(xlabel=f"Frequency ({_units(summary)[1]})", ylabel="Channel")
    axes.invert_yaxis()
    figure.colorbar(mesh, label="Mean amplitude (dB re 1)")
    return figure


def _maps(summary: Summary, title: str) -> "Figure":
    colormaps = require("matplotlib", "cli").colormaps
    (height, width), moving = summary.recording.shape, summary.moving
    figure = _figure(10, 1.3 + 7.2 * min(max(height / width, 0.3), 1.2), f"{title} (still pixels are grey)")
    half = summary.design.fs / summary.design.size / 2
    low, high = np.percentile(summary.peaks_hz[moving] if moving.any() else summary.design.freqs, [1, 99])
    panels = [
        ("First frame", summary.first_sample.real, "gray", "Level", None, None),
        ("Dominant frequency", summary.peaks_hz, "turbo", _units(summary)[1], low - half, high + half),
        ("Amplitude", summary.amplitudes, "viridis", "Level", 0, None),
        ("Phase in the last frame", np.degrees(summary.phase), "hsv", "Degrees", -180, 180),
    ]
    for index, (name, values, colours, unit, least, most) in enumerate(panels):
        axes = figure.add_subplot(2, 2, index + 1)
        shown = np.ma.masked_array(values, ~moving) if index else values
        palette = colormaps[colours].with_extremes(bad=_STILL)
        image = axes.imshow(shown, cmap=palette, vmin=least, vmax=most, interpolation="nearest")
        axes.set(title=name, xlabel="x (pixels)", ylabel="y (pixels)")
        figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=unit)
    return figure


def plot_design(design: Design) -> "Figure":
    """The middle bin's frequency response, among its neighbours', and the envelope of its impulse response."""
    order = np.argsort(design.freqs)
    middle = len(order) // 2
    chosen, near = order[middle], order[max(middle - 2, 0) : middle + 3]
    centre, reach = design.freqs[chosen], min(12 / design.size, 0.5) * design.fs
    freqs = np.linspace(centre - reach, centre + reach, 1201)
    gains = np.concatenate([np.abs(design.frequency_response(part)[:, near]) for part in np.array_split(freqs, 30)])
    levels = 20 * np.log10(np.maximum(gains, 1e-300))

    figure = _figure(10, 7, f"{design.method}, size {design.size}: the bin at {centre:.6g} Hz")
    upper, lower = figure.subplots(2)
    upper.plot(freqs, levels, color="0.8", linewidth=0.8)
    upper.plot(freqs, levels[:, list(near).index(chosen)], color="C0")
    upper.set(xlabel="Frequency (Hz)", ylabel="Gain (dB)", ylim=(levels.max() - 100, levels.max() + 5))
    length = min(int(1.2 * design.warmup) + 1, 2**24 // len(order))
    lower.plot(np.arange(length) / design.fs, np.abs(design.impulse_response(length)[:, chosen]))
    lower.set(xlabel="Time (s)", ylabel="|Impulse response|", ylim=(0, None))
    for axes in (upper, lower):
        axes.grid(alpha=0.3)
    return figure


def check_path(path: str | os.PathLike[str], source: str = "") -> None:
    """Find out before the work, not after it, that no picture of the file `source` can be saved at `path`."""
    require("matplotlib", "cli")
    validate.choice("picture type", Path(path).suffix.lower(), (".png", ".svg", ".pdf", ".jpg", ".jpeg"))
    check_file_target(path)
    check_not_source(path, source)


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write a picture atomically, in the format that its suffix names."""
    with replacing(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(scratch, format=Path(path).suffix[1:].lower() or "png")
