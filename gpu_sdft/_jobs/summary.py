"""`Summary`: what one pass over a recording found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._design.design import Design
from .._measure.spectrum import Spectrum, independent_frames
from .._support.forking import cached_property
from ..io import Recording


@dataclass(frozen=True)
class Summary:
    """Averages are over the frames after warm-up, with the trend that `detrend` names removed."""

    recording: Recording
    design: Design
    hop: int
    backend: str
    samples: int
    frames: int
    """How many were averaged."""
    power: np.ndarray
    """(*channels, bins)"""
    phase: np.ndarray
    """Of each channel's strongest bin in the last frame, in radians."""
    first_sample: np.ndarray
    spectrogram: np.ndarray | None
    """Power as (columns, channels, bins), for up to 12 channels."""
    spectrogram_edges: np.ndarray
    """The columns' bounds in seconds."""
    notes: list[str]
    algorithm: str = "recursion"
    detrend: str | None = "mean"
    reference: int | tuple[int, ...] | str | None = None
    _pairs: tuple[Any, Any, Any] = field(default=(None, None, None), repr=False)
    """The cross-spectrum, the coherence and the response."""
    _common: tuple[int, np.ndarray] | None = field(default=None, repr=False)
    """One bin, the overall tone's if there is one, and every channel's value there in the last frame."""

    @cached_property
    def _strongest(self) -> np.ndarray:
        return self.power.argmax(axis=-1)

    @cached_property
    def mean_power(self) -> np.ndarray:
        """Over channels."""
        return self.power.reshape(-1, self.power.shape[-1]).mean(axis=0)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The same average, with its tones, its bands and, given a reference, its cross-spectra."""
        count, worth = (np.broadcast_to(each, self.power.shape[:-1]) for each in (self.frames, self._independent))
        return Spectrum(self.design, self.design.freqs, self.power.view(), count, *self._pairs, worth)

    @property
    def _independent(self) -> float:
        return independent_frames(self.frames, self.design, self.hop)

    @property
    def peak_hz(self) -> float:
        """The strongest bin of the power averaged over channels."""
        return float(self.design.freqs[self.mean_power.argmax()])

    @property
    def peaks_hz(self) -> np.ndarray:
        return self.design.freqs[self._strongest]

    @property
    def amplitudes(self) -> np.ndarray:
        """The RMS of each channel's strongest bin, in the design's scaling."""
        return np.sqrt(np.take_along_axis(self.power, self._strongest[..., None], axis=-1)[..., 0])

    @cached_property
    def moving(self) -> np.ndarray:
        """The channels whose peak is a tenth of the strongest ones', and three times the typical bin."""
        amplitudes, bins = self.amplitudes, self.power.shape[-1]
        some = self.power.reshape(-1, bins)[:: max(amplitudes.size // 10_000, 1)]
        noise = 3 * np.sqrt(np.median(some)) if bins >= 8 else 0
        return amplitudes > max(0.1 * np.percentile(amplitudes, 99.9), noise)
