"""`--live`: a spectrum redrawn in place on a terminal, and otherwise a line for each frame."""

import json
import math
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from .. import Design, Spectrum
from .._pipeline.every_frame import OnFrames
from ..io import Recording
from .streams import printing_rows

_BLOCKS = " \u2581\u2582\u2583\u2584\u2585\u2586\u2587\u2588"
_ROWS, _RANGE_DB, _MARGIN = 12, 72, 9
_MEMORY_SECONDS, _REDRAW_SECONDS = 0.5, 0.08


def _clear_of_the_level(design: Design) -> np.ndarray:
    """A live source has no mean yet, so the bins that hear its level are passed over."""
    clear = np.abs(design.frequency_response(0.0)) < 1e-3 * np.abs(design.frequency_response(design.freqs[0])).max()
    return np.flatnonzero(clear) if clear.any() else np.arange(len(clear))


def _line_printer(design: Design, as_json: bool) -> OnFrames:
    bins = _clear_of_the_level(design)

    def show(times: np.ndarray, frames: np.ndarray) -> None:
        for when, power in zip(times.tolist(), (np.abs(frames[..., bins]) ** 2).mean(axis=1), strict=True):
            peak, amplitude = float(design.freqs[bins[power.argmax()]]), float(power.max()) ** 0.5
            line = {"time": when, "peak_hz": peak, "amplitude": amplitude}
            print(json.dumps(line) if as_json else f"{when:12.6f} s {peak:14.6g} Hz {amplitude:12.5g}")
        sys.stdout.flush()

    return show


class _Display:
    """The mean power over channels, with an exponential memory of half a second or two windows."""

    def __init__(self, design: Design, timed: bool) -> None:
        self._design, self._units = design, ("s", "Hz") if timed else ("samples", "cycles/sample")
        clear = _clear_of_the_level(design)
        self._shown = clear[np.argsort(design.freqs[clear])]
        self._memory = max(_MEMORY_SECONDS * timed, 2 * design.size / design.fs)
        self._sums, self._weight, self._now, self._began = np.zeros(len(design.freqs)), 0.0, 0.0, math.inf

    def add(self, times: np.ndarray, frames: np.ndarray) -> None:
        weights, fading = np.exp((times - times[-1]) / self._memory), math.exp((self._now - times[-1]) / self._memory)
        self._sums = fading * self._sums + weights @ (np.abs(frames) ** 2).mean(axis=1)
        self._weight, self._now, self._began = (
            fading * self._weight + weights.sum(),
            times[-1],
            min(self._began, times[0]),
        )

    def _heading(self, power: np.ndarray) -> str:
        design, (seconds, hertz) = self._design, self._units
        windows = 1 + min(self._now - self._began, self._memory) * design.fs / design.size
        try:
            frequency, amplitude, _ = Spectrum(
                design, design.freqs, power, np.array(min(windows, self._weight))
            ).tones()
        except ValueError:  # bins that cannot be interpolated
            strongest = self._shown[power[self._shown].argmax()]
            frequency, amplitude = design.freqs[strongest], math.sqrt(power[strongest])
        decimals = max(1 - math.floor(math.log10(design.fs / design.size)), 0)
        tone = "no tone" if math.isnan(frequency) else f"{frequency:.{decimals}f} {hertz}, amplitude {amplitude:.3g}"
        return f"{self._now:.1f} {seconds}   {tone}"

    def text(self, width: int, rows: int, blocks: str) -> str:
        power, freqs, columns = self._sums / self._weight, self._design.freqs[self._shown], max(width - _MARGIN - 1, 8)
        # Where bins share a column, the strongest shows.
        levels = np.maximum.reduceat(power[self._shown], np.arange(columns) * len(freqs) // columns)
        levels = 10 * np.log10(np.maximum(levels, 1e-30))
        top = 6 * math.ceil(levels.max() / 6)
        eighths = np.rint((levels - top + _RANGE_DB) / _RANGE_DB * rows * 8).astype(int)
        lines = [self._heading(power)]
        for row in range(rows - 1, -1, -1):
            scale = f"{top - _RANGE_DB * (rows - 1 - row) / rows:.0f} dB" if (rows - 1 - row) % 4 == 0 else ""
            lines.append(
                f"{scale:>{_MARGIN - 1}} " + "".join(blocks[each] for each in np.clip(eighths - 8 * row, 0, 8))
            )
        left, middle, right = (f"{each:.5g}" for each in (freqs[0], freqs[len(freqs) // 2], freqs[-1]))
        side = columns // 3
        return "\n".join(
            [*lines, f"{'':{_MARGIN}}{left:<{side}}{middle:^{columns - 2 * side}}{f'{right} {self._units[1]}':>{side}}"]
        )


def _redrawer(recording: Recording, design: Design, stack: ExitStack) -> OnFrames:
    from rich.live import Live
    from rich.text import Text

    display, live = (
        _Display(design, recording.fs is not None),
        Live(auto_refresh=False, redirect_stdout=False, redirect_stderr=False),
    )
    blocks, drawn = _BLOCKS if live.console.encoding.startswith("utf") else "    #####", -math.inf

    def draw() -> None:
        width, height = live.console.size
        live.update(Text(display.text(width, max(min(_ROWS, height - 3), 1), blocks), no_wrap=True), refresh=True)

    def show(times: np.ndarray, frames: np.ndarray) -> None:
        nonlocal drawn
        display.add(times, frames)
        if drawn == -math.inf:
            stack.enter_context(live)
            stack.callback(draw)
        if time.monotonic() > drawn + _REDRAW_SECONDS:
            drawn = time.monotonic()
            draw()

    return show


@contextmanager
def live_view(recording: Recording, design: Design, as_json: bool, writes_files: bool) -> Iterator[OnFrames]:
    stack = ExitStack()
    present = (
        _redrawer(recording, design, stack) if sys.stdout.isatty() and not as_json else _line_printer(design, as_json)
    )

    def show(times: np.ndarray, frames: np.ndarray) -> None:
        if np.isnan(frames[..., 0]).any():  # what is shown is a mean over the channels that have data
            counts = np.isfinite(frames[..., :1]).sum(axis=1, keepdims=True)
            frames = np.nan_to_num(frames) * np.sqrt(frames.shape[1] / np.maximum(counts, 1))
            times, frames = times[counts.ravel() > 0], frames[counts.ravel() > 0]
        with printing_rows(recording, writes_files):
            if len(times):
                present(times, frames)

    try:
        yield show
    finally:
        with suppress(OSError):
            stack.close()
