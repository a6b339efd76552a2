"""From a summary to tones, with a longer window where the first was too short for them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._design.design import Design, plan_of
from .._support.errors import LimitExceeded
from .._support.forking import cached_property
from ..io._recording import counted
from .run import summarize
from .summary import Summary
from .verdict import LOWEST_BINS, Verdict, judge, judge_moving, judge_overall

GROWTH, LONGEST_WINDOW, _LONGEST_LINE_BYTES = 16, 2**20, 2**31
_SMALL_JOB = 2**24  # values, up to which a longer window is tried for one channel's sake
_SAMPLED_PIXELS = 10_000
_DISTORTION = 3e-3  # of an unresolved cycle's amplitude, which rounding it to 8 bits can put into a false tone


@dataclass(frozen=True)
class ChannelTones:
    """Arrays with the channels' shape. The first three are NaN where a channel has no tone."""

    frequency_hz: np.ndarray
    uncertainty_hz: np.ndarray
    amplitude: np.ndarray
    peak_hz: np.ndarray
    """The frequency of the tone's bin, or else of the strongest."""
    peak_amplitude: np.ndarray
    response: np.ndarray
    """At that bin, against the reference; NaN without one."""
    coherence: np.ndarray


def _rows(summary: Summary, chosen: Any = slice(None)) -> np.ndarray:
    return summary.power.reshape(-1, summary.power.shape[-1])[chosen]


def _channel_tones(summary: Summary) -> tuple[ChannelTones, Verdict]:
    power, design = _rows(summary), summary.design
    step, rows = max(2**20 // power.shape[1], 1), np.arange(len(power))
    judged = judge_moving if summary.recording.is_video else judge
    parts = [judged(power[first : first + step], design, summary._independent) for first in range(0, len(power), step)]
    verdict = Verdict(*map(np.concatenate, zip(*parts, strict=True)))
    for values in verdict[:3] if summary.recording.is_video else ():
        values[~summary.moving.ravel()] = np.nan
    _, coherence, response = (
        np.full(len(power), np.nan) if each is None else each.reshape(power.shape)[rows, verdict.bin]
        for each in summary._pairs
    )
    found = *verdict[:3], design.freqs[verdict.bin], np.sqrt(power[rows, verdict.bin]), response, coherence
    return ChannelTones(*(each.reshape(summary.recording.shape) for each in found)), verdict


def _overall(summary: Summary) -> Verdict:
    pixels = summary.first_sample.size * summary.recording.is_video
    return judge_overall(summary.mean_power, summary.design, summary._independent, pixels)


@dataclass(frozen=True)
class Answer:
    summaries: tuple[Summary, ...]
    """The first pass, and then any with a longer window and only the lowest bins."""
    summary: Summary
    """The one that the overall result comes from."""
    frequency_hz: float | None
    """Of the strongest tone over all channels, or None if nothing stands out."""
    uncertainty_hz: float | None
    peak_hz: float
    """The frequency of the tone's bin, or else of the strongest."""
    notes: list[str]

    @cached_property
    def channels(self) -> ChannelTones:
        """A video's pixels share one window. Another channel takes a longer one if that resolves its slow tone."""
        if self.summary.recording.is_video:
            return _channel_tones(self.summary)[0]
        tones, verdict = _channel_tones(self.summaries[0])
        waiting = verdict.slow
        for longer in self.summaries[1:]:
            better, verdict = _channel_tones(longer)
            takes = _improves(better.frequency_hz, better.amplitude, tones.amplitude, self.summaries[0])
            takes |= np.isnan(better.frequency_hz) & (tones.amplitude < _DISTORTION * better.peak_amplitude)
            takes &= waiting.reshape(takes.shape)
            tones = ChannelTones(
                *(np.where(takes, *pair) for pair in zip(vars(better).values(), vars(tones).values(), strict=True))
            )
            waiting = waiting & verdict.slow
        return tones

    @property
    def phase_map(self) -> np.ndarray:
        """Each channel's phase at `peak_hz`, against the reference or else in the last frame; NaN where it is weak."""
        summary = self.summary
        index, values = summary._common or (0, np.full(summary.phase.shape, np.nan))
        power = summary.power[..., index]
        phase = np.angle(values if summary._pairs[0] is None else summary._pairs[0][..., index])
        return np.where(summary.moving & (power > 0.1 * summary.amplitudes**2), phase, np.nan)

    @cached_property
    def moving_hz(self) -> tuple[float, float] | None:
        """The median and the interquartile range of the tones of up to 10,000 of a video's moving pixels."""
        summary, moving = self.summary, np.flatnonzero(self.summary.moving)
        power = _rows(summary, moving[:: -(-len(moving) // _SAMPLED_PIXELS) or 1])
        found = judge_moving(power, summary.design, summary._independent).frequency if len(power) else np.zeros(0)
        if not len(found := found[np.isfinite(found)]):
            return None
        low, median, high = np.percentile(found, [25, 50, 75]).tolist()
        return median, high - low


def _improves(frequency: Any, amplitude: Any, old_amplitude: Any, first: Summary) -> Any:
    """A longer window's tone wins if it lies in the first's lowest bins, and is no ripple beside one found before."""
    slow = np.abs(frequency) < (LOWEST_BINS + 1.5) * first.design.fs / first.design.size
    return slow & ~(amplitude < 0.5 * old_amplitude)


def _longer_design(summary: Summary) -> Design | None:
    """With the bins that the lowest ones become, and their surroundings."""
    design, recording = summary.design, summary.recording
    affordable = _LONGEST_LINE_BYTES // (math.prod(recording.shape) * recording._sample_type.itemsize)
    size = min(summary.samples, GROWTH * design.size, LONGEST_WINDOW, affordable)
    if recording.samples is None or size < 1.2 * design.size or not plan_of(design).windowed or design.bins is None:
        return None
    if isinstance(design.window, np.ndarray):  # its taps fit one size only
        return None
    top = ((LOWEST_BINS + 3) / design.size + 20 / size) * design.fs
    low, high = max(design.freqs.min(), -top), min(design.freqs.max(), top)
    arguments = {name: value for name, value in design.to_dict().items() if name != "bins"}
    arguments.update(size=size, band=(0 if 0 < low <= design.fs / design.size else low, high))
    return Design(**arguments)


def _wants_longer(summary: Summary) -> bool:
    small = not summary.recording.is_video and summary.samples * summary.first_sample.size <= _SMALL_JOB
    return bool(_overall(summary).slow[0] or (small and _channel_tones(summary)[1].slow.any()))


def find_answer(summary: Summary, grow: bool = False, on_progress: Callable[[int], None] | None = None) -> Answer:
    """A summary's tones. With `grow`, a file whose energy sits in the lowest bins is read with longer windows."""
    summaries, notes = [summary], []
    while grow and (design := _longer_design(summaries[-1])) and _wants_longer(summaries[-1]):
        options: dict[str, Any] = {name: getattr(summary, name) for name in ("backend", "detrend", "reference")}
        try:
            summaries.append(summarize(summary.recording, design, on_progress=on_progress, **options))
        except LimitExceeded as error:
            notes.append(f"a window of {design.size:,} samples was not tried, as {error}")
            break

    best, verdict = summary, (first := _overall(summary))
    unresolved = bool(first.slow[0])
    for longer in summaries[1:]:
        later = _overall(longer)
        old, new = verdict.amplitude[0], later.amplitude[0]
        improves = _improves(later.frequency[0], new, old, summary)
        distortion = np.isnan(new) and old < _DISTORTION * np.sqrt(longer.mean_power.max())
        if (improves and not new < old) or (unresolved and (improves or distortion or np.isnan(old))):
            best, verdict = longer, later
        unresolved &= bool(later.slow[0])
    answer = Answer(tuple(summaries), best, None, None, float(best.design.freqs[verdict.bin[0]]), notes)
    if np.isfinite(verdict.frequency[0]):
        answer = replace(answer, frequency_hz=float(verdict.frequency[0]), uncertainty_hz=float(verdict.uncertainty[0]))
    elif not (summary.recording.is_video or verdict.slow[0] or verdict.at_edge[0]):
        answer = _from_strongest_channel(answer)
    return replace(answer, notes=summary.notes + notes + _explanations(answer, first, verdict))


def _from_strongest_channel(answer: Answer) -> Answer:
    """One channel's tone can drown in the mean of many channels' noise. Among those, a few false ones are likely."""
    tones = answer.channels
    sure = tones.uncertainty_hz < 0.05 * answer.summary.design.fs / answer.summary.design.size
    if not sure.any():
        return answer
    at = np.where(sure, tones.amplitude, 0).argmax()
    frequency, uncertainty, peak = (
        float(each.flat[at]) for each in (tones.frequency_hz, tones.uncertainty_hz, tones.peak_hz)
    )
    return replace(answer, frequency_hz=frequency, uncertainty_hz=uncertainty, peak_hz=peak)


def _explanations(answer: Answer, first: Verdict, verdict: Verdict) -> list[str]:
    design, summary, notes = answer.summary.design, answer.summary, []
    cycles = abs(answer.frequency_hz or 0) * design.size / design.fs
    if summary is not answer.summaries[0]:
        notes.append(f"the energy sits in the lowest bins, so the window grew to {counted(design.size, 'sample')}")
    if verdict.at_edge[0]:
        notes.append("the strongest bin is at the edge of the band, so no frequency is named; widen --band")
    elif verdict.slow[0] and answer.frequency_hz is None:
        remedy = "record for longer" if design.size * 1.2 > summary.samples else "give a larger --size"
        notes.append(f"the energy is in drift or in under two cycles of the window, so no frequency is named; {remedy}")
    elif verdict.slow[0] and cycles > LOWEST_BINS + 0.5:
        notes.append("there is more energy in drift, or in a cycle too slow to resolve, than in the tone that is named")
    elif answer.frequency_hz is not None and cycles < LOWEST_BINS:
        notes.append(f"the window holds only {cycles:.1f} cycles, so the frequency is good to about a tenth")
    if not summary.recording.is_video and not (first.slow[0] or first.at_edge[0]):
        channels, nameless = _channel_tones(answer.summaries[0])[1], np.isnan(answer.channels.frequency_hz).ravel()
        for flags, where in ((channels.slow, "in the lowest bins"), (channels.at_edge, "at the edge of the band")):
            if count := int((flags & nameless).sum()):
                notes.append(f"no frequency is named for {counted(count, 'channel')} with the most energy {where}")
    return notes
