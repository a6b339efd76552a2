"""Pictures of a recording's channels."""

import math
from typing import Any

import numpy as np

from .._jobs.answer import Answer
from .parts import FrequencyAxis, decibels, label, new_figure

_SHARED_SCALE_DB = 20  # channels whose levels are further apart get their own scales
_MOST_CURVES = 12


def _levels_differ(power: np.ndarray) -> bool:
    """`power` is (channels, any)."""
    peaks = power.max(axis=1)
    return bool(peaks.any() and peaks.max() > 10 ** (_SHARED_SCALE_DB / 10) * peaks[peaks > 0].min())


def _legend(figure: Any, lines: Any, names: list[str]) -> None:
    for text in figure.legend(
        lines, [label(name) for name in names], loc="outside right upper", fontsize=9
    ).get_texts():
        text.set_parse_math(False)


def _panels(figure: Any, answer: Answer, axis: FrequencyAxis, columns: int) -> None:
    """A spectrogram for each channel; or, if there was one frame, its spectrum."""
    # A longer window has only the lowest bins, which would hide other channels' tones.
    summary, tones = answer.summaries[0] if answer.summary.first_sample.size > 1 else answer.summary, answer.channels
    assert summary.spectrogram is not None
    names, timed = summary.recording.channel_names, len(summary.spectrogram) > 1
    rows, own_scales = math.ceil(len(names) / columns), _levels_differ(summary.power.reshape(len(names), -1))
    edges, power = axis.cells(summary.design, summary.spectrogram, 200)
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
                figure.colorbar(mesh, ax=axes, label="dB re 1")
        else:
            axes.plot(summary.design.freqs[order], decibels(summary.spectrogram[0, index], 0)[0][order], linewidth=0.9)
            axis.apply(axes)
            axis.point_at_peaks(axes)
        found = axis.text(tones.frequency_hz.flat[index], tones.uncertainty_hz.flat[index])
        axes.set_title(
            f"{label(name)}: {found if tones.peak_amplitude.flat[index] else 'constant'}", fontsize=10, parse_math=False
        )
    figure.supxlabel(("Time (s)" if axis.timed else "Time (samples)") if timed else axis.title, fontsize=11)
    figure.supylabel(axis.title if timed else "Amplitude (dB re 1)", fontsize=11)
    if timed and not own_scales:
        figure.colorbar(mesh, ax=panels, label="Amplitude (dB re 1)", aspect=12 * rows + 8)


def _channels_by_frequency(figure: Any, answer: Answer, axis: FrequencyAxis) -> None:
    summary = answer.summary
    names = summary.recording.channel_names
    edges, power = axis.cells(summary.design, summary.power.reshape(len(names), -1), 400)
    if own_scales := _levels_differ(power):
        power = power / np.maximum(power.max(axis=1, keepdims=True), 1e-300)
    starts = np.arange(0, len(names), math.ceil(len(names) / 600))
    levels, colours = decibels(np.maximum.reduceat(power, starts))
    axes = figure.subplots()
    mesh = axes.pcolormesh(edges, np.r_[starts, len(names)] - 0.5, levels, **colours)
    ticks = range(0, len(names), math.ceil(len(names) / 32))
    axes.set_yticks(ticks, [label(names[i]) for i in ticks], fontsize=8, parse_math=False)
    axes.set(xlabel=axis.title, ylabel="Channel")
    axis.apply(axes)
    axis.point_at_peaks(axes)
    axes.invert_yaxis()
    figure.colorbar(mesh, label="dB re the channel's peak" if own_scales else "Mean amplitude (dB re 1)")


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
    _legend(figure, lines, [names[i] for i in chosen])


def channel_figure(answer: Answer, axis: FrequencyAxis, title: str) -> Any:
    summary, count = answer.summary, len(answer.summary.recording.channel_names)
    columns = 1 if count <= 2 else 2 if count <= 8 else 3
    if summary.reference is not None or summary.spectrogram is None:
        width, height = 10.0, 6.5
    else:
        width, height = 6 + 2.5 * columns, 0.6 + 2.2 * math.ceil(count / columns)
    figure = new_figure(width, 3.4 + height, title)
    top, bottom = figure.subfigures(2, height_ratios=(3, height))
    axis.mean_spectrum(top.subplots())
    if summary.reference is not None:
        _against_reference(bottom, answer, axis)
    elif summary.spectrogram is None:
        _channels_by_frequency(bottom, answer, axis)
    else:
        _panels(bottom, answer, axis, columns)
    return figure
