"""Cross-spectra against tiled two-thread scripts: FFTs for one reference, and FFTs with BLAS for all pairs."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal
from threadpoolctl import threadpool_limits

from gpu_sdft import Design, average
from gpu_sdft._cli.benchmark.timing import best_seconds, require_close

CHANNELS, SIZE, HOP, FRAMES = 64, 1024, 512, 1024
TAPER = signal.get_window("hann", SIZE).astype(np.float32)
DESIGN = Design(SIZE, window="hann", scaling="none")


def _windows(x: np.ndarray, first: int, count: int) -> np.ndarray:
    """(channels, frames, size), after bringing each channel's samples together."""
    rows = x[first * HOP : (first + count - 1) * HOP + SIZE]
    lines = np.empty((CHANNELS, len(rows) + 16), np.float32)[:, :-16]
    for t in range(0, len(rows), 512):
        lines[:, t : t + 512] = rows[t : t + 512].T
    return sliding_window_view(lines, SIZE, axis=1)[:, ::HOP]


def _against_one(x: np.ndarray, count: int, first: int) -> tuple[np.ndarray, np.ndarray]:
    """The sums that coherence needs: the products with channel 0, and each channel's power."""
    cross, power = np.empty((CHANNELS, SIZE // 2 + 1), np.complex64), np.empty((CHANNELS, SIZE + 2), np.float32)
    for channel, windows in enumerate(_windows(x, first, count)):
        frames = fft.rfft(windows * TAPER)
        if not channel:
            reference = frames.conj()
        np.einsum("fb,fb->b", parts := frames.view(np.float32), parts, out=power[channel])
        np.multiply(frames, reference, out=frames).sum(axis=0, out=cross[channel])
    return cross, power


def _all_pairs(x: np.ndarray, count: int, first: int) -> tuple[np.ndarray]:
    frames = np.empty((SIZE // 2 + 1, CHANNELS, count), np.complex64)
    for channel, windows in enumerate(_windows(x, first, count)):
        frames[:, channel] = fft.rfft(windows * TAPER).T
    return ((frames.conj() @ frames.swapaxes(1, 2)).transpose(1, 2, 0),)


def _script(tile: Callable[..., tuple[np.ndarray, ...]], x: np.ndarray, count: int) -> np.ndarray:
    with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
        parts = pool.map(partial(tile, x, count), range(0, FRAMES, count))
        totals = list(next(parts))
        for part in parts:
            for total, added in zip(totals, part, strict=True):
                total += added
    return totals[0] / FRAMES


def main() -> None:
    x = np.random.default_rng(0).standard_normal(((FRAMES - 1) * HOP + SIZE, CHANNELS), np.float32)
    frames = np.fft.rfft(sliding_window_view(x[:, :3].astype(float), SIZE, axis=0)[::HOP] * TAPER)
    expected = (frames[:, :1].conj() * frames).mean(axis=0)
    print(f"\nCross-spectra of {CHANNELS} channels at size {SIZE:,}{'Ours, ms':>12}{'Script':>8}{'Ratio':>7}")
    for reference, tile, target in ((0, _against_one, 2), ("all", _all_pairs, 1)):

        def ours(reference: int | str = reference) -> np.ndarray:
            return average(x, DESIGN, hop=HOP, detrend=None, reference=reference, backend="cpu", threads=2).cross

        calls = [ours, *(partial(_script, tile, x, count) for count in (32, 64, 128, 256))]
        for call in calls:
            found = call()[0, :3] if reference == "all" else call()[:3]
            require_close(f"{call} with reference={reference!r}", found, expected)
        seconds, *scripts = best_seconds(calls, rounds=7)
        ratio, label = min(scripts) / seconds, f"reference={reference!r}; target {target}"
        print(
            f"{label:<42}{seconds * 1e3:>12.0f}{min(scripts) * 1e3:>8.0f}{ratio:>7.2f}{'  MISSED' * (ratio < target)}"
        )


if __name__ == "__main__":
    main()
