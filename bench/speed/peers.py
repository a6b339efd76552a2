"""Other ways to get the same frames on a CPU. Each streams: it keeps what it needs of the past."""

import itertools
import math
import timeit
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft, signal

from .workloads import AUDIO_RATE, Workload

Step = Callable[[np.ndarray, np.ndarray], Any]
"""Consume a block and fill the output."""


class Past:
    """The stream's recent samples in a buffer with slack, so that they seldom need moving."""

    def __init__(self, work: Workload, time_first: bool, dtype: Any = np.float32, xp: Any = np) -> None:
        self.work, self.end = work, work.size - 1
        length = work.size - 1 + max(work.samples, work.size // 4)
        # The padding keeps rows from being a power of two apart.
        if time_first:
            self.buffer = xp.zeros((length, work.channels + 16 * (work.channels >= 16)), dtype)[:, : work.channels]
        else:
            self.buffer = xp.zeros((work.channels, length | 16), dtype)[:, :length].T
        self.as_strided = as_strided if xp is np else xp.lib.stride_tricks.as_strided

    def make_room(self) -> None:
        keep = self.work.size - 1
        if self.end + self.work.samples > len(self.buffer):
            self.buffer[:keep] = self.buffer[self.end - keep : self.end].copy()
            self.end = keep
        self.end += self.work.samples

    def write(self, block: Any, channels: slice = slice(None)) -> None:
        self.buffer[self.end - len(block) : self.end, channels] = block.reshape(len(block), -1)[:, channels]

    def windows(self) -> Any:
        """(frames, channels, size), without copying."""
        work, (along, across) = self.work, self.buffer.strides
        first = self.buffer[self.end - work.samples + work.hop - work.size :]
        return self.as_strided(first, (work.frames, work.channels, work.size), (along * work.hop, across, along))


def dft_matrix(work: Workload) -> np.ndarray:
    """(size, 2 bins): the window times interleaved cosines and sines."""
    turns = np.outer(np.arange(work.size), np.arange(work.size)[work.bin_slice]) / work.size
    matrix = signal.get_window(work.window, work.size)[:, None] * np.exp(-2j * np.pi * turns)
    return matrix.astype(np.complex64).view(np.float32)


def _store(work: Workload, spectrum: np.ndarray, out: np.ndarray) -> None:
    if work.output == "complex":
        out[...] = spectrum
    elif work.output == "power":
        np.add(np.square(spectrum.real), np.square(spectrum.imag), out=out)
    else:
        out[...] = work.reduced(np.square(spectrum.real) + np.square(spectrum.imag))


def taper_of(work: Workload) -> np.ndarray | None:
    return None if work.window == "boxcar" else signal.get_window(work.window, work.size).astype(np.float32)


def _scipy_fft(work: Workload, shape: tuple[int, ...]) -> Step:
    taper = taper_of(work)

    def transform(windows: np.ndarray, out: np.ndarray) -> None:
        _store(work, fft.rfft(windows if taper is None else windows * taper)[..., work.bin_slice], out)

    return transform


def _pyfftw(work: Workload, shape: tuple[int, ...]) -> Step:
    import pyfftw

    taper, samples = taper_of(work), pyfftw.empty_aligned(shape, np.float32)
    spectrum = pyfftw.empty_aligned((*shape[:-1], work.size // 2 + 1), np.complex64)
    plan = pyfftw.FFTW(samples, spectrum, flags=("FFTW_MEASURE", "FFTW_DESTROY_INPUT"))
    wanted = spectrum[..., work.bin_slice]

    def transform(windows: np.ndarray, out: np.ndarray) -> None:
        if taper is None:
            samples[...] = windows
        else:
            np.multiply(windows, taper, out=samples)
        plan.execute()
        _store(work, wanted, out)

    return transform


def _blas(work: Workload, shape: tuple[int, ...]) -> Step:
    matrix = dft_matrix(work)
    planar = np.ascontiguousarray(np.vstack([matrix[:, ::2].T, matrix[:, 1::2].T]))

    def transform(windows: np.ndarray, out: np.ndarray) -> None:
        windows = windows.astype(np.float32, copy=False)
        if work.output == "power":
            parts = np.square(planar @ windows.swapaxes(1, 2))
            np.add(parts[:, : work.bins], parts[:, work.bins :], out=out.swapaxes(1, 2))
        elif work.output == "band":
            parts = planar @ windows.swapaxes(1, 2)
            np.einsum("fbc,fbc->fc", parts, parts, out=out[..., 0])
        elif work.output == "peak":
            parts = np.square(planar @ windows.swapaxes(1, 2))
            out.swapaxes(1, 2)[...] = work.reduced(parts[:, : work.bins] + parts[:, work.bins :], axis=1)
        elif work.channels >= 8:
            np.matmul(windows, matrix, out=out.view(np.float32))
        else:  # too few channels for a product of their own, so frames join them
            out[...] = (windows.reshape(-1, work.size) @ matrix).view(np.complex64).reshape(out.shape)

    return transform


def _batches(work: Workload, channels: range, windows: int, across: bool) -> Iterator[tuple[slice, slice]]:
    """Batches of about that many windows, taken across channels first or along time first."""
    wide = math.gcd(len(channels), windows if across else max(windows // work.frames, 1))
    long = math.gcd(work.frames, max(windows // wide, 1))
    for channel in channels[::wide]:
        for frame in range(0, work.frames, long):
            yield slice(frame, frame + long), slice(channel, channel + wide)


def _sliding(work: Workload, make: Any, time_first: bool, dtype: Any, batch_bytes: int, threads: int) -> Step:
    """Each thread takes a share of the channels through cache-sized batches."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    past, pool = Past(work, time_first, dtype), ThreadPoolExecutor(max(threads - 1, 1))
    share = work.channels // threads
    crews = []
    for first in range(0, work.channels, share):
        batches = list(_batches(work, range(first, first + share), batch_bytes // (4 * work.size), time_first))
        transform = make(work, _shape(work, batches[0]))
        crews.append((slice(first, first + share), batches, transform))
    views: dict[int, np.ndarray] = {}

    def run(block: np.ndarray, windows: np.ndarray, out: np.ndarray, crew: tuple[Any, ...]) -> None:
        past.write(block, crew[0])
        for batch in crew[1]:
            crew[2](windows[batch], out[batch])

    def step(block: np.ndarray, out: np.ndarray) -> None:
        past.make_room()
        if past.end not in views:
            views[past.end] = past.windows()
        windows, out = views[past.end], out.reshape(work.frames, work.channels, -1)
        others = [pool.submit(run, block, windows, out, crew) for crew in crews[1:]]
        run(block, windows, out, crews[0])
        for other in others:
            other.result()

    return step


def _shape(work: Workload, batch: tuple[slice, slice]) -> tuple[int, ...]:
    return (*(part.stop - part.start for part in batch), work.size)


def _one_product(work: Workload, batch: int, threads: int) -> Step:
    """One sample a call, with nothing but the product: the samples stay put in a ring and the matrix turns."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(threads)
    ring, twice = np.zeros((work.size, work.channels), np.float32), np.tile(dft_matrix(work), (2, 1))
    windows = ring.T.reshape(-1, batch, work.size)
    turned = itertools.cycle([(ring[row], twice[work.size - 1 - row :][: work.size]) for row in range(work.size)])

    def step(block: np.ndarray, out: np.ndarray) -> None:
        row, matrix = next(turned)
        row[:] = block[0]
        np.matmul(windows, matrix, out=out.view(np.float32).reshape(len(windows), batch, -1))

    return step


def _tuned(make: Any, time_first: bool, work: Workload) -> Step:
    """The fastest of several batch sizes, thread counts and types of delay line."""
    block, out, most = work.block(), work.empty_output(), min(work.threads, work.channels)
    small = work.frames * work.channels * work.size < 2**20
    trials = [
        partial(_sliding, work, make, time_first, dtype, batch_bytes, threads)
        for dtype in {work.dtype, "float32"}
        for batch_bytes in (2**15, 2**17, 2**19, 2**21)
        for threads in {most, 1 if small else most}
    ]
    if make is _blas and small and work.samples == 1 and work.output == "complex":
        trials += [partial(_one_product, work, work.channels // n, threads) for n in (1, 2, 4) for threads in {1, most}]

    def seconds(trial: Callable[[], Step]) -> float:
        return min(timeit.repeat(partial(trial(), block, out), number=200 if small else 1, repeat=3))

    return min(trials, key=seconds)()


def short_time_fft(work: Workload) -> Step:
    past = Past(work, time_first=False)
    taper = signal.get_window(work.window, work.size).astype(np.float32)
    transform = signal.ShortTimeFFT(taper, work.hop, 1.0, phase_shift=None)

    def step(block: np.ndarray, out: np.ndarray) -> None:
        past.make_room()
        past.write(block)
        samples = past.buffer[past.end - work.samples + work.hop - work.size : past.end].T
        out = out.reshape(work.frames, work.channels, -1)
        batch = max(2**19 // (work.size * work.frames), 1)
        with fft.set_workers(work.threads):
            for c in range(0, work.channels, batch):
                frames = transform.stft(samples[c : c + batch], 0, work.frames, k_offset=work.size // 2)
                _store(work, frames[:, work.bin_slice].transpose(2, 0, 1), out[:, c : c + batch])

    return step


def sdft_package(work: Workload) -> Step:
    """It takes one channel, half the window as its size, and double precision; it has no Nyquist bin."""
    from sdft import SDFT

    banks = [SDFT(work.size // 2, work.window) for _ in range(work.channels)]
    pool, batch = ThreadPoolExecutor(work.threads), max(2**16 // work.size, 1)

    def channel(block: np.ndarray, out: np.ndarray, c: int) -> None:
        for t in range(0, len(block), batch):
            frames = banks[c].sdft(block[t : t + batch, c] * work.size)[:, work.bin_slice]
            out[t : t + batch, c, : frames.shape[1]] = frames

    return lambda block, out: list(pool.map(partial(channel, block, out), range(work.channels)))


def resonators_package(work: Workload) -> Step:
    """Its two smoothing stages make the window (m + 1) r^m: ours, one sample earlier."""
    from resonators import ResonatorBank

    rates = np.full(work.bins, -math.expm1(-1 / work.size), np.float32)
    bank = ResonatorBank(work.freqs, AUDIO_RATE, alphas=rates, betas=rates)

    def step(block: np.ndarray, out: np.ndarray) -> None:
        out[:, 0] = bank.resonate(block[:, 0], work.hop)

    return step


SLIDING = {
    "scipy.fft": partial(_tuned, _scipy_fft, False),
    "pyFFTW": partial(_tuned, _pyfftw, False),
    "BLAS": partial(_tuned, _blas, True),
    "ShortTimeFFT": short_time_fft,
}
PEERS: dict[str, Callable[[Workload], Step]] = SLIDING | {
    "sdft": sdft_package,
    "resonators": resonators_package,
}


def peers_for(work: Workload) -> list[str]:
    if work.name == "tracking":
        return ["resonators"]
    return [*SLIDING, *(["sdft"] if work.hop == 1 and work.output == "complex" else [])]
