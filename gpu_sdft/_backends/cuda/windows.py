"""The cuda engine for every route but the recursion: batches of windows or hops, through cuFFT or our own sums."""

from typing import Any

import cupy
import numpy as np

from ..._design.tuning import Tuning
from ..._design.windowed import DETRENDS
from ..._support.arrays import SAMPLE_TYPES
from ..._support.gpu import unavailable
from ..choice import Route
from ..protocol import OUTPUTS, REDUCED_OUTPUTS, Setup, State, silence
from . import source
from .device import NULL, DeviceEngine, compiled, fill, upload
from .geometry import BUSY_THREADS, WARP

THREADS = 256
BATCH_VALUES = 2**24  # in a batch's windows or spectra, unless one window has more


class WindowEngine(DeviceEngine):
    def __init__(self, setup: Setup, state: State, device: Any, route: Route) -> None:
        super().__init__(setup, state, device)
        plan, windowed, averaging = setup.plan, setup.plan.windowed, setup.averaging
        assert windowed is not None
        self._route, self._windowed = route, windowed
        self._hops = plan.size // setup.hop if route is Route.HOP_SUMS else 1
        analyzers, places, weights = self._bins()
        self._job = job = np.zeros(1, source.job_type("WindowJob", setup.real_type))
        self._analyzers = (plan.size // 2 + 1 if plan.real else plan.size) if route is Route.FFT else len(analyzers)
        self._columns = setup.summing.columns(plan) if setup.summing else 0
        fields = {
            "channels": setup.channels,
            "hop": setup.hop,
            "size": plan.size,
            "piece_length": plan.size // self._hops,
            "compact_bytes": 0 if setup.compact_type is None else setup.compact_type.itemsize,
            "zero_nonfinite": setup.zero_nonfinite,
            "detrend": DETRENDS.index(averaging.detrend if averaging else None),
            "analyzers": self._analyzers,
            "fine_shift": plan.fine_shift,
            "hops": self._hops,
            "taps": weights.shape[1],
            "bins": plan.bins,
            "output": OUTPUTS.index(setup.output),
            "columns": self._columns,
        }
        for name, value in fields.items():
            job[name] = value
        with self.working() as current:
            setup.check_memory(installed=current.mem_info[1])
            self._busy_threads = BUSY_THREADS * current.attributes["MultiProcessorCount"]
            self._places, self._weights = upload(places.astype(np.int32)), upload(weights.astype(setup.complex_type))
            self._taper, self._freqs = (upload(each.astype(setup.real_type)) for each in (windowed.taper, plan.freqs))
            self._origin = upload(plan.origin if setup.follows_origin else None)
            self._summed = upload(averaging.summed_bins.astype(np.int32) if averaging else None)
            twiddles = () if route is Route.FFT else plan.twiddles(setup.complex_type, analyzers)
            self._twiddles = [upload(table) for table in twiddles]
            self._levels = upload(self._stored_levels(slice(None)))
            self._head, self._history = 0, cupy.empty((plan.size, setup.channels), setup.history_type)
            fill(self._history, state.history)

    def _bins(self) -> tuple[Tuning, np.ndarray, np.ndarray]:
        """What a piece is transformed into, each bin's first place there, and its weights as (hops, taps, bins)."""
        windowed, bins = self._windowed, self._windowed.bins
        if self._route is not Route.HOP_SUMS:
            places = bins.whole % bins.size if self._route is Route.FFT else np.arange(len(bins))
            return bins, places, windowed.factor[None, None]
        assert windowed.neighbours is not None
        (analyzers, centres), reach = windowed.with_neighbours, windowed.half_width
        taps = np.r_[windowed.neighbours[::-1].conj(), 1, windowed.neighbours]
        delays = analyzers.power(-self.setup.hop * np.arange(self._hops))
        weights = delays[:, centres + np.arange(-reach, reach + 1)[:, None]] * taps[:, None] * windowed.factor
        return analyzers, centres - reach, weights

    def _run(self, name: str, threads: int, *arrays: Any, shared: int = 0) -> None:
        text = source.window_text(name, self.setup.real_type, not self.setup.plan.real)
        kernel = compiled(text, name, self.device_id)
        kernel((-(-threads // THREADS),), (THREADS,), (self._job, *arrays), shared_mem=shared)

    def _launch(self, x: Any, out: Any) -> None:
        setup, job, size, hop, samples = self.setup, self._job, self.setup.plan.size, self.setup.hop, x.shape[0]
        x = x.reshape(samples, -1)
        job["samples"], job["sample_kind"], job["head"] = samples, SAMPLE_TYPES.index(x.dtype), self._head
        job["time_stride"], job["channel_stride"] = x.strides
        due = setup.averaging.next_due(self.position, hop) if setup.averaging else (self.position // hop + 1) * hop
        total, ages = max((self.position + samples - due) // hop + 1, 0), NULL
        if setup.summing and setup.summing.fading:
            ages = upload(setup.summing.weights(self.position, samples, hop).astype(setup.real_type))

        each = max(size // self._hops, self._analyzers, setup.plan.bins, self._columns)
        frames = min(max(BATCH_VALUES // (each * min(setup.channels, WARP)), 1), max(total, 1))
        width = min(max(BATCH_VALUES // (each * (frames + self._hops - 1)), 1), setup.channels)
        for frame in range(0, total, frames):
            job["first_frame"], job["newest"] = frame, due + frame * hop - 1
            job["start"] = due + frame * hop - size - self.position
            for channel in range(0, setup.channels, width):
                batch = min(width, setup.channels - channel), min(frames, total - frame)
                job["first_channel"], (job["width"], job["frames"]) = channel, batch
                spectra = self._spectra(x, *batch)
                if setup.summing and not frame and not channel:  # the largest batch has found its memory by now
                    setup.summing.age(out, total)
                self._emit(spectra, out, ages, *batch)

        kept = min(samples, size)
        self._run("remember", kept * setup.channels, x, self._history, self._levels)
        self._head, self.position = (self._head + kept) % size, self.position + samples

    def _spectra(self, x: Any, width: int, frames: int) -> Any:
        setup, job, size = self.setup, self._job, self.setup.plan.size
        step, pieces = min(setup.hop, size), frames + self._hops - 1
        job["span"], job["pieces"], job["piece_step"] = (span := size + (frames - 1) * step), pieces, step
        lines = cupy.empty((width, span), setup.value_type)
        sources = x, self._history, self._levels, lines
        if width < 8 or abs(x.strides[0]) < abs(x.strides[1]):
            self._run("line_up_along", width * span, *sources)
        else:
            squares = -(-width // WARP) * -(-span // WARP)
            self._run("line_up_across", squares * THREADS, *sources, shared=WARP * (WARP + 1) * lines.itemsize)
        if self._route is not Route.HOP_SUMS:
            windows = cupy.empty((width * frames, size), setup.value_type)
            self._run("taper_windows", width * frames * WARP, lines, self._taper, windows)
            if self._route is Route.FFT:
                return _fft(windows)
            lines, job["span"], job["piece_step"] = windows, frames * size, size
        spectra = cupy.empty((width * pieces, self._analyzers), setup.complex_type)
        self._run("project", spectra.size, lines, *self._twiddles, spectra)
        return spectra

    def _emit(self, spectra: Any, out: Any, ages: Any, width: int, frames: int) -> None:
        bins = spectra, self._places, self._weights
        if self.setup.summing:
            cells = width * self._columns
            self._job["slices"] = slices = 1 << max(min(self._busy_threads // cells, frames, 32), 1).bit_length() - 1
            self._run("add_to_totals", cells * slices, *bins, self._summed, ages, out, shared=8 * THREADS)
        elif self.setup.output in REDUCED_OUTPUTS:
            self._run("reduce_bins", width * frames * WARP, *bins, self._freqs, out)
        else:
            self._run("store_bins", width * frames * self.setup.plan.bins, *bins, self._origin, out)

    def restart(self, channels: np.ndarray) -> None:
        if len(channels):
            levels = self._stored_levels(channels)
            with self.working():
                chosen = upload(channels)
                self._history[:, chosen] = upload(silence(self.setup, levels).reshape(-1))
                if levels is not None:
                    self._levels[chosen] = upload(levels)

    def export(self) -> State:
        with self.working():
            history = np.roll(self._history.get(), -self._head, axis=0)
        return State.of_delay_line(self.setup, self.position, history, self._copied_levels())


def _fft(windows: Any) -> Any:
    try:
        return cupy.fft.fft(windows) if windows.dtype.kind == "c" else cupy.fft.rfft(windows)
    except (ImportError, OSError) as error:  # CuPy loads cuFFT on first use
        raise unavailable(error) from error
