"""What an expert would write with SciPy, FFTW or BLAS: cache-sized tiles of windows, shared between two threads.

A script is handed an array that already holds the samples before its first frame, so it keeps no history.
"""

import math
import timeit
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

THREADS = 2
Transform = Callable[[np.ndarray], np.ndarray]
"""From windows, (frames, channels, size), to their power, (frames, channels, bins). It may reuse its result."""
_pool = ThreadPoolExecutor(THREADS - 1)


@dataclass(frozen=True)
class Job:
    """Hann-windowed power, unscaled, for `frames` frames; or its sum over them if `averaged`."""

    channels: int
    size: int
    bins: int
    """From bin 1 up; 0 means all."""
    hop: int
    frames: int
    dtype: str = "float32"
    time_last: bool = False
    averaged: bool = False

    @property
    def is_complex(self) -> bool:
        return np.dtype(self.dtype).kind == "c"

    @property
    def value_type(self) -> np.dtype:
        return np.result_type(self.dtype, np.float32)

    @property
    def real_type(self) -> np.dtype:
        return np.finfo(self.value_type).dtype

    @property
    def chosen(self) -> range:
        return range(1, self.bins + 1) if self.bins else range(self.size if self.is_complex else self.size // 2 + 1)

    @property
    def taper(self) -> np.ndarray:
        return signal.get_window("hann", self.size)

    def samples(self) -> np.ndarray:
        """(time, channels), which is a transposed view if time is last in memory."""
        shape = ((self.frames - 1) * self.hop + self.size, self.channels)[:: -1 if self.time_last else 1]
        random = np.random.default_rng(0)
        if self.dtype == "uint8":
            x = random.integers(0, 256, shape, np.uint8)
        else:
            x = random.standard_normal((shape[0], shape[1] * (1 + self.is_complex)), self.real_type).view(self.dtype)
        return x.T if self.time_last else x

    def empty_output(self) -> np.ndarray:
        return np.zeros((*[self.frames] * (not self.averaged), self.channels, len(self.chosen)), self.real_type)

    def check(self, name: str, x: np.ndarray, out: np.ndarray) -> None:
        """The last frame, or the whole sum, of a few channels against the definition."""
        some = slice(None, None, self.channels // 8 + 1)
        windows = sliding_window_view(x[:, some], self.size, axis=0)[:: self.hop][0 if self.averaged else -1 :]
        expected = (np.abs(np.fft.fft(windows * self.taper)[..., self.chosen]) ** 2).sum(axis=0)
        error = np.abs((out if self.averaged else out[-1])[some] - expected).max() / expected.max()
        # A script's running sum is in single precision.
        if not error < (1e-12 if self.real_type == np.float64 else 1e-5 if name == "cpu" else 1e-4):
            raise AssertionError(f"{name} is wrong on {self}: its error is {error:.1e} of the peak")


def _power(job: Job, spectrum: np.ndarray) -> np.ndarray:
    wanted = spectrum[..., job.chosen.start : job.chosen.stop]
    if not job.averaged:
        power = np.square(wanted.real)
        power += np.square(wanted.imag)
        return power
    parts = wanted.view(job.real_type)
    total = np.einsum("fcb,fcb->cb", parts, parts) if len(parts) > 1 else np.square(parts[0])
    return total[:, ::2] + total[:, 1::2]


def _scipy(job: Job, shape: tuple[int, ...]) -> Transform:
    taper, tapered = job.taper.astype(job.real_type), np.empty(shape, job.value_type)
    transform = fft.fft if job.is_complex else fft.rfft
    return lambda windows: _power(job, transform(np.multiply(windows, taper, out=tapered), overwrite_x=True))


def _fftw(job: Job, shape: tuple[int, ...]) -> Transform:
    import pyfftw

    taper, tapered = job.taper.astype(job.real_type), pyfftw.empty_aligned(shape, job.value_type)
    bins = job.size if job.is_complex else job.size // 2 + 1
    spectrum = pyfftw.empty_aligned((*shape[:-1], bins), np.result_type(job.value_type, np.complex64))
    plan = pyfftw.FFTW(tapered, spectrum, flags=("FFTW_MEASURE", "FFTW_DESTROY_INPUT"), planning_timelimit=0.2)

    def transform(windows: np.ndarray) -> np.ndarray:
        np.multiply(windows, taper, out=tapered)
        plan.execute()
        return _power(job, spectrum)

    return transform


def _blas(job: Job, shape: tuple[int, ...]) -> Transform:
    matrix = job.taper[:, None] * np.exp(
        -2j * np.pi * (np.outer(np.arange(job.size), job.chosen) % job.size) / job.size
    )
    matrix, bins = matrix if job.is_complex else np.hstack([matrix.real, matrix.imag]), len(job.chosen)
    matrix = matrix.astype(job.value_type)
    by_rows = np.ascontiguousarray(matrix.T)

    def transform(windows: np.ndarray) -> np.ndarray:
        windows = windows.astype(job.value_type, copy=False)
        if shape[1] >= 8 and windows.strides[1] == windows.itemsize:  # a window of adjacent channels is a matrix
            spectrum = (by_rows @ windows.swapaxes(1, 2)).swapaxes(1, 2)
        else:
            spectrum = (np.ascontiguousarray(windows).reshape(-1, job.size) @ matrix).reshape(*shape[:2], -1)
        if job.is_complex:
            squares = np.square(spectrum.real) + np.square(spectrum.imag)
            return squares.sum(axis=0) if job.averaged else squares
        squares = np.einsum("fcb,fcb->cb", spectrum, spectrum) if job.averaged else np.square(spectrum, out=spectrum)
        return squares[..., :bins] + squares[..., bins:]

    return transform


SCRIPTS = {"SciPy": _scipy, "FFTW": _fftw, "BLAS": _blas}


def _largest_divisor(number: int, most: int) -> int:
    return next(each for each in range(max(min(number, most), 1), 0, -1) if number % each == 0)


def _tiled(job: Job, name: str, windows: int, width: int, transposes: bool) -> Callable[[np.ndarray, np.ndarray], None]:
    """Tiles of about that many windows, at most `width` channels wide. It may first bring each channel together."""
    by_channel = job.channels % THREADS == 0 and (job.channels >= 64 or transposes or job.time_last)
    channels, frames = (job.channels // THREADS, job.frames) if by_channel else (job.channels, job.frames // THREADS)
    wide = _largest_divisor(channels, min(width, windows))
    long = _largest_divisor(frames, windows // wide)
    strip = wide * _largest_divisor(channels // wide, 32 // wide) if transposes else channels
    transforms = [SCRIPTS[name](job, (long, wide, job.size)) for _ in range(THREADS)]

    def share(x: np.ndarray, out: np.ndarray, thread: int) -> np.ndarray:
        first_channel, first_frame = (thread * channels, 0) if by_channel else (0, thread * frames)
        total = out if by_channel or not job.averaged else np.zeros_like(out)
        for left in range(first_channel, first_channel + channels, strip):
            samples = x[:, left : left + strip]
            if transposes:
                samples, rows = np.empty((strip, len(x) + 16), x.dtype)[:, :-16].T, samples
                for t in range(0, len(x), 512):
                    samples[t : t + 512] = rows[t : t + 512]
            every = sliding_window_view(samples, job.size, axis=0)[:: job.hop]
            for c in range(0, strip, wide):
                for f in range(first_frame, first_frame + frames, long):
                    power = transforms[thread](every[f : f + long, c : c + wide])
                    if job.averaged:
                        total[left + c : left + c + wide] += power
                    else:
                        out[f : f + long, left + c : left + c + wide] = power
        return total

    def run(x: np.ndarray, out: np.ndarray) -> None:
        if job.averaged:
            out[:] = 0
        others = [_pool.submit(share, x, out, thread) for thread in range(1, THREADS)]
        for total in [share(x, out, 0), *(other.result() for other in others)]:
            if total is not out:
                out += total

    return run


def _variants(job: Job) -> Iterator[tuple[str, int, int, bool]]:
    interleaved = job.channels > 1 and not job.time_last
    for tile_bytes in (2**18, 2**20):
        windows = max(tile_bytes // (job.size * job.value_type.itemsize), 1)
        for name in ("SciPy", "FFTW"):
            yield name, windows, max(windows // job.frames, 1), interleaved
            if interleaved and job.size <= 256:
                yield name, windows, job.channels, False
    # Beyond this a matrix product does over ten times an FFT's arithmetic, and only takes long to lose.
    if len(job.chosen) <= 25 * math.log2(job.size):
        for tile_bytes in (2**18, 2**21, 2**25):
            yield "BLAS", max(tile_bytes // (job.size * job.value_type.itemsize), 1), job.channels, False


def best_script(job: Job, x: np.ndarray, out: np.ndarray) -> tuple[str, Callable[[], None]]:
    """The fastest library and tiling on this job, after each has been seen to give the right answer."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    trials = []
    for name, *tiling in _variants(job):
        call = partial(_tiled(job, name, *tiling), x, out)
        out[:] = 0
        first = timeit.timeit(call, number=1)
        job.check(name, x, out)
        hopeless = bool(trials) and first > 3 * min(trials)[0]
        trials.append((first if hopeless else min(first, timeit.timeit(call, number=1)), len(trials), name, call))
    return min(trials)[2:]
