"""Calls whose result takes work of its own, against SciPy on two threads: peaks, a median, and a large matrix."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from gpu_sdft import Design, average
from gpu_sdft._cli.benchmark.timing import best_seconds, require_close

SIZE, HOP = 1024, 512
TAPER = signal.get_window("hann", SIZE).astype(np.float32)
DESIGN = Design(SIZE, window="hann", scaling="none")
OPTIONS: dict[str, Any] = {"hop": HOP, "detrend": None, "backend": "cpu", "threads": 2}


class Row(NamedTuple):
    name: str
    ours: Callable[[], Any]
    theirs: Callable[[], Any]
    target: float
    repeats: int = 1


def _noise(frames: int, channels: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(((frames + 1) * HOP, channels), np.float32)


def _frames(lines: np.ndarray, workers: int) -> np.ndarray:
    """(channels, frames, bins)"""
    return fft.rfft(sliding_window_view(lines, SIZE, axis=1)[:, ::HOP] * TAPER, workers=workers)


def _peaks() -> Row:
    x = _noise(40, 1)[:, 0]
    spectrum = average(x + np.sin(0.3 * np.arange(len(x))), DESIGN, **OPTIONS)
    theirs = partial(signal.find_peaks, spectrum.power, prominence=5 * spectrum.power.mean())
    require_close("peaks", spectrum.peaks().frequency[0], theirs()[0] / SIZE, 0.02)
    return Row("peaks() of 513 bins; find_peaks", spectrum.peaks, theirs, 0.1, repeats=50)


def _median() -> Row:
    x, pool = _noise(256, 64), ThreadPoolExecutor(2)
    tiles = np.split(x.T.copy(), 32)

    def ours() -> np.ndarray:
        return average(x, DESIGN, percentiles=[50], **OPTIONS).percentile(50)

    def theirs() -> np.ndarray:
        return np.concatenate(list(pool.map(lambda tile: np.median(np.abs(_frames(tile, 1)) ** 2, axis=1), tiles)))

    require_close("the median", ours(), theirs(), 0.06)
    return Row("The median, 64 channels of 256 frames; np.median", ours, theirs, 1)


def _all_pairs() -> Row:
    x = _noise(128, 128)
    lines = x.T.copy()

    def ours() -> np.ndarray:
        return average(x, DESIGN, reference="all", **OPTIONS).cross

    def theirs() -> np.ndarray:
        frames = np.ascontiguousarray(_frames(lines, 2).transpose(2, 0, 1))
        return (frames.conj() @ frames.swapaxes(1, 2) / frames.shape[2]).transpose(1, 2, 0)

    require_close("all pairs", ours(), theirs())
    return Row("All pairs, 128 channels of 128 frames; BLAS", ours, theirs, 1)


def rows() -> Iterator[Row]:
    return (make() for make in (_peaks, _median, _all_pairs))


def main() -> None:
    print(f"\n{'Size 1,024':<52}{'Ours, ms':>9}{'Theirs':>9}{'Ratio':>7}{'Target':>8}")
    for row in rows():
        ours, theirs = best_seconds([row.ours, row.theirs], rounds=7, repeats=row.repeats)
        verdict = f"{row.target:>8g}{'  MISSED' * (theirs / ours < row.target)}"
        print(f"{row.name:<52}{ours * 1e3:>9.3g}{theirs * 1e3:>9.3g}{theirs / ours:>7.2f}{verdict}")


if __name__ == "__main__":
    main()
