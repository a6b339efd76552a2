"""`Summary`: what one pass over a recording found."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._design.design import Design
from .._measure.spectrum import Spectrum, chance_coherence, independent_frames, mean_spectrum
from .._pipeline.figures import mean_over_channels, strongest_bins
from .._support.forking import cached_property
from .._support.text import short_repr
from ..io import Recording
from .edge_frames import EdgeFrames
from .thumbnails import Thumbnails

_SAMPLED_PIXELS = 10_000


class _OnFirstUse:
    """A field that may be given as a function, which is called if its value is ever wanted."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: Any, owner: type | None = None) -> np.ndarray:
        if instance is None:
            raise AttributeError(self._name)  # so the field has no default
        if callable(value := vars(instance)[self._name]):
            value = vars(instance)[self._name] = value()
        return value


@dataclass(frozen=True)
class Extras:
    """What a pass keeps besides its means, for the answer to look at."""

    backend: str = "auto"
    """As it was asked for, which further work on the recording takes too."""
    edge_frames: EdgeFrames | None = None
    thumbnails: Thumbnails | None = None
    last_frame: Callable[[np.ndarray], np.ndarray] | None = None
    """Takes a bin for each channel, flattened."""


@dataclass(frozen=True)
class Summary:
    """Averages are over the frames after warm-up, with the trend that `detrend` names removed.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> summary = summarize(open_recording("hum.npy", fs=1000), Design(200, fs=1000), hop=200)
    >>> summary.frames, summary.power.shape
    (40, (1, 101))
    """

    recording: Recording
    design: Design
    hop: int
    backend: str
    samples: int
    frames: int
    """How many were averaged."""
    power: np.ndarray
    """(*channels, bins); NaN for a channel that has a hole in every window."""
    phase: _OnFirstUse = _OnFirstUse()
    """Of each channel's strongest bin in the last frame, in radians."""
    first_sample: np.ndarray  # type: ignore[misc]
    spectrogram: np.ndarray | None  # type: ignore[misc]
    """Power as (columns, channels, bins), for up to 12 channels. It is NaN where there was no frame."""
    spectrogram_edges: np.ndarray  # type: ignore[misc]
    """The columns' bounds in seconds."""
    notes: list[str]  # type: ignore[misc]
    algorithm: str = "recursion"
    detrend: str | None = "mean"
    reference: int | tuple[int, ...] | str | None = None
    spectrum: Spectrum = field(default=None, repr=False)  # type: ignore[assignment]
    """The same average, with its peaks, its bands and, given a reference, its cross-spectra."""
    _extras: Extras = field(default=Extras(), repr=False)

    def __post_init__(self) -> None:
        spectrum = self.spectrum or mean_spectrum(self.design, self.power, self.frames, self.hop)
        object.__setattr__(self, "spectrum", replace(spectrum, power=self.power.view()))

    @cached_property
    def _strongest(self) -> np.ndarray:
        return strongest_bins(self.power)

    @cached_property
    def mean_power(self) -> np.ndarray:
        """Over the channels that have frames."""
        return mean_over_channels(self.power)

    @property
    def chance_coherence(self) -> float:
        """What unrelated signals exceed once in a hundred."""
        return float(chance_coherence(independent_frames(self.frames, self.design, self.hop)))

    @property
    def peak_hz(self) -> float:
        """The strongest bin of the power averaged over channels."""
        return float(self.design.freqs[self.mean_power.argmax()])

    @property
    def peaks_hz(self) -> np.ndarray:
        """Each channel's strongest bin."""
        return self.design.freqs[self._strongest]

    @property
    def amplitudes(self) -> np.ndarray:
        """The RMS of each channel's strongest bin, in the design's scaling."""
        return np.sqrt(np.take_along_axis(self.power, self._strongest[..., None], axis=-1)[..., 0])

    @cached_property
    def moving(self) -> np.ndarray:
        """The channels whose peak is a tenth of the strongest ones', and three times the typical bin."""
        amplitudes, bins = self.amplitudes, self.power.shape[-1]
        some = self.power.reshape(-1, bins)[:: max(amplitudes.size // _SAMPLED_PIXELS, 1)]
        noise = 3 * np.sqrt(np.median(np.nan_to_num(some))) if bins >= 8 else 0
        return amplitudes > max(0.1 * np.percentile(np.nan_to_num(amplitudes), 99.9), noise)

    def __repr__(self) -> str:
        return short_repr(self, "samples", "frames", "hop", "backend", "power")


def extras_of(summary: Summary) -> Extras:
    return summary._extras  # noqa: SLF001
