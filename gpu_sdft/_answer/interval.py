"""`Interval`: what one interval of a track shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._measure.peaks import Peaks
from .._measure.spectrum import Spectrum, chance_coherence, evidence_of, expected_in
from .._pipeline.figures import ChannelTones, Record, pooled, tones_at, with_typical_response
from .._support.forking import cached_property
from .._support.text import short_repr
from ..io._recording import Recording, counts_of, frequency_unit
from . import remarks
from .clip import LOUDEST_CODEC, follows_a_rhythm, rhythms_in
from .harmonics import is_near
from .looks import Look, picked
from .rhythm import Named, named_in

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
    def _named(self) -> Named:
        return named_in(self._look, expected_in(self.spectrum))

    @cached_property
    def _named_in_mean(self) -> Named:
        return self._named if self._look.mean is self._look else named_in(self._look.mean, expected_in(self.spectrum))

    @cached_property
    def channels(self) -> Peaks:
        """Each channel's leading peak, in arrays with the channels' shape. A pixel's is its strongest narrow one."""
        if self.recording.is_video:
            found = self._look.peaks(1, broad=False)
        else:
            found = picked(self._named.peaks, np.s_[:, :1])
        is_codecs = follows_a_rhythm(found.frequency, self._codecs, self._look.bin_width / 2)
        return Peaks(*(np.where(is_codecs, np.nan, each).reshape(self.recording.shape) for each in found))

    @cached_property
    def _codecs(self) -> Peaks:
        """Those of the mean spectrum's peaks that are a video codec's rhythm."""
        counts, design = counts_of(self.recording), self.spectrum.design
        middle = min(round(self.time_s * design.fs), len(counts.picture_types))
        types = counts.picture_types[max(middle - _RHYTHM_PICTURES, 0) : middle + _RHYTHM_PICTURES]
        if len(set(types)) < 2:
            return Peaks(*np.zeros((len(Peaks._fields), 0)))
        peaks, look = picked(self._named_in_mean.peaks, 0), self._look
        follows = follows_a_rhythm(peaks.frequency, rhythms_in(types, design.fs, len(types)), look.bin_width)
        lobes = np.nan_to_num(peaks.frequency)[:, None] + [-look.bin_width, look.bin_width]
        loudest = np.percentile(
            self.spectrum.band_power(lobes.clip(design.freqs.min(), design.freqs.max())), 99.9, (0, 1)
        )
        is_faint = np.sqrt(2 * loudest) < LOUDEST_CODEC * _BRIGHTEST_COUNT * abs(counts.gain)
        return picked(peaks, follows & is_faint & ~is_near(peaks.frequency, expected_in(self.spectrum).fundamental_hz))

    @cached_property
    def overall(self) -> Peaks:
        """The leading peak of the mean over channels that is not a codec's, as single numbers."""
        if self._look.power.shape[0] == 1:
            return Peaks(*(each.flat[0] for each in self.channels))
        peaks = picked(self._named_in_mean.peaks, 0)
        kept = np.isfinite(peaks.frequency) & ~np.isin(peaks.frequency, self._codecs.frequency)
        return Peaks(*(each[kept.argmax()] if kept.any() else np.nan for each in peaks))

    @property
    def fundamental_hz(self) -> float:
        """The rate at which `overall` repeats, or NaN."""
        return float(self._pooled_tones.fundamental_hz[0])

    @cached_property
    def tones(self) -> ChannelTones:
        """Each channel's figures at its peak, as `Answer.channels`. A video's pixels all take the picture's bin."""
        shared_hz = float(self._pooled_tones.peak_hz[0]) if self.recording.is_video else None
        fundamental = None if self.recording.is_video else self._named.fundamental
        return tones_at(self.spectrum, self.channels, fundamental, shared_hz)

    @cached_property
    def _pooled(self) -> Spectrum:
        return pooled(self.spectrum)

    @cached_property
    def _pooled_tones(self) -> ChannelTones:
        fundamental = self._named_in_mean.rhythms.fundamental_of(self.overall)
        tones = tones_at(self._pooled, Peaks(*map(np.atleast_1d, self.overall)), fundamental)
        return with_typical_response(tones, self.spectrum) if self.recording.is_video else tones

    @cached_property
    def band_power(self) -> np.ndarray | None:
        """The mean square in each of `bands`, as (*channels, bands)."""
        return None if self.bands is None else self.spectrum.band_power(np.reshape(self.bands, (-1, 2)))

    @property
    def mean_square(self) -> np.ndarray:
        """Of each channel, over all the bins."""
        return self._look.mean_square().reshape(self.recording.shape)

    @property
    def response(self) -> np.ndarray | None:
        """Each channel's complex gain against the reference, at its peak; None without a reference."""
        return None if self.spectrum.response is None else self.tones.response

    @property
    def coherence(self) -> np.ndarray | None:
        """Each channel's coherence with the reference, at its peak. It is NaN if the interval has too few frames."""
        return None if self.spectrum.coherence is None else self.tones.coherence

    @property
    def chance_coherence(self) -> float:
        """What unrelated signals exceed once in a hundred."""
        return float(chance_coherence(self._look.evidence.frames.max()))

    def listing(self, channel: int) -> list[dict[str, Any]]:
        """Up to five peaks of the channel with that flat index, as `Answer.listing` gives them."""
        peaks, fs = picked(self._named.peaks, channel), self.spectrum.design.fs
        return remarks.listing(peaks, remarks.remarks_on(peaks, frequency_unit(self.recording, fs)))

    def figures(self) -> dict[str, np.ndarray]:
        """Under the JSON's keys, with a row for each channel. A video has one row, for the whole picture."""
        return record_of(self, is_pooled=self.recording.is_video).figures()

    def __repr__(self) -> str:
        return short_repr(self, "time_s", "spectrum")


def record_of(interval: Interval, is_pooled: bool = False, db: float | None = None) -> Record:
    """Of each channel, or of all as one."""
    recording, has_peaks = interval.recording, interval._look.has_peaks
    has_reference = interval.spectrum.response is not None and (recording.is_video or not is_pooled)
    spectrum, tones = (interval._pooled, interval._pooled_tones) if is_pooled else (interval.spectrum, interval.tones)
    return Record(recording, spectrum, tones, has_peaks, has_reference, interval.bands, db)
