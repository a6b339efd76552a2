"""Expected values from the definitions, and ways to drive the product."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from gpu_sdft import Bank

ROOT = Path(__file__).parents[1]
TOLERANCE = {"single": 1e-5, "double": 1e-12}
FADING = ("bandpass", "iir-sdft", "iir-msdft", "stabilized-mixing", "stabilized")


class _IfInstalled:
    """A module whose first use skips the test if it is missing."""

    def __init__(self, name):
        self._name = name

    def __getattr__(self, attribute):
        if attribute.startswith("_"):  # pytest looks at every global
            raise AttributeError(attribute)
        return getattr(pytest.importorskip(self._name), attribute)


h5py = _IfInstalled("h5py")  # it has no wheel for the newest Python


def noise(shape, dtype="float64", seed=0):
    parts, dtype = np.random.default_rng(seed).standard_normal((2, *np.atleast_1d(shape))), np.dtype(dtype)
    if dtype.kind in "iub":
        return np.clip(np.rint(30 * parts[0] + 100 * (dtype.kind == "u")), -127 * (dtype.kind == "i"), 127).astype(
            dtype
        )
    return (parts[0] + 1j * parts[1] if dtype.kind == "c" else parts[0]).astype(dtype)


def assert_close(actual, expected, tolerance):
    """To within `tolerance` of the expected peak. A NaN fails."""
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max(initial=0) <= tolerance * np.abs(expected).max(initial=0)


def windows_of(x, size, hop=1):
    padded = np.concatenate([np.zeros((size, *x.shape[1:])), x])
    return sliding_window_view(padded, size, axis=0)[hop::hop]


def taps_of(window, size):
    return signal.get_window("boxcar" if window == "rect" else window, size)


def sliding_fft(x, size, bins, window="rect", hop=1):
    """What phase="oldest", scaling="none" must give."""
    return np.fft.fft(windows_of(x, size, hop) * taps_of(window, size))[..., np.asarray(bins) % size]


def spectrum(x, size, cycles, taps=None, hop=1):
    """The paper's Eq. (1)."""
    taps = np.ones(size) if taps is None else taps
    age = np.arange(size)[::-1]
    return windows_of(x, size, hop) @ (taps[:, None] * np.exp(2j * np.pi * np.outer(age, cycles))) / taps.sum()


def reduced(frames, output, freqs):
    power = np.abs(frames) ** 2
    forms = {"complex": frames, "magnitude": np.abs(frames), "power": power, "band": power.sum(axis=-1)}
    return freqs[power.argmax(axis=-1)] if output == "peak" else forms[output]


def run(x, design, backend, cuts=(), **options):
    bank = Bank(design, backend=backend, **options)
    return np.concatenate([bank.process(block) for block in np.split(x, cuts, axis=options.get("axis", 0))])


def python(*arguments, env=None, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | (env or {})
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, env=environment, timeout=500, **{"text": True} | options)


def command(*arguments, **options):
    return python("-m", "gpu_sdft", *arguments, **options)


def command_json(*arguments, **options):
    done = command(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def write_video(path, frames, codec="ffv1", pixel_format="gray", rate=30, source_format="gray", options=None):
    import av

    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=rate, options=options)
        stream.codec_context.height, stream.codec_context.width = frames[0].shape[:2]
        stream.codec_context.pix_fmt = pixel_format
        for picture in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format=source_format)))
        container.mux(stream.encode())
    return path
