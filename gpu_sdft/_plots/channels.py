"""Pictures of a recording's channels."""

import math
from typing import Any

import numpy as np

from .._answer.answer import Answer
from .._measure.octaves import band_label
from .._pipeline.figures import mean_over_channels
from .levels import channel_axis, label
from .parts import FrequencyAxis, decibels, legend, new_figure

_SHARED_SCALE_DB = 20  # channels whose levels are further apart get their own scales
_MOST_CURVES = 12


def _levels_differ(power: np.ndarray) -> bool:
    """`power` is (channels, any)."""
    peaks = np.nan_to_num(power.max(axis=1))
    return bool(peaks.any() and peaks.max() > 10 ** (_SHARED_SCALE_DB / 10) * peaks[peaks > 0].min())


def _panels(figure: Any, answer: Answer, axis: FrequencyAxis, columns: int) -> None:
    """A spectrogram for each channel; or, if there was one frame, its spectrum."""
    # A longer window has only the lowest bins, which would hide other channels' tones.
    summary, tones = answer.summaries[0] if answer.summary.first_sample.size > 1 else answer.summary, answer.channels
    assert summary.spectrogram is not None
    names, timed = summary.recording.channel_names, len(summary.spectrogram) > 1
    rows, own_scales = math.ceil(len(names) / columns), _levels_differ(summary.power.reshape(len(names), -1))
    edges, power = axis.cells(summary.design, axis.levels.of_bins(summary.spectrogram), 200)
    shared, order = decibels(power), np.argsort(summary.design.freqs)
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(len(names))]
    for index, (axes, name) in enumerate(zip(panels, names, strict=True)):
        if timed:
            levels, colours = decibels(power[:, index]) if own_scales else (shared[0][:, index], shared[1])
            mesh = axes.pcolormesh(summary.spectrogram_edges, edges, levels.T, **colours)
            axis.apply(axes, "y")
            axes.set_ylim(max(axes.get_ylim()[0], edges[0]), edges[-1])
            axis.point_at_peaks(axes, "y")
            if own_scales:
                figure.colorbar(mesh, ax=axes, label=axis.levels.against)
        else:
            axes.plot(
                summary.design.freqs[order],
                decibels(axis.levels.of_bins(summary.spectrogram[0, index]), 0)[0][order],
                linewidth=0.9,
            )
            axis.apply(axes)
            axis.point_at_peaks(axes)
        found = axis.text(tones.frequency_hz.flat[index], tones.uncertainty_hz.flat[index])
        amplitude = tones.peak_amplitude.flat[index]
        found = "no data" if np.isnan(amplitude) else found if amplitude else "constant"
        axes.set_title(f"{label(name)}: {found}", fontsize=10, parse_math=False)
    figure.supxlabel(axis.levels.time_title if timed else axis.title, fontsize=11)
    figure.supylabel(axis.title if timed else axis.levels.bins_title(), fontsize=11)
    if timed and not own_scales:
        figure.colorbar(mesh, ax=panels, label=axis.levels.bins_title(), aspect=12 * rows + 8)


def _channels_by_frequency(figure: Any, answer: Answer, axis: FrequencyAxis) -> None:
    summary = answer.summary
    names = summary.recording.channel_names
    edges, power = axis.cells(summary.design, axis.levels.of_bins(summary.power.reshape(len(names), -1)), 400)
    starts = np.arange(0, len(names), math.ceil(len(names) / 600))
    levels, colours = decibels(np.fmax.reduceat(power, starts))
    axes = figure.subplots()
    mesh = axes.pcolormesh(edges, channel_axis(axes, summary.recording, starts), levels, **colours)
    axes.set_xlabel(axis.title)
    axis.apply(axes)
    axis.point_at_peaks(axes)
    axes.invert_yaxis()
    figure.colorbar(mesh, label=axis.levels.bins_title("Mean amplitude"))


def _against_reference(figure: Any, answer: Answer, axis: FrequencyAxis) -> None:
    """Gain, phase and coherence of the strongest channels, less the reference itself."""
    summary = answer.summary
    names, spectrum, order = summary.recording.channel_names, summary.spectrum, np.argsort(summary.design.freqs)
    others = [i for i in np.argsort(-summary.amplitudes, axis=None) if i != summary.reference or len(names) == 1]
    chosen = sorted(others[:_MOST_CURVES])
    response, coherence = (
        each.reshape(len(names), -1)[chosen][:, order].T for each in (spectrum.response, spectrum.coherence)
    )
    against = label(names[summary.reference]) if isinstance(summary.reference, int) else "the mean"
    with np.errstate(divide="ignore"):
        curves = {
            "Gain (dB)": 20 * np.log10(np.abs(response)),
            "Phase (degrees)": np.angle(response, deg=True),
            "Coherence": coherence,
        }
    panels = figure.subplots(3, sharex=True)
    for axes, (name, values) in zip(panels, curves.items(), strict=True):
        lines = axes.plot(summary.design.freqs[order], values, linewidth=0.9)
        axes.set_ylabel(name)
        axes.grid(alpha=0.3)
    axis.apply(panels[-1])
    axis.point_at_peaks(panels[0])
    panels[0].set_title(f"Against {against}", fontsize=10, parse_math=False)
    panels[1].set(ylim=(-185, 185), yticks=range(-180, 181, 90))
    panels[2].set(ylim=(0, 1.03), xlabel=axis.title)
    legend(figure, lines, [names[i] for i in chosen])


def _band_levels(figure: Any, answer: Answer, axis: FrequencyAxis, bands: Any) -> None:
    """Bars of the mean over channels, with a point for each of a few."""
    powers, axes = answer.summaries[0].spectrum.band_power(bands).reshape(-1, len(bands)), figure.subplots()
    mean, places = axis.levels.of_bands(mean_over_channels(powers)), np.arange(len(bands))
    each = axis.levels.of_bands(powers) if 1 < len(powers) <= _MOST_CURVES else np.zeros((0, len(bands)))
    floor = (
        max(np.nanmin(mean, initial=np.inf), np.nanmax(mean, initial=-np.inf) - 90) - 10
        if np.isfinite(mean).any()
        else 0
    )
    axes.bar(places, np.maximum(mean - floor, 0), bottom=floor, color="0.75" if len(each) else "C0")
    axes.plot(places, each.T, ".")
    axes.set_xticks(places, [band_label(*band) for band in bands], fontsize=8, rotation=60 * (len(bands) > 12))
    axes.set(xlabel=f"Band ({axis.unit})", ylabel=axis.levels.bands_title, ylim=(floor, None))
    axes.grid(axis="y", alpha=0.3)


def channel_figure(answer: Answer, axis: FrequencyAxis, title: str, bands: Any) -> Any:
    summary, count = answer.summary, len(answer.summary.recording.channel_names)
    columns = 1 if count <= 2 else 2 if count <= 8 else 3
    if summary.reference is not None or summary.spectrogram is None:
        width, height = 10.0, 6.5
    else:
        width, height = 6 + 2.5 * columns, 0.6 + 2.2 * math.ceil(count / columns)
    heights = (3, height) if bands is None else (3, 3, height)
    figure = new_figure(width, 0.4 + sum(heights), title)
    top, *middle, bottom = figure.subfigures(len(heights), height_ratios=heights)
    axis.mean_spectrum(top.subplots())
    if bands is not None:
        _band_levels(middle[0], answer, axis, bands)
    if summary.reference is not None:
        _against_reference(bottom, answer, axis)
    elif summary.spectrogram is None:
        _channels_by_frequency(bottom, answer, axis)
    else:
        _panels(bottom, answer, axis, columns)
    return figure
