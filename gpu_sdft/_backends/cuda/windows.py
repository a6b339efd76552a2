"""The cuda engines that transform each window by itself, in batches: by cuFFT, or by sums."""

from abc import abstractmethod
from typing import Any

import cupy
import numpy as np

from ..._design.windowed import DETRENDS
from ..._support.arrays import SAMPLE_TYPES
from ..._support.gpu import unavailable
from ..protocol import State
from . import device
from .bins import Batch, Bins
from .device import NEVER, NULL, Kernel, upload
from .line import LineEngine
from .source import THREADS, WARP, Build
from .sums import PieceSums

LOADS = 4
FEW_CHANNELS = 8
MOST_WIDTH = 65535 * WARP


class WindowEngine(LineEngine):
    _bins: Bins

    def _set_up(self, state: State) -> None:
        setup, windowed, size = self.setup, self.setup.plan.windowed, self.setup.plan.size
        assert windowed is not None
        self._set_up_line(state)
        self._taper, self._batch_values = upload(windowed.taper, setup.real_type), device.batch_values()
        name = "cut_along" if setup.channels < FEW_CHANNELS else "cut_across"
        self._cut = Kernel(Build.of(name, setup), hop=min(setup.hop, NEVER), size=size)
        terms = DETRENDS.index(setup.averaging.detrend if setup.averaging else None)
        self._detrend = Kernel(Build.of("detrend", setup), size=size, terms=terms) if terms else None

    @abstractmethod
    def _spectra(self, batch: Batch, start: int) -> Any:
        """(frames * channels, analyzers). `start` is the line's time of the first window's oldest sample."""

    def _reserve(self, samples: int) -> int:
        return self._line.reserve(samples)

    def _batch_shape(self, total: int) -> tuple[int, int]:
        """Frames and channels, for a stretch with that many frames."""
        setup = self.setup
        windows = max(self._batch_values // max(setup.plan.size, self._bins.columns), 1)
        frames = max(min(windows // min(setup.channels, WARP), total), 1)
        return frames, min(max(windows // frames, 1), setup.channels, MOST_WIDTH)

    def _rehearse(self, frames: int) -> None:
        frames, width = self._batch_shape(frames)
        self._spectra(Batch(range(frames), range(width), 0), 0)

    def _advance(self, x: Any, out: Any) -> None:
        setup, samples, wait = self.setup, x.shape[0], self._first_wait()
        self._line.append(x, samples)
        total, weights = self._frames_in(samples), self._bins.weights(self.position, samples)
        frames, width = self._batch_shape(total)
        for frame in range(0, total, frames):
            due = wait + frame * setup.hop
            for channel in range(0, setup.channels, width):
                chosen = range(total)[frame : frame + frames], range(setup.channels)[channel : channel + width]
                spectra = self._spectra(batch := Batch(*chosen, self.position + due - 1), due)
                if setup.summing and not frame and not channel:  # the largest batch has found its memory by now
                    setup.summing.age(out, total)
                self._bins.emit(spectra, batch, weights, out)
                del spectra  # so that the next batch can have its memory
        self._line.move_on(samples)
        self.position += samples

    def _windows(self, batch: Batch, start: int) -> Any:
        """Detrended and tapered, as (frames * channels, size)."""
        setup, line, job, size = self.setup, self._line, self._cut.job, self.setup.plan.size
        frames, width = len(batch.frames), len(batch.channels)
        windows = cupy.empty((frames * width, size), setup.value_type)
        job.line, job.first_channel, job.width, job.frames = line.layout, batch.channels.start, width, frames
        job.start, job.span = start, size + (frames - 1) * min(setup.hop, size)
        arrays = line.rows, line.raw_levels, NULL if self._detrend else self._taper, windows
        if setup.channels < FEW_CHANNELS:
            self._cut.spread(len(windows) * -(-size // LOADS), *arrays)
        else:
            squares = frames * -(-size // WARP) if setup.hop > size else -(-job.span // WARP)
            self._cut.launch(
                (squares, -(-width // WARP)), THREADS, *arrays, shared=WARP * (WARP + 1) * windows.itemsize
            )
        if self._detrend:
            self._detrend.job.windows = len(windows)
            self._detrend.spread(len(windows) * WARP, self._taper, windows)
        return windows


class FftEngine(WindowEngine):
    def _set_up(self, state: State) -> None:
        super()._set_up(state)
        plan, windowed = self.setup.plan, self.setup.plan.windowed
        assert windowed is not None
        analyzers = plan.size // 2 + 1 if plan.real else plan.size
        self._bins = Bins(self.setup, analyzers, windowed.bins.whole % plan.size, windowed.factor[None, None])

    def _spectra(self, batch: Batch, start: int) -> Any:
        windows = self._windows(batch, start)
        try:
            return cupy.fft.rfft(windows) if self.setup.plan.real else cupy.fft.fft(windows)
        except (ImportError, OSError) as error:  # CuPy loads cuFFT on first use
            raise unavailable(error) from error


class WindowSumsEngine(WindowEngine):
    def _set_up(self, state: State) -> None:
        super()._set_up(state)
        plan, windowed = self.setup.plan, self.setup.plan.windowed
        assert windowed is not None
        self._sums = PieceSums.of_phasors(self.setup, windowed.bins, plan.size, NULL if self._detrend else self._taper)
        self._bins = Bins(self.setup, plan.bins, np.arange(plan.bins), windowed.factor[None, None])

    def _spectra(self, batch: Batch, start: int) -> Any:
        setup, line, job, size = self.setup, self._line, self._sums.job, self.setup.plan.size
        spectra = cupy.empty((len(batch.frames) * len(batch.channels), setup.plan.bins), setup.complex_type)
        if self._detrend:  # the windows, end to end, stand for a line of one channel
            windows = self._windows(batch, start)
            job.width, job.line.channels, job.line.rows = 1, 1, windows.size
            job.line.kind = SAMPLE_TYPES.index(windows.dtype)
            self._sums.add(windows, NULL, spectra, len(windows), (size, size, NEVER))
        else:
            job.line = line.layout
            job.first_channel, job.width = batch.channels.start, len(batch.channels)
            ends = start + size, min(setup.hop, NEVER) if len(batch.frames) > 1 else 0, NEVER
            self._sums.add(line.rows, line.raw_levels, spectra, len(batch.frames), ends)
        return spectra
