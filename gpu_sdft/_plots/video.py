"""A video's maps."""

from typing import Any

import numpy as np

from .._jobs.answer import Answer
from .._support.errors import require
from .parts import FrequencyAxis, new_figure

_STILL = "0.88"


def video_figure(answer: Answer, axis: FrequencyAxis, title: str) -> Any:
    summary, colormaps = answer.summary, require("matplotlib", "cli").colormaps
    (height, width), design, tones = summary.recording.shape, summary.design, answer.channels
    frequency = np.where(summary.moving, tones.frequency_hz, np.nan)
    shown, half = frequency[np.isfinite(frequency)], design.fs / design.size / 2
    low, high = np.percentile(shown if shown.size else design.freqs, [2, 98])
    at = f"{answer.peak_hz:.4g} {'Hz' if axis.timed else 'cycles/sample'}"
    amplitude = np.where(summary.moving, np.fmax(tones.amplitude, tones.peak_amplitude), np.nan)
    when = "in the last frame" if summary.reference is None else "against the reference"
    panels = [
        ("First frame", summary.first_sample.real, "gray", "Level", None, None),
        ("Each pixel's tone", frequency, "turbo", "Hz" if axis.timed else "cycles/sample", low - half, high + half),
        ("Amplitude", amplitude, "viridis", "Level", 0, None),
        (f"Phase at {at}, {when}", np.degrees(answer.phase_map), "hsv", "Degrees", -180, 180),
    ]
    if summary.reference is not None:
        index = np.abs(design.freqs - answer.peak_hz).argmin()
        gain = np.where(summary.moving, np.abs(summary.spectrum.response[..., index]), np.nan)
        panels.append((f"Gain at {at}", gain, "viridis", "Times the reference", 0, None))
        panels.append((f"Coherence at {at}", summary.spectrum.coherence[..., index], "magma", "", 0, 1))

    maps_height = len(panels) / 2 * (0.5 + 3.4 * min(max(height / width, 0.3), 1.2))
    figure = new_figure(10, 3 + maps_height, f"{title} (grey pixels are still, or have no tone)")
    top, bottom = figure.subfigures(2, height_ratios=(2.6, maps_height))
    axis.mean_spectrum(top.subplots())
    for index, (name, values, colours, unit, least, most) in enumerate(panels):
        axes, palette = bottom.add_subplot(len(panels) // 2, 2, index + 1), colormaps[colours].with_extremes(bad=_STILL)
        image = axes.imshow(values, cmap=palette, vmin=least, vmax=most, interpolation="nearest")
        axes.set(xlabel="x (pixels)", ylabel="y (pixels)")
        axes.set_title(name, fontsize=10)
        bottom.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=unit)
    return figure
