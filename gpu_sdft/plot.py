"""Pictures of a summary, a track or a design. Each function returns a Matplotlib figure and opens no window."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ._design.design import Design
from ._plots.channels import channel_figure
from ._plots.parts import FrequencyAxis, new_figure
from ._plots.track import TrackPlot
from ._plots.video import video_figure
from ._support import validate
from ._support.atomic import check_writable, replacing
from ._support.errors import require
from .io._writers.targets import check_not_source
from .summary import Answer, Summary, find_answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["TrackPlot", "check_path", "plot_design", "plot_summary", "save"]


def plot_summary(
    summary: Summary | Answer, bands: Any = None, db: float | None = None, logarithmic: bool | None = None
) -> "Figure":
    """The mean spectrum with its peaks marked, and below it the channels.

    Those are, for a video, maps of where each peak lives; gain, phase and coherence given a reference; spectrograms
    for up to 12 channels; and channels against frequency for more. `bands` adds their levels. The rest are as for
    `TrackPlot`.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> figure = plot_summary(summarize(open_recording("hum.npy", fs=1000)))
    >>> "Hz" in "".join(axes.get_xlabel() for axes in figure.axes)
    True
    """
    answer = summary if isinstance(summary, Answer) else find_answer(summary)
    recording, axis = answer.summary.recording, FrequencyAxis(answer, db, logarithmic)
    title = f"{Path(recording.source).name}: {axis.text(answer.frequency_hz, answer.uncertainty_hz)}"
    return video_figure(answer, axis, title) if recording.is_video else channel_figure(answer, axis, title, bands)


def plot_design(design: Design) -> "Figure":
    """The middle bin's frequency response, among its neighbours', and the envelope of its impulse response.

    >>> len(plot_design(Design(64, window="hann")).axes)
    2
    """
    order = np.argsort(design.freqs)
    middle = len(order) // 2
    chosen, near = order[middle], order[max(middle - 2, 0) : middle + 3]
    centre, reach = design.freqs[chosen], min(12 / design.size, 0.5) * design.fs
    freqs = np.linspace(centre - reach, centre + reach, 1201)
    gains = np.concatenate([np.abs(design.frequency_response(part)[:, near]) for part in np.array_split(freqs, 30)])
    levels = 20 * np.log10(np.maximum(gains, 1e-300))

    figure = new_figure(10, 7, f"{design.method}, size {design.size}: the bin at {centre:.6g} Hz")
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


def check_path(path: str | os.PathLike[str], source: str | Sequence[str] = "") -> None:
    """Find out before the work, not after it, that no picture of the file `source` can be saved at `path`.

    >>> check_path("spectrum.png")
    >>> check_path("spectrum.doc")
    Traceback (most recent call last):
    ValueError: ...
    """
    require("matplotlib", "cli")
    validate.choice("picture type", Path(path).suffix.lower(), (".png", ".svg", ".pdf", ".jpg", ".jpeg"))
    check_writable(path)
    check_not_source(path, source)


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write a picture atomically, in the format that its suffix names.

    >>> save(plot_design(Design(64)), "response.png")
    >>> from pathlib import Path
    >>> Path("response.png").read_bytes()[1:4]
    b'PNG'
    """
    with replacing(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(scratch, format=Path(path).suffix[1:].lower() or "png")
