"""Welch's method by SciPy, and an average fed in blocks."""

import numpy as np
from scipy import signal

from gpu_sdft import Averager, Design

DESIGN = Design(32, fs=50, window="hann", scaling="density")


def welch(x, design, hop, detrend="constant"):
    """In double precision. SciPy's overlap cannot be negative, so each window goes through by itself."""
    return periodograms(x, design, hop, detrend).mean(axis=0)


def periodograms(x, design, hop, detrend="constant"):
    windows = np.lib.stride_tricks.sliding_window_view(x.astype(np.result_type(x, float)), design.size, axis=0)[::hop]
    options = {"detrend": detrend or False, "return_onesided": design.onesided}
    return signal.welch(windows, design.fs, design.taps, **options)[1][..., design.bins]


def averaged(x, design, backend, cuts=(), **options):
    averager = Averager(design, backend=backend, **options)
    for block in np.split(x, cuts):
        averager.update(block)
    return averager.spectrum()
