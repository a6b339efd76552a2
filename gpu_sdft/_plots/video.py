"""A video's maps."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._answer.answer import Answer, behind
from .._answer.remarks import CODEC
from .._support.errors import require
from .parts import FrequencyAxis, new_figure

_STILL = "0.88"
_MOST_MAPPED = 3
_BRIGHTEST = 99.5  # the percentile that tops a scale, so that a few pixels do not darken the rest
_FAINTEST_PHASE = 0.25  # of that amplitude, under which a phase is not drawn


class _Panel(NamedTuple):
    title: str
    values: np.ndarray
    colours: str
    unit: str
    least: float | None = None
    most: float | None = None
    factor: int = 1
    """The video's pixels on a side of each of these."""


def _phase_panel(title: str, radians: np.ndarray, factor: int = 1) -> _Panel:
    return _Panel(title, np.degrees(radians), "hsv", "Degrees", -180, 180, factor)


def _tone_panel(answer: Answer, axis: FrequencyAxis) -> Iterator[_Panel]:
    """Only if most of the moving pixels have a tone, as it would otherwise be speckle."""
    design = answer.summary.design
    if answer.moving_hz and 2 * answer.pixels_with_tone > answer.summary.moving.sum():
        frequency, half = answer.channels.frequency_hz, design.fs / design.size / 2
        low, high = np.nanpercentile(frequency, [2, 98])
        yield _Panel("Each pixel's tone", frequency, "turbo", axis.unit, low - half, high + half)


def _peak_panels(answer: Answer, axis: FrequencyAxis) -> Iterator[_Panel]:
    clip, summary = behind(answer).clip, answer.summary
    if clip is None:  # so there are only the design's own bins
        at, index = f"{answer.peak_hz:.4g} {axis.unit}", np.abs(summary.design.freqs - answer.peak_hz).argmin()
        yield _Panel(f"Amplitude at {at}", np.sqrt(summary.power[..., index]), "viridis", "Level", 0)
        yield _phase_panel(f"Phase at {at}", answer.phase_map)
        return
    for peak in [each for each in answer.listing() if each["remark"] != CODEC][:_MOST_MAPPED]:
        at, found = axis.text(peak["frequency_hz"], peak["uncertainty_hz"]), clip.map_of(peak["frequency_hz"])
        top = max(float(np.nanpercentile(found.amplitude, _BRIGHTEST)), float(np.nanmax(found.amplitude)) / 4)
        yield _Panel(f"Amplitude at {at}", found.amplitude, "viridis", "Level", 0, top, found.factor)
        visible = np.where(found.amplitude > _FAINTEST_PHASE * top, found.phase, np.nan)
        yield _phase_panel(f"Phase at {at}", visible, found.factor)


def _reference_panels(answer: Answer, axis: FrequencyAxis) -> Iterator[_Panel]:
    summary, spectrum = answer.summary, answer.summary.spectrum
    if spectrum.response is not None and spectrum.coherence is not None:
        at, index = f"{answer.peak_hz:.4g} {axis.unit}", np.abs(summary.design.freqs - answer.peak_hz).argmin()
        gain = np.where(summary.moving, np.abs(spectrum.response[..., index]), np.nan)
        yield _Panel(f"Gain at {at}", gain, "viridis", "Times the reference", 0)
        yield _phase_panel(f"Phase at {at}, against the reference", answer.phase_map)
        yield _Panel(f"Coherence at {at}", spectrum.coherence[..., index], "magma", "", 0, 1)


def _draw(figure: Any, axes: Any, panel: _Panel, shape: tuple[int, ...]) -> None:
    palette = require("matplotlib", "cli").colormaps[panel.colours].with_extremes(bad=_STILL)
    height, width = (min(side * panel.factor, whole) for side, whole in zip(panel.values.shape, shape, strict=True))
    scale = {"vmin": panel.least, "vmax": panel.most, "extent": (-0.5, width - 0.5, height - 0.5, -0.5)}
    image = axes.imshow(panel.values, cmap=palette, interpolation="nearest", **scale)
    axes.set_title(panel.title, fontsize=10)
    axes.tick_params(labelsize=8)
    figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=panel.unit)


def video_figure(answer: Answer, axis: FrequencyAxis, title: str) -> Any:
    """The first picture; and for each of the strongest peaks, where it lives. Grey is too faint to say."""
    shape = height, width = answer.summary.recording.shape
    opening = [_Panel("First picture", answer.summary.first_sample.real, "gray", "Level"), *_tone_panel(answer, axis)]
    others = [*_peak_panels(answer, axis), *_reference_panels(answer, axis)]
    columns = (
        min(len(opening) + len(others), 3) if len(others) <= 2 and len(opening) == 1 else 2 if len(others) <= 4 else 4
    )
    gap = len(opening) % 2 if columns % 2 == 0 else 0  # so that a peak's two maps share a row
    rows, panel_width = math.ceil((len(opening) + gap + len(others)) / columns), 5 if columns <= 2 else 4

    maps_height = rows * (0.6 + 0.68 * panel_width * min(max(height / width, 0.3), 1.2))
    figure = new_figure(max(columns * panel_width, 10), 3.6 + maps_height, title)
    top, bottom = figure.subfigures(2, height_ratios=(3.2, maps_height))
    axis.mean_spectrum(top.subplots())
    for index, panel in enumerate(opening + others):
        place = index + 1 + (gap if index >= len(opening) else 0)
        _draw(bottom, bottom.add_subplot(rows, columns, place), panel, shape)
    bottom.supxlabel("Axes are in pixels. Grey is too faint to say.", fontsize=9)
    return figure
