"""A filter against the better of `sosfilt` and `oaconvolve`, on two threads; and constant Q against one sigma.

The peers get time as their last axis, and the best of three tilings. `sosfilt` gets the fewest sections that match
our filter: an elliptic one that is as flat and as steep, or a notch for each harmonic.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy import signal

from gpu_sdft import Bank, Design, Filter, filtered
from gpu_sdft._cli.benchmark.timing import best_seconds, require_close

SIZE, FIRST_BIN, SAMPLES = 256, 8, 16384
POOL = ThreadPoolExecutor(2)


def _tiled(work: Callable[[np.ndarray], np.ndarray], x: np.ndarray, channels: int) -> list[np.ndarray]:
    return list(POOL.map(work, np.split(x, len(x) // channels)))


def _row(label: str, running: Filter, channels: int, sections: np.ndarray, taps: np.ndarray, target: float) -> None:
    x = np.random.default_rng(0).standard_normal((SAMPLES, channels), np.float32)
    lines, out = x.T.copy(), np.empty_like(x)
    recursive = partial(signal.sosfilt, sections.astype(np.float32))
    by_fft = partial(signal.oaconvolve, in2=taps[None].astype(np.float32), axes=1)
    expected = signal.fftconvolve(lines[:4], taps[None], axes=1)[:, :SAMPLES]
    require_close(label, running.process(x).T[:4], expected)
    require_close("oaconvolve", by_fft(lines[:4])[:, :SAMPLES], expected)
    require_close("sosfilt", recursive(lines[:4]), signal.sosfilt(sections, lines[:4].astype(float)), 1e-3)

    peers = [partial(_tiled, work, lines, tile) for work in (recursive, by_fft) for tile in (2, 8, 32)]
    ours, *others = 1e3 * np.array(best_seconds([partial(running.process, x, out), *peers], rounds=7))
    ratio = min(others) / ours
    figures = f"{ours:>9.1f}{min(others[:3]):>9.1f}{len(sections):>10}{min(others[3:]):>12.1f}{ratio:>7.2f}"
    print(f"{label:<36}{figures}{f'  target {target}' * (target > 0)}{', MISSED' * int(ratio < target)}", flush=True)


def _band(bins: int, channels: int, target: float = 0) -> None:
    low, high = FIRST_BIN - 0.5, FIRST_BIN + bins - 0.5
    lag = np.arange(SIZE) - (SIZE - 1) // 2
    cosines = np.cos(2 * np.pi * np.outer(lag, FIRST_BIN + np.arange(bins)) / SIZE)
    taps = signal.get_window("hann", SIZE)[::-1] * cosines.sum(axis=1) * 2 / SIZE
    # Two bins inside an edge we are within 1% of 1, and two bins outside it under -40 dB.
    inside = min(2, bins / 4)
    sections = signal.iirdesign([low + inside, high - inside], [low - 2, high + 2], 0.17, 40, fs=SIZE, output="sos")
    running = Filter(Design(SIZE, bins=range(FIRST_BIN, FIRST_BIN + bins), window="hann"), backend="cpu", threads=2)
    _row(f"{bins} bins of {channels:,} channels", running, channels, sections, taps, target)


def _hum() -> None:
    design = Design(1000, fs=1000, freqs=50 * np.arange(1, 6), method="stabilized")
    radius, angles = np.exp(design.sigma), 2 * np.pi * design.freqs / design.fs
    sections = np.array(
        [[radius, -2 * radius * np.cos(w), radius, 1, -2 * radius * np.cos(w), radius**2] for w in angles]
    )
    taps = signal.sosfilt(sections, np.eye(1, SAMPLES)[0])
    running = Filter(design, gains=0, rest=1, backend="cpu", threads=2)
    _row("5 harmonics of hum, 1,024 channels", running, 1024, sections, taps, 3)


def _wide_band(bins: int, channels: int, size: int = 4096) -> None:
    x = np.random.default_rng(0).standard_normal((2**23 // channels, channels), np.float32)
    lag, numbers = np.arange(size) - (size - 1) // 2, FIRST_BIN + np.arange(bins)
    taps = (
        signal.get_window("hann", size)[::-1] * np.cos(2 * np.pi * np.outer(lag, numbers) / size).sum(axis=1) * 2 / size
    )
    ours = partial(filtered, x, Design(size, bins=numbers, window="hann"), backend="cpu", threads=2)
    lines, by_fft = x.T.copy(), partial(signal.oaconvolve, in2=taps[None].astype(np.float32), axes=1)
    require_close(
        "filtered", ours()[size:-size, 0], by_fft(lines[:1])[0, size + (size - 1) // 2 :][: len(x) - 2 * size]
    )
    peers = [partial(_tiled, by_fft, lines, tile) for tile in (1, 4, 24) if tile <= channels // 2]
    mine, *others = 1e3 * np.array(best_seconds([ours, *peers], rounds=7))
    ratio = min(others) / mine
    label = f"filtered, {bins} bins of {channels} channels"
    print(f"{label:<36}{mine:>9.1f}{min(others):>31.1f}{ratio:>7.2f}  target 1.5{', MISSED' * int(ratio < 1.5)}")


def _constant_q() -> None:
    x = np.random.default_rng(0).standard_normal((4096, 64), np.float32)
    shared = {"method": "bandpass", "freqs": np.geomspace(0.01, 0.4, 64), "order": 3}
    designs = Design(SIZE, q=8, **shared), Design(SIZE, **shared)
    banks = [Bank(design, hop=64, output="power", backend="cpu", threads=2) for design in designs]
    varied, uniform = best_seconds([partial(bank.process, x) for bank in banks], rounds=25)
    print(f"Constant Q takes {varied / uniform:.2f} times as long as one sigma; target 1")


def main() -> None:
    title = f"Filters of {SAMPLES:,} samples, in ms"
    print(f"\n{title:<36}{'Ours':>9}{'sosfilt':>9}{'sections':>10}{'oaconvolve':>12}{'Ratio':>7}")
    _hum()
    for bins in (4, 16, 32, 48, 64, 96):
        _band(bins, 256, target=2 if bins == 16 else 0)
    _wide_band(600, 48)
    _wide_band(460, 2)
    _constant_q()


if __name__ == "__main__":
    main()
