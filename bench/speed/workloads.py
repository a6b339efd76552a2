"""The benchmark's workloads, and their right answers from the definition."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal

from gpu_sdft import Design

AUDIO_RATE, IQ_RATE = 44100.0, 20e6


@dataclass(frozen=True)
class Workload:
    name: str
    shape: tuple[int, ...]
    size: int
    bins: int
    hop: int
    samples: int
    """In each call."""
    output: str = "complex"
    window: str = "boxcar"
    dtype: str = "float32"
    method: str = "refresh"
    threads: int = 2
    target: float = 0

    @property
    def channels(self) -> int:
        return math.prod(self.shape)

    @property
    def first_bin(self) -> int:
        return 0 if self.bins > self.size // 2 else 1

    @property
    def bin_slice(self) -> slice:
        return slice(self.first_bin, self.first_bin + self.bins)

    @property
    def frames(self) -> int:
        return self.samples // self.hop

    @property
    def freqs(self) -> np.ndarray:
        """For the fading-memory methods: a piano's keys, or a radio band's channels."""
        if self.method == "stabilized":
            return np.arange(-self.bins // 2, self.bins // 2) * IQ_RATE / self.size
        if self.dtype == "complex64":
            return np.linspace(-9e6, 9e6, self.bins) + 1234.5
        return (27.5 * 2 ** (np.arange(self.bins) / 12)).astype(np.float32)

    def design(self) -> Design:
        if self.name == "tracking":
            return Design(self.size, method=self.method, fs=AUDIO_RATE, freqs=self.freqs, order=1, phase="origin")
        if self.dtype == "complex64":
            return Design(self.size, method=self.method, fs=IQ_RATE, freqs=self.freqs, onesided=False)
        # As an FFT gives it, so that the peers have nothing to convert.
        bins = range(self.first_bin, self.first_bin + self.bins)
        return Design(self.size, method=self.method, bins=bins, window=self.window, phase="oldest", scaling="none")

    def block(self, seed: int = 0) -> np.ndarray:
        random, shape = np.random.default_rng(seed), (self.samples, *self.shape)
        if self.dtype == "complex64":
            return random.standard_normal((*shape, 2), "f4").view("c8")[..., 0]
        return (
            random.standard_normal(shape, "f4")
            if self.dtype == "float32"
            else random.integers(0, 256, shape, self.dtype)
        )

    def empty_output(self) -> np.ndarray:
        bins = () if self.output in ("band", "peak") else (self.bins,)
        return np.zeros((self.frames, *self.shape, *bins), "c8" if self.output == "complex" else "f4")

    def expected(self, stream: np.ndarray, lag: int = 0) -> np.ndarray:
        """The frame that follows `stream`, (time, channels). `lag` selects the window (m + lag) r^m for tracking."""
        if self.dtype == "complex64":
            return self._fading_power(stream[-40 * self.size :])
        stream, age = stream.astype(float), np.arange(len(stream))[::-1]
        if self.name == "tracking":
            r = math.exp(-1 / self.size)
            weights = (age + lag) * r**age / (r / (1 - r) ** 2 + lag / (1 - r))
            turns = np.outer(np.arange(len(stream)), self.freqs.astype(float) / AUDIO_RATE)
            return (stream.T * weights) @ np.exp(-2j * np.pi * turns)
        recent = np.pad(stream, ((self.size, 0), (0, 0)))[-self.size :]
        spectrum = np.fft.rfft(recent.T * signal.get_window(self.window, self.size))[:, self.bin_slice]
        return spectrum if self.output == "complex" else self.reduced(np.abs(spectrum) ** 2)

    def _fading_power(self, stream: np.ndarray) -> np.ndarray:
        """Under an exponential window: each frequency by itself, or for "stabilized" their least-squares fit."""
        age, r = np.arange(len(stream))[::-1], math.exp(-1 / self.size)
        cycles = self.freqs / IQ_RATE
        sums = (stream.T * r**age) @ np.exp(2j * np.pi * np.outer(age, cycles))
        if self.method == "bandpass":
            return np.abs(sums * (1 - r)) ** 2
        gram = 1 / (1 - r * np.exp(2j * np.pi * (cycles[:, None] - cycles)))
        return np.abs(np.linalg.solve(gram, sums.T).T) ** 2

    def reduced(self, power: Any, axis: int = -1) -> Any:
        """The output for that power. The bins' axis stays, with a length of 1 for a band or a peak."""
        if self.output == "peak":
            return (power.argmax(axis=axis, keepdims=True) + self.first_bin) / self.size
        return power.sum(axis=axis, keepdims=True) if self.output == "band" else power


WORKLOADS = {
    each.name: each
    for each in (
        Workload("array", (256,), 256, 32, 1, 1024, target=15),
        Workload("band", (256,), 256, 32, 1, 1024, "band", window="hann", target=20),
        Workload("peak", (256,), 256, 32, 1, 1024, "peak", window="hann", target=20),
        Workload("monitor", (1024,), 1024, 32, 64, 1024, "power", target=12),
        Workload("wide", (2,), 1024, 513, 1, 1024, window="hann", target=5),
        Workload("video", (480, 640), 256, 8, 1, 1, "power", dtype="uint8", target=8),
        Workload("control", (64,), 256, 32, 1, 1, target=3),
        Workload("tracking", (1,), 2048, 88, 256, 44032, method="bandpass", threads=1, target=2),
    )
}

GPU_WORKLOADS = {
    each.name: each
    for each in (
        *(WORKLOADS[name] for name in ("array", "wide", "monitor")),
        Workload("dense", (4096,), 256, 64, 1, 256, window="hann"),
        Workload("alarm", (4096,), 256, 64, 1, 256, "band", window="hann"),
        Workload("fibre", (10000,), 1024, 128, 256, 1024, "power", window="hann", dtype="int16"),
        Workload("stft", (256,), 1024, 513, 256, 16384, "power", window="hann"),
        Workload("tracking", (1,), 2048, 88, 256, 1722 * 256, method="bandpass"),
        Workload("iq-bandpass", (1,), 4096, 64, 1024, 2**20, "power", dtype="complex64", method="bandpass"),
        Workload("iq-stabilized", (1,), 4096, 64, 1024, 2**20, "power", dtype="complex64", method="stabilized"),
        Workload("1080p", (1080, 1920), 256, 8, 1, 1, "power", dtype="uint8"),
    )
}
