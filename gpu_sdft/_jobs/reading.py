"""The work of one pass: a recording's blocks into an average, and its totals into a `Summary`."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.totals import Totals
from .._design.design import Design, plan_of
from .._measure.running import RunningAverage
from .._measure.settings import Reference, averaging_for, checked_percentiles
from .._measure.spectrum import Spectrum, independent_frames, mean_spectrum, pair_means, percentiles_in
from .._stream.bank import Bank, bank_with
from .._stream.options import Options
from .._support import validate
from .._support.wording import OptionError
from ..io._recording import Recording, counts_of
from .adding import LEAST_COHERENCE_FRAMES, Adding, against, missing_before
from .budget import Budget
from .ends import Ends
from .feed import Feed
from .last_frame import last_frame
from .mean_removal import MeanRemoval
from .spectrogram import MOST_CHANNELS, Spectrogram
from .suggestions import average_setup
from .summary import Kept, Summary
from .thumbnails import Thumbnails

OnFrames = Callable[[np.ndarray, np.ndarray], None]


class Reading:
    def __init__(
        self,
        recording: Recording,
        design: Design,
        options: Options,
        first_due: int,
        detrend: str | None,
        reference: Reference,
        percentiles: Any,
    ) -> None:
        """Whatever cannot be done is refused here, before anything is read."""
        self._recording, self._design, self._reference = recording, design, reference
        self._against = against(reference, recording.shape)
        if detrend is not None:
            validate.choice("detrend", detrend, ("mean", "constant", "linear"))
        needs_each_frame = reference is not None or checked_percentiles(percentiles)  # to have lost its level
        self._detrend = "constant" if detrend == "mean" and needs_each_frame else detrend
        self._removal = MeanRemoval(design, self._detrend == "mean")

        each_window = None if self._detrend == "mean" else self._detrend
        averaging = averaging_for(design, options.hop, each_window, reference=self._against, percentiles=percentiles)
        averaging = replace(averaging, warmup=first_due, first_due=first_due, level_bins=self._removal.level_bins)
        if plan_of(design).windowed is None:  # the opening level is all that it loses, and its last frame is wanted
            averaging = replace(averaging, detrend=None, keeps_frames=True)
        self._options = replace(options, averaging=averaging)
        self._average = RunningAverage.new(design, self._options, self._against)
        self.setup = average_setup(recording, design, self._options)

    def allocate(self, writer_bytes: int | None) -> None:
        recording, design, setup = self._recording, self._design, self.setup
        has_spectrogram = setup.channels <= MOST_CHANNELS
        self._budget = budget = Budget.of(recording, setup, has_spectrogram, writer_bytes)
        self.feed = Feed(recording, budget.block_samples, design.size, self._detrend == "mean")

        self._spectrogram = None
        if has_spectrogram:
            frames = setup.averaged.frames_in(0, recording.samples or 0, setup.hop)
            self._spectrogram = Spectrogram(setup.layout, setup.channels, budget.spectrogram_columns, frames)
        self._kept = Kept()
        if recording.is_video:
            self._kept = Kept(thumbnails=Thumbnails(recording.shape, recording.samples, budget.thumbnail_values))
        elif Ends.suit(design, setup.hop, setup.channels):
            self._kept = Kept(ends=Ends(design, setup.hop))
        self.feed.watchers += [each.add for each in (self._kept.ends, self._kept.thumbnails) if each]

    def run(
        self, on_progress: Callable[[int], None] | None, on_frames: OnFrames | None, write: OnFrames | None
    ) -> None:
        hop, bank = self._options.hop, None
        with closing(self.feed.pieces(hop)) as pieces:
            for piece in pieces:
                bank = bank or self._start()
                if self._spectrogram:
                    self._spectrogram.add(self._average, piece, self._adding.add)
                else:
                    self._adding.add(piece)
                if write or on_frames:
                    step = self._budget.frames_at_once * hop
                    for first in range(0, len(piece), step):
                        self._pass_frames(bank, piece[first : first + step], on_frames, write)
                if on_progress:
                    on_progress(self.feed.samples)

    def _start(self) -> Bank:
        """Once the levels are known. The bank is for those who want the frames themselves."""
        centred = replace(self._options, offset=self.feed.levels)
        self._average = RunningAverage.new(self._design, centred, self._against)
        self._adding = Adding(self._average, self.feed.levels, counts_of(self._recording).gaps)
        return bank_with(self._design, replace(centred, averaging=None))

    def _pass_frames(self, bank: Bank, samples: np.ndarray, on_frames: OnFrames | None, write: OnFrames | None) -> None:
        feed, response = self.feed, self._removal.response
        warming = max((self.setup.averaged.first_due - 1) // bank.hop - bank.position // bank.hop, 0)
        frames = bank.process(samples)
        if feed.gain != 1:
            frames *= feed.gain
        if on_frames and len(frames) > warming:
            on_frames(bank.times[warming:], frames[warming:])
        if write and len(frames):
            restored, hearing = frames.copy(), np.flatnonzero(response)
            restored[..., hearing] += feed.gain * feed.levels[:, None] * response[hearing]
            write(bank.times, restored)

    def summary(self, notes: list[str]) -> Summary:
        design, feed, stream, shape = self._design, self.feed, self._average.stream, self._recording.shape
        if not (frames := self._adding.frames):
            raise OptionError(f"every window of {self._recording.source} spans a gap; give a smaller --size")
        spectrogram, edges = self._spectrogram_columns()
        totals = self._spectrogram.whole if self._spectrogram else self._average.host_totals()
        if self._spectrogram and self.setup.layout.has_histogram:
            totals.histogram = self._average.host_totals().histogram
        spectrum = self._spectrum(totals, frames)
        last = self._last_frame()
        summary = Summary(
            recording=self._recording,
            design=design,
            hop=self.setup.hop,
            backend=stream.backend,
            samples=feed.samples,
            frames=frames,
            power=totals.power.reshape(*shape, -1),
            phase=lambda: np.angle(last(spectrum.power.argmax(axis=-1).ravel())).reshape(shape),
            first_sample=(feed.gain * feed.first_sample).reshape(shape),
            spectrogram=spectrogram,
            spectrogram_edges=edges,
            notes=notes,
            algorithm=stream.algorithm,
            detrend=self._detrend,
            reference=self._reference,
            spectrum=spectrum,
            _kept=replace(self._kept, last_frame=last),
        )
        # Every sample was finite, so a frame that was left out, or a sum that is not finite, overflowed.
        if not ((totals.count == frames).all() and np.isfinite(summary.mean_power).all()):
            source = self._recording.source
            raise ValueError(f"{source} has values too large for {stream.precision} precision; rescale it")
        return summary

    def _spectrogram_columns(self) -> tuple[np.ndarray | None, np.ndarray]:
        """Their power, and their bounds in seconds."""
        design, setup, power, ends = self._design, self.setup, None, np.zeros(1)
        if self._spectrogram:
            columns = self._spectrogram.finish(self._average)
            ends = self._spectrogram.ends(self._average)
            power = self._removal.power(columns, np.tile(self.feed.mean_less_level, len(ends) - 1), self.feed.gain)
            power = np.nan_to_num(power, copy=False).reshape(len(ends) - 1, setup.channels, -1)  # a gap has no frames
        middles = setup.averaged.first_due - design.size / 2 + (ends - 0.5) * setup.hop  # a frame describes its middle
        return power, middles / design.fs + missing_before(counts_of(self._recording).gaps, middles)

    def _spectrum(self, totals: Totals, frames: int) -> Spectrum:
        """It turns the totals' own power into the mean."""
        design, feed, shape, hop = self._design, self.feed, self._recording.shape, self.setup.hop
        rounding = feed.gain**2 * (feed.rounding + totals.rounding[:, 0] / frames)
        with np.errstate(all="ignore"):
            in_counts = percentiles_in(totals, self.setup.averaged.percentiles)
        percentiles = {each: feed.gain**2 * values.reshape(*shape, -1) for each, values in in_counts.items()}
        power = self._removal.power(totals, feed.mean_less_level, feed.gain)
        spectrum = mean_spectrum(design, power.reshape(*shape, -1), frames, hop, rounding.reshape(shape), percentiles)
        if self._reference is None:
            return spectrum
        with np.errstate(all="ignore"):
            cross, coherence, response = (each.reshape(*shape, -1) for each in pair_means(totals, np.dtype(float)))
        if independent_frames(frames, design, hop) < LEAST_COHERENCE_FRAMES:
            coherence = np.full_like(coherence, np.nan)
        return replace(spectrum, cross=cross * feed.gain**2, coherence=coherence, response=response)

    def _last_frame(self) -> Callable[[np.ndarray], np.ndarray]:
        average, gain, means, response = (
            self._average,
            self.feed.gain,
            self.feed.mean_less_level,
            self._removal.response,
        )
        return lambda bins: gain * (last_frame(average, bins) - means * response[bins])
