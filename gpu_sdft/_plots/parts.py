"""What the pictures share: labels, levels, the frequency axis and the mean spectrum."""

import math
from typing import Any

import numpy as np

from .._design.design import Design
from .._jobs.answer import Answer
from .._support.errors import require
from .._support.text import printable, with_uncertainty
from ..io._recording import is_timed

_RANGE_DB = 70
_MOST_MARKS = 6


def new_figure(width: float, height: float, title: str) -> Any:
    figure = require("matplotlib.figure", "cli").Figure(figsize=(width, height), dpi=110, layout="constrained")
    figure.suptitle(printable(title), parse_math=False)
    return figure


def label(name: str) -> str:
    name = printable(name)
    return name if len(name) <= 36 else f"{name[:35]}\u2026"


def decibels(power: np.ndarray, floor_percentile: float = 25) -> tuple[np.ndarray, dict[str, Any]]:
    levels = 10 * np.log10(np.maximum(power, 1e-300))
    top = float(levels.max()) if power.any() else 0.0
    floor = max(
        top - (_RANGE_DB if floor_percentile else 2 * _RANGE_DB),
        min(float(np.percentile(levels, floor_percentile)), top - 20),
    )
    return np.maximum(levels, floor), {"vmin": floor, "vmax": top, "cmap": "magma", "rasterized": True}


class FrequencyAxis:
    """In Hz, kHz or MHz; and logarithmic if the tones would crowd one end of a linear axis."""

    def __init__(self, answer: Answer) -> None:
        first, self._answer = answer.summaries[0], answer
        self.timed = is_timed(first.recording, first.design.fs)
        freqs = np.concatenate([each.design.freqs for each in answer.summaries])
        tones = np.array([answer.frequency_hz or np.nan])
        if not first.recording.is_video:
            tones = np.r_[tones, answer.channels.frequency_hz.ravel()]
        self.low, self.high = freqs.min(), freqs.max()
        self.logarithmic = bool(self.low >= 0 and (tones - self.low < (self.high - self.low) / 25).any())
        if self.logarithmic:
            self.low = max(freqs[freqs > 0].min(), np.nanmin(tones) / 30)

    def text(self, frequency: float | None, uncertainty: float | None) -> str:
        if frequency is None or uncertainty is None or math.isnan(frequency):
            return "no tone"
        power = min(max(math.floor(math.log10(abs(frequency)) / 3), 0), 3) if self.timed else 0
        digits = with_uncertainty(frequency / 1000**power, uncertainty / 1000**power)
        return f"{digits} {['', 'k', 'M', 'G'][power]}Hz" if self.timed else f"{digits} cycles/sample"

    def apply(self, axes: Any, which: str = "x") -> None:
        ticker, axis = require("matplotlib.ticker", "cli"), getattr(axes, f"{which}axis")
        if self.logarithmic:
            axes.set(**{f"{which}scale": "log"})
            axis.set_minor_formatter(ticker.NullFormatter())
        if self.high > self.low:
            axes.set(**{f"{which}lim": (self.low, self.high)})
        hertz = ticker.EngFormatter("Hz")
        if self.timed:
            axis.set_major_formatter(lambda value, _: hertz(value) if abs(value) >= 1000 else f"{value:g} Hz")
        else:
            axis.set_major_formatter("{x:g}")

    @property
    def title(self) -> str:
        return (
            "Frequency (Hz)"
            if self.timed and self.high < 1000
            else "Frequency"
            if self.timed
            else "Frequency (cycles/sample)"
        )

    def cells(self, design: Design, power: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Cell edges in ascending frequency, and power in them. Merging keeps a narrow line's peak."""
        freqs, order = np.unique(design.freqs, return_index=True)
        half = design.fs / design.size / 2
        edges = np.r_[freqs[0] - half, (freqs[1:] + freqs[:-1]) / 2, freqs[-1] + half]
        starts = np.arange(0, len(freqs), math.ceil(len(freqs) / most))
        if self.logarithmic:
            starts, edges[0] = np.unique(np.geomspace(1, len(freqs), most).astype(int) - 1), max(edges[0], half / 8)
        return np.r_[edges[starts], edges[-1]], np.maximum.reduceat(power[..., order], starts, axis=-1)

    def mean_spectrum(self, axes: Any) -> None:
        """Of every pass, with the overall tone and the channels' strongest others marked."""
        answer = self._answer
        for summary in answer.summaries:
            order, chosen = np.argsort(summary.design.freqs), summary is answer.summary
            style = {"color": "C0" if chosen else "0.6", "linewidth": 1.2 if chosen else 0.8, "zorder": 2 + chosen}
            axes.plot(
                summary.design.freqs[order],
                decibels(summary.mean_power, 0)[0][order],
                label=f"size {summary.design.size:,}",
                **style,
            )
        if len(answer.summaries) > 1:
            axes.legend(fontsize=8, loc="lower left")
        marks = [(answer.frequency_hz, answer.uncertainty_hz)] if answer.frequency_hz is not None else []
        if not answer.summary.recording.is_video:
            tones, width = answer.channels, answer.summary.design.fs / answer.summary.design.size
            for index in np.argsort(-np.nan_to_num(tones.amplitude), axis=None)[: np.isfinite(tones.amplitude).sum()]:
                frequency = tones.frequency_hz.flat[index]
                if len(marks) < _MOST_MARKS and all(abs(frequency - other) > 2 * width for other, _ in marks):
                    marks.append((frequency, tones.uncertainty_hz.flat[index]))
        axes.margins(y=0.12)
        for row, (frequency, uncertainty) in enumerate(sorted(marks)):
            axes.axvline(frequency, color="C3", linewidth=0.8, linestyle="--", zorder=1)
            place = {"xycoords": ("data", "axes fraction"), "xytext": (3, 0), "textcoords": "offset points"}
            axes.annotate(
                self.text(frequency, uncertainty),
                (frequency, 0.98 - 0.08 * (row % 2)),
                color="C3",
                va="top",
                fontsize=9,
                **place,
            )
        self.apply(axes)
        axes.set(xlabel=self.title, ylabel="Mean amplitude (dB re 1)")
        axes.grid(alpha=0.3)
