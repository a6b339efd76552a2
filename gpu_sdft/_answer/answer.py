"""From a summary to a short list of peaks, with a longer window where the first was too short for them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._measure.peaks import Peaks
from .._measure.spectrum import nearest_bins
from .._pipeline.figures import ChannelTones, Record, pooled, tones_at, with_typical_response
from .._support.forking import cached_property
from .._support.text import short_repr
from .._support.wording import Note
from ..io._recording import counted, frequency_unit
from . import channels, growth, remarks
from .clip import Clip
from .density import Density
from .few_cycles import slow_rhythms
from .looks import LISTED, LOWEST_BINS, Look, Sightings, only, picked, shape_for, sightings
from .rhythm import Rhythms
from .summary import Summary, extras_of

_SAMPLED_PIXELS = 10_000
_LEAST_TONAL = 0.05  # of the moving pixels, for their median to be given. Noise gives a tone in 0.002


class Found(NamedTuple):
    """What lies behind an answer."""

    looks: tuple[Look, ...]
    """With a row for each channel; or, for a video, one for the whole picture."""
    by_channel: Sightings | None
    clip: Clip | None
    rhythms: Rhythms | None = None
    """Of each channel."""


def _of_each_channel(looks: list[Look], slow: Peaks | None = None) -> Found:
    found = sightings(looks)
    rhythms = Rhythms.of(Density.of(looks), found.peaks).overruled_by(slow)
    return Found(tuple(looks), rhythms.in_front_of(found), None, rhythms)


def _fundamentals(found: Sightings, rank: int, looks: tuple[Look, ...], rhythms: Rhythms) -> np.ndarray:
    """Of each row's peak of that rank. One that only the ends hold must be most of the energy, as a strike is."""
    peaks = picked(found.peaks, np.s_[:, rank])
    is_glimpsed = np.array([look.is_glimpse for look in looks])[found.look[:, rank]]
    is_minor = peaks.amplitude**2 < rhythms.density.mean_square[:, 0] if rhythms.density else False
    return rhythms.fundamental_of(only(peaks, ~(is_glimpsed & is_minor)))


def _no_peaks() -> Peaks:
    return Peaks(*np.zeros((len(Peaks._fields), 0)))


@dataclass(frozen=True)
class Answer:
    """The peaks of a whole recording, and of each of its channels.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> answer = find_answer(summarize(open_recording("hum.npy", fs=1000)))
    >>> print(answer.peaks.frequency.round(2), answer.peaks.amplitude.round(2))
    [50.] [1.]
    """

    summaries: tuple[Summary, ...]
    """The first pass, and then any with a longer window and only the lowest bins."""
    summary: Summary
    """The one that the overall result comes from."""
    frequency_hz: float | None
    """Of the leading peak over all channels that is not a codec's, or None if nothing stands out."""
    uncertainty_hz: float | None
    peak_hz: float
    """The frequency of that peak's bin, or else of the strongest."""
    notes: list[str]
    peaks: Peaks = field(default_factory=_no_peaks)
    """Up to five: the leading one, and then the strongest first. An amplitude is the RMS over the channels."""
    remarks: tuple[str | None, ...] = ()
    """One for each of `peaks`."""
    _found: Found | None = field(default=None, repr=False, compare=False)
    fundamental_hz: float | None = None
    """The rate at which the recording repeats, whichever harmonic `frequency_hz` is; None if nothing does."""

    @cached_property
    def _behind(self) -> Found:
        if self._found or self.summary.recording.is_video:
            return self._found or Found((Look.of(self.summary).mean,), None, None)
        return _of_each_channel(channels.channel_looks(list(self.summaries), None))

    @property
    def sizes(self) -> list[int]:
        """Of the windows that the peaks were looked for with, longest first."""
        return sorted({look.design.size for look in self._behind.looks}, reverse=True)

    def listing(self, channel: int | None = None) -> list[dict[str, Any]]:
        """The peaks as the JSON has them: the whole recording's, or those of the channel with that flat index."""
        peaks, words = self.peaks, list(self.remarks)
        if channel is not None:
            if self._behind.by_channel is None:
                raise ValueError(f"a video has no list for pixel {channel}; use channels, or spectrum.peaks()")
            peaks = picked(self._behind.by_channel.peaks, np.s_[channel, :LISTED])
            words = remarks.remarks_on(peaks, unit_of(self.summary))
        return remarks.listing(peaks, words)

    @cached_property
    def channels(self) -> ChannelTones:
        """A video's pixels share one window. Another channel's figures are from the pass that found its peak."""
        looks, by_channel, _, rhythms = self._behind
        if by_channel is None or rhythms is None:
            peaks = Peaks(*np.full((len(Peaks._fields), self.summary.moving.size), np.nan))
            moving = np.flatnonzero(self.summary.moving)
            for each, found in zip(peaks, self._tones_of(moving), strict=True):
                each[moving] = found
            return tones_at(self.summary.spectrum, peaks, None)
        peaks, sources = picked(by_channel.peaks, np.s_[:, 0]), by_channel.look[:, 0]
        fundamental = _fundamentals(by_channel, 0, looks, rhythms)
        tones = tones_at(self.summaries[0].spectrum, peaks, fundamental)
        for number, look in enumerate(looks):
            if look.summary and look.summary is not self.summaries[0]:
                takes = ((sources == number) & np.isfinite(peaks.frequency)).reshape(tones.peak_hz.shape)
                pairs = zip(
                    vars(tones_at(look.summary.spectrum, peaks, fundamental)).values(),
                    vars(tones).values(),
                    strict=True,
                )
                tones = ChannelTones(*(np.where(takes, *pair) for pair in pairs))
        return tones

    def _tones_of(self, pixels: np.ndarray) -> Peaks:
        """The strongest narrow peak of each, unless it is the codec's."""
        look = Look.of(self.summary)
        found = replace(look, power=look.power[pixels], evidence=look.evidence.of_rows(pixels)).peaks(1, broad=False)
        rhythms = self.peaks.frequency[[remark == remarks.CODEC for remark in self.remarks]]
        is_codecs = (np.abs(found.frequency - rhythms) < look.bin_width / 2).any(axis=1)
        return Peaks(*(np.where(is_codecs, np.nan, each[:, 0]) for each in found))

    @property
    def phase_map(self) -> np.ndarray:
        """Each channel's phase at `peak_hz`, against the reference or else in the last frame; NaN where it is weak."""
        summary, last_frame = self.summary, extras_of(self.summary).last_frame
        index, shape = np.abs(summary.design.freqs - self.peak_hz).argmin(), summary.recording.shape
        if summary.spectrum.cross is not None:
            values = summary.spectrum.cross[..., index]
        else:
            values = last_frame(np.full(shape, index).ravel()).reshape(shape) if last_frame else np.full(shape, np.nan)
        is_strong = summary.moving & (summary.power[..., index] > 0.1 * summary.amplitudes**2)
        return np.where(is_strong, np.angle(values), np.nan)

    @cached_property
    def _sampled_tones(self) -> np.ndarray:
        """The frequencies of up to 10,000 of a video's moving pixels, with NaN for no tone."""
        moving = np.flatnonzero(self.summary.moving)
        return self._tones_of(moving[:: -(-len(moving) // _SAMPLED_PIXELS) or 1]).frequency

    @property
    def pixels_with_tone(self) -> int:
        """How many of a video's moving pixels have a tone. Over 10,000 of them, it is estimated from that many."""
        share = np.isfinite(self._sampled_tones).sum() / max(len(self._sampled_tones), 1)
        return round(share * int(self.summary.moving.sum()))

    @property
    def moving_hz(self) -> tuple[float, float] | None:
        """The median and the interquartile range of those tones; None if they are so few that noise could give them."""
        tones = self._sampled_tones[np.isfinite(self._sampled_tones)]
        if self.frequency_hz is None or len(tones) <= _LEAST_TONAL * len(self._sampled_tones):
            return None
        low, median, high = np.percentile(tones, [25, 50, 75]).tolist()
        return median, high - low

    def __repr__(self) -> str:
        return short_repr(self, "frequency_hz", "uncertainty_hz", "peaks")


def behind(answer: Answer) -> Found:
    return answer._behind  # noqa: SLF001


def unit_of(summary: Summary) -> str:
    return frequency_unit(summary.recording, summary.design.fs)


def record_of(answer: Answer, bands: Any = None, db: float | None = None) -> Record:
    """Of each channel. Bands come from the first pass, which has every bin."""
    first, has_reference = answer.summaries[0], answer.summary.reference is not None
    has_peaks = shape_for(first.design) is not None
    return Record(first.recording, first.spectrum, answer.channels, has_peaks, has_reference, bands, db)


def pooled_record_of(answer: Answer, bands: Any = None, db: float | None = None) -> Record:
    """Of a video's moving pixels as one, at the peak that is named."""
    summary, first = answer.summary, answer.summaries[0]
    chosen = summary.moving if summary.moving.any() else True
    lead = Peaks(*(np.r_[each[answer.peaks.frequency == answer.frequency_hz], np.nan][:1] for each in answer.peaks))
    mean = pooled(summary.spectrum, chosen)
    tones = with_typical_response(
        tones_at(mean, lead, np.array([answer.fundamental_hz], float), answer.peak_hz), summary.spectrum, chosen
    )
    whole = mean if first is summary else pooled(first.spectrum, chosen)
    has_peaks = shape_for(first.design) is not None
    return Record(first.recording, whole, tones, has_peaks, summary.reference is not None, bands, db)


class _Listed(NamedTuple):
    """The recording's peaks as one row, and for each whether it is the codec's."""

    found: Found
    overall: Sightings
    codecs: list[bool]
    rhythms: list[Rhythms]
    """Of the whole recording, in order of trust."""

    @property
    def lead(self) -> int | None:
        return next((rank for rank, is_codecs in enumerate(self.codecs) if not is_codecs), None)


def _of_channels(
    summary: Summary, grow: bool, on_progress: growth.OnProgress, notes: list[str]
) -> tuple[list[Summary], _Listed]:
    passes = growth.grown(summary, channels.wants_longer, on_progress, notes) if grow else [summary]
    looks = channels.channel_looks(passes, growth.with_surroundings(summary, on_progress) if grow else None)
    of_each, of_all = slow_rhythms(passes[-1]) if grow and channels.may_hold_few_cycles(passes[-1]) else (None, None)
    found = _of_each_channel(looks, of_each)
    assert found.by_channel and found.rhythms
    overall, rhythms = found.by_channel, found.rhythms
    if len(overall.look) > 1:
        overall = channels.overall(looks, overall)
        rhythms = Rhythms.of(Density.of([look.mean for look in looks]), overall.peaks).overruled_by(of_all)
        overall = rhythms.in_front_of(overall)
    codecs = [False] * int(np.isfinite(overall.peaks.frequency).sum())
    return passes, _Listed(found, overall, codecs, [rhythms])


def _of_video(
    summary: Summary, grow: bool, on_progress: growth.OnProgress, notes: list[str]
) -> tuple[list[Summary], _Listed]:
    """The full pictures come last, as they have the coarsest bins. They keep what pooling cancels."""
    clip = Clip.of(summary)
    looks = [*(clip.looks if clip else ()), replace(Look.of(summary).mean, overrules=False)]
    overall = sightings(looks)
    rhythms = [Rhythms.of(Density.of([look], number), overall.peaks) for number, look in enumerate(looks[:2])]
    for each in rhythms:
        overall = each.in_front_of(overall)
    frequencies = overall.peaks.frequency[0][np.isfinite(overall.peaks.frequency[0])].tolist()
    codecs = [clip is not None and clip.is_codecs(frequency) for frequency in frequencies]
    listed = _Listed(Found(tuple(looks), None, clip), overall, codecs, rhythms)
    if not grow or listed.lead is None:
        return [summary], listed

    def wants_longer(latest: Summary) -> bool:
        """For the maps of the pixels' tones."""
        return abs(frequencies[listed.lead]) * latest.design.size / latest.design.fs < LOWEST_BINS

    return growth.grown(summary, wants_longer, on_progress, notes), listed


def find_answer(summary: Summary, grow: bool = False, on_progress: Callable[[int], None] | None = None) -> Answer:
    """A summary's peaks. With `grow`, a file whose energy sits in the lowest bins is read with longer windows.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> print(f"{find_answer(summarize(open_recording('hum.npy', fs=1000))).frequency_hz:.2f} Hz")
    50.00 Hz
    """
    notes, is_video, unit = list(summary.notes), summary.recording.is_video, unit_of(summary)
    passes, listed = (_of_video if is_video else _of_channels)(summary, grow, on_progress, notes)
    looks, lead = listed.found.looks, listed.lead
    peaks = picked(listed.overall.peaks, np.s_[0, : min(len(listed.codecs), LISTED)])
    words = remarks.remarks_on(peaks, unit, listed.codecs[:LISTED])

    first = Look.of(summary)
    if lead is None or lead >= LISTED:
        best = passes[-1] if first.mean.is_slow()[0] else summary
        answer = Answer(tuple(passes), best, None, None, best.peak_hz, notes, peaks, tuple(words), listed.found)
        notes += remarks.on_no_peak(first.mean, looks[0].mean if is_video else Look.of(best).mean, summary.samples)
    else:
        source, frequency = looks[listed.overall.look[0, lead]], float(peaks.frequency[lead])
        best, uncertainty = passes[-1] if is_video else source.summary or summary, float(peaks.uncertainty[lead])
        peak_hz = float(best.design.freqs[nearest_bins(best.design, np.array(frequency))])
        answer = Answer(tuple(passes), best, frequency, uncertainty, peak_hz, notes, peaks, tuple(words), listed.found)
        fundamentals = (float(_fundamentals(listed.overall, lead, looks, each)[0]) for each in listed.rhythms)
        answer = replace(answer, fundamental_hz=next(filter(np.isfinite, fundamentals), None))
        if source.name == channels.ENDS:
            notes.append("the named peak is at the very start or end, where the mean spectrum does not show it")
        whole = looks[0] if is_video else first.mean
        notes += remarks.on_the_lead(frequency, float(peaks.amplitude[lead]), source, whole)
    notes += remarks.on_broad_peaks(peaks, words, unit)
    notes[:] = map(Note, notes + _on_the_passes(answer, first))
    return answer


def _on_the_passes(answer: Answer, first: Look) -> list[str]:
    summary, notes = answer.summary, []
    if summary is not answer.summaries[0]:
        notes.append(
            f"the energy sits in the lowest bins, so the window grew to {counted(summary.design.size, 'sample')}"
        )
    if first.mean.is_at_edge()[0]:
        notes.append("the strongest bin is at the edge of the band, where no peak is named; widen --band")
    elif not (summary.recording.is_video or first.mean.is_slow()[0]):
        notes += remarks.on_nameless_channels(first, np.isnan(answer.channels.frequency_hz).ravel())
    if dead := int((answer.summaries[0].spectrum.count == 0).sum()):
        notes.append(f"{counted(dead, 'channel')} had no window without missing samples, and so no figures")
    if summary.reference is not None and not summary.recording.is_video:
        if count := int(answer.channels.could_be_chance.sum()):
            notes.append(f"the gain of {counted(count, 'channel')} could be chance, as the coherence is low or unknown")
    return notes
