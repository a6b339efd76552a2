"""A track's picture: frequency against time for a few channels, and waterfalls for many."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._answer.interval import Interval
from .._answer.looks import shape_for
from .._measure.octaves import band_label
from .._pipeline.budget import MOST_SPECTROGRAMS
from .._support import validate
from .._support.errors import require
from ..io._recording import frequency_unit
from .levels import Levels, channel_axis, label
from .parts import legend, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS, _MOST_ROWS = 1024, 600
_MOST_BAND_CURVES = 6
_LOG_RATIO = 25  # of the highest frequency to the lowest, beyond which a linear axis crowds them
_RANGE_DB = 70

Column = dict[str, np.ndarray]


def _merged(earlier: Column, later: Column) -> Column:
    """A level keeps its maximum, so that a short event still shows. Any other figure is the earlier one's."""
    return earlier | {"levels": np.fmax(earlier["levels"], later["levels"])}


class TrackPlot:
    """Gathers a track's intervals in bounded memory, and draws them.

    Args:
        every: The intervals' length in seconds.
        db: The RMS value that levels are against.
        logarithmic: Whether the frequency axis is. By default it is if the peaks need it.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> recording, picture = open_recording("hum.npy", fs=1000), TrackPlot(every=2)
    >>> for seconds, spectrum in track(recording, every=2):
    ...     picture.add(Interval(recording, seconds, spectrum))
    >>> type(picture.figure()).__name__
    'Figure'
    """

    def __init__(self, every: float, db: float | None = None, logarithmic: bool | None = None) -> None:
        self._step, self._db, self._logarithmic = validate.positive("every", every), db, logarithmic
        self._columns: dict[int, Column] = {}

    def add(self, interval: Interval) -> None:
        """Take in the next interval."""
        recording, self._bands = interval.recording, interval.bands
        self._levels = Levels(recording, interval.spectrum.design, self._db)
        self._is_many = not recording.is_video and math.prod(recording.shape) > MOST_SPECTROGRAMS
        if self._is_many:
            powers = interval.mean_square[..., None] if interval.band_power is None else interval.band_power
            powers = powers.reshape(-1, powers.shape[-1])
            self._rows = np.arange(0, len(powers), math.ceil(len(powers) / _MOST_ROWS))
            column: Column = {"levels": np.fmax.reduceat(powers, self._rows).astype(np.float32)}
        else:
            column = interval.figures()
            if shape_for(interval.spectrum.design) is None:  # so the strongest bin is all that there is
                column |= dict.fromkeys(("frequency_hz", "fundamental_hz"), column["peak_hz"])
                column["tone_amplitude"] = column["amplitude"]
            column["levels"] = column.pop(
                "band_power", column["tone_amplitude"][:, None] ** 2 / (1 + self._levels.design.onesided)
            )
        self._put(int(interval.time_s / self._step), column)
        while max(self._columns) >= _MOST_COLUMNS:
            columns, self._columns, self._step = self._columns, {}, 2 * self._step
            for place, each in columns.items():
                self._put(place // 2, each)

    def _put(self, place: int, column: Column) -> None:
        self._columns[place] = _merged(self._columns[place], column) if place in self._columns else column

    def _over_time(self, name: str) -> np.ndarray:
        """(columns, ...), with NaN where there was no interval."""
        blank = np.full(next(iter(self._columns.values()))[name].shape, np.nan, np.float32)
        return np.array(
            [self._columns[place][name] if place in self._columns else blank for place in range(max(self._columns) + 1)]
        )

    @property
    def _edges(self) -> np.ndarray:
        return np.arange(max(self._columns) + 2) * self._step

    @property
    def _middles(self) -> np.ndarray:
        return self._edges[1:] - self._step / 2

    @property
    def _hertz(self) -> str:
        return frequency_unit(self._levels.recording, self._levels.design.fs)

    def _band_names(self) -> list[str]:
        return [f"{band_label(*band).replace(':', ' to ')} {self._hertz}" for band in self._bands]

    def figure(self) -> "Figure":
        """A Matplotlib figure of the intervals so far."""
        if not self._columns:
            raise ValueError("the track has no interval to draw; add one first")
        title = Path(self._levels.recording.source).name
        figure = self._waterfalls(title) if self._is_many else self._curves(title)
        figure.supxlabel(self._levels.time_title, fontsize=11)
        return figure

    def _colours(self, decibels: np.ndarray) -> dict[str, Any]:
        """One scale for them all."""
        known = decibels[np.isfinite(decibels)]
        low, high = np.percentile(known, [2, 100]) if known.size else (0, 0)
        palette = require("matplotlib", "cli").colormaps["magma"].with_extremes(bad="0.88")
        return {"vmin": np.clip(low, high - _RANGE_DB, high - 10), "vmax": high, "cmap": palette, "rasterized": True}

    def _waterfalls(self, title: str) -> Any:
        decibels = self._levels.of_bands(self._over_time("levels"))
        names = ["All bins"] if self._bands is None else self._band_names()
        across = len(names) if len(names) <= 3 else math.ceil(math.sqrt(len(names)))
        down, colours = math.ceil(len(names) / across), self._colours(decibels)
        figure = new_figure(max(10, 2.6 * across + 1), max(5 + 2 * (down > 1), 2.2 * down), title)
        panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False)
        for index, axes in enumerate(panels.flat):
            if index >= len(names):
                axes.set_axis_off()
                continue
            rows = channel_axis(axes, self._levels.recording, self._rows)
            mesh = axes.pcolormesh(self._edges, rows, decibels[..., index].T, **colours)
            axes.set(title=names[index], ylim=(rows[-1], rows[0]))
            axes.yaxis.label.set_visible(index % across == 0)
        figure.colorbar(mesh, ax=panels, label=self._levels.bands_title, aspect=35)
        return figure

    def _curves(self, title: str) -> Any:
        recording, levels = self._levels.recording, self._levels.of_bands(self._over_time("levels"))
        names = ["The whole picture"] if recording.is_video else list(recording.channel_names)
        frequency, has_many_bands = self._over_time("frequency_hz"), levels.shape[-1] > _MOST_BAND_CURVES
        curves = {f"Frequency ({self._hertz})": frequency}
        if self._bands is None:
            curves[f"The peak's {self._levels.bands_title}".replace(" (", "\n(")] = levels[..., 0]
        elif not has_many_bands:
            against = self._levels.bands_title.removeprefix("RMS level ")
            curves |= {f"{name}\n{against}": levels[..., index] for index, name in enumerate(self._band_names())}
        if "gain" in next(iter(self._columns.values())):
            keys = {"Gain": "gain", "Phase (degrees)": "phase_degrees", "Coherence": "coherence"}
            curves |= {heading: self._over_time(key) for heading, key in keys.items()}

        heights = [2, *[1] * (len(curves) - 1), *[1.8] * (has_many_bands * len(names))]
        figure = new_figure(10, 1 + 1.7 * sum(heights), title)
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        lines = self._rhythms(panels[0], frequency)
        for axes, (heading, values) in zip(panels, curves.items(), strict=False):
            if values is not frequency:
                axes.plot(self._middles, values, marker=".", markersize=4, linewidth=0.8)
            axes.set(ylabel=heading, xlim=self._edges[[0, -1]])
            axes.ticklabel_format(axis="y", useOffset=False)
            axes.grid(alpha=0.3)
        low, high = panels[0].dataLim.intervaly
        if 0 < low <= high and (high > _LOG_RATIO * low if self._logarithmic is None else self._logarithmic):
            panels[0].set_yscale("log")
        if has_many_bands:
            self._band_maps(figure, panels[len(curves) :], names, levels)
        if len(names) > 1:
            legend(figure, lines, names)
        return figure

    def _rhythms(self, axes: Any, strongest: np.ndarray) -> list[Any]:
        """A rhythm may jump, so its points are not joined. The strongest peak is drawn too where it is another."""
        fundamental = self._over_time("fundamental_hz")
        lines = axes.plot(self._middles, fundamental, linestyle="", marker=".", markersize=6)
        others = np.where(strongest == fundamental, np.nan, strongest)
        if np.isfinite(others).any():
            axes.set_prop_cycle(None)
            rings = axes.plot(
                self._middles, others, linestyle="", marker="o", markersize=4, fillstyle="none", alpha=0.5
            )
            names = "It repeats at", "Strongest peak"
            axes.legend([lines[0], rings[0]], names, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
        return lines

    def _band_maps(self, figure: Any, panels: Any, names: list[str], levels: np.ndarray) -> None:
        """Bands against time, for each channel."""
        bands, colours = self._band_names(), self._colours(levels)
        ticks = range(0, len(bands), math.ceil(len(bands) / 10))
        for index, (axes, name) in enumerate(zip(panels, names, strict=True)):
            mesh = axes.pcolormesh(self._edges, np.arange(len(bands) + 1) - 0.5, levels[:, index].T, **colours)
            axes.set_yticks(ticks, [bands[each] for each in ticks], fontsize=8)
            axes.set_title(label(name), fontsize=10, parse_math=False)
        figure.colorbar(mesh, ax=list(panels), label=self._levels.bands_title)
