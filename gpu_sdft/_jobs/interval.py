"""`Interval`: what one interval of a track shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._measure.peaks import Peaks
from .._measure.spectrum import Spectrum, chance_coherence, evidence_of, nearest_bins
from .._support.forking import cached_property
from .._support.text import short_repr
from ..io._recording import Recording, counts_of
from .clip import LOUDEST_CODEC, follows_a_rhythm, rhythms_in
from .looks import LISTED, Look

_RHYTHM_PICTURES = 128  # on each side of an interval, whose types show the codec's pattern
_BRIGHTEST_COUNT = 255


@dataclass(frozen=True)
class Interval:
    """One of the pairs that `track` yields. Each figure is worked out when it is first read.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> recording = open_recording("hum.npy", fs=1000)
    >>> first = Interval(recording, *next(track(recording, every=2)))
    >>> print(first.time_s, first.channels.frequency.round(2).ravel())
    1.0 [50.]
    """

    recording: Recording
    time_s: float
    spectrum: Spectrum
    bands: Any = None
    backend: str = "auto"
    """Where peaks are looked for."""

    @property
    def date(self) -> np.datetime64 | None:
        """Of its middle, if the recording's start is known."""
        start = self.recording.start
        return None if start is None else start + np.timedelta64(round(self.time_s * 1e6), "us")

    @cached_property
    def _look(self) -> Look:
        rows, evidence = self.spectrum.power.reshape(-1, self.spectrum.power.shape[-1]), evidence_of(self.spectrum)
        return Look("an interval", self.spectrum.design, rows, evidence, None, backend=self.backend)

    @cached_property
    def channels(self) -> Peaks:
        """Each channel's strongest peak, in arrays with the channels' shape. A pixel's is its strongest narrow one."""
        found = self._look.peaks(1, broad=not self.recording.is_video)
        is_codecs = follows_a_rhythm(found.frequency, self._codecs, self._look.bin_width / 2)
        return Peaks(*(np.where(is_codecs, np.nan, each).reshape(self.recording.shape) for each in found))

    @cached_property
    def _of_the_mean(self) -> Peaks:
        return Peaks(*(each[0] for each in self._look.mean.peaks(LISTED)))

    @cached_property
    def _codecs(self) -> Peaks:
        """Those of the mean spectrum's peaks that are a video codec's rhythm."""
        counts, design = counts_of(self.recording), self.spectrum.design
        middle = min(round(self.time_s * design.fs), len(counts.picture_types))
        types = counts.picture_types[max(middle - _RHYTHM_PICTURES, 0) : middle + _RHYTHM_PICTURES]
        if len(set(types)) < 2:
            return Peaks(*np.zeros((len(Peaks._fields), 0)))
        peaks, look = self._of_the_mean, self._look
        follows = follows_a_rhythm(peaks.frequency, rhythms_in(types, design.fs, len(types)), look.bin_width)
        lobes = np.nan_to_num(peaks.frequency)[:, None] + [-look.bin_width, look.bin_width]
        loudest = np.percentile(
            self.spectrum.band_power(lobes.clip(design.freqs.min(), design.freqs.max())), 99.9, (0, 1)
        )
        is_faint = np.sqrt(2 * loudest) < LOUDEST_CODEC * _BRIGHTEST_COUNT * abs(counts.gain)
        return Peaks(*(each[follows & is_faint] for each in peaks))

    @cached_property
    def overall(self) -> Peaks:
        """The strongest peak of the mean over channels that is not a codec's, as single numbers."""
        if self._look.power.shape[0] == 1:
            return Peaks(*(each.flat[0] for each in self.channels))
        peaks = self._of_the_mean
        kept = np.isfinite(peaks.frequency) & ~np.isin(peaks.frequency, self._codecs.frequency)
        return Peaks(
            *(each[np.nanargmax(np.where(kept, peaks.amplitude, 0))] if kept.any() else np.nan for each in peaks)
        )

    @cached_property
    def band_power(self) -> np.ndarray | None:
        """(*channels, bands)"""
        return None if self.bands is None else self.spectrum.band_power(np.reshape(self.bands, (-1, 2)))

    @property
    def mean_square(self) -> np.ndarray:
        """Of each channel, over all the bins."""
        return self._look.mean_square().reshape(self.recording.shape)

    def _at_peaks(self, values: np.ndarray | None) -> np.ndarray | None:
        """At the bin of each channel's peak, or else its strongest. A video's pixels share the picture's."""
        if values is None:
            return None
        frequency, power = self.channels.frequency, self.spectrum.power
        if self.recording.is_video:
            frequency, power = np.full(frequency.shape, self.overall.frequency), self._look.mean.power
        bins = np.where(np.isfinite(frequency), nearest_bins(self.spectrum.design, frequency), power.argmax(axis=-1))
        return np.take_along_axis(values, bins[..., None], axis=-1)[..., 0]

    @cached_property
    def response(self) -> np.ndarray | None:
        """Against the reference, at each channel's peak; None without one."""
        return self._at_peaks(self.spectrum.response)

    @cached_property
    def coherence(self) -> np.ndarray | None:
        """There too. It is NaN if the interval has too few frames for one."""
        return self._at_peaks(self.spectrum.coherence)

    @property
    def chance_coherence(self) -> float:
        """What unrelated signals exceed once in a hundred."""
        return chance_coherence(float(self._look.evidence.frames.min()))

    def figures(self) -> dict[str, np.ndarray]:
        """Under the JSON's keys, with a row for each channel. A video has one row, for the whole picture."""
        is_video = self.recording.is_video
        peaks, response, coherence = self.overall if is_video else self.channels, self.response, self.coherence
        found = {
            "frequency_hz": peaks.frequency,
            "uncertainty_hz": peaks.uncertainty,
            "tone_amplitude": peaks.amplitude,
        }
        if not self._look.has_peaks:  # so the strongest bin is all that there is to give
            power = (self._look.mean if is_video else self._look).power
            found |= {"peak_hz": self.spectrum.freqs[power.argmax(axis=1)], "amplitude": np.sqrt(power.max(axis=1))}
        if response is not None and coherence is not None:
            if is_video:
                response = np.median(np.abs(response)) * np.exp(1j * np.angle(response.sum()))
                coherence = np.median(coherence)
            found |= {"gain": np.abs(response), "phase_degrees": np.angle(response, deg=True), "coherence": coherence}
            found["could_be_chance"] = ~np.greater(coherence, self.chance_coherence)
        found = {name: np.ravel(values) for name, values in found.items()}
        if self.band_power is not None:
            powers = self.band_power.reshape(-1, self.band_power.shape[-1])
            found["band_power"] = powers.mean(axis=0, keepdims=True, dtype=float) if is_video else powers
        return found

    def __repr__(self) -> str:
        return short_repr(self, "time_s", "spectrum")
