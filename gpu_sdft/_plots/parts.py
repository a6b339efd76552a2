"""What the pictures share: labels, levels, the frequency axis and the mean spectrum."""

import math
from typing import Any

import numpy as np

from .._answer.answer import Answer, behind
from .._answer.channels import ENDS
from .._answer.looks import LISTED, Look
from .._design.design import Design
from .._pipeline.figures import mean_over_channels
from .._support.errors import require
from .._support.text import printable, with_uncertainty
from ..io._recording import frequency_unit, is_timed
from .levels import Levels, label

_RANGE_DB = 70
_MOST_MARKS = 8
_LETTER_WIDTH, _LABEL_HEIGHT = 0.0095, 0.085  # as shares of the narrowest and lowest axes that hold a spectrum


def new_figure(width: float, height: float, title: str) -> Any:
    figure = require("matplotlib.figure", "cli").Figure(figsize=(width, height), dpi=110, layout="constrained")
    figure.suptitle(printable(title), parse_math=False)
    return figure


def legend(figure: Any, lines: Any, names: list[str]) -> None:
    for text in figure.legend(lines, list(map(label, names)), loc="outside right upper", fontsize=9).get_texts():
        text.set_parse_math(False)


def decibels(power: np.ndarray, floor_percentile: float = 25) -> tuple[np.ndarray, dict[str, Any]]:
    levels = 10 * np.log10(np.maximum(power, 1e-300))
    known = levels[np.isfinite(levels)] if (power > 0).any() else np.array([-3000.0])
    top = float(known.max()) if (power > 0).any() else 0.0
    floor = max(
        top - (_RANGE_DB if floor_percentile else 2 * _RANGE_DB),
        min(float(np.percentile(known, floor_percentile)), top - 20),
    )
    return np.maximum(levels, floor), {"vmin": floor, "vmax": top, "cmap": "magma", "rasterized": True}


def _curve(look: Look) -> tuple[np.ndarray, np.ndarray]:
    """Ascending frequencies, and the mean power there."""
    order = np.argsort(look.design.freqs)
    freqs, power = look.design.freqs[order], look.mean.power[0, order]
    wanted = (freqs >= look.band[0]) & (freqs <= look.band[1])
    return freqs[wanted], power[wanted]


def label_rows(spans: list[tuple[float, float]]) -> list[int]:
    """For labels with these extents, the first row of each that no earlier one takes."""
    rows: list[int] = []
    for left, right in spans:
        taken = {row for row, (start, end) in zip(rows, spans, strict=False) if start < right and left < end}
        rows.append(min(set(range(len(rows) + 1)) - taken))
    return rows


class FrequencyAxis:
    """In Hz, kHz or MHz; and logarithmic if the tones would crowd one end of a linear axis."""

    def __init__(self, answer: Answer, db: float | None, logarithmic: bool | None) -> None:
        first, self._answer = answer.summaries[0], answer
        self.levels = Levels(first.recording, first.design, db)
        self.timed = is_timed(first.recording, first.design.fs)
        self.unit = frequency_unit(first.recording, first.design.fs)
        freqs = np.concatenate([_curve(look)[0] for look in behind(answer).looks])
        tones = answer.peaks.frequency
        if not first.recording.is_video:
            tones = np.r_[tones, answer.channels.frequency_hz.ravel()]
        self.low, self.high = freqs.min(), freqs.max()
        are_crowded = (tones - self.low < (self.high - self.low) / 25).any()
        self.logarithmic = bool(0 <= self.low < self.high and (are_crowded if logarithmic is None else logarithmic))
        if self.logarithmic:
            self.low = max(freqs[freqs > 0].min(), 0 if logarithmic else np.nanmin(tones) / 30)

    def text(self, frequency: float | None, uncertainty: float | None) -> str:
        if frequency is None or uncertainty is None or math.isnan(frequency):
            return "no tone"
        power = min(max(math.floor(math.log10(abs(frequency)) / 3), 0), 3) if self.timed else 0
        digits = with_uncertainty(frequency / 1000**power, uncertainty / 1000**power)
        return f"{digits} {['', 'k', 'M', 'G'][power]}Hz" if self.timed else f"{digits} {self.unit}"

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
        return "Frequency" if self.timed and self.high >= 1000 else f"Frequency ({self.unit})"

    def cells(self, design: Design, power: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Cell edges in ascending frequency, and power in them. Merging keeps a narrow line's peak."""
        freqs, order = np.unique(design.freqs, return_index=True)
        half = design.fs / design.size / 2
        edges = np.r_[freqs[0] - half, (freqs[1:] + freqs[:-1]) / 2, freqs[-1] + half]
        starts = np.arange(0, len(freqs), math.ceil(len(freqs) / most))
        if self.logarithmic:
            starts, edges[0] = np.unique(np.geomspace(1, len(freqs), most).astype(int) - 1), max(edges[0], half / 8)
        return np.r_[edges[starts], edges[-1]], np.fmax.reduceat(power[..., order], starts, axis=-1)

    def _marks(self) -> list[tuple[float, str, str]]:
        """The frequency, label and colour of the listed peaks, and of the channels' strongest others."""
        answer, marks = self._answer, []
        for peak in answer.listing():
            text = self.text(peak["frequency_hz"], peak["uncertainty_hz"])
            colour = "C3" if peak["frequency_hz"] == answer.frequency_hz else "0.25"
            marks.append((peak["frequency_hz"], f"{text}, {peak['remark']}" if peak["remark"] else text, colour))
        if (rate := answer.fundamental_hz) and answer.frequency_hz and rate != answer.frequency_hz:
            marks = [mark for mark in marks if round(mark[0] / rate) != 1]
            uncertainty = (answer.uncertainty_hz or 0) * rate / answer.frequency_hz
            marks.insert(0, (rate, f"It repeats at {self.text(rate, uncertainty)}", "C3"))
        if not answer.summary.recording.is_video and answer.summary.spectrogram is not None:
            tones, width = answer.channels, answer.summary.design.fs / answer.summary.design.size
            for index in np.argsort(-tones.amplitude, axis=None)[: np.isfinite(tones.amplitude).sum()]:
                frequency, uncertainty = tones.frequency_hz.flat[index], tones.uncertainty_hz.flat[index]
                is_new = all(abs(frequency - other) > 2 * (width + uncertainty) for other, _, _ in marks)
                if is_new and len(marks) < _MOST_MARKS:
                    marks.append((frequency, self.text(frequency, uncertainty), "0.5"))
        return marks

    def point_at_peaks(self, axes: Any, which: str = "x") -> None:
        """Without labels, which the mean spectrum above has."""
        freqs = self._answer.peaks.frequency
        style = {"color": "C3", "linestyle": "", "markersize": 4, "scalex": False, "scaley": False}
        style |= {"clip_on": False, "in_layout": False}
        if which == "x":
            axes.plot(freqs, np.ones_like(freqs), marker="v", transform=axes.get_xaxis_transform(), **style)
        else:
            low, high = axes.get_ylim()
            shown = freqs[(freqs >= low) & (freqs <= high)]
            axes.plot(np.ones_like(shown), shown, marker="<", transform=axes.get_yaxis_transform(), **style)

    def _mark_peaks(self, axes: Any) -> None:
        """Labels take rows above the curves, so that none touches another."""
        marks, to_axes = self._marks(), axes.transScale + axes.transLimits
        spans, to_the_left = [], []
        for frequency, text, _ in marks:
            at, length = float(to_axes.transform((frequency, 0))[0]), _LETTER_WIDTH * (len(text) + 2)
            to_the_left.append(at + length > 1)
            spans.append((at - length, at) if to_the_left[-1] else (at, at + length))
        rows = label_rows(spans)
        bottom, top = axes.get_ylim()
        axes.set_ylim(bottom, bottom + (top - bottom) / (1 - _LABEL_HEIGHT * (max(rows, default=-1) + 1)))
        for (frequency, text, colour), row, left in zip(marks, rows, to_the_left, strict=True):
            height = 0.985 - _LABEL_HEIGHT * row
            axes.axvline(frequency, ymax=height, color=colour, linewidth=0.8, linestyle="--", zorder=1)
            axes.annotate(
                text,
                (frequency, height),
                xycoords=("data", "axes fraction"),
                xytext=(-3 if left else 3, 0),
                textcoords="offset points",
                ha="right" if left else "left",
                va="top",
                color=colour,
                fontsize=9,
                bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
            )

    def _percentiles(self, axes: Any) -> None:
        """Each is the mean of the channels' own."""
        spectrum = self._answer.summaries[0].spectrum
        order = np.argsort(spectrum.freqs)
        for number, each in enumerate(spectrum.percentiles):
            power = np.nan_to_num(mean_over_channels(spectrum.percentile(each))[order])
            name = {0.0: "min-hold", 50.0: "median", 100.0: "max-hold"}.get(each, f"percentile {each:g}")
            style = {"color": ("C1", "C6", "C8", "C9", "C5")[number % 5], "linewidth": 0.8, "zorder": 3}
            axes.plot(spectrum.freqs[order], decibels(self.levels.of_bins(power), 0)[0], label=name, **style)

    def mean_spectrum(self, axes: Any) -> None:
        """Of every look at the recording, with the peaks marked."""
        looks, by_channel, *_ = behind(self._answer)
        if by_channel is not None:  # the ends are drawn only if they hold a peak
            used = set(by_channel.look[:, :LISTED][np.isfinite(by_channel.peaks.frequency[:, :LISTED])].tolist())
            looks = tuple(look for number, look in enumerate(looks) if look.name != ENDS or number in used)
        for number, look in enumerate(looks):
            freqs, power = _curve(look)
            style = {"color": ("C0", "C2", "0.6", "C4")[number % 4], "linewidth": 0.8 if number else 1.2}
            axes.plot(
                freqs, decibels(self.levels.of_bins(power), 0)[0], label=look.name, zorder=3 if number else 4, **style
            )
        self._percentiles(axes)
        if len(axes.lines) > 1:
            axes.legend(fontsize=8, loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, borderaxespad=0)
        self.apply(axes)
        self._mark_peaks(axes)
        axes.set(xlabel=self.title, ylabel=self.levels.bins_title("Mean amplitude"))
        axes.grid(alpha=0.3)
