"""The cuda engines that transform each window by itself, in batches: by cuFFT, or by sums."""

import math
from abc import abstractmethod
from typing import Any

import cupy
import numpy as np

from ..._design.windowed import DETRENDS
from ..._support.arrays import SAMPLE_TYPES
from ..protocol import State
from . import device, fft
from .bins import Batch, Bins
from .device import NEVER, NULL, Kernel, Scratch, upload
from .line import LineEngine
from .source import THREADS, WARP, Build, ceil_div
from .sums import PieceSums

LOADS = 4
FEW_CHANNELS = 8
MOST_WIDTH = 65535 * WARP
SAMPLES_A_THREAD = 128
"""That `find_trends` sums in the working precision, unless a whole block shares the window."""
EXACT_PLANS = 4
"""CuPy keeps 16 of cuFFT's plans, and each number of windows needs its own. After these, batches are padded."""


class WindowEngine(LineEngine):
    _bins: Bins

    def _set_up(self, state: State) -> None:
        setup, windowed, size = self.setup, self.setup.plan.windowed, self.setup.plan.size
        assert windowed is not None
        self._set_up_line(state)
        self._taper, self._batch_values = upload(windowed.taper, setup.real_type), device.batch_values()
        name, sizes = "cut_along" if setup.channels < FEW_CHANNELS else "cut_across", {"hop": min(setup.hop, NEVER)}
        self._cut = Kernel(Build.of(name, setup, WIDE_LINE=int(setup.wide_line)), size=size, **sizes)
        self._find_trends: Kernel | None = None
        self._trends, self._rounding = Scratch(np.uint8), Scratch(setup.real_type)
        if terms := DETRENDS.index(setup.averaging.detrend if setup.averaging else None):
            build = Build.of("find_trends", setup, WIDE_LINE=int(setup.wide_line))
            self._find_trends = Kernel(build, size=size, terms=terms, **sizes)
            self._find_trends.job.line_resolution, self._find_trends.job.work_resolution = setup.resolutions
            self._busy_threads = device.busy_threads()

    @abstractmethod
    def _spectra(self, batch: Batch, start: int) -> Any:
        """(frames * channels or more, analyzers). `start` is the line's time of the first window's oldest sample."""

    @abstractmethod
    def _try_memory(self, windows: int) -> None:
        """Allocate what `_spectra` does. The engine, or CuPy's pool, then keeps it."""

    def _reserve(self, samples: int) -> int:
        samples = self._line.reserve(samples)
        if self._find_trends:
            windows = min(self._most_windows, ceil_div(samples, self.setup.hop) * self.setup.channels)
            trend_bytes = self.setup.line.value_type.itemsize + 2 * self.setup.value_type.itemsize
            self._trends.reserve(windows * ceil_div(trend_bytes, 16) * 16)
            self._rounding.reserve(windows)
        return samples

    @property
    def _most_windows(self) -> int:
        return max(self._batch_values // max(self.setup.plan.size, self.setup.plan.bins), 1)

    def _batch_shape(self, total: int) -> tuple[int, int]:
        """Frames and channels, for a stretch with that many frames."""
        windows, channels = self._most_windows, self.setup.channels
        frames = max(min(windows // min(channels, WARP), total), 1)
        return frames, min(max(windows // frames, 1), channels, MOST_WIDTH)

    def _rehearse(self, frames: int) -> None:
        self._try_memory(math.prod(self._batch_shape(frames)))

    def _advance(self, x: Any, out: Any) -> None:
        setup, samples, wait = self.setup, x.shape[0], self._first_wait()
        self._line.append(x, samples)
        total = self._frames_in(samples)
        frames, width = self._batch_shape(total)
        for frame in range(0, total, frames):
            due = wait + frame * setup.hop
            for channel in range(0, setup.channels, width):
                chosen = range(total)[frame : frame + frames], range(setup.channels)[channel : channel + width]
                batch = Batch(*chosen, self.position + due - 1)
                self._bins.emit(self._spectra(batch, due), batch, out, rounding=self._rounding.array)
        self._line.move_on(samples)
        self.position += samples

    def _launch_trends(self, kernel: Kernel, batch: Batch, start: int) -> None:
        job, line, size = kernel.job, self._line, self.setup.plan.size
        job.line, job.first_channel, job.width = line.layout, batch.channels.start, len(batch.channels)
        job.start, job.windows = start, len(batch.frames) * len(batch.channels)
        wanted = max(size // SAMPLES_A_THREAD, min(self._busy_threads // job.windows, size // 8), 1)
        job.team = min(1 << wanted.bit_length() - 1, THREADS)
        arrays = line.rows, line.raw_levels, self._trends.array, self._rounding.array
        kernel.spread(job.windows * job.team, *arrays, shared=2 * THREADS * self.setup.value_type.itemsize)

    def _cut_windows(self, batch: Batch, start: int, windows: Any) -> Any:
        """Detrended and tapered, into the first frames * channels rows of `windows`."""
        setup, line, job, size = self.setup, self._line, self._cut.job, self.setup.plan.size
        frames, width = len(batch.frames), len(batch.channels)
        if self._find_trends:
            self._launch_trends(self._find_trends, batch, start)
        job.line, job.first_channel, job.width, job.frames = line.layout, batch.channels.start, width, frames
        job.start, job.span = start, size + (frames - 1) * min(setup.hop, size)
        arrays = line.rows, line.raw_levels, self._trends.array, self._taper, windows
        if setup.channels < FEW_CHANNELS:
            self._cut.spread(frames * width * ceil_div(size, LOADS), *arrays)
        else:
            squares = frames * ceil_div(size, WARP) if setup.hop > size else ceil_div(job.span, WARP)
            square_bytes = WARP * (WARP + 1) * setup.line.value_type.itemsize
            self._cut.launch((squares, ceil_div(width, WARP)), THREADS, *arrays, shared=square_bytes)
        return windows


class FftEngine(WindowEngine):
    def _set_up(self, state: State) -> None:
        super()._set_up(state)
        plan, windowed = self.setup.plan, self.setup.plan.windowed
        assert windowed is not None
        self._analyzers = plan.size // 2 + 1 if plan.real else plan.size
        self._bins = Bins(self.setup, self._analyzers, windowed.bins.whole % plan.size, windowed.factor[None, None])
        self._planned: set[int] = set()

    def _rows_for(self, windows: int) -> int:
        """The size of a plan for that many windows, which wastes at most half of its work."""
        if windows in self._planned or len(self._planned) < EXACT_PLANS:
            return windows
        near = [rows for rows in self._planned if windows <= rows <= 2 * windows]
        return min(near, default=min(1 << (windows - 1).bit_length(), self._most_windows))

    def _transform(self, windows: Any) -> Any:
        spectra = fft.transform(windows, needs_plan=len(windows) not in self._planned)
        self._planned.add(len(windows))
        return spectra

    def _try_memory(self, windows: int) -> None:
        rows = cupy.empty((self._rows_for(windows), self.setup.plan.size), self.setup.value_type)
        if len(rows) in self._planned:  # the spectra, and as much again for cuFFT's work
            [cupy.empty((len(rows), self._analyzers), self.setup.complex_type) for _ in range(2)]
        else:
            self._transform(rows)

    def _spectra(self, batch: Batch, start: int) -> Any:
        shape = self._rows_for(len(batch.frames) * len(batch.channels)), self.setup.plan.size
        return self._transform(self._cut_windows(batch, start, cupy.empty(shape, self.setup.value_type)))


class WindowSumsEngine(WindowEngine):
    def _set_up(self, state: State) -> None:
        super()._set_up(state)
        plan, windowed = self.setup.plan, self.setup.plan.windowed
        assert windowed is not None
        taper = NULL if self._find_trends else self._taper
        self._sums = PieceSums.of_phasors(self.setup, windowed.bins, plan.size, taper)
        self._bins = Bins(self.setup, plan.bins, np.arange(plan.bins), windowed.factor[None, None])
        self._summed, self._windows = Scratch(self.setup.complex_type), Scratch(self.setup.value_type)

    def _try_memory(self, windows: int) -> None:
        self._summed.reserve(windows * self.setup.plan.bins)
        if self._find_trends:
            self._windows.reserve(windows * self.setup.plan.size)

    def _spectra(self, batch: Batch, start: int) -> Any:
        setup, line, job, size = self.setup, self._line, self._sums.job, self.setup.plan.size
        self._try_memory(count := len(batch.frames) * len(batch.channels))
        spectra = self._summed.array[: count * setup.plan.bins]
        if self._find_trends:  # the windows, end to end, stand for a line of one channel
            windows = self._cut_windows(batch, start, self._windows.array[: count * size])
            job.width, job.line.channels, job.line.rows = 1, 1, windows.size
            job.line.kind = SAMPLE_TYPES.index(windows.dtype)
            self._sums.add(windows, NULL, spectra, count, (size, size, NEVER))
        else:
            job.line = line.layout
            job.first_channel, job.width = batch.channels.start, len(batch.channels)
            ends = start + size, min(setup.hop, NEVER) if len(batch.frames) > 1 else 0, NEVER
            self._sums.add(line.rows, line.raw_levels, spectra, len(batch.frames), ends)
        return spectra
