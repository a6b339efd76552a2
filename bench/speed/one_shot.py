"""`analyze` and `average` on a whole array, with a design that has been used before.

Short arrays are timed against three lines of `scipy.fft`, and large ones against PyTorch where it is installed.
"""

import importlib.util
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from gpu_sdft import Design, analyze, average
from gpu_sdft._cli.benchmark.timing import best_seconds, require_close


class Case(NamedTuple):
    channels: int
    samples: int
    size: int
    hop: int


SHORT = [Case(1, 12_000, 256, 128), Case(1, 12_000, 1024, 256), Case(24, 1500, 256, 128), Case(24, 1500, 500, 125)]
LARGE = [Case(1, 2**23, 1024, 256), Case(64, 2**17, 1024, 256), Case(2000, 4096, 256, 64), Case(4, 2**21, 2**18, 2**16)]


def _scipy(x: np.ndarray, taper: np.ndarray, hop: int, averaged: bool) -> np.ndarray:
    """`x` has time last, as suits the peers."""
    frames = fft.rfft(sliding_window_view(x, len(taper), axis=1)[:, ::hop] * taper)
    return (frames.real**2 + frames.imag**2).mean(axis=1) if averaged else frames


def _torch(x: np.ndarray, taper: np.ndarray, hop: int, averaged: bool) -> np.ndarray:
    import torch

    torch.set_num_threads(2)
    frames = torch.fft.rfft(torch.from_numpy(x).unfold(1, len(taper), hop) * torch.from_numpy(taper))
    return (frames.real.square().mean(1) + frames.imag.square().mean(1) if averaged else frames).numpy()


def _row(case: Case, peer: Callable[..., np.ndarray], averaged: bool) -> str:
    x = np.random.default_rng(0).standard_normal((case.channels, case.samples), np.float32)
    design = Design(case.size, window="hann", scaling="none", phase="oldest")
    options: dict[str, Any] = {"hop": case.hop, "axis": 1}
    ours = partial(average, x, design, detrend=None, **options) if averaged else partial(analyze, x, design, **options)
    theirs = partial(peer, x, signal.get_window("hann", case.size).astype(np.float32), case.hop, averaged)
    # A bank also gives the frames of its warm-up.
    found = ours().power if averaged else ours()[case.size // case.hop - 1 :].swapaxes(0, 1)
    require_close(f"{case}", found, theirs())
    seconds, other = best_seconds([ours, theirs], repeats=max(2**21 // x.size, 1))
    shape, name = f"{case.channels:,} x {case.samples:,}", "average" if averaged else "analyze"
    times = f"{seconds * 1e3:>10.3f}{other * 1e3:>10.3f}{other / seconds:>7.2f}{'  MISSED' * (other < seconds)}"
    return f"{name:<9}{shape:>16}{case.size:>8}{case.hop:>7}{times}"


def main() -> None:
    for title, cases, peer in (("scipy.fft", SHORT, _scipy), ("PyTorch", LARGE, _torch)):
        if peer is _torch and not importlib.util.find_spec("torch"):
            print("\nPyTorch is not installed, so large one-shot calls have no peer here.")
            continue
        print(f"\n{'One-shot; target 1':<25}{'Size':>8}{'Hop':>7}{'Ours, ms':>10}{title:>10}{'Ratio':>7}")
        for averaged in (False, True):
            print(*(_row(case, peer, averaged) for case in cases), sep="\n", flush=True)


if __name__ == "__main__":
    main()
